"""The records of one kind."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from cattrs import transform_error

from iwf.store.backlog import Backlog
from iwf.store.encoding import as_list, decode, decode_all, encode
from iwf.store.engine import Row, StoreError

K = TypeVar("K")
R = TypeVar("R")


class Table(Mapping[K, R]):
    """A mapping held in memory, oldest record first, whose changes are stored. See `Store.table`."""

    def __init__(
        self,
        kind: str,
        record_type: type[R],
        key: Callable[[R], K],
        rows: Sequence[Row],
        backlog: Callable[[bool], Backlog],
    ) -> None:
        self._kind = kind
        self._key = key
        self._backlog = backlog
        self._unencoded: set[K] = set()
        self._records = self._load_all(rows, record_type)

    def __getitem__(self, key: K) -> R:
        return self._records[key]

    def __iter__(self) -> Iterator[K]:
        return iter(self._records)

    def __len__(self) -> int:
        return len(self._records)

    def __contains__(self, key: object) -> bool:
        return key in self._records

    if not TYPE_CHECKING:
        # Mapping's own raises and catches an exception for each miss.
        def get(self, key, default=None):
            return self._records.get(key, default)

    def put(self, record: R) -> None:
        """Add the record, or put it in the place of the one with its key."""
        key = self._key(record)
        if self._records.get(key) != record:
            self._write(key, record, encode(record), batchable=False)
            self._unencoded.discard(key)

    def put_often(self, record: R, *, batchable: bool = True) -> None:
        """For one that keeps changing. It is encoded only when written, which must not fail."""
        if (key := self._key(record)) in self._unencoded:
            self._backlog(batchable)
            self._records[key] = record
        else:
            self._write(key, record, partial(self._encode_now, key), batchable)
            self._unencoded.add(key)

    def discard(self, key: K) -> None:
        """Remove the record with this key, if there is one."""
        if key in self._records:
            self._unencoded.discard(key)
            self._backlog(False).remove(self._kind, encode(self._key(self._records.pop(key))))

    def _write(self, key: K, record: R, body: str | Callable[[], str], batchable: bool) -> None:
        encoded_key = encode(key)
        self._backlog(batchable).write(self._kind, encoded_key, body, created=key not in self._records)
        self._records[key] = record

    def _encode_now(self, key: K) -> str:
        self._unencoded.discard(key)
        return encode(self._records[key])

    def _load_all(self, rows: Sequence[Row], record_type: type[R]) -> dict[K, R]:
        """A take-over waits for this. All rows at once is quicker; one by one names the row at fault."""
        with suppress(Exception):
            found = {self._key(each): each for each in decode_all((row.body for row in rows), record_type)}
            if encode(list(found)) == as_list(row.key for row in rows):
                return found
        return dict(self._load(row, record_type) for row in rows)

    def _load(self, row: Row, record_type: type[R]) -> tuple[K, R]:
        record = _decoded(row, record_type)
        key = self._key(record)
        if encode(key) != row.key:
            # It could never be removed, and would come back at each start.
            raise StoreError(f"{_subject(row)} belongs under the key {encode(key)}")
        return key, record


def records(rows: Iterable[Row], kind: str, record_type: type[R]) -> list[R]:
    """The values in the rows of one kind. Raises `StoreError` if one cannot be read."""
    return [_decoded(row, record_type) for row in rows if row.kind == kind]


def _decoded(row: Row, record_type: type[R]) -> R:
    try:
        return decode(row.body, record_type)
    except Exception as error:  # Converters and validators may raise anything.
        raise StoreError(f"{_subject(row)} is unreadable: {'; '.join(transform_error(error))}") from error


def _subject(row: Row) -> str:
    return f"the stored {row.kind} record {row.key}"
