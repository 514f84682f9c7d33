"""The signal path of one talker: a decoder, a change of rate and an encoder for each format."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeVar

from attrs import define

from iwf.codecs.amr_wb import AmrWbDecoder, AmrWbEncoder, CodecMissing
from iwf.codecs.frames import MODES, SILENCE, AcceptedCoding, Coding, Frame
from iwf.codecs.narrowband import NarrowbandDecoder, NarrowbandEncoder
from iwf.codecs.samples import DOWN, UP
from iwf.codecs.vocoder import Vocoder, Voice
from iwf.media.vocoders import VoiceCoder

_WIDE = Coding.AMR_WB
_NO_AMR_WB = "AMR-WB needs the packages libvo-amrwbenc0 and libopencore-amrwb0"


class Decoder(Protocol):
    def decode(self, frame: Frame) -> bytes: ...

    def close(self) -> None: ...


class Encoder(Protocol):
    def encode(self, pcm: bytes, mode: int | None) -> Frame: ...

    def close(self) -> None: ...


class EncoderTarget(NamedTuple):
    """What one encoder makes. Listeners whose wishes come to the same target share it."""

    coding: Coding
    mode: int | None = None

    @classmethod
    def choose(cls, wanted: AcceptedCoding, preferred_mode: int) -> "EncoderTarget":
        if wanted.coding is not Coding.AMR_WB:
            return cls(wanted.coding)
        allowed = wanted.modes or MODES
        no_faster = [mode for mode in allowed if mode <= preferred_mode]
        return cls(wanted.coding, max(no_faster, default=min(allowed)))


@define
class CodecCounts:
    """How many coders are open, and how many frames they have converted."""

    live: int = 0
    decoded: int = 0
    encoded: int = 0


C = TypeVar("C")
Made = dict[EncoderTarget, Frame | None]
"""None for a target whose library is absent."""
Step = tuple["Transcoder", Frame, Collection[EncoderTarget], Sequence[Frame]]
"""A frame, what to make of it, and what came just before and was not decoded, which settles the decoder."""


class Transcoder:
    """One talker's coders. A vocoder that is absent or at fault yields silence. `complain` is told why."""

    def __init__(
        self,
        dtx: bool,
        tally: CodecCounts,
        vocoders: Mapping[Voice, type[Vocoder]],
        complain: Callable[[str], None],
    ) -> None:
        self._vocoders = vocoders
        self._dtx = dtx
        self._tally = tally
        self._complain = complain
        self._decoders: dict[Coding, Decoder | None] = {}
        self._encoders: dict[EncoderTarget, Encoder | None] = {}
        self._wide = self._changes_rate = False
        self._history = b""
        """The end of the last frame, for the filter that changes the rate."""

    @staticmethod
    def convert_all(steps: Sequence[Step]) -> list[Made]:
        """One frame of each transcoder: all are decoded, then resampled in one product, then encoded."""
        transcoders = [step[0] for step in steps]
        decoded = [each._decode(frame, targets, lead_in) for each, frame, targets, lead_in in steps]
        return Transcoder._encode_all(transcoders, decoded)

    def tail(self) -> list[Made]:
        """The frames that bring out the speech which filters and encoders still hold."""
        delays = {target: self._delay(target) for target, encoder in self._encoders.items() if encoder}
        tail = []
        for flushed in range(max(delays.values(), default=0)):
            self._keep_encoders_for([target for target, delay in delays.items() if delay > flushed])
            tail += self._encode_all([self], [2 * SILENCE if self._wide else SILENCE])
        return tail

    def close(self) -> None:
        self._close([*self._decoders.values(), *self._encoders.values()])
        self._decoders.clear()
        self._encoders.clear()

    @staticmethod
    def _encode_all(transcoders: Sequence["Transcoder"], decoded: Sequence[bytes | None]) -> list[Made]:
        resampled: dict[Transcoder, bytes] = {}
        for wide, change in ((False, UP), (True, DOWN)):
            signals = {
                each: (each._history or change.no_history) + pcm
                for each, pcm in zip(transcoders, decoded, strict=True)
                if each._changes_rate and each._wide is wide and pcm
            }
            if signals:
                resampled.update(zip(signals, change.convert(list(signals.values())), strict=True))
                for each, signal in signals.items():
                    each._history = signal[-len(change.no_history) :]
        return [
            each._encode(pcm, resampled.get(each)) for each, pcm in zip(transcoders, decoded, strict=True)
        ]

    def _decode(
        self, frame: Frame, targets: Collection[EncoderTarget], lead_in: Sequence[Frame]
    ) -> bytes | None:
        for earlier in lead_in:
            self._decode(earlier, targets, ())
        coding = frame.coding
        if coding not in self._decoders:
            self._decoders[coding] = self._opened(self._new_decoder, coding)
        if self._wide is not (coding is _WIDE):
            self._wide, self._history = not self._wide, b""
            self._keep_encoders_for(targets)
        elif len(targets) != len(self._encoders) or not all(map(self._encoders.__contains__, targets)):
            self._keep_encoders_for(targets)
        if (decoder := self._decoders[coding]) is None:
            self._complain(_NO_AMR_WB)
            return None
        self._tally.decoded += 1
        return decoder.decode(frame)

    def _encode(self, pcm: bytes | None, resampled: bytes | None) -> Made:
        made: Made = {}
        for target, encoder in self._encoders.items():
            signal = pcm if (target.coding is _WIDE) is self._wide else resampled
            made[target] = encoder.encode(signal, target.mode) if encoder and signal else None
            if encoder is None:
                self._complain(_NO_AMR_WB)
        self._tally.encoded += len(made)
        return made

    def _delay(self, target: EncoderTarget) -> int:
        encoder = self._encoders[target]
        filtered = 1 if self._wide or target.coding is _WIDE else 0
        return filtered + (encoder.delay if isinstance(encoder, VoiceCoder) else 0)

    def _keep_encoders_for(self, targets: Collection[EncoderTarget]) -> None:
        spare = {
            target: self._encoders.pop(target) for target in list(self._encoders) if target not in targets
        }
        for target in [target for target in targets if target not in self._encoders]:
            # A listener that changes mode keeps its encoder, because a fresh one would click.
            former = next((other for other in spare if other.coding is target.coding), None)
            self._encoders[target] = (
                spare.pop(former) if former else self._opened(self._new_encoder, target.coding)
            )
        self._close(spare.values())
        self._changes_rate = any((target.coding is _WIDE) is not self._wide for target in targets)
        if not self._changes_rate:
            self._history = b""

    def _new_decoder(self, coding: Coding) -> Decoder:
        if coding.voice:
            return VoiceCoder(coding.voice, self._vocoders.get(coding.voice), self._complain)
        return AmrWbDecoder() if coding is _WIDE else NarrowbandDecoder()

    def _new_encoder(self, coding: Coding) -> Encoder:
        if coding.voice:
            return VoiceCoder(coding.voice, self._vocoders.get(coding.voice), self._complain)
        return AmrWbEncoder(self._dtx) if coding is _WIDE else NarrowbandEncoder(coding)

    def _opened(self, new: Callable[[Coding], C], coding: Coding) -> C | None:
        try:
            coder = new(coding)
        except CodecMissing:
            return None
        self._tally.live += 1
        return coder

    def _close(self, coders: Iterable[Decoder | Encoder | None]) -> None:
        for coder in coders:
            if coder:
                coder.close()
                self._tally.live -= 1
