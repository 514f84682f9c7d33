"""The voice codings of digital radio, and the plugins that convert them."""

from abc import ABC, abstractmethod
from enum import StrEnum
from typing import ClassVar

VOCODER_ENTRY_POINT_GROUP = "iwf.vocoders"


class Voice(StrEnum):
    """A frame is 20 ms: the information bits in their order on the air, with no FEC, padded to bytes."""

    IMBE = "IMBE"
    """P25 full rate: 88 bits."""

    AMBE2 = "AMBE+2"
    """DMR, and P25 half rate: 49 bits."""

    @property
    def silence(self) -> bytes:
        """A frame that any radio plays as silence. Its length is that of every frame."""
        return bytes.fromhex("040cfd7bfb7df27b3d9e45" if self is Voice.IMBE else "f801a99f8ce080")


class Vocoder(ABC):
    """Converts one talker's speech in one direction. Register a subclass in `iwf.vocoders`.

    An instance is made for each talk burst. One thread of a media worker makes, uses and closes it, and
    that worker's other talkers wait meanwhile. PCM is 20 ms at 8 kHz, signed 16-bit little-endian.
    """

    voices: ClassVar[frozenset[Voice]]

    delay: ClassVar[int] = 0
    """How many frames of silence it takes to flush the end of a burst through `encode`."""

    def __init__(self, voice: Voice) -> None:
        self.voice = voice

    @abstractmethod
    def encode(self, pcm: bytes) -> bytes: ...

    @abstractmethod
    def decode(self, frame: bytes | None) -> bytes:
        """None stands for a frame that was lost, and is to be concealed."""

    def close(self) -> None:  # noqa: B027
        """Release whatever the instance holds, such as a channel of a hardware vocoder."""
