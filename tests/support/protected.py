"""A scripted MCPTT system that protects its XML (TS 33.180 9.3). It shares no code with ours.

It works on trees, where we work on text, and signs in the inclusive canonical form, which we do not send.
"""

import email.parser
import email.policy
import hashlib
import hmac
import os
import re
from base64 import b64decode, b64encode
from contextlib import suppress

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from lxml import etree

from tests.support import schemas, wire
from tests.support.mcptt import CONTROLLING, PARTICIPATING, McpttSystem

SPK = {"key": "8f1e6b0a55c3d29e47a0b1c2d3e4f506", "id": "30000001", "rand": "5a" * 16}
NEXT_SPK = {"key": "71d04c9be2aa3f68b5c6d7e8f9012345", "id": "30000002", "rand": "a5" * 16}
WRONG_SPK = NEXT_SPK | {"id": SPK["id"]}
THEIR_CONTROLLING = "sip:controlling@mcptt.example.org"

SIGNED = "application/vnd.3gpp.mcptt-signed+xml"
ENC, DS = "http://www.w3.org/2001/04/xmlenc#", "http://www.w3.org/2000/09/xmldsig#"
GCM = "http://www.w3.org/2009/xmlenc11#aes128-gcm"
HMAC = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"
EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
INCLUSIVE = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"

_ELEMENTS = re.compile(
    r"mc\w+-(request-uri|.*-id)|originated-by|(emergency|alert|imminentperil)-ind|(long|lat|alt)itude"
    r"|preconfigured-group|group|user"
)
_ATTRIBUTES = {"entry": "uri", "presence": "entity"}
_URI = re.compile(r"sip:([^;]+);iv=([^;]+);key-id=([^;]+);alg=128-aes-gcm@mc1-encryption\.3gppnetwork\.org")


class Keys:
    def __init__(self, spk, sender):
        key_id = bytes.fromhex(spk["id"])
        rest = b"".join(each + len(each).to_bytes(2, "big") for each in (sender.encode(), key_id))
        self.encryption, self.integrity = (
            hmac.digest(bytes.fromhex(spk["key"]), code + rest, "sha256")[16:] for code in (b"\x51", b"\x52")
        )
        self.name = b64encode(key_id).decode()

    def encrypted(self, content):
        root = etree.fromstring(content)
        for element in list(root.iter()):
            name, iv = etree.QName(element).localname, os.urandom(12)
            if attribute := _ATTRIBUTES.get(name):
                value = AESGCM(self.encryption).encrypt(iv, element.get(attribute).encode(), None)
                rest = f"key-id={self.name};alg=128-aes-gcm@mc1-encryption.3gppnetwork.org"
                element.set(attribute, f"sip:{_text(value)};iv={_text(iv)};{rest}")
            elif _ELEMENTS.fullmatch(name) or (name == "mcptt-regroup-uri" and element.text):
                inner = re.sub(rb"\A<[^>]*>|<[^>]*>\Z", b"", etree.tostring(element, with_tail=False))
                value = _text(iv + AESGCM(self.encryption).encrypt(iv, inner, None))
                element.clear(keep_tail=True)
                element.set("type", "Encrypted")
                data = (
                    f'<e:EncryptedData xmlns:e="{ENC}" Type="{ENC}Content">'
                    f'<e:EncryptionMethod Algorithm="{GCM}"/>'
                    f'<KeyInfo xmlns="{DS}"><KeyName>{self.name}</KeyName></KeyInfo>'
                    f"<e:CipherData><e:CipherValue>{value}</e:CipherValue></e:CipherData></e:EncryptedData>"
                )
                element.append(etree.fromstring(data))
        return etree.tostring(root)

    def decrypted(self, content):
        root = etree.fromstring(content)
        for data in list(root.iter(f"{{{ENC}}}EncryptedData")):
            parent = data.getparent()
            assert (parent.get("type"), data.get("Type"), data[0].get("Algorithm")) == (
                "Encrypted",
                f"{ENC}Content",
                GCM,
            )
            assert data.findtext(f"{{{DS}}}KeyInfo/{{{DS}}}KeyName") == self.name
            value = b64decode(data.findtext(f"{{{ENC}}}CipherData/{{{ENC}}}CipherValue"), validate=True)
            plain = AESGCM(self.encryption).decrypt(value[:12], value[12:], None).decode()
            inner = etree.fromstring(f'<inner xmlns="{etree.QName(parent).namespace}">{plain}</inner>')
            parent.set("type", "Normal")
            parent.text, parent[:] = inner.text, list(inner)
        return _URI.sub(self._uri, etree.tostring(root, encoding=str)).encode()

    def _uri(self, found):
        assert found[3] == self.name
        return AESGCM(self.encryption).decrypt(b64decode(found[2]), b64decode(found[1]), None).decode()

    def signatures(self, contents, method=INCLUSIVE):
        """`contents` is by Content-ID."""
        each = (
            f'<Signature xmlns="{DS}">\n <SignedInfo>\n  <CanonicalizationMethod Algorithm="{method}"/>'
            f'<SignatureMethod Algorithm="{HMAC}"/><Reference URI="cid:{name}">'
            f'<DigestMethod Algorithm="{ENC}sha256"/>'
            f"<DigestValue>{_text(hashlib.sha256(content).digest())}</DigestValue></Reference></SignedInfo>"
            f"<SignatureValue/><KeyInfo><KeyName>{self.name}</KeyName></KeyInfo></Signature>"
            for name, content in contents.items()
        )
        space = 'xmlns:s="urn:3gpp:ns:mcpttSignedDoc:1.0"'
        root = etree.fromstring(f"<s:signatures {space}>{''.join(each)}</s:signatures>")
        for signature in root:
            signature[1].text = self._value(signature[0])
        return etree.tostring(root)

    def has_signed(self, signatures, contents):
        root, digests = etree.fromstring(signatures), {}
        assert root.tag == "{urn:3gpp:ns:mcpttSignedDoc:1.0}signatures"
        for signed, value, key in root:
            _, method, reference = signed
            assert (method.get("Algorithm"), reference[0].get("Algorithm")) == (HMAC, f"{ENC}sha256")
            if (value.text, key[0].text) == (self._value(signed), self.name):
                digests[reference.get("URI")] = b64decode(reference[1].text)
        return digests == {f"cid:{name}": hashlib.sha256(each).digest() for name, each in contents.items()}

    def _value(self, signed):
        exclusive = {EXCLUSIVE: True, INCLUSIVE: False}[signed[0].get("Algorithm")]
        # By itself, since lxml would otherwise undeclare a default namespace within it.
        alone = etree.fromstring(etree.tostring(signed, with_tail=False))
        return _text(
            hmac.digest(self.integrity, etree.tostring(alone, method="c14n", exclusive=exclusive), "sha256")
        )


