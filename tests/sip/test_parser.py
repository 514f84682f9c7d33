"""Bytes to messages and back."""

from twisted.trial.unittest import SynchronousTestCase

from iwf.sip import Address, Malformed, Part, Request, Uri
from iwf.sip.body import BROKEN
from iwf.sip.parser import DEFAULT_LIMITS, KeepAlive, StreamParser, parse_datagram
from iwf.sip.sdp import Description
from tests.support import dialects, wire
from tests.support.shared import shared

ESSENTIALS = [
    ("Via", "SIP/2.0/UDP a.example;branch=z9hG4bK1"),
    ("From", "<sip:a@a.example>;tag=1"),
    ("To", "<sip:b@b.example>"),
    ("Call-ID", "call"),
    ("CSeq", "1 MESSAGE"),
]
HEAD = b"MESSAGE sip:b@b.example SIP/2.0\r\n" + "".join(f"{n}: {v}\r\n" for n, v in ESSENTIALS).encode()
COMPACT = (
    b"MESSAGE sip:b@b.example SIP/2.0\r\n"
    b"v: SIP/2.0/TCP a.example;branch=z9hG4bK1 ,\r\n SIP / 2.0 / udp [::1] : 5070;branch=z9hG4bK2\r\n"
    b"F:<sip:a@a.example>\r\n\t;TAG=1\r\nt : sip:b@b.example\r\ni: call\r\ncSEQ: 001  MESSAGE\r\n"
    b"c: text/plain\r\nl:6\r\n\r\n\r\n\r\n\0\xff"
)
BINARY = bytes(range(256)) + b"\r\n\r"


def parts_of(content_type, body):
    message = parse_datagram(HEAD + b"Content-Type: %b\r\n\r\n%b" % (content_type, body))
    return [(part.content_type, part.content) for part in message.parts]


def read(*segments):
    parser = StreamParser()
    return [getattr(item, "wire", item) for segment in segments for item in parser.feed(segment)]


class HeaderTests(SynchronousTestCase):
    def test_compact_folded_and_any_case(self):
        message = parse_datagram(COMPACT)
        self.assertEqual((message.via.transport, message.via.branch), ("TCP", "z9hG4bK1"))
        self.assertEqual(len(message.headers.values("Via")), 2)
        self.assertEqual((message.from_.tag, message.to.uri.user, message.call_id), ("1", "b", "call"))
        self.assertEqual(message.cseq, (1, "MESSAGE"))
        self.assertEqual(message.parts, [Part("text/plain", b"\r\n\r\n\0\xff")])

    def test_lines_that_end_in_lf(self):
        self.assertEqual(parse_datagram(HEAD.replace(b"\r", b"") + b"\nhello").body, b"hello")

    def test_a_datagram_is_cut_to_its_length(self):
        self.assertEqual(parse_datagram(HEAD + b"l: 2\r\n\r\nhello").body, b"he")

    def test_status_lines(self):
        for line, reason in ((b"SIP/2.0 200", ""), (b"SIP/2.0  200   Very well ", "Very well")):
            response = parse_datagram(line + HEAD[HEAD.index(b"\r") :])
            self.assertEqual((response.status, response.reason), (200, reason))

    def test_faults(self):
        for data, status in (
            (b"GET / HTTP/1.1\r\n\r\n", 400),
            (HEAD + b"l: 9\r\n\r\nshort", 400),
            (HEAD + b"l: -1\r\n\r\n", 400),
            (HEAD + b"l: 1\r\nl: 2\r\n\r\nab", 400),
            (HEAD.replace(b"1 MESSAGE", b"1 INVITE"), 400),
            (HEAD.replace(b"a.example;", b"a.example:70000;"), 400),
            (HEAD.replace(b"SIP/2.0\r", b"SIP/3.0\r"), 505),
            (HEAD + b"X: y\r\n" * 300, 513),
            *((HEAD.replace(name.encode() + b":", b"X:"), 400) for name, _ in ESSENTIALS),
        ):
            self.assertEqual(self.assertRaises(Malformed, parse_datagram, data).status, status, data)

    def test_commas_and_brackets_in_quotes(self):
        contact = (
            b'm: "Doe, <J>" <sip:a,b@[::1]:5070;lr>;+sip.instance="<urn:gsma:imei:1>";x="a,b", sip:c@d;q=1'
        )
        first, second = parse_datagram(HEAD + contact).addresses("Contact")
        self.assertEqual((first.uri.text, first.uri.host), ("sip:a,b@[::1]:5070;lr", "::1"))
        self.assertEqual(first.params, {"+sip.instance": '"<urn:gsma:imei:1>"', "x": '"a,b"'})
        self.assertEqual((second.uri.text, second.params), ("sip:c@d", {"q": "1"}))
        self.assertEqual(Address.parse(str(first)), first)

    def test_other_schemes_are_opaque(self):
        uri = Uri.parse("tel:+123;phone-context=x")
        self.assertEqual((uri.scheme, uri.user, uri.host), ("tel", "+123", None))


