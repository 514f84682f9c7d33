"""Functional alias documents (TS 24.379 9A.3.1), in a server's shape and in a client's."""

from collections.abc import Iterable
from datetime import UTC, datetime
from itertools import islice

from attrs import frozen
from lxml import etree

from iwf.mcx import documents
from iwf.mcx.documents import Element, descendants
from iwf.mcx.presence import PIDF, presence_root
from iwf.mcx.profiles import PIDF_TYPE
from iwf.model.identity import canonical
from iwf.sip import Part

NAMESPACE = "urn:3gpp:ns:mcpttPresInfoFA:1.0"
MAX_HOLDINGS = 1000


@frozen(kw_only=True)
class AliasPresence:
    """Who holds which alias, as (user, alias). `entity` is an alias between servers, and a client's user."""

    entity: str
    holdings: tuple[tuple[str, str], ...] = ()
    take_over: bool = False
    publication: str | None = None

    def to_part(self, client: str | None = None, expires: float | None = None) -> Part:
        """With `client`, in a client's shape. A NOTIFY says when each activation `expires`."""
        root = etree.Element(f"{{{PIDF}}}presence", nsmap={None: PIDF, "mcpttPIFA10": NAMESPACE})
        root.set("entity", self.entity)
        for user, alias in self.holdings:
            status = documents.add(documents.add(root, "tuple", id=client or user), "status")
            holding = etree.SubElement(status, f"{{{NAMESPACE}}}functionalAlias")
            holding.set(*(("functionalAliasID", alias) if client else ("user", user)))
            if expires is not None:
                holding.set("expires", f"{datetime.fromtimestamp(expires, UTC):%Y-%m-%dT%H:%M:%SZ}")
            if self.take_over:
                etree.SubElement(status, f"{{{NAMESPACE}}}take-over").text = "true"
        if self.publication:
            etree.SubElement(root, f"{{{NAMESPACE}}}p-id-fa").text = self.publication
        return Part(PIDF_TYPE, documents.serialise(root))


def read_alias_presence(parts: Iterable[Part], *, is_notice: bool = False) -> AliasPresence | None:
    """By local name, wherever an element stands. Raises `UnreadableBody`.

    In a PUBLISH, an alias that is `activating` is asked for. A NOTIFY that has one gives no verdict yet.
    """
    if (root := presence_root(parts)) is None:
        return None
    if is_notice and any(each.get("status") == "activating" for each in descendants(root, "functionalAlias")):
        return None
    standing = ("", "activating", "activated")
    entity = canonical(root.get("entity", ""))
    holdings = (
        _holding(entity, canonical(entry.get("id", "")), each)
        for entry in descendants(root, "tuple")
        for each in descendants(entry, "functionalAlias")
        if each.get("status", "").strip() in standing
    )
    return AliasPresence(
        entity=entity,
        holdings=tuple(dict.fromkeys(islice(holdings, MAX_HOLDINGS))),
        take_over=any(
            documents.value(each).lower() in ("true", "1") for each in descendants(root, "take-over")
        ),
        publication=next((documents.value(each) or None for each in descendants(root, "p-id-fa")), None),
    )


def _holding(entity: str, tuple_id: str, element: Element) -> tuple[str, str]:
    """The text gives a server's tuple the user's ID in one place, and the alias in another."""
    user, alias = (canonical(element.get(name, "")) for name in ("user", "functionalAliasID"))
    if alias and alias != entity:
        return user or entity, alias
    return user or tuple_id, entity
