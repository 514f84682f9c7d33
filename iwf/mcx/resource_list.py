"""The list that names whom a private call is for (RFC 4826, RFC 5366)."""

from collections.abc import Iterable

from iwf.mcx import documents
from iwf.mcx.documents import EncryptedBody, UnreadableBody, descendants
from iwf.mcx.profiles import RESOURCE_LIST_TYPE
from iwf.model.identity import canonical
from iwf.sip import Part

_NAMESPACE = "urn:ietf:params:xml:ns:resource-lists"


def recipients_part(ids: Iterable[str]) -> Part:
    root = documents.document(_NAMESPACE, "resource-lists")
    entries = documents.add(root, "list")
    for recipient in ids:
        documents.add(entries, "entry", uri=recipient)
    return Part(RESOURCE_LIST_TYPE, documents.serialise(root), (("Content-Disposition", "recipient-list"),))


def read_recipients(parts: Iterable[Part]) -> tuple[str, ...] | None:
    """The IDs in order, each once, or None without a list. Raises `UnreadableBody`."""
    part = next((part for part in parts if part.content_type == RESOURCE_LIST_TYPE), None)
    if part is None:
        return None
    root = documents.parse(part.content, part.xml_depth)
    if documents.is_encrypted(root):
        raise EncryptedBody("the resource list is encrypted")
    uris = [entry.get("uri", "").strip() for entry in descendants(root, "entry")]
    if not all(uris):
        raise UnreadableBody("an entry of the resource list has no URI")
    return tuple(dict.fromkeys(map(canonical, uris)))
