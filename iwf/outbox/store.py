"""The stored form of the pending notifications: each signal once, however many members it is for."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from attrs import frozen

from iwf.model.identity import Radio, Talkgroup
from iwf.model.signals import AlertKey, Confirmation, Signal
from iwf.store import Store

MAX_MEMBERS = 1000
"""In one record, which keeps the record of its progress small."""

Member = str | Talkgroup | Radio
"""A user behind a peer, a talkgroup, or a single radio."""


class PendingNotification(NamedTuple):
    """`signal`, for one member; or, with `confirmation`, the answer to that member's own request."""

    number: int
    since: float
    signal: Signal
    confirmation: Confirmation | None
    member: Member
    notice: int
    """The number of the record that it is stored in."""

    @property
    def adapter(self) -> str | None:
        return None if isinstance(self.member, str) else self.member.adapter

    @property
    def alert(self) -> AlertKey | None:
        """The group alert that it announces, if any."""
        signal = self.signal
        return AlertKey(signal.sender, signal.group) if signal.alert and not self.confirmation else None


@frozen(kw_only=True)
class StoredSignal:
    """One signal and its members, numbered from `number` on. `receipt` is a confirmation."""

    number: int
    since: float
    signal: Signal
    receipt: Confirmation | None
    users: tuple[str, ...]
    talkgroups: tuple[Talkgroup, ...]
    radios: tuple[Radio, ...]

    @property
    def size(self) -> int:
        return len(self.users) + len(self.talkgroups) + len(self.radios)

    def pending(self) -> list[PendingNotification]:
        members: list[Member] = [*self.users, *self.talkgroups, *self.radios]
        return [
            PendingNotification(number, self.since, self.signal, self.receipt, member, self.number)
            for number, member in enumerate(members, self.number)
        ]


@frozen
class Progress:
    """Who has had a stored signal: `settled` has a bit for each member, the first one lowest."""

    notice: int
    settled: int


class OutboxStore:
    def __init__(self, store: Store) -> None:
        self._notices = store.table("owed", StoredSignal, lambda notice: notice.number)
        self._progress = store.table("owed-progress", Progress, lambda progress: progress.notice)
        self._next = max((notice.number + notice.size for notice in self._notices.values()), default=1)

    def __iter__(self) -> Iterator[PendingNotification]:
        """Oldest first."""
        for number in sorted(self._notices):
            settled = self._settled(number)
            yield from (
                pending
                for bit, pending in enumerate(self._notices[number].pending())
                if not settled >> bit & 1
            )

    def add(
        self, members: Sequence[Member], signal: Signal, confirmation: Confirmation | None, now: float
    ) -> list[PendingNotification]:
        added = []
        for first in range(0, len(members), MAX_MEMBERS):
            these = members[first : first + MAX_MEMBERS]
            notice = StoredSignal(
                number=self._next,
                since=now,
                signal=signal,
                receipt=confirmation,
                users=tuple([each for each in these if isinstance(each, str)]),
                talkgroups=tuple([each for each in these if isinstance(each, Talkgroup)]),
                radios=tuple([each for each in these if isinstance(each, Radio)]),
            )
            self._notices.put(notice)
            self._next += len(these)
            added += notice.pending()
        return added

    def settle(self, pending: PendingNotification) -> None:
        number = pending.notice
        settled = self._settled(number) | 1 << pending.number - number
        if settled.bit_count() < self._notices[number].size:
            self._progress.put_often(Progress(number, settled))
        else:
            self._notices.discard(number)
            self._progress.discard(number)

    def _settled(self, number: int) -> int:
        progress = self._progress.get(number)
        return progress.settled if progress else 0
