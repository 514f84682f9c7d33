"""The Reed-Solomon codes over GF(64) that protect link control, encryption sync and voice headers."""

from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import accumulate, zip_longest
from operator import xor

WORD_BYTES = 18

_ORDER = 63
_FIELD_POLYNOMIAL = 0b1000011
_POWER = list(accumulate(range(_ORDER - 1), lambda x, _: x << 1 ^ (x >> 5) * _FIELD_POLYNOMIAL, initial=1))
_LOGARITHM = {value: exponent for exponent, value in enumerate(_POWER)}

Polynomial = Sequence[int]
"""The lowest power first."""


class ReedSolomon:
    """A word is its data and then its parity."""

    def __init__(self, data_bytes: int, word_bytes: int = WORD_BYTES) -> None:
        self.data_bytes = data_bytes
        self._word_bytes = word_bytes
        self._checks = (word_bytes - data_bytes) * 8 // 6
        self._generator: Polynomial = [1]
        for root in _POWER[1 : self._checks + 1]:
            self._generator = _product(self._generator, [root, 1])

    def protect(self, data: bytes) -> bytes:
        remainder = _symbols(data.ljust(self._word_bytes, b"\0"))
        for shift in reversed(range(len(remainder) - self._checks)):
            factor = remainder[shift + self._checks]
            for power, coefficient in enumerate(self._generator):
                remainder[shift + power] ^= _times(factor, coefficient)
        return data + _packed(remainder)[self.data_bytes :]

    def repair(self, word: bytes) -> bytes | None:
        """The data, or None if more than half as many symbols are wrong as there are parity symbols."""
        symbols = _symbols(word)
        syndromes = self._syndromes(symbols)
        if not any(syndromes):
            return word[: self.data_bytes]
        locator = _error_locator(syndromes)
        places = [place for place in range(len(symbols)) if not _value(locator, _POWER[-place])]
        if len(places) > self._checks // 2:
            return None
        # Forney's formula gives the size of each error.
        evaluator = _product(syndromes, locator)[: self._checks]
        derivative = [coefficient * (power % 2) for power, coefficient in enumerate(locator)][1:]
        for place in places:
            if slope := _value(derivative, _POWER[-place]):
                symbols[place] ^= _over(_value(evaluator, _POWER[-place]), slope)
        return None if any(self._syndromes(symbols)) else _packed(symbols)[: self.data_bytes]

    def _syndromes(self, symbols: Polynomial) -> list[int]:
        return [_value(symbols, root) for root in _POWER[1 : self._checks + 1]]


def _error_locator(syndromes: Polynomial) -> Polynomial:
    """Berlekamp-Massey."""
    locator, correction, errors = [1], [1], 0
    for step in range(len(syndromes)):
        correction = [0, *correction]
        if miss := _sum(map(_times, locator, syndromes[step::-1])):
            better = [a ^ _times(miss, b) for a, b in zip_longest(locator, correction, fillvalue=0)]
            if 2 * errors <= step:
                correction, errors = [_over(each, miss) for each in locator], step + 1 - errors
            locator = better
    return locator


def _symbols(word: bytes) -> list[int]:
    number = int.from_bytes(word)
    return [number >> 6 * place & 63 for place in range(len(word) * 8 // 6)]


def _packed(symbols: Polynomial) -> bytes:
    return sum(symbol << 6 * place for place, symbol in enumerate(symbols)).to_bytes(len(symbols) * 6 // 8)


def _sum(terms: Iterable[int]) -> int:
    return reduce(xor, terms, 0)


def _times(a: int, b: int) -> int:
    return _POWER[(_LOGARITHM[a] + _LOGARITHM[b]) % _ORDER] if a and b else 0


def _over(a: int, b: int) -> int:
    return _times(a, _POWER[-_LOGARITHM[b]])


def _value(polynomial: Polynomial, x: int) -> int:
    value = 0
    for coefficient in reversed(polynomial):
        value = _times(value, x) ^ coefficient
    return value


def _product(one: Polynomial, other: Polynomial) -> list[int]:
    product = [0] * (len(one) + len(other) - 1)
    for i, a in enumerate(one):
        for j, b in enumerate(other):
            product[i + j] ^= _times(a, b)
    return product


LINK_CONTROL = ReedSolomon(9)
ENCRYPTION_SYNC = ReedSolomon(12)
