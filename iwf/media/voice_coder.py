"""A vocoder plugin as an encoder or a decoder that cannot fail."""

from collections.abc import Callable
from typing import TypeVar

from iwf.codecs.frames import SILENCE, Coding, Frame
from iwf.codecs.samples import Samples, from_pcm, to_pcm
from iwf.codecs.vocoder import Vocoder, Voice
from iwf.media.vocoders import absence

A = TypeVar("A")
T = TypeVar("T")

_LONGEST_REASON = 200


class VoiceCoder:
    """One direction. Where the vocoder is absent or at fault it gives silence, and tells `complain` why."""

    def __init__(
        self, voice: Voice, plugin: type[Vocoder] | None, complain: Callable[[Voice, str], None]
    ) -> None:
        self._voice = voice
        self._coding = Coding(voice)
        self._silence = voice.silence
        self._plugin = plugin
        self._complain = complain
        self._vocoder = self._guarded(plugin, voice) if plugin else None
        self.delay = plugin.delay if plugin and self._vocoder else 0
        if plugin is None:
            complain(voice, absence(voice))

    def encode(self, samples: Samples, mode: int | None) -> Frame:
        data = self._guarded(self._encode, to_pcm(samples))
        return Frame(self._coding, data or self._silence)

    def decode(self, frame: Frame) -> Samples:
        pcm = self._guarded(self._decode, frame.data if frame.is_speech else None)
        return from_pcm(pcm or SILENCE)

    def close(self) -> None:
        vocoder, self._vocoder = self._vocoder, None
        if vocoder is not None:
            self._guarded(lambda each: each.close(), vocoder)

    def _encode(self, pcm: bytes) -> bytes | None:
        return None if self._vocoder is None else _checked(self._vocoder.encode(pcm), len(self._silence))

    def _decode(self, data: bytes | None) -> bytes | None:
        return None if self._vocoder is None else _checked(self._vocoder.decode(data), len(SILENCE))

    def _guarded(self, step: Callable[[A], T], argument: A) -> T | None:
        try:
            return step(argument)
        except KeyboardInterrupt:
            raise
        # Not just `Exception`: a library may try to exit, and a panic in Rust is no `Exception` either.
        except BaseException as error:
            name = self._plugin.__name__ if self._plugin else None
            self._complain(self._voice, f"the vocoder {name} failed: {error!r}"[:_LONGEST_REASON])
            return None


def _checked(result: object, length: int) -> bytes:
    if not isinstance(result, (bytes, bytearray)):
        raise TypeError(f"it returned {type(result).__name__}, not bytes")
    if len(result) != length:
        raise ValueError(f"it returned {len(result)} bytes, not {length}")
    return bytes(result)
