"""Bounded tables and caches."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from math import inf
from typing import Any, Generic, TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


class Recent(Generic[K, V]):
    """A table whose entries go `lifetime` seconds after they were put, or oldest first when it is full."""

    def __init__(self, now: Callable[[], float], lifetime: float = inf, most: int = 10_000) -> None:
        self._now = now
        self._lifetime = lifetime
        self._most = most
        self._entries: OrderedDict[K, tuple[float, V]] = OrderedDict()

    def put(self, key: K, value: V) -> None:
        while self._entries and self._has_expired(next(iter(self._entries.values()))):
            self._entries.popitem(last=False)
        self._entries[key] = (self._now(), value)
        self._entries.move_to_end(key)
        if len(self._entries) > self._most:
            self._entries.popitem(last=False)

    def get(self, key: K) -> V | None:
        entry = self._entries.get(key)
        return entry[1] if entry and not self._has_expired(entry) else None

    def pop(self, key: K) -> V | None:
        value = self.get(key)
        self._entries.pop(key, None)
        return value

    def clear(self) -> None:
        self._entries.clear()

    def _has_expired(self, entry: tuple[float, V]) -> bool:
        # Were the clock set back, an entry would otherwise outlive its time by as much.
        return abs(self._now() - entry[0]) >= self._lifetime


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
