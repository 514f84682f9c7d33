"""The adapter against recorded traffic and the known vectors."""

import re
from collections import Counter
from itertools import groupby
from zlib import crc32

from twisted.internet.protocol import DatagramProtocol
from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import Grant, RtpPacket, Voice
from iwf.model.floor import FloorTaken
from iwf.sip.parser import parse_datagram
from iwf_p25.issi import IssiAdapter
from iwf_p25.issi.packets import Packet, Talker, Type, read_packet, write_packet
from iwf_p25.wireline import read_imbe
from tests.group.case import as_g711
from tests.issi import rfss
from tests.issi.cases import AdapterCase
from tests.issi.rfss import Sip
from tests.issi.transcripts import recordings
from tests.p25.cases import GRANTING, Levels
from tests.support.world import DISPATCH, IWF, WorldCase
from tests.vocoder.support import install

C5 = Talker(0xBEE07AD50000C5, 4)
HEADER_WORD = bytes.fromhex("000000000000000000800000000333f7e0ec")
FRAME = bytes.fromhex("c2ce4021b16eb00004febfa00000")
VECTORS = {
    "80645c6f00001f9400000002 01 81000004 0a00001e": Packet(Type.HEARTBEAT_QUERY, options=0, interval=30),
    "80645c7000001f9500000002 02 81000004 8b000008 00040400 bee07ad50000c504": Packet(
        Type.REQUEST, 2, talker=C5
    ),
    f"80645c7100001f9600000002 83 81000004 8b000008 85000012 02040400 bee07ad50000c504 {HEADER_WORD.hex()}": (
        Packet(Type.PROGRESS, 2, talker=C5, header_word=HEADER_WORD)
    ),
    f"80645c7200001f9700000002 83 81000004 8b000008 8000000e 02040400 bee07ad50000c504 {FRAME.hex()}": (
        Packet(Type.PROGRESS, 2, talker=C5, blocks=(FRAME,))
    ),
    "80645ce70000200c00000002 01 81000004 03040400": Packet(Type.END, 2),
    "80640003000100bb00000002 02 81000004 8b000008 00840400 0000100100003304": (
        Packet(Type.REQUEST, 2, 0x84, Talker(0x1001000033, 4))
    ),
    "806400030000000000000001 81 81000004 0104040a": Packet(Type.GRANT, 2, interval=10),
}


class PacketTests(SynchronousTestCase):
    def test_the_vectors_both_ways_bit_for_bit(self):
        for text, packet in VECTORS.items():
            rtp = RtpPacket.read(datagram := bytes.fromhex(text))
            self.assertEqual(read_packet(rtp.payload), packet)
            self.assertEqual(rtp.write()[:12] + write_packet(packet), datagram)

    def test_every_recorded_packet_is_read_as_the_simulated_rfss_reads_it(self):
        counts = Counter()
        for line in (line for lines in recordings().values() for line in lines):
            counts[line.kind] += 1
            if line.kind == "rtp":
                ours, theirs = read_packet(RtpPacket.read(line.data).payload), rfss.read_ptt(line.data)
                talker = ours.talker or Talker(0, 0)
                found = (
                    ours.type,
                    ours.tsn,
                    ours.options,
                    ours.muted,
                    ours.losing,
                    *talker[:2],
                    ours.header_word,
                    [*ours.blocks],
                )
                self.assertEqual(found, theirs[:-1])
                self.assertEqual(read_packet(write_packet(ours)), ours)
                counts["frames"] += len([read_imbe(block) for block in ours.blocks])
            elif line.kind == "sip":
                self.assertEqual(parse_datagram(line.data).call_id, Sip(line.data)["Call-ID"])
        self.assertEqual(counts, {"rtp": 2092, "frames": 2062, "sip": 243})


def calls_in(lines):
    """Each accepted INVITE in a role that we have, with all that its sender then sent to that receiver."""
    for invite in lines:
        message = Sip(invite.data) if invite.kind == "sip" else None
        if not message or message.method != "INVITE" or ";tag=" in message["To"]:
            continue
        if "TIA-P25-SU" in message["To"] and "U2UDest" not in (message["Route"] or ""):
            continue
        later = [each for each in lines if each[1:3] == invite[1:3] and each.at >= invite.at]
        ours = [
            each for each in later if each.kind == "rtp" or Sip(each.data)["Call-ID"] == message["Call-ID"]
        ]
        if any(each.kind == "rtp" and rfss.read_ptt(each.data).frames for each in ours):
            yield message, [each for each in ours if each.kind == "rtp" or Sip(each.data).method]


