"""Session descriptions, as an offer to us and as the answer to ours."""

from contextlib import suppress

from fuzz.inputs import BREAK
from iwf.media.negotiation import Negotiation, NotAcceptable
from iwf.sip import Part
from iwf.sip.sdp import SDP_TYPE, Description

WORDS = (
    *(b"\r\na=", b"\r\nm=", b"\r\nc=IN IP6 ::1", b"rtcp:9 IN IP4 192.0.2.9", b"sendonly", b"inactive", BREAK),
    *(b"octet-align=1", b"mode-set=0,2", b"crc=1", b"interleaving", b"RTP/SAVP", b"key-mgmt:", b"crypto:"),
    *(b"mc_priority=", b"mc_ssrc=", b"mc_floor_ssrc=", b"mc_granted", b"0.0.0.0", b"65535", b"224.0.0.1"),
    *(b"RTP/AVPF", b"far.example", b".invalid", b"\r\nm=audio 0 RTP/AVP 0", b"\r\nm=application 0 udp"),
)


def run(data):
    """One negotiation gets each description in turn: as an answer if it starts with `!`, else as an offer."""
    ours = Negotiation("192.0.2.1", 40000, 40002)
    for content in data.split(BREAK)[:4]:
        before, parts = ours.agreed, [Part(SDP_TYPE, content)]
        try:
            if content.startswith(b"!"):
                ours.offer()
                ours.accept(parts)
            else:
                _check_answer(ours, parts)
        except NotAcceptable:
            assert ours.agreed == before
        else:
            assert 0 < ours.agreed.rtp[1] < 2**16 if ours.agreed.has_speech else not ours.agreed.sending
            # Whatever has been agreed, a second IWF can take our next offer.
            Negotiation("192.0.2.3", 50000, 50002).answer([ours.offer()])


def _check_answer(ours, parts):
    expected = None
    with suppress(NotAcceptable):
        expected = ours.check(parts)
    answer = ours.answer(parts, takes_request=True)
    assert ours.agreed == expected
    offered, answered = Description.parse(parts[0].content), Description.parse(answer.content)
    assert [line.kind.lower() for line in answered.media] == [line.kind.lower() for line in offered.media]
    assert answer.content.isascii()
    assert answer.content.count(b"\n") == answer.content.count(b"\r\n") == answer.content.count(b"\r")
    assert ours.answer(parts, takes_request=True) == answer


def seeds():
    far = Negotiation("192.0.2.2", 30000, 30002)
    offer = far.offer(implicit_request=True, priority=7).content
    video = offer + b"m=video 9 RTP/AVP 96\r\nc=IN IP4 192.0.2.8\r\n"
    return [offer, video, b"!\n" + offer, BREAK.join([offer, b"!\n" + video, offer])]
