"""Against recordings of real programs: we read what they sent, and write what they accepted."""

from attrs import evolve
from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import Alert, Release, Talk
from iwf_p25 import ldu, session, tsbk, tsdu
from iwf_p25.envelope import Envelope, Function, read_envelope
from iwf_p25.message import Control, DataUnit, Header, System, read_header, read_tsdu, write_tdu, write_tsdu
from tests.p25.cases import AdapterCase
from tests.p25.hub import PEER_ID, SILENCE
from tests.p25.transcripts import BRIDGE, LOGIN, SIGNALLING, VOICE, client_lines, server_lines


def described_header(line):
    values = line.values
    return Header(
        data_unit=DataUnit[line.kind],
        opcode=int(values["op"], 16),
        source=int(values["src"]),
        destination=int(values["dst"]),
        control=Control(int(values["ctl"], 16)),
    )


def described_message(line):
    header = described_header(line)
    if line.kind == "TDU":
        return write_tdu(header, System())
    if line.kind == "TSDU":
        block = tsbk.Block(header.opcode, bytes.fromhex(line.values["tsbk"])[2:10])
        return write_tsdu(block, header.source, header.destination, System())
    emergency = line.values.get("options") == "84"
    return ldu.write_ldu(header, System(), [SILENCE] * 9, emergency=emergency, first=line.kind == "LDU1")


def messages(lines):
    return [read_envelope(line.datagram).message for line in lines]


class ReadingTests(SynchronousTestCase):
    def test_every_envelope(self):
        lines = server_lines(LOGIN, SIGNALLING, VOICE, BRIDGE)
        self.assertEqual(len(lines), 36)
        for line in lines:
            self.assertEqual(read_envelope(line.datagram).encode(), line.datagram)

    def test_the_login(self):
        envelopes = [read_envelope(line.datagram) for line in server_lines(LOGIN)]
        kinds = "REFUSED ACCEPTED REFUSED ACCEPTED ACCEPTED ACCEPTED LIST LIST LIST LIST PONG"
        self.assertEqual([Function(each.function).name for each in envelopes], kinds.split())
        self.assertEqual([session.read_refusal(envelopes[at].message) for at in (0, 2)], [3, 3])
        self.assertEqual(session.read_salt(envelopes[3].message).hex(), "6a091bf7")
        lists = [session.read_list(each.subfunction, each.message) for each in envelopes[6:10]]
        self.assertEqual(lists, [[2002, 2001], [2999], [1001, 1002], []])

    def test_signalling(self):
        lines = server_lines(SIGNALLING)
        blocks = [read_tsdu(message) for message in messages(lines)]
        self.assertEqual(
            [tsdu.with_crc(each).hex() for each in blocks], [each.values["tsbk"] for each in lines]
        )
        alarm, cancel = tsbk.AlarmRequest(2001, 1001), tsbk.AlarmCancel(2001, 1001)
        expected = [
            alarm,
            None,
            cancel,
            tsbk.TalkgroupSelection(2001, 1002),
            tsbk.TalkgroupSelection(2001, None),
            *[None] * 3,
        ]
        self.assertEqual([tsbk.read_block(each) for each in blocks], expected)
        short_data = [tsbk.CallAlertRequest(2001, 2002), tsbk.StatusUpdate(2001, 2002, 5), None]
        self.assertEqual([tsbk.read_short_data(each) for each in blocks[-3:]], short_data)
        self.assertEqual(short_data[0].block().encode(), blocks[-3])

    def test_every_header(self):
        lines = server_lines(SIGNALLING, VOICE, BRIDGE)
        self.assertEqual(list(map(read_header, messages(lines))), list(map(described_header, lines)))

    def test_voice(self):
        lines = [line for line in server_lines(VOICE, BRIDGE) if line.kind != "TDU"]
        self.assertEqual(len(lines), 13)
        for line, message in zip(lines, messages(lines), strict=True):
            header = read_header(message)
            heard = ldu.read_ldu(header, message)
            expected = (line.values.get("options") == "84", False, line.values["op"] == "03")
            self.assertEqual((heard.emergency, heard.encrypted, heard.private), expected)
            again = ldu.write_ldu(header, System(), heard.frames, emergency=heard.emergency)
            self.assertEqual(again[:180], message[:180])