class BodyTests(SynchronousTestCase):
    def test_multipart_forms(self):
        clean = b"--ab\r\nContent-Type: a/b\r\n\r\none\r\n--ab\r\nContent-Type: c/d\r\n\r\ntwo\r\n--ab--\r\n"
        for body in (
            clean,
            b"a preamble\r\n" + clean + b"an epilogue",
            b"\r\n" + clean.removesuffix(b"\r\n"),
            clean.replace(b"\r", b""),
            clean.replace(b"a/b\r\n", b"A/B;x=y\r\nContent-Length:   39\r\n"),
            clean.replace(b"--ab\r\n", b"--ab \t\r\n\r\n"),
            clean.replace(b"--ab--", b"--ab\r\n--ab--"),
            clean.removesuffix(b"\r\n--ab--\r\n"),
            clean.replace(b"\r\n\r\none", b"\r\nContent-Transfer-Encoding: BASE64\r\n\r\nb25l"),
            b"--ab\r\nc: multipart/related;boundary=z\r\n\r\n" + clean.replace(b"ab", b"z") + b"--ab--",
        ):
            for content_type in (b"multipart/mixed;boundary=ab", b'Multipart/Mixed; Boundary="ab"'):
                self.assertEqual(parts_of(content_type, body), [("a/b", b"one"), ("c/d", b"two")], body)

    def test_bodies_stay_bytes(self):
        parts = [Part("application/octet-stream", BINARY), Part("text/plain", "Müller".encode())]
        for chosen in (parts, parts[:1], parts[1:]):
            data = Request.build("MESSAGE", "sip:b@b.example", ESSENTIALS, chosen).wire
            self.assertEqual(parse_datagram(data).parts, chosen)
            self.assertEqual(wire.Message(data).parts, {part.content_type: part.content for part in chosen})

    def test_limits(self):
        empty = b"--a\r\nc: multipart/mixed;boundary=b\r\n\r\n--b--\r\n"
        deep = b"".join(b"--%c\r\nc: multipart/mixed;boundary=%c\r\n\r\n" % (n, n + 1) for n in b"abcdef")
        self.assertEqual([kind for kind, _ in parts_of(b"multipart/mixed;boundary=a", deep)], [BROKEN])
        for body in (b"no boundary", b"--a\r\n\r\nx\r\n" * 33, empty * 33):
            self.assertRaises(Malformed, parts_of, b"multipart/mixed;boundary=a", body)
        self.assertRaises(Malformed, parts_of, b"multipart/mixed;boundary=" + b"a" * 999, b"--" + b"a" * 999)

    def test_sdp_formats_are_strings(self):
        for protocol in (b"udp", b"UDP"):
            sdp = Description.parse(b"v=0\nc=IN IP6 ::1\nm=application 55317 %b MCPTT\n" % protocol)
            (media,) = sdp.media
            self.assertEqual((sdp.address, media.port, media.formats), ("::1", 55317, ("MCPTT",)))
            self.assertIsNone(media.about("fmtp", "MCPTT"))

    def test_an_echoed_sdp_attribute_adds_no_line(self):
        sdp = Description.parse(b"c=IN IP4 127.0.0.1\r\nm=audio 2 RTP/AVP 0\r\na=fmtp:0 x\rk=added\r\n")
        self.assertNotIn(b"added", sdp.to_part(1, 1).content)

    def assertReadWhole(self, requests):
        self.assertTrue(requests)
        for name, data in requests.items():
            message = parse_datagram(data)
            self.assertTrue(message.parts, name)
            self.assertNotIn("text/plain", [part.content_type for part in message.parts], name)
            self.assertEqual(read(data), [message.wire], name)
            self.assertEqual(parse_datagram(message.wire).parts, message.parts, name)

    def test_dialects(self):
        self.assertReadWhole({name: text.encode() for name, text in dialects.REQUESTS.items()})

    def test_other_implementations(self):
        files = shared("reference/dialects", dialects.RECORDED).glob("*.sip")
        self.assertReadWhole({file.name: file.read_bytes() for file in files})


class StreamTests(SynchronousTestCase):
    def test_cut_at_any_byte(self):
        empty = HEAD + b"l:0\r\n\r\n"
        stream = b"\r\n" + COMPACT + b"\r\n\r\n" + empty + empty + b"\r\n"
        expected = [parse_datagram(COMPACT).wire, KeepAlive.PING, *[parse_datagram(empty).wire] * 2]
        for at in range(len(stream)):
            self.assertEqual(read(stream[:at], stream[at:]), expected, at)
        self.assertEqual(read(*(bytes([byte]) for byte in stream)), expected)

    def test_a_bad_message_of_known_length_is_skipped(self):
        fault, message = read(HEAD.replace(b"CSeq", b"X") + b"l: 1\r\n\r\nx" + COMPACT)
        self.assertIsInstance(fault, Malformed)
        self.assertEqual(message, parse_datagram(COMPACT).wire)

    def test_limits(self):
        self.assertEqual(
            self.assertRaises(Malformed, read, HEAD + b"x" * DEFAULT_LIMITS.message_size).status, 513
        )
        too_long = HEAD + b"l: %d\r\n\r\n" % DEFAULT_LIMITS.message_size
        self.assertEqual(self.assertRaises(Malformed, read, too_long).status, 413)