def spurts_in(lines):
    """The talker and the frames of each talk spurt, but for what is marked as losing to another."""
    spurts, winners = {}, set()
    for ptt in (rfss.read_ptt(line.data) for line in lines if line.kind == "rtp"):
        if ptt.type == rfss.END or ptt.losing:
            winners.discard(ptt.tsn)
        elif ptt.type == rfss.START:
            winners.add(ptt.tsn)
        if ptt.type in (rfss.REQUEST, rfss.START, rfss.PROGRESS) and not (ptt.losing and winners):
            talker, frames = spurts.get(ptt.tsn, (0, []))
            named = ptt.suid if ptt.suid % 2**24 else talker
            spurts[ptt.tsn] = named, frames + [None if each[12] & 3 else each[1:12] for each in ptt.frames]
    return [spurt for spurt in spurts.values() if spurt[1]]


class Checksums(Levels):
    """Gives each frame one of 250 levels, so that no frame is taken for silence."""

    def decode(self, frame):
        return (4000 + 100 * (crc32(frame or b"") % 250)).to_bytes(2, "little") * 160


class Replay(DatagramProtocol):
    """Takes any REGISTER, and sends the recorded bytes with only the To tag changed, which is ours."""

    tag = port = None

    def datagramReceived(self, datagram, addr):
        message = Sip(datagram)
        if message.status == 200 and message.media:
            self.tag, self.port = message["To"].partition(";tag=")[2], message.media[1]
        elif message.method == "REGISTER":
            self.transport.write(b"SIP/2.0 200 OK\r\n" + datagram.partition(b"\r\n")[2], addr)

    def send(self, line):
        if line.kind == "rtp":
            self.transport.write(line.data, (IWF, self.port))
        else:
            self.transport.write(
                re.sub(rb"(\r\nTo:.*;tag=)[^;\r]+", rf"\g<1>{self.tag}".encode(), line.data), (IWF, 5062)
            )


class ReplayTests(WorldCase):
    plugins = {**WorldCase.plugins, "p25-issi": IssiAdapter}

    def setUp(self):
        install(self, checksums=Checksums)
        super().setUp()
        self.peer.accepts("MESSAGE")
        self.peer.takes_calls(floor_control=GRANTING)
        self.users = self.config["users"]

    def replay(self, invite, lines, host):
        sender = invite["Via"].split()[1].split(";")[0].removesuffix(":5060").lower()
        target, is_private = int(invite["To"].split(":")[1].split("@")[0], 16), "-SU" in invite["To"]
        caller, spurts = int(invite["From"].split(":")[1].split("@")[0], 16), spurts_in(lines)
        talkers = [caller if is_private else talker for talker, _ in spurts]

        def configure(config):
            ours, fallback = "fe.fed.fedcb.p25dr", "sip:0@lmr.example.org"
            config["adapters"]["trunk"] = {
                "type": "p25-issi",
                "listen": f"udp://{IWF}:5062",
                "rfss": ours,
                "peers": {sender: f"udp://{host}:5060"},
                "home": ours if invite["Route"] else sender,
                "fallback_user": fallback,
            }
            radios = [
                {"id": f"sip:{each}@lmr.example.org", "adapter": "trunk", "unit": each}
                for each in {*talkers} - {0}
            ]
            config["users"] = [{**each, "profile": "crew"} for each in (*radios, {"id": fallback})]
            config["users"] += [each for each in self.users if each["id"] != DISPATCH]
            config["users"].append(
                {"id": DISPATCH, "profile": "control", "unit": target if is_private else 91}
            )
            config["groups"][0]["talkgroups"] = {"trunk": 1 if is_private else target}

        self.restart(configure)
        self.radio.send("call", 4, to=92)
        self.advance()
        self.peer.legs.clear()
        legs = {}
        self.network.reactor(host).listenUDP(5060, replay := Replay(), host)
        start = self.network.seconds() - lines[0].at
        for line in lines:
            self.advance(max(start + line.at - self.network.seconds(), 0))
            replay.send(line)
            self.advance()
            legs[self.peer.legs.get(DISPATCH)] = None
        self.advance(3)
        legs, decode = [leg for leg in legs if leg], Checksums(Voice.IMBE).decode
        heard = [each for leg in legs for each in leg.heard]
        spoken = as_g711([decode(frame) for _, frames in spurts for frame in frames])
        self.assertEqual(heard, spoken)
        named = groupby(each.user for leg in legs for each in leg.floor_messages(FloorTaken))
        expected = [f"sip:{each}@lmr.example.org" for each, _ in groupby(talkers)]
        # A loser who is still keyed when the winner ends has the floor once more.
        self.assertIn([user for user, _ in named], (expected, expected + expected[-2:-1]))
        [link] = [row for row in self.status.adapters() if row["name"] == "trunk"]
        self.assertFalse({"bad-packets", "errors", "strangers", "frames-lost"} & {*link["counters"]})
        return len(spoken)

    def replay_all(self, pattern):
        calls = [call for lines in recordings(pattern).values() for call in calls_in(lines)]
        return [self.replay(*call, f"10.0.1.{index}") for index, call in enumerate(calls, 1)]

    def test_each_call_between_real_subsystems_is_heard_whole_with_its_talkers(self):
        self.assertEqual(self.replay_all("issi-capture-*"), [1259, 126, 117])

    def test_and_each_of_the_emulators(self):
        self.assertEqual(self.replay_all("issi-nist-*"), [21, 21, 168, 18, 21, 21, 27, 27, 26, 21, 21, 21])


