"""Which talkgroup each radio is on, and which ones the hub is to think that we have radios on."""

from collections import deque

from iwf.adapter import Affiliate, Context, Deaffiliate, Recent, Scheduler
from iwf_p25 import session
from iwf_p25.link import FneLink
from iwf_p25.tsbk import TalkgroupSelection

MAX_RADIOS = 200_000
MAX_SWEPT = 100
"""With more talkgroups than this, taking a radio off them all would hold the reactor up."""

BATCH = 10
BATCH_INTERVAL = 0.02
LOOK_INTERVAL = 1.0
RENEWAL = 60.0
"""Seconds between rounds of announcements: nothing acknowledges one, so any may have been lost."""

_NOWHERE = 0


class Selections:
    """A P25 radio is on one talkgroup, and does not say which it has left."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._selected = Recent[int, int](context.reactor.seconds, most=MAX_RADIOS)

    def of(self, unit: int) -> int | None:
        return self._selected.get(unit) or None

    def heard(self, selection: TalkgroupSelection) -> None:
        unit, mapped = selection.unit, self._context.talkgroups
        before = self._selected.get(unit)
        self._selected.put(unit, selection.talkgroup or _NOWHERE)
        if before is not None:
            left = mapped & {before}
        else:
            # The IWF keeps affiliations across a restart, and we do not.
            left = mapped if len(mapped) <= MAX_SWEPT else frozenset()
        for talkgroup in sorted(left - {selection.talkgroup}):
            self._context.submit(Deaffiliate(unit=unit, talkgroup=talkgroup))
        if selection.talkgroup in mapped:
            self._context.submit(Affiliate(unit=unit, talkgroup=selection.talkgroup))


class Announcer:
    """An affiliation-only talkgroup passes speech only between peers that have a radio on it."""

    def __init__(self, link: FneLink, scheduler: Scheduler, base: int) -> None:
        self._link = link
        self._base = base
        self._waiting: deque[int] = deque()
        self._announced: frozenset[int] = frozenset()
        self._next = scheduler.timer(self._announce_some)
        self._look = scheduler.timer(self._look_for_new_talkgroups)

    def begin(self) -> None:
        """A login makes the hub forget what was announced before it."""
        self._waiting.clear()
        self._announced = self._link.context.talkgroups
        self._look.start(LOOK_INTERVAL)
        self._announce_some()

    def _look_for_new_talkgroups(self) -> None:
        """A reload may map more."""
        mapped = self._link.context.talkgroups
        if mapped is not self._announced and (new := sorted(mapped - self._announced)):
            self._waiting.extendleft(reversed(new))
            self._announce_some()
        self._announced = mapped
        self._look.start(LOOK_INTERVAL)

    def _announce_some(self) -> None:
        self._waiting = self._waiting or deque(sorted(self._link.context.talkgroups))
        for _ in range(min(BATCH, len(self._waiting))):
            talkgroup = self._waiting.popleft()
            unit = self._base + talkgroup
            self._link.announce(session.Announcement.REGISTRATION, session.registration(unit))
            self._link.announce(session.Announcement.AFFILIATION, session.affiliation(unit, talkgroup))
        self._next.start(BATCH_INTERVAL if self._waiting else RENEWAL)
