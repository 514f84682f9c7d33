"""MDC-1200 as sound.

A bit is 1200 Hz if it equals the one before and 1800 Hz if not, which is minimum-shift keying about
1500 Hz. Against a 1200 Hz reference, the phase at the end of each bit is therefore the bit itself.
"""

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from iwf_analog import mdc_code
from iwf_analog.mdc_code import BLOCK, PREAMBLE, SYNC, MdcMessage
from iwf_analog.pcm import RATE, SAMPLES, Samples, Signal, amplitude, to_pcm

_Phasors = NDArray[np.complex128]

_BAUD = 1200
_SAME, _DIFFERENT = 1200, 1800
_BIT = RATE / _BAUD

# Matched to one bit's pulse: half a cosine, two bits long, at the centre frequency.
_REACH = 6
_OFFSETS = np.arange(-_REACH, _REACH + 1)
_PULSE = np.cos(np.pi * _OFFSETS / (2 * _BIT)) * np.exp(1j * np.pi * (_SAME + _DIFFERENT) / RATE * _OFFSETS)

_SYNC_SIGNS = 2.0 * SYNC - 1
_SYNC_ENDS = np.rint(_BIT * np.arange(len(SYNC))).astype(np.intp)
# Its halves are matched apart, since a sender's phase may wander between them.
_SYNC_WEIGHTS = (_SYNC_SIGNS * np.exp(-2j * np.pi * _SAME / RATE * _SYNC_ENDS)).reshape(2, -1)
_SYNC_GRID = np.arange(SAMPLES)[:, None, None] + _SYNC_ENDS.reshape(2, -1)
# Shares of the energy that fit the sync word. A clean burst has 0.8, and noise has 0.045 on average.
_WORTH_READING = 0.33
_SURELY_A_BURST = 0.6
_MAX_SYNC_ERRORS = 6

# The bits' ends for each error of the sender's clock that is tried, about the middle of the sync word.
_BITS = len(SYNC) + BLOCK
_CLOCKS = np.linspace(0.99, 1.01, 9)[:, None]
_ENDS = np.rint(_BIT * ((np.arange(_BITS) - len(SYNC) / 2) * _CLOCKS + len(SYNC) / 2)).astype(np.intp)
_REFERENCE = np.exp(-2j * np.pi * _SAME / RATE * _ENDS)
_DRIFTS = np.exp(-2j * np.pi / _BAUD * np.outer(np.arange(-20, 20.1, 0.5), np.arange(_BITS)))
_DOUBLED_DRIFTS = _DRIFTS**2
_NEIGHBOURS = np.hanning(23)
"""The weight of the bits around one, in the phase that it is compared with."""

# The last two bits are not waited for: a transmission may end with them, and the code can spare them.
_ENOUGH = round(_BIT * (_BITS - 3))
_HISTORY = 9 * SAMPLES
_MARGIN = 40
"""Samples on each side of a burst that count as part of it, for filters that ring and for trailing bits."""

_PREAMBLE_TONE = np.exp(2j * np.pi * _DIFFERENT / RATE * np.arange(SAMPLES))


def modulate(message: MdcMessage, dbfs: float) -> list[bytes]:
    """PCM frames, the last of them filled up with silence. `dbfs` is the peak level."""
    bits = np.concatenate((PREAMBLE, SYNC, mdc_code.encode(message)))
    cycles = np.where(np.diff(bits, prepend=1) == 0, _SAME, _DIFFERENT) / _BAUD
    times = np.arange(int(len(bits) * _BIT) + 1) / _BIT
    phase = np.interp(times, np.arange(len(bits) + 1), np.concatenate(([0], cycles.cumsum())))
    wave = np.rint(amplitude(dbfs) * np.sin(2 * np.pi * phase)).astype(np.int16)
    return [to_pcm(frame) for frame in np.pad(wave, (0, -len(wave) % SAMPLES)).reshape(-1, SAMPLES)]


def is_preamble(frame: Samples) -> bool:
    """Radios can be set to a preamble of any length, which is a steady tone."""
    signal = frame.astype(np.float64)
    return bool(2 * abs(signal @ _PREAMBLE_TONE) ** 2 > 0.7 * SAMPLES * (signal @ signal))


@frozen
class DataBurst:
    """`start` and `end` count the samples that the demodulator was fed. `message` is None if unreadable."""

    message: MdcMessage | None
    start: int
    end: int