class HabitTests(AdapterCase):
    """The SIP of the makes that served a group at one home, with the IWF in that home's place."""

    is_home = True
    talkgroups = (1,)

    def setUp(self):
        [self.lines] = recordings("issi-capture-four-makes").values()
        super().setUp()

    def sent_by(self, make):
        found = [line.data for line in self.lines if (line.sender, line.kind) == (make, "sip")]
        return [
            re.sub(rb"\d\d\.002\.abcde\.p25dr(:5060)?;branch", rfss.HOME.encode() + rb"\1;branch", each)
            for each in found
        ]

    def test_their_requests_are_accepted_and_their_acks_are_matched(self):
        for make, expected in {"C2": 1, "A6": 3, "D9": 3}.items():
            self.rfss.responses.clear()
            for data in filter(lambda each: not each.startswith(b"SIP/2.0"), self.sent_by(make)):
                tag = self.rfss.responses[-1]["To"].partition(";tag=")[2] if self.rfss.responses else ""
                self.rfss.transport.write(
                    re.sub(rb"(\r\nTo:.*;tag=)[^;\r]+", rf"\g<1>{tag}".encode(), data), self.rfss.iwf
                )
                self.advance()
            self.advance(5)
            # A 200 whose ACK was not matched would have been repeated.
            self.assertEqual(
                [each.status for each in self.rfss.responses if each.status > 100], [200] * expected
            )

    def test_their_answers_to_an_invite_are_accepted(self):
        def answer(invite):
            text = data.decode()
            for name in ("Via", "From", "Call-ID"):
                text = re.sub(rf"\r\n{name}: .*\r", f"\r\n{name}: {invite[name]}\r", text)
            # The make C answers with the wrong number.
            number = int(invite["CSeq"].split()[0]) + (make == "C2")
            self.rfss.transport.write(re.sub(r"CSeq: \d+", f"CSeq: {number}", text).encode(), self.rfss.iwf)

        self.other.registered.clear()
        self.rfss.on_invite = answer
        for make in ("B4", "C2"):
            self.start()
            [data] = [each for each in self.sent_by(make) if each.startswith(b"SIP/2.0 200")]
            self.key_up(talkgroup=1)
            invite, ack = self.rfss.requests[-2:]
            self.assertEqual((self.kinds(), ack["CSeq"]), ([Grant], invite["CSeq"].replace("INVITE", "ACK")))
