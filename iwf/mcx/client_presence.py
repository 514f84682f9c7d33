"""Affiliation documents between a client and its server (TS 24.379 9.3.1, RFC 3863)."""

from collections.abc import Iterable, Mapping

from attrs import frozen
from lxml import etree

from iwf.mcx import documents
from iwf.mcx.documents import descendants
from iwf.mcx.presence import PIDF, presence_root
from iwf.mcx.profiles import PIDF_TYPE, PROFILES
from iwf.model.identity import McService, canonical
from iwf.sip import Part


@frozen(kw_only=True)
class ClientPresence:
    """The groups that each client of one user asks for, or is affiliated to."""

    user: str
    clients: Mapping[str, tuple[str, ...]]
    publication: str | None = None

    def groups_of(self, client: str) -> tuple[str, ...]:
        """VectorCore names its one tuple after the user."""
        return self.clients.get(client, self.clients.get(self.user, ()))

    def to_part(self, service: McService) -> Part:
        """Without a prefix for the extension, since VectorCore finds no element that has one."""
        namespace = PROFILES[service].presence_namespace
        root = documents.document(PIDF, "presence")
        root.set("entity", self.user)
        for client, groups in self.clients.items():
            status = documents.add(documents.add(root, "tuple", id=client), "status")
            for group in groups:
                etree.SubElement(status, f"{{{namespace}}}affiliation", group=group, nsmap={None: namespace})
        if self.publication:
            etree.SubElement(root, f"{{{namespace}}}p-id", nsmap={None: namespace}).text = self.publication
        return Part(PIDF_TYPE, documents.serialise(root))


def read_client_presence(parts: Iterable[Part]) -> ClientPresence | None:
    """Groups that are still being joined or left are not among them. Raises `UnreadableBody`."""
    if (root := presence_root(parts)) is None:
        return None
    clients = {}
    for entry in descendants(root, "tuple"):
        listed = descendants(entry, "affiliation")
        groups = (
            each.get("group", "") for each in listed if each.get("status", "affiliated") == "affiliated"
        )
        client = canonical(entry.get("id", ""))
        client = client.lower() if client.lower().startswith("urn:uuid:") else client
        clients[client] = tuple(dict.fromkeys(map(canonical, groups)))
    return ClientPresence(user=canonical(root.get("entity", "")), clients=clients)
