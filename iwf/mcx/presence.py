"""Affiliation documents between servers (TS 24.379 9.3.1, RFC 3863, RFC 4661)."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from xml.etree.ElementTree import Element

from attrs import field, frozen
from lxml import etree

from iwf.mcx import documents
from iwf.mcx.documents import EncryptedBody, UnreadableBody, descendants, local_name
from iwf.mcx.profiles import FILTER_TYPE, PIDF_TYPE, PROFILES
from iwf.model.identity import McService, canonical
from iwf.sip import Part

PIDF = "urn:ietf:params:xml:ns:pidf"
_FILTER = "urn:ietf:params:xml:ns:simple-filter"
MAX_CLIENTS = 32


@frozen(kw_only=True)
class Presence:
    """The affiliated clients of some users in one group."""

    group: str
    clients: Mapping[str, tuple[str, ...]] = field(factory=dict)
    publication: str | None = None

    def to_part(self, service: McService, expires: float | None = None) -> Part:
        """A NOTIFY says when each affiliation `expires`; a PUBLISH does not."""
        namespace = PROFILES[service].presence_namespace
        root = etree.Element(f"{{{PIDF}}}presence", nsmap={None: PIDF, f"{service}PI10": namespace})
        root.set("entity", self.group)
        for user, clients in self.clients.items():
            status = documents.add(documents.add(root, "tuple", id=user), "status")
            for client in clients:
                affiliation = etree.SubElement(status, f"{{{namespace}}}affiliation", client=client)
                if expires is not None:
                    affiliation.set("expires", f"{datetime.fromtimestamp(expires, UTC):%Y-%m-%dT%H:%M:%SZ}")
        if self.publication:
            etree.SubElement(root, f"{{{namespace}}}p-id").text = self.publication
        return Part(PIDF_TYPE, documents.serialise(root))


def presence_root(parts: Iterable[Part]) -> Element | None:
    """Raises `UnreadableBody`."""
    part = next((part for part in parts if part.content_type == PIDF_TYPE), None)
    if part is None:
        return None
    root = documents.parse(part.content, part.xml_depth)
    if documents.is_encrypted(root):
        raise EncryptedBody("the presence document is encrypted")
    if local_name(root) != "presence":
        raise UnreadableBody(f"<{local_name(root)}> is not a presence document")
    return root


def read_presence(parts: Iterable[Part]) -> Presence | None:
    """Raises `UnreadableBody`."""
    if (root := presence_root(parts)) is None:
        return None
    clients = {}
    for entry in descendants(root, "tuple"):
        standing = (
            each for each in descendants(entry, "affiliation") if each.get("status") != "deaffiliating"
        )
        named = dict.fromkeys(each.get("client", "").strip() for each in standing)
        clients[canonical(entry.get("id", ""))] = tuple(named)[:MAX_CLIENTS]
    publication = next((documents.value(each) for each in descendants(root, "p-id")), None)
    return Presence(group=canonical(root.get("entity", "")), clients=clients, publication=publication)


def filter_part(group: str, user: str) -> Part:
    """Asks to hear of one user only."""
    root = documents.document(_FILTER, "filter-set")
    documents.add(documents.add(root, "ns-bindings"), "ns-binding", prefix="pidf", urn=PIDF)
    what = documents.add(documents.add(root, "filter", id="user", uri=group), "what")
    documents.add(what, "include", f'//pidf:presence/pidf:tuple[@id="{user}"]', type="xpath")
    return Part(FILTER_TYPE, documents.serialise(root))
