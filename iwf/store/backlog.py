"""Changes that have yet to be written, reduced to their net effect."""

from collections import deque
from collections.abc import Callable

from iwf.store.engine import Batch, HandoverBatch, Note, Row

MAX_NOTES = 10_000


class Backlog:
    """The unwritten changes: at most one write and one removal for a record, and the latest notes."""

    def __init__(self) -> None:
        self._removed: set[tuple[str, str]] = set()
        self._written: dict[tuple[str, str], str | Callable[[], str]] = {}
        self._created: set[tuple[str, str]] = set()
        self._notes: deque[Note] = deque(maxlen=MAX_NOTES)
        self._settled: list[HandoverBatch] = []
        self.notes_lost = 0
        self.forced = False
        """To be written even if nothing has changed."""

    def __bool__(self) -> bool:
        return bool(self._removed or self._written or self._notes or self._settled or self.forced)

    def write(self, kind: str, key: str, body: str | Callable[[], str], *, created: bool) -> None:
        self._written[kind, key] = body
        if created:
            self._created.add((kind, key))

    def remove(self, kind: str, key: str) -> None:
        self._written.pop((kind, key), None)
        if (kind, key) in self._created:
            self._created.remove((kind, key))
        else:
            self._removed.add((kind, key))

    def note(self, note: Note) -> None:
        if len(self._notes) == MAX_NOTES:
            self.notes_lost += 1
        self._notes.append(note)

    def settle(self, handover_batch: HandoverBatch) -> None:
        self._settled.append(handover_batch)

    def batch(self) -> Batch:
        rows = [Row(*key, body if isinstance(body, str) else body()) for key, body in self._written.items()]
        return Batch(tuple(sorted(self._removed)), tuple(rows), tuple(self._notes), tuple(self._settled))