def _text(octets):
    return b64encode(octets).decode()


def split(data):
    """A message's first line, its other headers, and (type, content, Content-ID) for each part."""
    head, _, body = data.partition(b"\r\n\r\n")
    line, *lines = head.decode().split("\r\n")
    headers = [tuple(each.split(": ", 1)) for each in lines]
    document = f"Content-Type: {dict(headers).get('Content-Type')}\r\n\r\n".encode() + body
    parsed = email.parser.BytesParser(policy=email.policy.compat32).parsebytes(document)
    parts = [
        (part.get_content_type(), part.get_payload(decode=True), (part["Content-ID"] or "").strip("<>"))
        for part in parsed.walk()
        if body and not part.is_multipart()
    ]
    return line, [each for each in headers if each[0] not in ("Content-Type", "Content-Length")], parts


class ProtectingSystem(McpttSystem):
    """Tests see clear messages, and `raw` has what came. What is not protected as `demands` says fails them.

    `tamper` is given each message that is about to leave.
    """

    def __init__(self, network, host, port, other):
        super().__init__(network, host, port, other)
        self.spk = self.their_spk = SPK
        self.ways = self.demands = ("encrypt", "sign")
        self.identity, self.their_ids = THEIR_CONTROLLING, (CONTROLLING, PARTICIPATING)
        self.tamper = lambda data: data
        self.raw = []

    def write(self, data):
        line, headers, parts = split(data)
        if self.ways and any(kind.endswith("xml") for kind, *_ in parts):
            data = wire.compose(line, headers, self._protected(parts))
        super().write(self.tamper(data))

    def _protected(self, parts):
        keys, leaving, signed = Keys(self.spk, self.identity), [], {}
        for number, (kind, content, _) in enumerate(parts):
            if kind.endswith("xml") and "encrypt" in self.ways:
                content = keys.encrypted(content)
            if kind.endswith("xml") and "sign" in self.ways:
                signed[f"part{number}@far"] = content
                kind += f"\r\nContent-ID: <part{number}@far>"
            leaving.append((kind, content))
        return leaving + [(SIGNED, keys.signatures(signed))] * bool(signed)

    def datagramReceived(self, datagram, addr):
        line, headers, parts = split(datagram)
        self.raw.append(datagram)
        if any(kind.endswith("xml") for kind, *_ in parts):
            datagram = wire.compose(line, headers, self._opened(parts))
        super().datagramReceived(datagram, addr)

    def _is_from(self, keys, signatures, xml):
        if signatures:
            return keys.has_signed(signatures[0], xml)
        with suppress(InvalidTag):
            return all(map(keys.decrypted, xml.values()))
        return False

    def _opened(self, parts):
        signatures = [content for kind, content, _ in parts if kind == SIGNED]
        parts = [part for part in parts if part[0] != SIGNED]
        xml = {name: content for kind, content, name in parts if kind.endswith("xml")}
        assert len(signatures) == ("sign" in self.demands)
        signers = [
            each for each in self.their_ids if self._is_from(Keys(self.their_spk, each), signatures, xml)
        ]
        assert signers, "the signatures are wrong"
        self.signer = signers[0]
        for kind, content, _ in parts:
            if kind.endswith("xml") and "encrypt" in self.demands:
                assert not re.search(
                    rb"sip:[^<;]*@|urn:uuid|threebytes|<(emergency|alert)-ind( [^>]*)?><mc", content
                ), content
                if schemas.SHARED.is_dir():
                    schemas.check_3gpp(etree.fromstring(content))
        keys = Keys(self.their_spk, self.signer)
        return [
            (kind, keys.decrypted(content) if kind.endswith("xml") and "encrypt" in self.demands else content)
            for kind, content, _ in parts
        ]