class Demodulator:
    """Looks for the sync word in every frame, and does the dearer reading only where it finds one."""

    def __init__(self) -> None:
        self.position = 0
        """How many samples it has been fed."""
        self._tail: Signal = np.zeros(2 * _REACH)
        self._filtered: _Phasors = np.zeros(_HISTORY, np.complex128)
        self._syncs: dict[int, float] = {}
        """How well each fits, by the position at which its first bit ends."""

    def feed(self, frame: Samples) -> list[DataBurst]:
        joined = np.concatenate((self._tail, frame.astype(np.float64)))
        self._tail = joined[-2 * _REACH :]
        self._filtered = np.concatenate((self._filtered[SAMPLES:], np.convolve(joined, _PULSE, "valid")))
        self.position += SAMPLES
        self._find_sync()
        return self._read_up_to(self.position - _ENOUGH)

    def flush(self) -> list[DataBurst]:
        """The audio has stopped. A burst that has lost its end may still be repaired."""
        return self._read_up_to(self.position)

    def _find_sync(self) -> None:
        span = SAMPLES + int(_SYNC_ENDS[-1])
        recent = self._filtered[-span:]
        energy = (recent.real**2 + recent.imag**2)[_SYNC_GRID].sum(axis=(1, 2))
        # Not `@`, which may wake the threads of a BLAS library.
        match = np.einsum("phb,hb->ph", recent[_SYNC_GRID], _SYNC_WEIGHTS)
        fits = np.abs(match).sum(axis=1) ** 2 / (len(SYNC) * energy + 1)
        best = int(fits.argmax())
        if fits[best] >= _WORTH_READING:
            self._syncs[self.position - _REACH - span + best] = float(fits[best])

    def _read_up_to(self, latest: int) -> list[DataBurst]:
        bursts = []
        while self._syncs and (first := min(self._syncs)) <= latest:
            # One peak may straddle two frames.
            rivals = {at: self._syncs.pop(at) for at in list(self._syncs) if at - first < _BIT}
            at = max(rivals, key=rivals.__getitem__)
            message = self._read(at)
            if message or rivals[at] >= _SURELY_A_BURST:
                bits = len(SYNC) - 1 + BLOCK * (message.blocks if message else 1)
                start, end = at - round(_BIT * (len(PREAMBLE) + 1)), at + round(_BIT * bits)
                bursts.append(DataBurst(message, start - _MARGIN, end + _MARGIN))
            if message:
                self._syncs = {later: fit for later, fit in self._syncs.items() if later > end}
        return bursts

    def _read(self, at: int) -> MdcMessage | None:
        index = at + _REACH - self.position + _HISTORY
        phasors = np.pad(self._filtered, (0, _HISTORY))[index + _ENDS] * _REFERENCE
        return _message_in(_against_one_carrier(phasors)) or _message_in(_against_neighbours(phasors))


def _against_one_carrier(phasors: _Phasors) -> Signal:
    """Squaring takes the data out, and leaves the carrier to show which clock and drift are right."""
    carriers = np.einsum("cb,db->cd", phasors**2, _DOUBLED_DRIFTS)
    clock, drift = np.unravel_index(np.abs(carriers).argmax(), carriers.shape)
    soft: Signal = (phasors[clock] * _DRIFTS[drift] * np.exp(-0.5j * np.angle(carriers[clock, drift]))).real
    return soft


def _against_neighbours(phasors: _Phasors) -> Signal:
    """Differential detection, for a sender that changes its tone only on whole samples.

    Each such change moves the phase by up to 27 degrees, so no one carrier fits the whole burst. To compare
    a bit with the one before it alone would let one error invert all that follow.
    """
    carriers = np.array([np.convolve(each, _NEIGHBOURS, "same") for each in phasors**2])
    clock = np.abs(carriers).sum(axis=1).argmax()
    soft: Signal = (phasors[clock] * np.exp(-0.5j * np.unwrap(np.angle(carriers[clock])))).real
    return soft


def _message_in(soft: Signal) -> MdcMessage | None:
    """From the sync word and the block, in either polarity."""
    soft = soft * np.sign(soft[: len(SYNC)] @ _SYNC_SIGNS)
    if np.count_nonzero(soft[: len(SYNC)] * _SYNC_SIGNS <= 0) > _MAX_SYNC_ERRORS:
        return None
    # Limited, so that a loud click cannot outvote the bits around it.
    limit = 1.5 * np.median(np.abs(soft))
    return mdc_code.decode(soft[len(SYNC) :].clip(-limit, limit))
