from hypothesis import given, settings
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter.testing import Network
from iwf.codecs.amr_payload import write_payload
from iwf.codecs.frames import AcceptedCoding, Coding, Frame
from iwf.media.commands import NewTalker
from iwf.media.formats import Codec, SpeechFormat
from iwf.rtp.packet import RtpPacket
from iwf.rtp.rtcp import Report, ReportBlock, SenderInfo, write_compound
from tests.media.legs import (
    ALIGNED,
    AMR_WB,
    COMFORT,
    PCMU,
    PORT,
    STRANGER,
    THERE,
    TRUSTED,
    Leg,
    agreement,
    amr,
)

LOST, NO_DATA = Frame.lost(Coding.AMR_WB), Frame.no_data(Coding.AMR_WB)


def rtp(sequence, timestamp, payload, payload_type=0, marker=None, ssrc=7):
    """The first packet of a stream has the marker."""
    marker = sequence == 0 if marker is None else marker
    return RtpPacket(
        payload_type=payload_type,
        sequence=sequence,
        timestamp=timestamp,
        ssrc=ssrc,
        marker=marker,
        payload=payload,
    ).write()


def wide(sequence, slot=None, frames=None, request=15, payload_type=97, **fields):
    payload = write_payload(frames or [amr(sequence)], False, request)
    return rtp(sequence, 320 * (sequence if slot is None else slot), payload, payload_type, **fields)


class ReceivingCase(SynchronousTestCase):
    format = AMR_WB

    def setUp(self):
        self.network = Network()
        self.leg = Leg(self.network, self.format)
        self.session = self.leg.session

    def receive(self, *datagrams, source=(THERE, PORT)):
        before = len(self.leg.heard)
        for datagram in datagrams:
            self.leg.inject(datagram, source)
        return self.leg.heard[before:]


class AmrWbTests(ReceivingCase):
    def test_each_frame_of_a_lost_packet_is_marked_after_the_wait(self):
        self.receive(wide(0, 0, [amr(0), amr(1)]), wide(2, 4, [amr(4), amr(5)]))
        self.network.advance(0.059)
        self.assertEqual(self.leg.heard, [amr(0), amr(1)])
        self.network.advance(0.002)
        self.assertEqual(self.leg.heard[2:], [LOST, LOST, amr(4), amr(5)])
        self.assertEqual((self.leg.counters.packets_lost, self.leg.events), (1, [NewTalker(1, 7)]))

    def test_flushing_does_not_wait_and_a_last_syllable_may_follow(self):
        self.receive(wide(0), wide(2))
        self.session.flush()
        self.assertEqual(self.leg.heard, [amr(0), LOST, amr(2)])
        self.assertEqual(self.receive(wide(2), wide(3)), [amr(3)])

    def test_dtx_keeps_time_and_is_not_loss(self):
        heard = self.receive(wide(0), wide(1, 1, [COMFORT]), wide(2, 9, [COMFORT]), wide(3, 12, marker=True))
        self.assertEqual(heard, [amr(0), COMFORT, *[NO_DATA] * 7, COMFORT, NO_DATA, NO_DATA, amr(3)])
        self.assertEqual(self.leg.counters.packets_lost, 0)

    def test_nothing_is_concealed_between_bursts(self):
        self.receive(wide(0), wide(2, 6, marker=True), wide(4, 500), wide(9, 503, ssrc=8))
        self.session.flush()
        self.assertEqual(self.leg.heard, [amr(0), amr(2), amr(4), amr(9)])

    def test_either_payload_type_is_speech_and_others_only_keep_the_sequence(self):
        self.session.use(agreement(payload_type=99, own_payload_type=97))
        tone, keep_alive = rtp(1, 320, b"dtmf", 101), rtp(0, 0, b"", 97, ssrc=9)
        heard = self.receive(wide(0), tone, keep_alive, wide(2, 1, payload_type=99))
        self.assertEqual((heard, self.leg.counters.not_speech), ([amr(0), amr(2)], 2))

    def test_a_malformed_packet_is_counted_and_concealed(self):
        self.receive(wide(0), wide(1)[:-3], b"\x80", wide(2))
        self.session.flush()
        self.assertEqual((self.leg.heard, self.leg.counters.malformed), ([amr(0), LOST, amr(2)], 2))

    def test_the_mode_request_narrows_the_mode_set(self):
        self.session.use(agreement(SpeechFormat(Codec.AMR_WB, modes=frozenset({0, 2, 8}))))
        steps = ((2, {0, 2}), (1, {0, 2}), (12, {0, 2}), (0, {0}), (15, {0, 2, 8}))
        for sequence, (request, modes) in enumerate(steps):
            self.receive(wide(sequence, request=request))
            self.assertEqual(self.session.wanted, AcceptedCoding(Coding.AMR_WB, frozenset(modes)))

    def test_a_reinvite_disturbs_only_what_it_changes(self):
        self.receive(wide(0, request=0), wide(2, request=0))
        self.session.use(agreement())
        self.assertEqual(self.session.wanted.modes, {0})
        self.assertEqual(self.receive(wide(1), wide(4)), [amr(1), amr(2)])
        self.session.use(agreement(PCMU))
        self.receive(wide(5), rtp(0, 0, bytes(160)))
        self.assertEqual(self.leg.heard[3:], [LOST, amr(4), Frame(Coding.PCMU, bytes(160))])
        self.assertEqual(self.session.wanted, AcceptedCoding(Coding.PCMU))


