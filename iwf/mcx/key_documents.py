"""A KMS's certificates and key sets (TS 33.180 annex D), and group key documents (TS 24.481 7.7).

Each reader finds its elements at any depth, so it takes a whole response or a part that was cut from one.
Each raises `UnreadableBody`, whose text holds no key.
"""

import base64
import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import NamedTuple

from lxml import etree

from iwf.mcx.documents import (
    Element,
    UnreadableBody,
    add,
    descendants,
    document,
    local_name,
    parse,
    serialise,
)
from iwf.security import eccsi, sakke
from iwf.security.curves import BadKeyMaterial, Curve
from iwf.security.kms import UID_SIZE, KeySet, KmsCertificate, KmsSecret
from iwf.security.mikey import MikeyMessage

_KMS = "urn:3gpp:ns:mcsecKMSInterface:1.0"
_GKTP = "urn:3gpp:ns:mcpttGKTP:1.0"
_LISTS = "urn:oma:xml:poc:list-service"
_SECRET = "urn:iwf:kms-secret:1"
"""Our own, since the standard has no form for it."""
_UID_FORMAT, _PARAMETER_SET = 2, 1
_LONGEST_URI = 512


class Gktp(NamedTuple):
    """A group key transport payload."""

    id: str
    message: MikeyMessage
    activation: float | None = None
    group: str | None = None


class _Children:
    """An element's children, by name."""

    def __init__(self, element: Element) -> None:
        self._name = element.tag.rpartition("}")[2]
        self._found = {local_name(child): child for child in element}

    def optional(self, name: str) -> str:
        if (child := self._found.get(name.lower())) is None:
            return ""
        if len(child):
            raise UnreadableBody(f"<{name}> is wrapped under a transport key; ask for it in clear")
        return (child.text or "").strip()

    def text(self, name: str) -> str:
        if not (text := self.optional(name)):
            raise UnreadableBody(f"a <{self._name}> has no <{name}>")
        return text

    def uri(self, name: str) -> str:
        if len(text := self.text(name)) > _LONGEST_URI or not text.isprintable():
            raise UnreadableBody(f"<{name}> is no URI")
        return text

    def number(self, name: str, default: int | None = None) -> int:
        text = self.text(name) if default is None else self.optional(name) or str(default)
        if not re.fullmatch("[0-9]{1,12}", text):
            raise UnreadableBody(f"<{name}> is no whole number")
        return int(text)

    def flag(self, name: str) -> bool:
        return _is_true(self.optional(name))

    def time(self, name: str, default: float) -> float:
        return _time(text, name) if (text := self.optional(name)) else default

    def scalar(self, name: str, limit: int) -> int:
        if not 0 < (value := int.from_bytes(_octets(self.text(name), name))) < limit:
            raise UnreadableBody(f"<{name}> is out of range")
        return value

    def point(self, name: str, curve: Curve) -> bytes:
        try:
            return curve.write(curve.read(_octets(self.text(name), name)))
        except BadKeyMaterial:
            raise UnreadableBody(f"<{name}> is not a point on its curve") from None


def read_kms_certificates(content: bytes) -> list[KmsCertificate]:
    return [_certificate(element) for element in descendants(parse(content), "KmsCertificate")]


def read_key_sets(content: bytes) -> list[KeySet]:
    return [_key_set(_Children(element)) for element in descendants(parse(content), "KmsKeySet")]


def read_kms_secrets(content: bytes) -> list[KmsSecret]:
    return [
        KmsSecret(z=each.scalar("SakkeSecret", sakke.CURVE.p), ksak=each.scalar("EccsiSecret", eccsi.ORDER))
        for each in map(_Children, descendants(parse(content), "KmsSecret"))
    ]


def read_gktps(content: bytes) -> list[Gktp]:
    """The GMKs, but for those of temporary groups."""
    root = parse(content)
    groups = {
        keys: service.get("uri")
        for service in descendants(root, "list-service")
        for keys in descendants(service, "GMK-GKTPs")
    }
    return [
        _gktp(element, groups.get(keys))
        for keys in descendants(root, "GMK-GKTPs")
        for element in keys
        if local_name(element) == "gktp"
    ]


def _certificate(element: Element) -> KmsCertificate:
    children = _Children(element)
    if children.number("UserIdFormat", _UID_FORMAT) != _UID_FORMAT:
        raise UnreadableBody(f"<UserIdFormat> is not {_UID_FORMAT}")
    if children.number("ParameterSet", _PARAMETER_SET) != _PARAMETER_SET:
        raise UnreadableBody(f"<ParameterSet> is not {_PARAMETER_SET}")
    if not (period := children.number("UserKeyPeriod")):
        raise UnreadableBody("<UserKeyPeriod> is 0")
    return KmsCertificate(
        uri=children.uri("KmsUri"),
        period=period,
        offset=children.number("UserKeyOffset", 0),
        encryption_key=children.point("PubEncKey", sakke.CURVE),
        authentication_key=children.point("PubAuthKey", eccsi.CURVE),
        valid_from=children.time("ValidFrom", -math.inf),
        valid_to=children.time("ValidTo", math.inf),
        revoked=children.flag("Revoked"),
        is_gateway=_is_true(element.get("IsSecurityGateway", "")),
    )


