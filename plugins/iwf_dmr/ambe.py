"""The error correction around an AMBE+2 frame: 49 bits, left-aligned in 7 bytes, to 72 on the air."""

from functools import cache

from iwf_dmr.linear import GOLAY_23, GOLAY_24, gather, scatter

_ON_AIR = [4 * (bit % 18) + bit // 18 for bit in range(72)]
_interleave, _deinterleave = scatter(72, _ON_AIR), gather(72, _ON_AIR)

_UNPROTECTED = (1 << 25) - 1
MAX_ERRORS = 5
"""Noise nearly always looks like three errors in both Golay words, so that is not believed."""


def encode(frame: bytes) -> int:
    bits = int.from_bytes(frame) >> 7
    first, second = bits >> 37, bits >> 25 & 0xFFF
    scrambled = GOLAY_23.encode(second) ^ _mask(first)
    return _interleave(GOLAY_24.encode(first) << 48 | scrambled << 25 | bits & _UNPROTECTED)


def decode(on_air: int) -> bytes | None:
    """None for a frame beyond repair."""
    bits = _deinterleave(on_air)
    first_errors = GOLAY_24.errors(bits >> 48)
    if first_errors is None:
        return None
    first = (bits >> 48 ^ first_errors) >> 12
    word = bits >> 25 & 0x7FFFFF ^ _mask(first)
    second_errors = GOLAY_23.errors(word) or 0
    if first_errors.bit_count() + second_errors.bit_count() > MAX_ERRORS:
        return None
    return ((first << 37 | (word ^ second_errors) >> 11 << 25 | bits & _UNPROTECTED) << 7).to_bytes(7)


@cache
def _mask(first: int) -> int:
    """There are 4096."""
    state, mask = 16 * first, 0
    for _ in range(23):
        state = (173 * state + 13849) & 0xFFFF
        mask = mask << 1 | state >> 15
    return mask
