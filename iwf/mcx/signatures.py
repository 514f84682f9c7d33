"""The part that signs a message's XML parts (TS 24.379 6.6.3, TS 33.180 9.3.5)."""

import hashlib
from collections.abc import Iterable, Sequence
from urllib.parse import unquote

from iwf.mcx import canonical, documents
from iwf.mcx.canonical import Node
from iwf.mcx.documents import UnreadableBody, from_base64, to_base64
from iwf.security.xml_key import XmlKey
from iwf.sip import Part
from iwf.sip.syntax import unique

SIGNED_TYPE = "application/vnd.3gpp.mcptt-signed+xml"
SIGNED_SUFFIX = "-signed+xml"

_NAMESPACE = "urn:3gpp:ns:mcpttSignedDoc:1.0"
_DS = 'xmlns:ds="http://www.w3.org/2000/09/xmldsig#"'
_EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
_INCLUSIVE = ("http://www.w3.org/TR/2001/REC-xml-c14n-20010315", "http://www.w3.org/2006/12/xml-c14n11")
_HMAC = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"
_SHA256 = "http://www.w3.org/2001/04/xmlenc#sha256"


class BadSignature(ValueError):
    """Warning 139."""


def is_signatures(part: Part) -> bool:
    return part.content_type.endswith(SIGNED_SUFFIX)


def is_xml(part: Part) -> bool:
    """The signatures too."""
    return part.content_type.endswith(("+xml", "/xml"))


def sign(part: Part, key: XmlKey) -> tuple[Part, str]:
    """The part with a Content-ID, and its `<Signature>`."""
    content_id = f"{unique()}@iwf.invalid"
    # It is written in its canonical form.
    signed = (
        f"<ds:SignedInfo {_DS}>"
        f'<ds:CanonicalizationMethod Algorithm="{_EXCLUSIVE}"></ds:CanonicalizationMethod>'
        f'<ds:SignatureMethod Algorithm="{_HMAC}"></ds:SignatureMethod>'
        f'<ds:Reference URI="cid:{content_id}"><ds:DigestMethod Algorithm="{_SHA256}"></ds:DigestMethod>'
        f"<ds:DigestValue>{to_base64(hashlib.sha256(part.content).digest())}</ds:DigestValue>"
        "</ds:Reference></ds:SignedInfo>"
    )
    signature = (
        f"<ds:Signature {_DS}>{signed}"
        f"<ds:SignatureValue>{to_base64(key.sign(signed.encode()))}</ds:SignatureValue>"
        f"<ds:KeyInfo><ds:KeyName>{to_base64(key.id)}</ds:KeyName></ds:KeyInfo></ds:Signature>"
    )
    return Part(
        part.content_type, part.content, (*part.headers, ("Content-ID", f"<{content_id}>"))
    ), signature


def signatures_part(signatures: Iterable[str]) -> Part:
    return Part(SIGNED_TYPE, documents.written(_NAMESPACE, "signatures", "".join(signatures)))


def verify(parts: Sequence[Part], keys: Sequence[XmlKey]) -> None:
    """Raises `BadSignature` unless each signature is right, and each XML part has one."""
    named: dict[str, Part] = {}
    for part in parts:
        if (content_id := _content_id(part)) in named:
            raise BadSignature("two parts have the same Content-ID")
        if content_id:
            named[content_id] = part
    covered: set[str] = set()
    for signature in _signatures(parts):
        for reference in _verified(signature, keys).children("Reference"):
            scheme, _, content_id = unquote(reference.attributes.get("URI", "")).partition(":")
            if scheme.lower() != "cid" or content_id not in named:
                raise BadSignature("a part that was signed is missing")
            if content_id not in covered:
                _check_digest(reference, named[content_id].content)
                covered.add(content_id)
    if any(is_xml(each) and not is_signatures(each) and _content_id(each) not in covered for each in parts):
        raise BadSignature("a part of the XML is not signed" if covered else "the XML is not signed")


def _signatures(parts: Sequence[Part]) -> list[Node]:
    found = [part for part in parts if is_signatures(part)]
    if len(found) > 1:
        raise BadSignature("there are two parts with signatures")
    root = _read(found[0].content) if found else None
    return [] if not root else [root] if root.local_name == "Signature" else root.children("Signature")


def _read(content: bytes) -> Node:
    try:
        return canonical.read(content)
    except UnreadableBody as error:
        raise BadSignature(f"the signatures cannot be checked: {error}") from error


def _check_digest(reference: Node, content: bytes) -> None:
    """Of the octets as they were sent. Some libraries always name a canonical form as a transform."""
    if _algorithm(reference, "DigestMethod") != _SHA256:
        raise BadSignature("a digest is not SHA-256")
    for transforms in reference.children("Transforms")[:1]:
        content = _canonical(_read(content), _one(transforms, "Transform"))
    if from_base64(_one(reference, "DigestValue").text) != hashlib.sha256(content).digest():
        raise BadSignature("a part was changed after it was signed")


def _verified(signature: Node, keys: Sequence[XmlKey]) -> Node:
    """Its `<SignedInfo>`, which alone can be believed."""
    signed = _one(signature, "SignedInfo")
    if _algorithm(signed, "SignatureMethod") != _HMAC:
        raise BadSignature("a signature is not HMAC-SHA-256")
    names = [name.text for info in signature.children("KeyInfo") for name in info.children("KeyName")]
    key_id = from_base64(names[0]) if names else None
    if not (keys := [key for key in keys if key_id in (None, key.id)]):
        raise BadSignature(f"the XML is signed with the key {(key_id or b'')[:8].hex()}, which is not in spk")
    content = _canonical(signed, _one(signed, "CanonicalizationMethod"))
    value = from_base64(_one(signature, "SignatureValue").text)
    if not any(key.has_signed(content, value) for key in keys):
        raise BadSignature("a signature is wrong; compare spk and their_id with the peer's")
    return signed


def _canonical(node: Node, form: Node) -> bytes:
    named = form.attributes.get("Algorithm", "")
    method = named.removesuffix("WithComments")
    if method != _EXCLUSIVE and method.removesuffix("#") not in _INCLUSIVE:
        raise BadSignature("a signature has an unknown canonicalisation")
    lists = form.children("InclusiveNamespaces")
    prefixes = {prefix for each in lists for prefix in each.attributes.get("PrefixList", "").split()}
    also = {"" if prefix == "#default" else prefix for prefix in prefixes}
    return canonical.canonical(node, exclusive=method == _EXCLUSIVE, comments=method != named, also=also)


def _algorithm(parent: Node, name: str) -> str:
    return _one(parent, name).attributes.get("Algorithm", "")


def _one(parent: Node, name: str) -> Node:
    if len(found := parent.children(name)) != 1:
        raise BadSignature(f"a signature needs one <{name}>")
    return found[0]


def _content_id(part: Part) -> str:
    return next((value.strip("<> ") for name, value in part.headers if name == "Content-ID"), "")
