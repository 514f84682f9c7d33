import struct
from pathlib import Path

import numpy as np
from twisted.trial.unittest import SynchronousTestCase

from iwf.codecs.wav import read_wav, write_wav
from tests.support.speech import loudness, samples, tone


def wav(data, rate=8000, bits=16, channels=1, kind=1, extensible=False, size=None):
    block = channels * bits // 8
    header = struct.pack("<HHIIHH", 0xFFFE if extensible else kind, channels, rate, rate * block, block, bits)
    if extensible:
        header += struct.pack("<HHIH14x", 22, bits, 0, kind)
    chunks = b"LIST\3\0\0\0odd\0fmt " + struct.pack("<I", len(header)) + header
    chunks += b"data" + struct.pack("<I", size or len(data)) + data
    return b"RIFF" + struct.pack("<I", len(chunks) + 4) + b"WAVE" + chunks


def sine(rate, bits, channels, hertz=440):
    """A fifth of a second, as loud as `tone`."""
    signal = 8000 * np.sin(2 * np.pi * hertz * np.arange(rate // 5) / rate) * 2.0 ** (bits - 16)
    values = np.rint(signal).astype(int) + (128 if bits == 8 else 0)
    return b"".join(int(value).to_bytes(bits // 8, "little", signed=bits > 8) * channels for value in values)


class WavTests(SynchronousTestCase):
    def read(self, content):
        path = Path(self.mktemp())
        path.write_bytes(content)
        return read_wav(path)

    def test_what_is_written_is_read_back(self):
        for frames in (tone(5), []):
            path = self.mktemp()
            write_wav(path, iter(frames))
            self.assertEqual(read_wav(path), frames)

    def test_any_rate_width_and_number_of_channels(self):
        for rate, bits, channels in (
            (8000, 8, 1),
            (6000, 16, 2),
            (22050, 16, 1),
            (44100, 24, 2),
            (48000, 32, 2),
        ):
            frames = self.read(wav(sine(rate, bits, channels), rate, bits, channels, extensible=bits == 24))
            self.assertEqual(len(frames), 10)
            self.assertLess(np.abs(samples(frames) - samples(tone(10)))[40:-40].max(), 130)

    def test_high_notes_do_not_fold_down(self):
        self.assertLess(loudness(self.read(wav(sine(16000, 16, 1, hertz=5000), 16000))[1:-1]), 10)

    def test_a_streamed_file_is_read_to_its_end_and_filled_up(self):
        self.assertEqual(self.read(wav(b"\1\2\3", size=0x7FFFFFFF)), [b"\1\2".ljust(320, b"\0")])

    def test_other_files_are_refused_with_the_reason(self):
        for content, reason in (
            (b"ID3 music", "not a WAV file"),
            (wav(b"")[:-8], "no data chunk"),
            (wav(bytes(8), bits=32, kind=3), "16-bit PCM"),
            (wav(bytes(8), bits=32, kind=3, extensible=True), "16-bit PCM"),
            (wav(bytes(8), channels=0), "0 channels"),
            (wav(bytes(8), rate=0), "0 Hz"),
            (wav(bytes(601_000), rate=1000, bits=8), "10 minutes"),
        ):
            self.assertIn(reason, str(self.assertRaises(ValueError, self.read, content)))
