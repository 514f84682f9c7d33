"""RTP, RTCP and AMR-WB payloads: each reader alone, and then a session that hears them in turn."""

from contextlib import suppress

from fuzz.inputs import fitted, play, script
from iwf.adapter.testing import Network
from iwf.codecs.amr_payload import is_sound, read_payload, write_payload
from iwf.codecs.frames import SAMPLES, Coding
from iwf.rtp.packet import MalformedPacket, RtpPacket
from iwf.rtp.rtcp import Report, ReportBlock, SenderInfo, read_reports, write_compound
from tests.media.legs import ALIGNED, AMR_WB, COMFORT, PCMA, PCMU, PORT, THERE, TRUSTED, Leg, amr

RTP, RTCP, FROM_ELSEWHERE, FLUSH, SEND = range(5)
FORMATS = (AMR_WB, ALIGNED, PCMU, PCMA)


def run(data):
    """The first byte picks the format."""
    network, format = Network(start=1_800_000_000.0), FORMATS[fitted(data, 1)[0] % len(FORMATS)]
    leg = Leg(network, format)

    def rtp(content):
        _packet_survives(content)
        leg.inject(content)

    def rtcp(content):
        _reports_survive(content)
        leg.inject(content, (THERE, PORT + 1), PORT + 1)

    def elsewhere(content):
        leg.inject(content, (TRUSTED, PORT))

    play(
        data[1:],
        network,
        (rtp, rtcp, elsewhere, lambda _: leg.session.flush(), lambda _: leg.talk(leg.heard[:3])),
    )
    network.advance(8)
    for frame in leg.heard:
        assert is_sound(frame) if frame.coding is Coding.AMR_WB else len(frame.data) in (0, SAMPLES)
    leg.session.close()
    leg.ports.release()
    network.advance()
    assert not leg.reactor.leftovers()
    for sent in leg.datagrams(PORT + 1):
        assert read_reports(sent.data)


def _packet_survives(datagram):
    try:
        packet = RtpPacket.read(datagram)
    except MalformedPacket:
        return
    assert RtpPacket.read(packet.write()) == packet
    for aligned in (False, True):
        try:
            payload = read_payload(packet.payload, aligned)
        except MalformedPacket:
            continue
        assert read_payload(write_payload(payload.frames, aligned, payload.request), aligned) == payload


def _reports_survive(datagram):
    reports = []
    with suppress(MalformedPacket):
        reports = read_reports(datagram)
    for report in reports:
        assert read_reports(write_compound(report, "name")) == [report]


def seeds():
    block = ReportBlock(ssrc=1, fraction_lost=2, lost=3, highest_sequence=4, jitter=5, last_report=6)
    report = write_compound(Report(7, SenderInfo(1 << 60, 2, 3, 4), (block,)), "far", bye=True)
    for choice, format in enumerate(FORMATS):
        payloads = [bytes(100), bytes(160), bytes(240)]
        if format.clock_rate == 16000:
            frames = ([amr(1)], [amr(2, 8), amr(3, 0)], [COMFORT])
            payloads = [write_payload(each, format.octet_aligned, 2) for each in frames]
        kind = (97, 97, 0, 8)[choice]
        packets = [
            RtpPacket(payload_type=kind, sequence=number, timestamp=640 * number, ssrc=7, payload=payload)
            for number, payload in zip((1, 4, 2), payloads, strict=True)
        ]
        steps = [(RTP, packet.write()) for packet in packets]
        yield bytes([choice]) + script(*steps, (SEND, b""), (RTCP, report), (FLUSH, b""), pause=0.02)
