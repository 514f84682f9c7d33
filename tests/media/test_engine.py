"""Holding, pacing, converting and fanning out, through the engine's commands and events."""

from itertools import pairwise

from iwf.codecs import amr_wb
from iwf.codecs.amr_payload import write_payload
from iwf.codecs.frames import RADIO, SILENCE, AcceptedCoding, Coding, Frame
from iwf.media.engine import core
from iwf.media.formats import Codec, SpeechFormat
from iwf.media.ports import MediaSocket
from tests.media.engine import EngineCase, Far
from tests.media.legs import ALIGNED, AMR_WB, COMFORT, HERE, PCMA, PCMU, STRANGER, amr
from tests.support.speech import convert, loudness, need_amr_wb, pcm_frames, tone, vowel

WIDE, MU = AcceptedCoding(Coding.AMR_WB), AcceptedCoding(Coding.PCMU)


def modes(*allowed):
    return SpeechFormat(Codec.AMR_WB, modes=frozenset(allowed))


def numbered(count):
    return [number.to_bytes(2) * 160 for number in range(count)]


def g711(chunks, wanted=MU):
    return [frame.data for frame in convert(pcm_frames(chunks), wanted)]


def intervals(far):
    return [round(later - earlier, 3) for (earlier, _), (later, _) in pairwise(far.arrivals)]


class FanOutTests(EngineCase):
    def test_one_decoding_and_one_encoding_a_format_serve_all_listeners(self):
        need_amr_wb()
        burst = self.new_burst(self.radio(Coding.PCM, vowel(10)), paced=True)
        everyone = [Far(self, format) for format in (AMR_WB, ALIGNED, modes(0, 8), modes(2), PCMU) * 20]
        for far in everyone:
            far.listen(burst)
        self.advance(0.3)
        self.assertEqual((self.codecs.decoded, self.codecs.encoded, self.codecs.live), (10, 30, 4))
        self.finish(burst)
        self.assertEqual([len(far.heard) for far in everyone], [11, 11, 11, 11, 10] * 20)
        self.assertEqual([far.heard[0].mode for far in everyone[:4]], [8, 8, 8, 2])
        self.assertEqual((everyone[0].heard, self.codecs.live), (convert(pcm_frames(vowel(10)), WIDE), 0))

    def test_talkers_in_one_batch_get_what_each_would_get_alone(self):
        need_amr_wb()
        sources = [tone(20, hertz) for hertz in range(200, 1000, 100)]
        bursts = [self.new_burst(self.radio(Coding.PCM, each), paced=True) for each in sources]
        listeners = [Far(self) for _ in sources]
        for far, burst in zip(listeners, bursts, strict=True):
            far.listen(burst)
        self.advance(0.5)
        for far, source in zip(listeners, sources, strict=True):
            self.assertEqual(far.heard, convert(pcm_frames(source), WIDE)[:20])

    def test_frames_that_fit_pass_untouched(self):
        talker, listener, frames = Far(self), Far(self, modes(0, 2)), [amr(1), COMFORT, amr(2, 0)]
        listener.listen(self.new_burst(talker.stream))
        talker.speak(frames)
        self.assertEqual((listener.heard, self.codecs.decoded), (frames, 0))

    def test_a_concealed_frame_keeps_its_place_among_untouched_ones(self):
        talker, listener, sent = Far(self, PCMU), Far(self, PCMU), g711(tone(6))
        listener.listen(self.new_burst(talker.stream))
        for number in (0, 1, 2, 4, 5):
            talker.send(sent[number], sequence=number, timestamp=160 * number)
        self.advance(0.1)
        self.assertEqual((listener.heard[:3], listener.heard[4:]), (sent[:3], sent[4:]))
        self.assertGreater(loudness(convert([Frame(Coding.PCMU, listener.heard[3])], RADIO)), 3000)

    def test_the_last_milliseconds_come_out_of_the_filters_and_the_codec(self):
        need_amr_wb()
        source = pcm_frames([SILENCE] * 3 + [bytes(240) + tone(1)[0][:80]])
        self.assertGreater(loudness(convert(convert(source, WIDE), RADIO)[4:]), 500)

    def test_the_nearest_allowed_mode_is_used(self):
        need_amr_wb()
        for allowed, mode in (({0, 1, 7}, 1), ({5, 7}, 5), (None, 2)):
            wanted = AcceptedCoding(Coding.AMR_WB, allowed)
            self.assertEqual(convert(pcm_frames(tone(1)), wanted, amr_wb_mode=2)[0].mode, mode)

    def test_a_mode_request_keeps_the_encoder(self):
        need_amr_wb()
        source, far = self.radio(Coding.PCM, vowel(10)[:5]), Far(self)
        far.listen(self.new_burst(source))
        self.advance(0.1)
        far.speak([COMFORT], request=7)
        for chunk in vowel(10)[5:]:
            source.feed(chunk)
        self.advance(0.1)
        self.assertEqual([frame.mode for frame in far.heard], [8] * 5 + [7] * 5)
        self.assertGreater(loudness(convert(far.heard, RADIO)[5:6]), 0.8 * loudness(vowel(10)))
        self.assertEqual((self.codecs.decoded, self.codecs.live), (10, 2))

    def test_a_stream_that_once_needed_another_mode_stays_with_our_encoder(self):
        need_amr_wb()
        talker, listener = Far(self), Far(self, modes(0, 1))
        listener.listen(self.new_burst(talker.stream))
        talker.speak([amr(1, 0), amr(2, 8), amr(3, 0), COMFORT])
        self.assertEqual(
            (listener.heard[0], [each.mode for each in listener.heard]), (amr(1, 0), [0, 1, 1, 1])
        )

    def test_listeners_come_and_go(self):
        early, late, chunks = Far(self, PCMU), Far(self, PCMA), tone(6)
        burst = self.new_burst(self.radio(Coding.PCM, chunks), paced=True)
        sink = early.listen(burst)
        self.advance(0.04)
        late.listen(burst)
        self.advance(0.04)
        sink.remove()
        self.advance(0.1)
        self.assertEqual(
            (early.heard, late.heard), (g711(chunks[:4]), g711(chunks[2:], AcceptedCoding(Coding.PCMA)))
        )
        self.assertEqual(self.codecs.live, 2)

    def test_a_radio_system_that_fails_harms_nobody_else(self):
        burst = self.new_burst(self.radio(Coding.PCM, tone(1)))
        faulty = burst.hold()
        faulty.on_frame = lambda *_: 1 / 0
        faulty.start(Coding.PCM, paced=False)
        heard = self.hear(burst)
        self.finish(burst)
        self.assertEqual((heard, len(self.flushLoggedErrors(ZeroDivisionError))), (tone(1), 1))