def _key_set(children: _Children) -> KeySet:
    uid = children.text("UserID")
    return KeySet(
        kms=children.uri("KmsUri"),
        user=children.uri("UserUri"),
        uid=base64.b64decode(uid) if re.fullmatch("[A-Za-z0-9+/]{43}=", uid) else _uid(uid),
        number=children.number("KeyPeriodNo"),
        rsk=children.point("UserDecryptKey", sakke.CURVE),
        signing=eccsi.SigningKey(
            children.scalar("UserSigningKeySSK", eccsi.ORDER), children.point("UserPubTokenPVT", eccsi.CURVE)
        ),
        revoked=children.flag("Revoked"),
    )


def _uid(text: str) -> bytes:
    if len(uid := _octets(text, "UserID")) != UID_SIZE:
        raise UnreadableBody("<UserID> is no UID")
    return uid


def _gktp(element: Element, group: str | None) -> Gktp:
    name, activation = ascii(element.get("id", "")[:40])[1:-1], element.get("activationtime")
    try:
        message = MikeyMessage.read(_octets(element.text or "", "GKTP"))
    except BadKeyMaterial as error:
        raise UnreadableBody(f"GKTP {name}: {error}") from None
    return Gktp(name, message, _time(activation, "activationtime") if activation else None, group)


def _octets(text: str, name: str) -> bytes:
    digits = "".join(text.split())
    try:
        return bytes.fromhex("0" * (len(digits) % 2) + digits)
    except ValueError:
        raise UnreadableBody(f"<{name}> is not hexadecimal") from None


def _is_true(text: str) -> bool:
    return text.strip().lower() in ("true", "1")


def _time(text: str, name: str) -> float:
    """Without a zone it is UTC."""
    try:
        moment = datetime.fromisoformat(text.strip())
        return max(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), 0)
    except (ValueError, OverflowError):
        raise UnreadableBody(f"{name} is no date and time") from None


def write_kms_certificate(certificate: KmsCertificate) -> bytes:
    """For the partner, to whom our KMS is an external one."""
    root = document(_KMS, "KmsCertificate")
    root.attrib.update({"Version": "1.1.0", "Role": "External"})
    if certificate.is_gateway:
        root.set("IsSecurityGateway", "true")
    _fill(
        root,
        KmsUri=certificate.uri,
        ValidFrom=_written_time(certificate.valid_from),
        ValidTo=_written_time(certificate.valid_to),
        UserIdFormat=_UID_FORMAT,
        UserKeyPeriod=certificate.period,
        UserKeyOffset=certificate.offset,
        PubEncKey=certificate.encryption_key,
        PubAuthKey=certificate.authentication_key,
        ParameterSet=_PARAMETER_SET,
    )
    return _indented(root)


def write_key_sets(key_sets: Iterable[KeySet]) -> bytes:
    root = document(_KMS, "KmsKeyProv")
    root.set("Version", "1.0.0")
    for each in key_sets:
        _fill(
            add(root, "KmsKeySet", Version="1.1.0"),
            KmsUri=each.kms,
            UserUri=each.user,
            UserID=each.uid,
            KeyPeriodNo=each.number,
            UserDecryptKey=each.rsk,
            UserSigningKeySSK=each.signing.ssk.to_bytes(eccsi.SIZE),
            UserPubTokenPVT=each.signing.pvt,
        )
    return _indented(root)


def write_kms_secret(secret: KmsSecret) -> bytes:
    root = document(_SECRET, "KmsSecret")
    _fill(root, SakkeSecret=secret.z.to_bytes(sakke.CURVE.size), EccsiSecret=secret.ksak.to_bytes(eccsi.SIZE))
    return _indented(root)


def write_gktps(group: str, gktps: Iterable[Gktp]) -> bytes:
    root = document(_LISTS, "group")
    service = add(root, "list-service", uri=group)
    keys = add(etree.SubElement(service, f"{{{_GKTP}}}GKTPs", nsmap={"mgktp": _GKTP}), "GMK-GKTPs")
    for each in gktps:
        element = add(keys, "GKTP", (each.message.signed + each.message.signature).hex(), id=each.id)
        if activation := _written_time(each.activation or math.inf):
            element.set("activationtime", activation)
    return _indented(root)


def _fill(parent: etree._Element, **children: bytes | int | str | None) -> None:
    for name, value in children.items():
        if value is not None:
            add(parent, name, value.hex() if isinstance(value, bytes) else str(value))


def _written_time(at: float) -> str | None:
    return f"{datetime.fromtimestamp(at, UTC):%Y-%m-%dT%H:%M:%SZ}" if math.isfinite(at) else None


def _indented(root: etree._Element) -> bytes:
    etree.indent(root)
    return serialise(root) + b"\n"
