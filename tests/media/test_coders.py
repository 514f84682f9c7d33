import av
import numpy as np
from twisted.trial.unittest import SynchronousTestCase

from iwf.codecs import narrowband
from iwf.codecs.frames import NO_DATA, RADIO, SID, SILENCE, AcceptedCoding, Coding, Frame
from iwf.codecs.samples import DOWN, UP, from_pcm
from iwf.media.settings import MediaSettings
from tests.media.legs import OCTETS
from tests.support.speech import convert, loudness, need_amr_wb, pcm_frames, samples, tone, vowel

LAWS = {Coding.PCMU: "pcm_mulaw", Coding.PCMA: "pcm_alaw"}
EVERY_CODE = bytes(range(256))
EVERY_SAMPLE = np.arange(-32768, 32768).astype(np.int16)


def ffmpeg(name, mode):
    context = av.CodecContext.create(name, mode)
    context.sample_rate, context.layout, context.format = 8000, "mono", "s16"
    return context


class G711Tests(SynchronousTestCase):
    def test_every_code_expands_as_in_ffmpeg(self):
        for law, name in LAWS.items():
            [frame] = ffmpeg(name, "r").decode(av.Packet(EVERY_CODE))
            self.assertEqual(narrowband.expand(law, EVERY_CODE).tolist(), frame.to_ndarray()[0].tolist())

    def test_every_sample_compresses_to_the_code_of_ffmpeg_or_its_neighbour(self):
        """FFmpeg drops two bits and takes the nearest level, where G.711 has fixed thresholds."""
        frame = av.AudioFrame.from_ndarray(EVERY_SAMPLE[None], "s16", "mono")
        frame.sample_rate = 8000
        for law, name in LAWS.items():
            levels = np.unique(narrowband.expand(law, EVERY_CODE))
            theirs = b"".join(bytes(packet) for packet in ffmpeg(name, "w").encode(frame))
            ours = narrowband.compress(law, EVERY_SAMPLE)
            apart = levels.searchsorted(narrowband.expand(law, ours)) - levels.searchsorted(
                narrowband.expand(law, theirs)
            )
            self.assertLessEqual(np.abs(apart).max(), 1)
            self.assertLess(np.mean(apart != 0), 0.03)

    def test_silence_has_its_usual_code(self):
        for law, code in ((Coding.PCMU, b"\xff"), (Coding.PCMA, b"\xd5")):
            self.assertEqual(convert(pcm_frames([SILENCE]), AcceptedCoding(law)), [Frame(law, code * 160)])

    def test_a_loss_continues_the_voice_and_fades_out(self):
        source = tone(8, hertz=110)
        sent = convert(pcm_frames(source), AcceptedCoding(Coding.PCMA))
        heard = convert([*sent[:3], *[Frame.lost(Coding.PCMA)] * 4, sent[7]], RADIO)
        self.assertGreater(np.corrcoef(samples(heard[3:4]), samples(source[3:4]))[0, 1], 0.95)
        levels = [loudness([frame]) for frame in heard[2:7]]
        self.assertEqual((levels, levels[-1]), (sorted(levels, reverse=True), 0))
        self.assertLess(np.abs(np.diff(samples(heard))).max(), 1200)

    def test_a_pause_is_silence(self):
        heard = convert([*pcm_frames(tone(2)), Frame.no_data(Coding.PCM)], RADIO)
        self.assertEqual(heard[2], Frame(Coding.PCM, SILENCE))


class Resampler:
    def __init__(self, change):
        self._change, self._history = change, change.no_history

    def convert(self, samples):
        signal = self._history + samples.tobytes()
        self._history = signal[-len(self._history) :]
        return np.frombuffer(self._change.convert([signal])[0], "<i2")


class ResamplerTests(SynchronousTestCase):
    def test_speech_comes_back_the_same_six_milliseconds_later(self):
        for hertz in (300, 1000, 3400):
            up, down, source = Resampler(UP), Resampler(DOWN), tone(5, hertz)
            back = np.concatenate([down.convert(up.convert(from_pcm(chunk))) for chunk in source])
            self.assertLess(np.abs(back[160 + 48 :] - samples(source)[160:-48]).max(), 40)

    def test_what_is_too_high_for_8_khz_does_not_fold_down(self):
        for hertz in (4200, 6000):
            wide = (20000 * np.sin(2 * np.pi * hertz * np.arange(960) / 16000)).astype(np.int16)
            narrow = list(map(Resampler(DOWN).convert, np.split(wide, 3)))
            self.assertLess(np.abs(narrow[1:]).max(), 20)

    def test_overshoot_is_clipped_and_does_not_wrap(self):
        self.assertGreater(Resampler(UP).convert(np.full(160, 32767, np.int16))[49:].min(), 20000)


class AmrWbTests(SynchronousTestCase):
    def setUp(self):
        need_amr_wb()
        self.source = pcm_frames(vowel(15))

    def test_every_mode_carries_the_voice(self):
        for mode in range(9):
            coded = convert(self.source, AcceptedCoding(Coding.AMR_WB), amr_wb_mode=mode)
            self.assertEqual({(frame.mode, len(frame.data)) for frame in coded}, {(mode, OCTETS[mode])})
            self.assertApproximates(loudness(convert(coded, RADIO)[5:15]) / loudness(self.source), 1, 0.3)

    def test_dtx_replaces_silence_and_keeps_time(self):
        source = self.source + pcm_frames([SILENCE] * 40)
        coded = convert(source, AcceptedCoding(Coding.AMR_WB), dtx=True)
        self.assertEqual({frame.mode for frame in coded[-16:]}, {SID, NO_DATA})
        heard = convert(coded, RADIO)
        self.assertEqual(len(heard), len(source) + 2)
        self.assertLess(loudness(heard[-16:]), 30)

    def test_lost_damaged_and_misshapen_frames_are_concealed_alike(self):
        coded = convert(self.source, AcceptedCoding(Coding.AMR_WB))[:10]
        concealed = convert([*coded, Frame.lost(Coding.AMR_WB)], RADIO)
        self.assertGreater(loudness(concealed[10:11]), loudness(self.source) / 4)
        for bad in (Frame(Coding.AMR_WB, b"U" * 60, 8, damaged=True), Frame(Coding.AMR_WB, b"U", 8)):
            self.assertEqual(convert([*coded, bad], RADIO), concealed)


class SettingsTests(SynchronousTestCase):
    def test_a_value_out_of_range_is_refused_by_name(self):
        wrong = {
            "jitter": -1,
            "hold": 0,
            "dscp": 64,
            "amr_wb_mode": 9,
            "frames_per_packet": 0,
            "report_interval": 0,
        }
        for name, value in wrong.items():
            self.assertIn(name, str(self.assertRaises(ValueError, MediaSettings, **{name: value})))