class WritingTests(SynchronousTestCase):
    def test_every_client_line(self):
        salts = {"wrong": "aedd3cf9", "testpass": "6a091bf7"}
        expected = {
            "ping": (Function.PING, 0xFF, session.EMPTY),
            "disconnect": (Function.LEAVE, 0xFF, session.EMPTY),
            "login": (Function.LOGIN, 0xFF, session.login(PEER_ID)),
            "config": (Function.CONFIGURE, 0xFF, session.configuration("PEERA", "test")),
            "announce; unit 2002 registered": (Function.ANNOUNCE, 1, session.registration(2002)),
        }
        for password, salt in salts.items():
            proof = session.authentication(PEER_ID, bytes.fromhex(salt), password)
            expected[f'auth; password "{password}"'] = (Function.AUTHENTICATE, 0xFF, proof)
        for unit, talkgroup in ((2002, 1002), (2001, 1002), (2002, 1001)):
            announced = (Function.ANNOUNCE, 0, session.affiliation(unit, talkgroup))
            expected[f"announce; unit {unit} affiliated to TG {talkgroup}"] = announced
        lines = client_lines(LOGIN, SIGNALLING, VOICE)
        self.assertEqual(len(lines), 27)
        for line in lines:
            function, subfunction, message = expected.get(line.meaning) or (0, 1, described_message(line))
            recorded = read_envelope(line.datagram)
            ours = Envelope(
                function=function,
                subfunction=subfunction,
                stream_id=recorded.stream_id,
                peer=recorded.peer,
                origin=recorded.peer,
                sequence=recorded.sequence,
                message=message,
            )
            self.assertEqual(ours.encode().hex(), line.datagram.hex(), line.meaning)


class AdapterTests(AdapterCase):
    def replay(self, lines, period):
        for line in lines:
            self.hub.transport.write(line.datagram, self.hub.peer)
            self.advance(period)

    def assertSentLike(self, envelopes, lines):
        """But for the stream ID, which is random."""
        recorded = [evolve(read_envelope(line.datagram), stream_id=1) for line in lines]
        self.assertEqual([evolve(each, stream_id=1) for each in envelopes], recorded)

    def test_a_call_from_dvmbridge_with_its_grant_demand(self):
        self.replay(server_lines(BRIDGE), 0.18)
        self.advance(0.1)
        self.assertEqual((len(self.frames()), self.frames()[18].hex()), (81, "755fc0eef80200004e777c"))
        self.assertEqual(self.events(), [Talk(unit=2002, talkgroup=1001), Release(unit=2002, talkgroup=1001)])

    def test_our_login_with_the_recorded_answers(self):
        sent = []
        self.patch(self.hub, "datagramReceived", lambda datagram, addr: sent.append((datagram, addr)))
        self.stop()
        sent.clear()
        self.start(password="testpass")
        for line in server_lines(LOGIN)[3:]:
            answer = evolve(read_envelope(line.datagram), stream_id=read_envelope(sent[0][0]).stream_id)
            self.hub.transport.write(answer.encode(), sent[0][1])
            self.advance()
        self.assertSentLike([read_envelope(datagram) for datagram, _ in sent[:2]], client_lines(LOGIN)[4:6])
        self.assertEqual((self.context.up, self.context.discarded), (True, []))

    def test_our_acknowledgement_of_the_recorded_alarm(self):
        self.start(peer_id=PEER_ID + 1)
        self.replay(server_lines(SIGNALLING)[:1], 0)
        self.context.settle(Alert(unit=2001, talkgroup=1001))
        self.advance()
        self.assertSentLike(self.hub.received[-1:], client_lines(SIGNALLING)[1:2])

    def test_our_emergency_call(self):
        self.start(take_over=False, grant_demand=False)
        self.speak([SILENCE] * 18, unit=2001, emergency=True)
        # The recorded peer does not set SWITCH_OVER.
        sent = [
            evolve(each, message=each.message[:14] + b"\0" + each.message[15:])
            for each in self.hub.received[-3:]
        ]
        self.assertSentLike(sent, client_lines(VOICE)[:3])
