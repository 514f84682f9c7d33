"""The body that creates or removes a regroup (TS 24.379 F.7)."""

from collections.abc import Iterable

from iwf.mcx import documents
from iwf.mcx.documents import Element, EncryptedBody, UnreadableBody, descendants
from iwf.model.identity import canonical, domain_of, is_well_formed
from iwf.model.regroup import RegroupRequest
from iwf.sip import Part

REGROUP_TYPE = "application/vnd.3gpp.mcptt-regroup+xml"

_NAMESPACE = "urn:3gpp:ns:preconfiguredRegroup:1.0"


def regroup_part(request: RegroupRequest) -> Part:
    root = documents.document(_NAMESPACE, "mcpttregroup")
    params = documents.add(root, "mcpttregroup-Params")
    preconfigured = documents.add(params, "preconfig-group-id")
    if request.preconfigured:
        documents.add(preconfigured, "preconfigured-group", request.preconfigured)
    documents.add(documents.add(params, "mcptt-regroup-uri"), "mcptt-regroup-uri", request.id)
    for name, ids in (("group", request.groups), ("user", request.users)):
        if ids:
            listed = documents.add(params, f"{name}s-for-regroup")
            for each in ids:
                documents.add(listed, name, each)
    documents.add(params, "regroup-action", "create" if request.create else "remove")
    return Part(REGROUP_TYPE, documents.serialise(root))


def read_regroup(parts: Iterable[Part]) -> RegroupRequest | None:
    """By local names, since roots, namespaces and wrappers differ. Raises `UnreadableBody`."""
    part = next((part for part in parts if part.content_type == REGROUP_TYPE), None)
    if part is None:
        return None
    root = documents.parse(part.content, part.xml_depth)
    if documents.is_encrypted(root):
        raise EncryptedBody("the regroup is encrypted")
    action, id = _value(root, "regroup-action").lower(), _value(root, "mcptt-regroup-uri")
    preconfigured = _value(root, "preconfigured-group") or _value(root, "preconfig-group-id")
    if action not in ("create", "remove"):
        raise UnreadableBody("<regroup-action> is neither create nor remove")
    if action == "create" and not preconfigured:
        raise UnreadableBody("the regroup names no preconfigured group")
    request = RegroupRequest(
        create=action == "create",
        id=_id(id, "mcptt-regroup-uri"),
        preconfigured=_id(preconfigured, "preconfigured-group") if preconfigured else None,
        groups=_ids(root, "groups-for-regroup"),
        users=_ids(root, "users-for-regroup"),
    )
    if request.groups and request.users:
        raise UnreadableBody("the regroup lists both groups and users")
    return request


def _value(root: Element, name: str) -> str:
    return next(map(documents.value, descendants(root, name)), "")


def _ids(root: Element, name: str) -> tuple[str, ...]:
    """Each once, whatever elements they are in."""
    texts = (text for listed in next(descendants(root, name), ()) for text in listed.itertext())
    return tuple(dict.fromkeys(_id(text, name) for text in texts if text.strip()))


def _id(text: str, name: str) -> str:
    id = canonical(text)
    if not (is_well_formed(id) and id.isascii() and domain_of(id)):
        raise UnreadableBody(f"<{name}> needs a SIP URI")
    return id
