"""Whatever we write, we read back."""

import attrs
from hypothesis import given
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from iwf.mcx import floor, location
from iwf.mcx.info import Info, read_info
from iwf.mcx.presence import Presence, read_presence
from iwf.mcx.resource_list import read_recipients, recipients_part
from iwf.mcx.warnings import warning, warning_codes, warning_text
from iwf.model import floor as messages
from iwf.model.identity import McService
from iwf.sip import Headers
from tests.support import wire
from tests.support.properties import bits, few, ids
from tests.support.schemas import validate

words = st.text("a <>&\"']ü\U0001f692", min_size=1, max_size=8).map("a{}z".format)
services = st.sampled_from(McService)
INFO_FIELDS = {
    **dict.fromkeys(
        ("request_uri", "calling_user", "called_party", "calling_group", "originated_by", "alias"), ids
    ),
    **dict.fromkeys(("emergency", "alert", "imminent_peril", "broadcast", "alert_received"), st.booleans()),
    **dict.fromkeys(("session_type", "org", "client_id"), words),
}
infos = st.builds(Info, service=services, **{name: st.none() | each for name, each in INFO_FIELDS.items()})
FLOOR_FIELDS = {
    **dict.fromkeys(("duration", "sequence", "cause", "source"), bits(16)),
    **dict.fromkeys(("priority", "position"), bits(8)),
    **dict.fromkeys(("user", "alias"), ids),
    "indicator": bits(16).map(messages.Indicator),
    "track": bits(32).map(lambda reference: b"\1\0" + reference.to_bytes(4)),
    "ssrc": bits(32),
    "location": st.none() | st.builds(location.decode, bits(24), bits(24)),
    "may_request": st.booleans(),
    "acknowledged": bits(4),
    "text": words,
}


def floor_messages(kind, *absent):
    names = attrs.fields_dict(kind).keys() - {"wants_ack", *absent}
    return st.builds(kind, **{name: FLOOR_FIELDS[name] for name in sorted(names)})


class PropertyTests(SynchronousTestCase):
    @few
    @given(infos, st.sets(st.sampled_from(("booleans", "strings", "uris"))))
    def test_info(self, info, bare):
        self.assertEqual(read_info([info.to_part(bare)]), info)

    @few
    @given(infos)
    def test_info_is_valid_and_another_reader_agrees(self, info):
        part = info.to_part()
        self.assertTrue(validate(part.content_type, part.content))
        datagram = wire.compose(
            "MESSAGE sip:a SIP/2.0", [("CSeq", "1 MESSAGE")], [(part.content_type, part.content)]
        )
        theirs = wire.Message(datagram).info
        self.assertEqual(
            [theirs.get(key) for key in ("alert", "org", "alias")], [info.alert, info.org, info.alias]
        )

    @few
    @given(
        ids,
        st.dictionaries(ids, st.lists(words, unique=True).map(tuple), max_size=3),
        st.none() | words,
        services,
    )
    def test_presence(self, group, clients, publication, service):
        presence = Presence(group=group, clients=clients, publication=publication)
        self.assertEqual(read_presence([presence.to_part(service, 1_800_000_000)]), presence)

    @few
    @given(st.lists(ids, unique=True))
    def test_resource_list(self, recipients):
        self.assertEqual(read_recipients([recipients_part(recipients)]), tuple(recipients))

    @few
    @given(st.sampled_from((100, 140, 302)), st.ip_addresses().map(str))
    def test_warning(self, code, host):
        headers = Headers([warning(code, host)])
        self.assertEqual((warning_codes(headers), warning_text(headers)[:4]), ({code}, f"{code} "))

    @few
    @given(
        st.tuples(
            *map(
                floor_messages,
                (messages.FloorRequest, messages.FloorGranted, messages.FloorTaken, messages.FloorDeny),
            ),
            *map(
                floor_messages,
                (messages.FloorRelease, messages.FloorIdle, messages.FloorRevoke, messages.QueuePositionInfo),
            ),
            floor_messages(messages.QueuePositionRequest, "indicator"),
            floor_messages(messages.FloorAck, "indicator"),
        ),
        bits(32),
    )
    def test_floor_messages_in_one_datagram(self, sent, ssrc):
        datagram = b"".join(floor.encode(message, ssrc) for message in sent)
        self.assertEqual(floor.decode(datagram), [(ssrc, message) for message in sent])
