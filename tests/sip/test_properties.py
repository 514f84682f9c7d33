"""Whatever we write, we read back."""

from hypothesis import given
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from iwf.sip import Headers, Part, Request
from iwf.sip.addresses import Address, Uri, Via
from iwf.sip.body import pack, unpack
from iwf.sip.limits import SipLimits
from iwf.sip.parser import StreamParser
from iwf.sip.sdp import Description, Media
from iwf.sip.syntax import quoted, split_list, unquoted
from tests.sip.test_parser import ESSENTIALS
from tests.support.properties import bits, few, ids

tokens = st.text("az09.-_", min_size=1, max_size=5)
texts = st.text('a ",;<>\\=ü', max_size=8)
params = st.dictionaries(tokens, st.none() | tokens | texts.map(quoted), max_size=3)
hosts = st.ip_addresses().map(str)
contents = st.lists(st.sampled_from((b"\r", b"\n", b"--", b"\0", b"\xff", b"Content-Type: a/b"))).map(
    b"".join
)
attributes = st.lists(st.tuples(tokens, st.none() | tokens), max_size=3).map(tuple)
media = st.builds(
    Media,
    tokens,
    bits(16),
    tokens,
    st.lists(tokens, min_size=1, max_size=3).map(tuple),
    attributes,
    st.none(),
    st.none(),
)


class PropertyTests(SynchronousTestCase):
    @few
    @given(st.lists(st.tuples(texts, ids, params), max_size=3))
    def test_a_list_of_addresses(self, entries):
        addresses = [Address(Uri.parse(uri), quoted(name), params) for name, uri, params in entries]
        again = [Address.parse(each) for each in split_list(", ".join(map(str, addresses)))]
        self.assertEqual(again, addresses)
        self.assertEqual([unquoted(each.display) for each in again], [name for name, *_ in entries])

    @few
    @given(st.builds(Via, st.sampled_from(("UDP", "TLS")), hosts, st.none() | st.integers(1, 65535), params))
    def test_via(self, via):
        self.assertEqual(Via.parse(str(via)), via)

    @few
    @given(st.lists(st.builds(Part, tokens.map("application/{}".format), contents), min_size=2, max_size=4))
    def test_multipart(self, parts):
        headers, body = pack(parts)
        self.assertEqual(unpack(Headers(headers), body, SipLimits(body_parts=len(parts))), parts)

    @few
    @given(st.builds(Description, hosts, st.lists(media, max_size=3).map(tuple), attributes, st.just("0 0")))
    def test_sdp(self, description):
        self.assertEqual(Description.parse(description.to_part(1, 1).content), description)

    @few
    @given(st.lists(contents, min_size=1, max_size=3), st.integers(1, 200))
    def test_a_stream_in_segments_of_any_size(self, bodies, size):
        sent = [Request("MESSAGE", "sip:b@b.example", ESSENTIALS, body).wire for body in bodies]
        stream, parser = b"".join(sent), StreamParser()
        read = [
            each.wire for at in range(0, len(stream), size) for each in parser.feed(stream[at : at + size])
        ]
        self.assertEqual(read, sent)
