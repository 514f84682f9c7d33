"""The stored counters of SRTP's ROC and SRTCP's index, for SSRCs that a peer may choose again."""

import secrets
from collections.abc import Iterable

from attrs import frozen
from twisted.logger import Logger

from iwf.component import Component
from iwf.security.indices import COUNTED_FROM, ROCS_IN_A_BURST
from iwf.security.keys import Key
from iwf.security.srtp import SRTCP_INDICES
from iwf.store import Row, Store, records

STORED_AS = "srtp-index"
RESERVED = 1 << 16
"""How far a record is kept ahead of its counter, so that no packet waits for the disk."""
_ROCS = 1 << 32

_log = Logger()


@frozen
class StoredIndex:
    """Nothing from `unused` on has been used."""

    name: str
    unused: int


def furthest_indices(rows: Iterable[Row]) -> tuple[Row, ...]:
    """Of several states. A counter that a restore set back would have SRTP use a keystream twice."""
    ours = [row for row in rows if row.kind == STORED_AS]
    ours.sort(key=lambda row: records([row], STORED_AS, StoredIndex)[0].unused)
    return tuple({row.key: row for row in ours}.values())


class StoredIndices(Component):
    """`Indices`. One counter serves all GMKs, since a burst may change its key; each SPK has its own."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._table = store.table(STORED_AS, StoredIndex, lambda stored: stored.name)
        # The random step parts two runs that start from one record, as after a write that failed.
        self._next = {
            name: stored.unused + secrets.randbelow(RESERVED) for name, stored in self._table.items()
        }
        self._used_up: set[str] = set()

    async def start(self) -> None:
        for name, index in self._next.items():
            self._table.put(StoredIndex(name, index + RESERVED))
        if self._next:
            await self._store.durable()

    def roc(self) -> int | None:
        return self._take("group speech", ROCS_IN_A_BURST, _ROCS)

    def srtcp_index(self, key: Key) -> int | None:
        return self._take(f"the SPK {key.id.hex()}", 1, SRTCP_INDICES)

    def _take(self, name: str, count: int, end: int) -> int | None:
        first = self._next.get(name) or COUNTED_FROM + secrets.randbelow(COUNTED_FROM)
        if first + count > end:
            if name not in self._used_up:
                self._used_up.add(name)
                _log.error("The packet numbers of {name} are used up, so nothing more is sent", name=name)
            return None
        self._next[name] = first + count
        if name not in self._table or self._table[name].unused - first < RESERVED // 2:
            self._table.put(StoredIndex(name, first + RESERVED))
        return first
