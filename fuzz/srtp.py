"""A session under a GMK or a PCK, and an SPK: raw packets, and those that a key's holder protects."""

from fuzz.inputs import fitted, play, script
from iwf.adapter.testing import Network
from iwf.config.protection import KeyEntry
from iwf.media.commands import AllowPackets, BeginTalker
from iwf.rtp.rtcp import Report, read_reports, write_compound
from iwf.security.srtp import CallKey, GroupKeys, Srtcp, SrtpReceiver, StreamKeys
from tests.media.legs import PCMU, PORT, THERE, Leg
from tests.support import srtp as far

RAW_RTP, RAW_RTCP, RTP, RTCP, AGAIN, SEND = range(6)
GMK, SPK, PCK = (KeyEntry(**each).value for each in (far.GMK, far.SPK, far.PCK))
GROUP = GroupKeys(GMK, (GMK,), "sip:us", True)


def _speech(content, is_group):
    """From a ROC and an RTP packet."""
    roc, packet = fitted(content, 4), fitted(content[4:], 12) + content[16:]
    ssrc = int.from_bytes(packet[8:12])
    if is_group:
        return far.Gcm(*far.master(far.GMK, 4, b"talk"), ssrc).protect_rtp(packet, int.from_bytes(roc)) + roc
    return far.Gcm(*far.master(far.PCK, 1), ssrc).protect_rtp(packet, roc[3] % 3)


def _control(content):
    packet = fitted(content, 8) + content[8:]
    return far.Gcm(*far.master(far.SPK, 6), int.from_bytes(packet[4:8])).protect_rtcp(packet)


def run(data):
    """The first byte picks the kind of call."""
    network, is_group = Network(start=1_800_000_000.0), fitted(data, 1)[0] % 2
    leg, taken = Leg(network, PCMU), [b""]
    leg.session.protect(StreamKeys(GROUP if is_group else CallKey(PCK, True), SPK))
    leg.sender.begin_talker(BeginTalker(1, None, None, 5))
    leg.sender.protector.allow(AllowPackets(1, 9, 0, 1 << 20))

    def rtp(packet):
        before = leg.counters.packets_received
        leg.inject(packet)
        if leg.counters.packets_received > before:
            assert packet != taken[0], "a replay is taken"
            taken[0] = packet

    def rtcp(packet):
        leg.inject(packet, (THERE, PORT + 1), PORT + 1)

    steps = (
        rtp,
        rtcp,
        lambda content: rtp(_speech(content, is_group)),
        lambda content: rtcp(_control(content)),
    )
    play(data[1:], network, (*steps, lambda _: rtp(taken[0]), lambda _: leg.talk(leg.heard[:3])))
    leg.session.close()
    leg.ports.release()
    network.advance()
    assert not leg.reactor.leftovers()
    speech, control = SrtpReceiver(GROUP if is_group else CallKey(PCK, False)), Srtcp(SPK)
    for sent in leg.datagrams():
        speech.open(sent.data)
    for sent in leg.datagrams(PORT + 1):
        assert read_reports(control.open(sent.data))


def seeds():
    report = write_compound(Report(7), "far")
    first, second = (
        bytes.fromhex(f"00000001 8080{each} 00000000 00000007") + bytes(160) for each in ("0001", "0002")
    )
    for is_group in (0, 1):
        steps = (RTP, first), (AGAIN, b""), (RAW_RTP, _speech(second, is_group)), (SEND, b"")
        yield bytes([is_group]) + script(*steps, (RTCP, report), (RAW_RTCP, _control(report)), pause=0.02)
