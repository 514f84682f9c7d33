"""The rate 3/4 trellis code and its interleave (ETSI TS 102 361-1 B.2.4): 18 bytes to 196 bits."""

from itertools import pairwise

BLOCK_BYTES = 18

_STEPS = 49
_ROWS = ("2de178b4", "e178b42d", "a569f03c", "69f03ca5", "f03ca569", "3ca569f0", "78b42de1", "b42de178")
_NIBBLE = [[int(digit, 16) for digit in row] for row in _ROWS]
"""The two dibits that are sent, by the previous tribit and then by this one."""
_SENDING_ORDER = [step for first in range(4) for step in range(first, _STEPS, 4)]
_SHIFTS = [4 * (_STEPS - 1 - _SENDING_ORDER.index(step)) for step in range(_STEPS)]


def encode(block: bytes) -> int:
    bits = int.from_bytes(block) << 3
    tribits = [0, *(bits >> shift & 7 for shift in range(3 * (_STEPS - 1), -1, -3))]
    steps = zip(pairwise(tribits), _SHIFTS, strict=True)
    return sum(_NIBBLE[last][tribit] << shift for (last, tribit), shift in steps)


def decode(coded: int) -> bytes:
    """The block whose coding differs in the fewest bits (Viterbi). Only a CRC can tell if it is right."""
    paths = [(0, 0)]  # For each last tribit: the bit errors so far, and all the tribits.
    for shift in _SHIFTS:
        nibble = coded >> shift & 15
        paths = [
            min(
                (errors + (nibble ^ _NIBBLE[last][tribit]).bit_count(), tribits << 3 | tribit)
                for last, (errors, tribits) in enumerate(paths)
            )
            for tribit in range(8)
        ]
    return (paths[0][1] >> 3).to_bytes(BLOCK_BYTES)