class HoldingTests(EngineCase):
    def test_held_speech_is_played_at_its_own_pace_and_drained_is_reported(self):
        source, far, drained = self.radio(Coding.PCM, tone(50)), Far(self, PCMU), []
        source.end(lambda: drained.append(round(self.network.seconds(), 2)))
        self.advance(3)
        far.listen(self.new_burst(source, paced=True))
        self.advance(2)
        self.assertEqual((far.heard, set(intervals(far)), drained), (g711(tone(50)), {0.02}, [4]))

    def test_late_listeners_hear_it_all_and_it_is_converted_once(self):
        burst = self.new_burst(self.radio(Coding.PCM, tone(50)), paced=True)
        listeners = [(Far(self, PCMU), burst.hold()) for _ in range(5)]
        for far, sink in listeners:
            self.advance(0.3)
            sink.start(far.stream, paced=True)
        burst.end()
        self.advance(2)
        for far, _ in listeners:
            self.assertEqual((far.heard, set(intervals(far))), (g711(tone(50)), {0.02}))
        self.assertEqual((self.codecs.encoded, self.codecs.live), (50, 0))

    def test_a_sink_that_is_ended_gets_no_more_than_had_been_said(self):
        burst, far, drained = (
            self.new_burst(self.radio(Coding.PCM, tone(50)), paced=True),
            Far(self, PCMU),
            [],
        )
        sink = burst.hold()
        self.advance(0.2)
        sink.end(lambda: drained.append(len(far.heard)))
        self.advance(0.2)
        sink.start(far.stream, paced=True)
        self.advance(1)
        self.assertEqual((far.heard, len(drained)), (g711(tone(10)), 1))

    def test_a_paused_source_keeps_the_rest_for_its_next_burst(self):
        source = self.radio(Coding.PCM, numbered(20))
        first = self.hear(burst := self.new_burst(source, paced=True))
        self.advance(0.1)
        burst.end()
        self.advance(1)
        second = self.hear(self.new_burst(source, paced=True))
        self.advance(1)
        self.assertEqual((first, second), (numbered(20)[:5], numbered(20)[5:]))

    def test_a_full_source_keeps_the_start_and_the_burst_says_so(self):
        self.begin(hold=1)
        burst = self.new_burst(self.radio(Coding.PCM, numbered(60)), paced=True)
        heard = self.hear(burst)
        self.advance(0.1)
        self.assertIn("more was held than media.hold", burst.no_audio)
        self.advance(1)
        self.assertEqual((heard, burst.no_audio), (numbered(50), None))

    def test_a_long_burst_keeps_a_bounded_past(self):
        self.begin(hold=1)
        talker = Far(self, PCMU)
        burst = self.new_burst(talker.stream)
        live, held, late = self.hear(burst), burst.hold(), []
        talker.speak([Frame(Coding.PCMU, bytes(160))] * 1500)
        held.on_frame = lambda data, _: late.append(data)
        held.start(Coding.PCM, paced=False)
        self.advance(2)
        self.assertEqual(len(live), 1500)
        self.assertEqual(len(late) // 50, 1 + core.KEPT_BEYOND_HOLD)

    def test_speech_that_no_burst_takes_is_reported_and_can_still_be_played(self):
        talker, since = Far(self, PCMU), []
        talker.stream.on_speech = since.append
        talker.speak([Frame(Coding.PCMU, each) for each in g711(tone(3))])
        burst = self.new_burst()
        heard = self.hear(burst, Coding.PCMU)
        burst.play(talker.stream, since[0])
        self.advance(1)
        self.assertEqual((since, heard), ([0], g711(tone(3))))

    def test_the_end_of_a_burst_gives_up_on_a_missing_packet(self):
        talker, sent = Far(self, PCMU), g711(tone(3))
        heard = self.hear(burst := self.new_burst(talker.stream), Coding.PCMU)
        talker.send(sent[0])
        talker.send(sent[2], sequence=2, timestamp=320)
        burst.end()
        self.advance(0.02)
        self.assertEqual((heard[0], heard[2:], burst.is_drained), (sent[0], sent[2:], True))

    def test_nothing_is_left_and_an_idle_engine_does_not_beat(self):
        source, far = self.radio(Coding.PCM, tone(3)), Far(self, PCMU)
        sink = far.listen(burst := self.new_burst(source))
        self.finish(burst)
        for close in (sink.remove, source.close, far.stream.close):
            close()
        self.advance(2)
        self.assertEqual((self.worker.engine.held, self.worker.handles, self.ports.in_use), (0, {}, 0))
        self.assertEqual((self.worker.scheduler.running, self.pool.totals["packets_sent"]), ([], 3))


class OverloadTests(EngineCase):
    def test_an_emergency_is_served_in_every_beat_and_the_others_take_turns_and_say_so(self):
        self.patch(core, "BATCH", 1)
        beat = self.worker.engine.beat
        self.patch(self.worker.engine, "beat", lambda report: beat(report, is_late=lambda: True))
        bursts = [self.new_burst(self.radio(Coding.PCM, tone(100)), paced=True) for _ in range(30)]
        listeners = [Far(self, PCMU) for _ in bursts]
        for far, burst in zip(listeners, bursts, strict=True):
            far.listen(burst)
        bursts[-1].set_urgent(True)
        self.advance(2)
        self.assertEqual((len(listeners[-1].heard), set(intervals(listeners[-1]))), (100, {0.02}))
        self.assertTrue(all(far.heard for far in listeners))
        self.assertIn("the media worker is overloaded", [burst.no_audio for burst in bursts[:-1]])
        self.assertIsNone(bursts[-1].no_audio)


class NoAudioTests(EngineCase):
    def setUp(self):
        super().setUp()
        self.talker = Far(self)
        self.speech = self.new_burst(self.talker.stream)
        self.heard = self.hear(self.speech, Coding.AMR_WB)

    def test_each_way_of_not_being_heard_is_named_until_speech_comes(self):
        payload, stranger = (
            write_payload([amr(1)], False),
            MediaSocket(self.network.reactor(STRANGER), STRANGER, 9),
        )

        def from_a_stranger():
            stranger.sendto(payload, (HERE, 40000))
            self.advance(0.02)

        for reason, send in (
            ("cannot be read as the agreed codec", lambda: self.talker.send(b"\xff" * 9)),
            ("a payload type that was not agreed", lambda: self.talker.send(payload, payload_type=3)),
            ("neither the negotiated one nor trusted", from_a_stranger),
        ):
            for _ in range(40):
                send()
            self.assertIn(reason, self.speech.no_audio)
        self.talker.speak([amr(number) for number in range(15)])
        self.assertIsNone(self.speech.no_audio)

    def test_silence(self):
        self.assertIsNone(self.speech.no_audio)
        self.advance(1.3)
        self.assertEqual(self.speech.no_audio, "no speech is arriving from the talker")

    def test_without_the_libraries_g711_still_works_and_the_packages_are_named(self):
        self.patch(amr_wb, "_load", lambda library: None)
        wide, narrow = self.burst(Coding.PCM, tone(3), Coding.AMR_WB, Coding.PCMU)
        self.assertEqual((len(wide), len(narrow), self.codecs.live), (0, 3, 0))
        self.assertEqual(
            ["libvo-amrwbenc0" in each for each in (*self.logged, self.last.no_audio)], [True] * 2
        )
