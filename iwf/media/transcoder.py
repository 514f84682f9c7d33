"""The signal path of one talker: a decoder, a change of rate and an encoder for each format."""

from collections.abc import Mapping, Sequence, Set
from typing import NamedTuple, Protocol

import numpy as np

from iwf.codecs.amr_wb import AmrWbDecoder, AmrWbEncoder, CodecMissing
from iwf.codecs.frames import MODES, SAMPLES, AcceptedCoding, Coding, Frame
from iwf.codecs.narrowband import NarrowbandDecoder, NarrowbandEncoder
from iwf.codecs.samples import DOWN, UP, Resampler, Samples
from iwf.codecs.vocoder import Vocoder, Voice
from iwf.media.vocoders import VoiceCoder

_WIDE = Coding.AMR_WB


class Decoder(Protocol):
    def decode(self, frame: Frame) -> Samples: ...

    def close(self) -> None: ...


class Encoder(Protocol):
    def encode(self, samples: Samples, mode: int | None) -> Frame: ...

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


class CodecCounts:
    """The counts of one thread. Only a coder's closing may be noted by another."""

    def __init__(self) -> None:
        self.live: set[Decoder | Encoder] = set()
        self.decoded = self.encoded = 0


class Transcoder:
    """One talker's coders.

    For one thread at a time. A target whose library is absent yields nothing, and `missing` says why. A
    vocoder that is absent or at fault yields silence, and leaves the reason in `complaints`.
    """

    def __init__(self, dtx: bool, tally: CodecCounts, vocoders: Mapping[Voice, type[Vocoder]]) -> None:
        self.missing: CodecMissing | None = None
        self.complaints: dict[Voice, str] = {}
        self._vocoders = vocoders
        self._dtx = dtx
        self._tally = tally
        self._decoders: dict[Coding, Decoder] = {}
        self._encoders: dict[EncoderTarget, Encoder] = {}
        self._resampler: Resampler | None = None
        self._wide = False

    @property
    def holds_vocoder(self) -> bool:
        return any(isinstance(coder, VoiceCoder) for coder in self._coders())

    def convert(
        self, frame: Frame, targets: Set[EncoderTarget], lead_in: Sequence[Frame] = ()
    ) -> dict[EncoderTarget, Frame]:
        """`lead_in` is what came just before and was not decoded. It settles the decoder."""
        try:
            for earlier in lead_in:
                self._decode(earlier)
            samples = self._decode(frame)
        except CodecMissing as error:
            self.missing = error
            return {}
        if self._wide != (frame.coding is _WIDE):
            self._wide, self._resampler = not self._wide, None
        return self._encode(samples, targets)

    def tail(self, targets: Set[EncoderTarget]) -> list[dict[EncoderTarget, Frame]]:
        """The frames that bring out the speech which filters and encoders still hold."""
        delays = {target: self._delay(target) for target in targets if target in self._encoders}
        silence = np.zeros(2 * SAMPLES if self._wide else SAMPLES, np.int16)
        return [
            self._encode(silence, {target for target, delay in delays.items() if delay > flushed})
            for flushed in range(max(delays.values(), default=0))
        ]

    def close(self) -> None:
        self._close(self._coders())
        self._decoders.clear()
        self._encoders.clear()

    def _coders(self) -> list[Decoder | Encoder]:
        return [*self._decoders.values(), *self._encoders.values()]

    def _delay(self, target: EncoderTarget) -> int:
        encoder = self._encoders[target]
        filtered = 1 if self._wide or target.coding is _WIDE else 0
        return filtered + (encoder.delay if isinstance(encoder, VoiceCoder) else 0)

    def _voice_coder(self, voice: Voice) -> VoiceCoder:
        return VoiceCoder(voice, self._vocoders.get(voice), self.complaints.__setitem__)

    def _new_decoder(self, coding: Coding) -> Decoder:
        if coding.voice:
            return self._voice_coder(coding.voice)
        return AmrWbDecoder() if coding is Coding.AMR_WB else NarrowbandDecoder()

    def _decode(self, frame: Frame) -> Samples:
        if frame.coding not in self._decoders:
            self._decoders[frame.coding] = self._new_decoder(frame.coding)
            self._tally.live.add(self._decoders[frame.coding])
        self._tally.decoded += 1
        return self._decoders[frame.coding].decode(frame)

    def _encode(self, samples: Samples, targets: Set[EncoderTarget]) -> dict[EncoderTarget, Frame]:
        if targets != self._encoders.keys():
            self._keep_encoders_for(targets)
        frames, resampled = {}, None
        for target, encoder in self._encoders.items():
            if (target.coding is _WIDE) == self._wide:
                frames[target] = encoder.encode(samples, target.mode)
                continue
            if resampled is None:
                self._resampler = self._resampler or Resampler(DOWN if self._wide else UP)
                resampled = self._resampler.convert(samples)
            frames[target] = encoder.encode(resampled, target.mode)
        if resampled is None:
            self._resampler = None
        self._tally.encoded += len(frames)
        return frames

    def _keep_encoders_for(self, targets: Set[EncoderTarget]) -> None:
        spare = {target: self._encoders.pop(target) for target in self._encoders.keys() - targets}
        for target in targets - self._encoders.keys():
            # A listener that changes mode keeps its encoder, because a fresh one would click.
            if former := next((other for other in spare if other.coding is target.coding), None):
                self._encoders[target] = spare.pop(former)
            else:
                self._open_encoder(target)
        self._close(list(spare.values()))

    def _open_encoder(self, target: EncoderTarget) -> None:
        try:
            if target.coding is Coding.AMR_WB:
                self._encoders[target] = AmrWbEncoder(self._dtx)
            elif target.coding.voice:
                self._encoders[target] = self._voice_coder(target.coding.voice)
            else:
                self._encoders[target] = NarrowbandEncoder(target.coding)
        except CodecMissing as error:
            self.missing = error
        else:
            self._tally.live.add(self._encoders[target])

    def _close(self, coders: list[Decoder | Encoder]) -> None:
        for coder in coders:
            coder.close()
            self._tally.live.remove(coder)
