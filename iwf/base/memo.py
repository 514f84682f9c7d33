"""Remembering results, within bounds."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")

MAX_TEXTS = 2048
LONGEST_TEXT = 256


class _Memo(dict[str, T]):
    def __init__(self, read: Callable[[str], T]) -> None:
        self._read = read

    def __missing__(self, text: str) -> T:
        result = self._read(text)
        if len(text) <= LONGEST_TEXT:
            if len(self) >= MAX_TEXTS:
                self.clear()
            self[text] = result
        return result


def memoised(read: Callable[[str], T]) -> Callable[[str], T]:
    """For a pure function of a text. Unlike `lru_cache` it is bounded in bytes, whatever a peer sends."""
    return _Memo(read).__getitem__


class lazy(Generic[T]):
    """`functools.cached_property` without the lock that it takes before Python 3.12."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute
        self._name = compute.__name__
        self.__doc__ = compute.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> T:
        if instance is None:
            raise AttributeError(self._name)
        value = self._compute(instance)
        setattr(instance, self._name, value)
        return value
