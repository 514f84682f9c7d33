"""Points on a curve y^2 = x^3 - 3x + b over a prime field, as SAKKE and ECCSI need them.

`cryptography` has no sum of points, and no SAKKE curve. Nothing here takes constant time.
"""

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec

from attrs import frozen

big: Callable[[int], int] = import_module("gmpy2").mpz if find_spec("gmpy2") else int
"""The fastest integer that is installed."""

Point = tuple[int, int]
Jacobian = tuple[int, int, int]
"""X, Y and Z, for the point (X / Z^2, Y / Z^3). With Z = 0 it is the point at infinity."""

_INFINITY = (1, 1, 0)
_WINDOW = 4


class BadKeyMaterial(ValueError):
    """A key, a signature or a message that cannot be used. The text is for operators, and holds no key."""


@frozen
class Curve:
    p: int
    b: int
    size: int
    """Of a coordinate, in octets."""

    def read(self, octets: bytes) -> Point:
        """Raises `BadKeyMaterial` for anything but an uncompressed point on this curve."""
        x, y = (big(int.from_bytes(each)) for each in (octets[1 : 1 + self.size], octets[1 + self.size :]))
        is_shaped = len(octets) == 1 + 2 * self.size and octets[0] == 4 and max(x, y) < self.p
        if not is_shaped or (x * x * x - 3 * x + self.b - y * y) % self.p:
            raise BadKeyMaterial("a point is not on its curve")
        return x, y

    def write(self, point: Point) -> bytes:
        return b"\4" + b"".join(int(each).to_bytes(self.size) for each in point)

    def times(self, factor: int, point: Point, plus: Point | None = None) -> Point:
        """[factor]point + plus. Raises `BadKeyMaterial` if that is the point at infinity."""
        multiples, total = [point], (*point, 1)
        while len(multiples) < (1 << _WINDOW) - 1:
            total = self.add(total, point)
            multiples.append(self._affine(total))
        total = _INFINITY
        for shift in reversed(range(0, factor.bit_length(), _WINDOW)):
            for _ in range(_WINDOW):
                total = self.double(total)
            if digit := (factor >> shift) % (1 << _WINDOW):
                total = self.add(total, multiples[digit - 1])
        return self._affine(self.add(total, plus) if plus else total)

    def double(self, point: Jacobian) -> Jacobian:
        (x, y, z), p = point, self.p
        zz, yy = z * z % p, y * y % p
        slope, s = 3 * (x - zz) * (x + zz) % p, 4 * x * yy % p
        new_x = (slope * slope - 2 * s) % p
        return new_x, (slope * (s - new_x) - 8 * yy * yy) % p, 2 * y * z % p

    def add(self, point: Jacobian, other: Point) -> Jacobian:
        (x, y, z), p = point, self.p
        if not z:
            return *other, 1
        zz = z * z % p
        run, rise = (other[0] * zz - x) % p, (other[1] * z % p * zz - y) % p
        if not run:
            return _INFINITY if rise else self.double(point)
        square = run * run % p
        cube, v = square * run % p, x * square % p
        new_x = (rise * rise - cube - 2 * v) % p
        return new_x, (rise * (v - new_x) - y * cube) % p, z * run % p

    def _affine(self, point: Jacobian) -> Point:
        (x, y, z), p = point, self.p
        if not z:
            raise BadKeyMaterial("a point has too small an order")
        inverse = pow(z, -1, p)
        square = inverse * inverse % p
        return x * square % p, y * square * inverse % p
