"""Twenty milliseconds of speech, and what a listener can take."""

from enum import StrEnum
from typing import NamedTuple

from iwf.codecs.vocoder import Voice

FRAME = 0.02
SAMPLES = 160
SILENCE = bytes(2 * SAMPLES)

# AMR-WB frame types (RFC 4867 4.3.2). The first nine are the speech modes.
MODES = frozenset(range(9))
SID = 9
LOST = 14
NO_DATA = 15


class Coding(StrEnum):
    PCM = "PCM"
    """What radio adapters without a `Voice` speak: 8 kHz, signed 16 bits, little-endian."""

    AMR_WB = "AMR-WB"
    PCMU = "PCMU"
    PCMA = "PCMA"
    IMBE = Voice.IMBE.value
    AMBE2 = Voice.AMBE2.value

    @property
    def voice(self) -> Voice | None:
        """Set for the codings that take a vocoder."""
        return _VOICES.get(self)


_VOICES = {Coding(voice): voice for voice in Voice}


class Frame(NamedTuple):
    """20 ms of speech.

    `mode` is an AMR-WB frame type. In any coding, `LOST` and `NO_DATA` mark a frame with no `data`. AMR-WB
    `data` is the speech bits, padded to whole octets. `damaged` is its Q bit, inverted.
    """

    coding: Coding
    data: bytes
    mode: int | None = None
    damaged: bool = False

    @classmethod
    def lost(cls, coding: Coding) -> "Frame":
        """Stands for speech that was sent and did not arrive, so that it can be concealed."""
        return cls(coding, b"", LOST)

    @classmethod
    def no_data(cls, coding: Coding) -> "Frame":
        """Keeps time through a silence in which the talker sent nothing."""
        return cls(coding, b"", NO_DATA)

    @property
    def is_speech(self) -> bool:
        return self.mode not in (SID, LOST, NO_DATA)


class AcceptedCoding(NamedTuple):
    """A coding and, for AMR-WB, the modes allowed (None allows all)."""

    coding: Coding
    modes: frozenset[int] | None = None

    def fits(self, frame: Frame) -> bool:
        """Whether the frame can be handed over as it is."""
        if frame.coding is not self.coding:
            return False
        if not frame.is_speech:
            # An AMR-WB listener fills a gap itself, and one frame from our vocoder would not splice in.
            return self.coding is Coding.AMR_WB or self.coding.voice is not None
        return self.modes is None or frame.mode in self.modes


RADIO = AcceptedCoding(Coding.PCM)
