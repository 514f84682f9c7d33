"""The binary parts, and another implementation's messages."""

from uuid import UUID

from attrs import evolve
from hypothesis import given
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from fuzz import short_data
from iwf.mcx.documents import UnreadableBody
from iwf.mcx.sds import read_signalling, with_payload, write_payload, write_signalling
from iwf.model.short_data import Disposition, ShortMessage
from tests.shortdata.case import ShortDataCase
from tests.support import properties, sds
from tests.support.shared import shared
from tests.support.world import DISPATCH, ENGINE, FIRE, PEER

BLANK = read_signalling(sds.signalling())
MESSAGES = st.builds(
    ShortMessage,
    id=st.uuids().map(str),
    conversation=st.uuids().map(str),
    sent=properties.bits(40),
    sender=st.just(ENGINE),
)


class PartTests(SynchronousTestCase):
    @given(MESSAGES, st.integers(0, 3), st.none() | st.sampled_from(Disposition))
    def test_signalling_is_read_as_it_was_written(self, message, wanted, disposition):
        message = evolve(message, wanted=0 if disposition else wanted, disposition=disposition)
        self.assertEqual(evolve(read_signalling(write_signalling(message)), signalling=None), message)

    @given(st.text(min_size=1), properties.bits(16), st.sampled_from(["digits", "binary"]))
    def test_content_is_read_as_it_was_written(self, text, status, coding):
        for message in (evolve(BLANK, text=text), evolve(BLANK, status=status)):
            read = with_payload(BLANK, write_payload(message, coding), coding)
            self.assertEqual((read.text, read.status), (message.text, message.status))

    @given(st.sampled_from(short_data.seeds()), st.integers(0, 80), st.binary(max_size=8))
    def test_damage_is_only_ever_unreadable(self, seed, at, octets):
        short_data.run(seed[:at] + octets + seed[at + 1 :])

    def test_other_kinds_of_text(self):
        content = sds.payload(b"\1a\xff", b"\x0a\3\xe8\0\xe9", b"\3http://a.example", b"\x0a\xff\xffb")
        self.assertEqual(with_payload(BLANK, content, "digits").text, "a\ufffd\né\nhttp://a.example")

    def test_faults_are_named(self):
        for fault, octets in {
            "empty": b"",
            "signed": b"\x81",
            "message type 2": b"\2",
            "signalling is cut short": sds.signalling()[:-1],
            "element 21": sds.signalling(b"\x21short"),
            "unknown result 9": sds.notification(9, sds.signalling(), ENGINE),
        }.items():
            self.assertIn(fault, str(self.assertRaises(UnreadableBody, read_signalling, octets)))


class OpenMcxTests(ShortDataCase):
    """Its client's own messages, with our IDs in the place of its own."""

    def fixture(self, name):
        return shared(f"reference/dialects/services/openmcx-{name}", "openMCX's short data").read_bytes()

    def replay(self, name):
        head, _, body = self.fixture(name).partition(b"\r\n\r\n")
        body = body.replace(b"sip:bob.mcdata@mcx.test", ENGINE.encode())
        body = body.replace(b"sip:operations@mcx.test", FIRE.encode())
        head = head.replace(b"sip:mcdata@mcx.test", b"sip:participating@lmr.example.org")
        head = head.replace(b"sip:alice@mcx.test", DISPATCH.encode())
        head = head.replace(b"TLS client-a:5061", f"UDP {PEER}:5060".encode()).rpartition(b" ")[0]
        self.peer.send(b"%b %d\r\n\r\n%b" % (head, len(body), body))
        self.assertEqual([each.status for each in self.peer.wire if each.status], [202])
        [event] = self.radio.events("message")
        self.assertOk(self.radio.ask("receipt", 4, id=event["id"]))
        [report] = [each for each in self.peer.take_all("MESSAGE") if sds.PAYLOAD not in each.parts]
        self.assertEqual((report.info["request_uri"], sds.report_in(report)[0]), (DISPATCH, sds.DELIVERED))
        return event, report

    def test_one_to_one_and_its_notification(self):
        event, report = self.replay("01-sds-one-to-one.sip")
        self.assertHas(event, text="Hello Bob", to=4, user=DISPATCH)
        octets = bytes.fromhex(self.fixture("03-sds-notification.hex").decode())
        theirs = read_signalling(octets)
        self.assertEqual((theirs.disposition, theirs.sender), (4, "sip:bob.mcdata@mcx.test"))
        self.assertEqual(sds.report_in(report)[1], UUID(theirs.conversation).bytes + UUID(theirs.id).bytes)
        self.assertEqual(write_signalling(evolve(theirs, signalling=None)), octets)

    def test_group(self):
        event, _ = self.replay("02-sds-group.sip")
        self.assertHas(event, text="All units: stage at north gate", talkgroup=101)