class G711Tests(ReceivingCase):
    format = PCMU

    def test_packets_of_any_length_are_cut_to_20_ms(self):
        speech, at = bytes(range(250)) * 4, 0
        for sequence, length in enumerate((80, 240, 1, 479, 200)):
            self.receive(rtp(sequence, at, speech[at : at + length]))
            at += length
        self.session.flush()
        self.assertEqual([len(frame.data) for frame in self.leg.heard], [160] * 7)
        self.assertEqual(b"".join(frame.data for frame in self.leg.heard), speech + b"\xff" * 120)

    def test_a_loss_keeps_time_whatever_the_packet_length(self):
        self.receive(rtp(0, 0, b"a" * 240), rtp(2, 480, b"b" * 160))
        self.session.flush()
        self.assertEqual(
            [frame.data for frame in self.leg.heard], [b"a" * 160, b"a" * 80 + b"\xff" * 80, b"", b"b" * 160]
        )
        self.assertEqual(self.leg.heard[2], Frame.lost(Coding.PCMU))


class SourceTests(ReceivingCase):
    def destination(self):
        self.leg.send(amr(0))
        return self.leg.datagrams()[-1].destination

    def test_a_stranger_is_neither_heard_nor_answered(self):
        self.assertEqual(self.receive(wide(0), source=(STRANGER, PORT)), [])
        self.leg.inject(write_compound(Report(7), "x"), (STRANGER, PORT + 1), PORT + 1)
        self.assertEqual((self.destination(), self.leg.counters.wrong_source), ((THERE, PORT), 2))

    def test_a_translated_address_is_learned_and_survives_a_refresh(self):
        self.assertEqual(self.destination(), (THERE, PORT))
        self.assertEqual(self.receive(wide(0), source=(TRUSTED, 5000)), [amr(0)])
        self.session.use(agreement())
        self.assertEqual(self.destination(), (TRUSTED, 5000))
        self.session.use(agreement(port=6000))
        self.assertEqual(self.destination(), (THERE, 6000))

    def test_rubbish_teaches_nothing(self):
        self.receive(b"rubbish", source=(THERE, 5000))
        self.assertEqual(self.destination(), (THERE, PORT))

    def test_a_second_source_takes_over_only_when_the_stream_has_paused(self):
        self.receive(wide(0), source=(THERE, 5000))
        self.assertEqual(self.receive(wide(1), source=(TRUSTED, 5002)), [])
        self.leg.talk([amr(0)] * 50)
        self.assertEqual(self.receive(wide(1), source=(TRUSTED, 5002)), [amr(1)])
        self.assertEqual(self.destination(), (THERE, 5000))
        self.network.advance(1)
        self.receive(wide(2), source=(TRUSTED, 5002))
        self.assertEqual(self.destination(), (TRUSTED, 5002))

    def test_the_negotiated_address_wins_for_good(self):
        self.receive(wide(0), source=(TRUSTED, 5000))
        self.assertEqual(self.receive(wide(1)), [amr(1)])
        self.network.advance(1)
        self.receive(wide(2), source=(TRUSTED, 5000))
        self.assertEqual(self.destination(), (THERE, PORT))

    def test_an_ipv6_address_may_be_spelled_out(self):
        leg = Leg(self.network, host="2001:db8::1", peer="2001:DB8:0:0:0:0:0:2")
        leg.inject(wide(0), ("2001:db8::2", PORT))
        self.assertEqual(leg.heard, [amr(0)])


def _damage(datagram, at, lost, added):
    return datagram[:at] + added + datagram[at + lost :]


_BLOCK = ReportBlock(ssrc=1, fraction_lost=1, lost=1, highest_sequence=1, jitter=1, last_report=1)
_SOUND = st.builds(
    rtp,
    st.integers(0, 9) | st.integers(0, 65535),
    st.integers(0, 5000) | st.integers(0, 2**32 - 1),
    st.sampled_from([write_payload([amr(1), COMFORT], aligned) for aligned in (False, True)]) | st.binary(),
    st.sampled_from([0, 97, 101]),
    st.booleans(),
    st.integers(1, 2),
) | st.just(write_compound(Report(1, SenderInfo(1, 2, 3, 4), (_BLOCK,)), "x", bye=True))
_DAMAGED = st.builds(_damage, _SOUND, st.integers(0, 60), st.integers(0, 4), st.binary(max_size=4))


class RobustnessTests(SynchronousTestCase):
    @settings(derandomize=True, deadline=None, database=None, max_examples=150)
    @given(st.sampled_from([AMR_WB, ALIGNED, PCMU]), st.lists(_SOUND | _DAMAGED | st.binary(), min_size=5))
    def test_no_datagram_raises_and_each_is_accounted_for(self, format, datagrams):
        leg = Leg(Network(), format)
        leg.sender.change_ssrc(1)
        for datagram in datagrams:
            leg.inject(datagram)
            leg.network.advance(0.03)
        counters = leg.counters
        self.assertEqual(counters.packets_received + counters.not_speech + counters.malformed, len(datagrams))
        for datagram in datagrams:
            leg.inject(datagram, (THERE, PORT + 1), PORT + 1)
        leg.network.advance(10)
        leg.session.close()
        self.assertEqual(leg.reactor.getDelayedCalls(), [])
