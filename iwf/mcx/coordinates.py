"""Positions as two 24-bit numbers (TS 23.032 6.1)."""

import math

from iwf.model.signals import Position

CODES = range(2**24)
_SIGN = 2**23
# A step is about 1e-5 degrees, so six places keep a decoded position within its step.
_PLACES = 6


def encode(position: Position) -> tuple[int, int]:
    """The latitude as sign and magnitude, and the longitude in two's complement."""
    magnitude = min(math.floor(abs(position.lat) * _SIGN / 90), _SIGN - 1)
    longitude = math.floor(position.lon * _SIGN / 180) % len(CODES)
    return magnitude + (_SIGN if position.lat < 0 else 0), longitude


def decode(latitude: int, longitude: int) -> Position:
    """The middle of the square that the codes stand for, which therefore encodes as they did."""
    if latitude not in CODES or longitude not in CODES:
        raise ValueError("a coordinate has more than 24 bits")
    south, magnitude = divmod(latitude, _SIGN)
    steps_east = longitude - len(CODES) if longitude >= _SIGN else longitude
    return Position(
        lat=round((magnitude + 0.5) * 90 / _SIGN, _PLACES) * (-1 if south else 1),
        lon=round((steps_east + 0.5) * 180 / _SIGN, _PLACES),
    )
