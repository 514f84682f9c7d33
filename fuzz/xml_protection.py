"""Protected XML: signatures, their canonical forms, and decryption. What we encrypt, we can open again."""

from contextlib import suppress

from lxml import etree

from fuzz import xml_bodies
from fuzz.inputs import dialects
from iwf.mcx import canonical, documents
from iwf.mcx.documents import UnreadableBody
from iwf.mcx.encryption import decrypt, demand_encryption, encrypt
from iwf.mcx.location import read_location
from iwf.mcx.profiles import LOCATION_TYPES
from iwf.mcx.signatures import SIGNED_TYPE, BadSignature, sign, signatures_part, verify
from iwf.security.keys import Key
from iwf.security.xml_key import XmlKey
from iwf.sip import Part

WORDS = (
    *xml_bodies.WORDS,
    *(b"<EncryptedData>", b"</EncryptedData>", b"<CipherValue>", b"<KeyName>", b"sip:;iv=;key-id=@a"),
    *(b"<altitude>", b"</altitude>", b"<FunctionalAlias>", b"</FunctionalAlias>", b'<entry uri="a"/>'),
    *(b"#WithComments", b"<InclusiveNamespaces PrefixList='#default'/>", b' xml:lang="en"'),
)
# That of the other implementation's samples.
_KEY = XmlKey(Key(key=bytes(range(16)), id=bytes.fromhex("20000001"), rand=b""), "sip:alice@example.org")
_SIGNED = Part(LOCATION_TYPES[0], b"<a/>", (("Content-ID", "<mcptt-info@example.org>"),))


def run(data):
    part = Part(LOCATION_TYPES[0], data)
    with suppress(UnreadableBody):
        demand_encryption(part)
    with suppress(UnreadableBody):
        decrypt(part, [_KEY])
    try:
        verify([_SIGNED, Part(SIGNED_TYPE, data)], [_KEY])
    except BadSignature:
        pass
    else:
        raise AssertionError("a signature is forged")
    _is_canonical_as_in_libxml2(data)
    if (location := read_location([part])) and location.report:
        encrypted = Part(part.content_type, encrypt(location.report.decode(), _KEY).encode())
        signed, signature = sign(encrypted, _KEY)
        verify([signed, signatures_part([signature])], [_KEY])
        demand_encryption(signed)
        assert read_location([decrypt(signed, [_KEY])]).position == location.position


def _is_canonical_as_in_libxml2(data):
    with suppress(UnreadableBody, etree.LxmlError):
        root = canonical.read(data)
        ours = [canonical.canonical(root, exclusive=each, comments=True) for each in (False, True)]
        # libxml2 does not escape a namespace.
        if documents.is_plain_utf8(data) and b"&" not in data:
            alone = etree.fromstring(etree.tostring(etree.fromstring(data)))
            assert ours == [etree.tostring(alone, method="c14n", exclusive=each) for each in (False, True)]


def seeds():
    clear = xml_bodies.seeds()[:5]
    signature = sign(Part(LOCATION_TYPES[0], clear[0]), _KEY)[1]
    encrypted = [encrypt(each.decode(), _KEY).encode() for each in clear]
    extended = clear[2].replace(
        b"</Report>", b"<anyExt><FunctionalAlias>sip:a@b</FunctionalAlias></anyExt></Report>"
    )
    return [
        *clear,
        extended,
        *encrypted,
        signatures_part([signature]).content,
        *dialects("security/openmcx-0*.xml"),
    ]
