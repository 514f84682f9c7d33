"""Values to JSON and back."""

import json
from collections.abc import Iterable
from typing import TypeVar

from cattrs.preconf.json import make_converter

T = TypeVar("T")

_converter = make_converter()
_compact = json.JSONEncoder(separators=(",", ":")).encode


def encode(value: object) -> str:
    if type(value) is int:
        return str(value)
    return _compact(_converter.unstructure(value))


def decode(text: str, value_type: type[T]) -> T:
    return _converter.structure(json.loads(text), value_type)


def as_list(texts: Iterable[str]) -> str:
    """What `encode` makes of a list, given what it makes of each item."""
    return f"[{','.join(texts)}]"


def decode_all(texts: Iterable[str], value_type: type[T]) -> list[T]:
    structure = _converter.get_structure_hook(value_type)
    return [structure(item, value_type) for item in json.loads(as_list(texts))]


def plain(value: object) -> object:
    """The value as JSON would give it back. What JSON cannot hold becomes text."""
    if value is None or type(value) in (bool, int, float):
        return value
    if isinstance(value, str):
        return storable(value)
    if type(value) is tuple and {*map(type, value)} == {float}:
        return list(value)
    return json.loads(json.dumps(_converter.unstructure(value), default=str, skipkeys=True))


def storable(text: str) -> str:
    """Escape what a text column refuses, because one such value would fail every retry of its batch."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\x00")
