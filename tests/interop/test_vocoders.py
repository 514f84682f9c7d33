"""How much of a spoken sentence survives the software vocoder. Run this module to print the figures."""

from twisted.trial.unittest import SynchronousTestCase

from iwf.codecs.frames import RADIO, AcceptedCoding, Coding
from tests.support.speech import convert, need_amr_wb, pcm_frames, spoken
from tests.vocoder.support import need_blip25, vocoded_stoi

TARGET = 0.8

IMBE, AMBE2, WIDE = Coding.IMBE, Coding.AMBE2, Coding.AMR_WB
ALONE = [(IMBE,), (AMBE2,)]
WITH_AMR_WB = [(IMBE, WIDE), (WIDE, IMBE), (AMBE2, WIDE), (WIDE, AMBE2)]
BETWEEN_VOICES = [(IMBE, AMBE2), (AMBE2, IMBE)]


def score(path):
    frames = pcm_frames(spoken())
    for wanted in (*map(AcceptedCoding, path), RADIO):
        frames = convert(frames, wanted, vocoder="blip25")
    return vocoded_stoi(spoken(), frames)


class IntelligibilityTests(SynchronousTestCase):
    def setUp(self):
        need_blip25()

    def assertScores(self, paths, least):
        for path in paths:
            self.assertGreaterEqual(score(path), least, path)

    def test_each_voice_alone(self):
        self.assertScores(ALONE, TARGET)

    def test_in_tandem_with_amr_wb_both_ways(self):
        need_amr_wb()
        self.assertScores(WITH_AMR_WB, TARGET)

    def test_from_one_voice_to_the_other(self):
        self.assertScores(BETWEEN_VOICES, TARGET)


if __name__ == "__main__":
    for path in ALONE + WITH_AMR_WB + BETWEEN_VOICES:
        print(f"{' to '.join(path):20}{score(path):.3f}")
