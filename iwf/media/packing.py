"""A frame as the payload of a packet, worked out once for all the legs that have one format."""

from collections.abc import Sequence
from functools import lru_cache

from iwf.codecs.amr_payload import is_sound, write_payload
from iwf.codecs.frames import NO_DATA, SAMPLES, AcceptedCoding, Coding, Frame
from iwf.media.formats import SpeechFormat


class Packing:
    """`payload` is that of the last `frame` by itself, or None if the format cannot carry it."""

    def __init__(self, format: SpeechFormat) -> None:
        self.frame: Frame | None = None
        self.payload: bytes | None = None
        self._wanted = AcceptedCoding(Coding(format.codec), format.modes)
        self._is_amr = self._wanted.coding is Coding.AMR_WB
        self._octet_aligned = format.octet_aligned

    def take(self, frame: Frame) -> None:
        is_whole = is_sound(frame) if self._is_amr else len(frame.data) == SAMPLES
        is_sendable = is_whole and frame.mode != NO_DATA and self._wanted.fits(frame)
        self.frame, self.payload = frame, self.join([frame]) if is_sendable else None

    def join(self, frames: Sequence[Frame]) -> bytes:
        if self._is_amr:
            return write_payload(frames, self._octet_aligned)
        return b"".join([frame.data for frame in frames])


@lru_cache(64)
def packing_of(format: SpeechFormat) -> Packing:
    """Shared, and so only for the reactor's thread."""
    return Packing(format)
