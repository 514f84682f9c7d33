"""What every call is given, and the history of its talk bursts."""

import secrets
from collections.abc import Callable

from attrs import asdict, frozen

from iwf.base.timing import Scheduler
from iwf.calls.shortages import Shortages
from iwf.config.schema import Timers
from iwf.directory import Directory
from iwf.emergency.fallback import LocalFallback
from iwf.emergency.state import EmergencyState
from iwf.location.talkers import TalkerPositions
from iwf.media.pool import WorkerPool
from iwf.model.floor import FloorSettings, Rank, Talker
from iwf.model.identity import Right, User
from iwf.recording.recorder import Recorder
from iwf.store import Store

MAX_QUEUED_REQUESTS = 8


@frozen
class CallContext:
    directory: Directory
    emergency_state: EmergencyState
    store: Store
    scheduler: Scheduler
    timers: Timers
    floor: FloorSettings
    media: WorkerPool
    shortages: Shortages
    recorder: Recorder
    fallback: LocalFallback
    positions: TalkerPositions

    def talker(self, user: User, rank: Rank) -> Talker:
        return Talker(
            user.id,
            user.floor_priority,
            rank,
            user.alias,
            user.org,
            user.radio,
            shares_position=user.may(Right.LOCATION_INFO_WHEN_TALKING),
            position=self.positions.of(user),
        )


def new_call_id() -> str:
    """For operators and the history. It is on no wire."""
    return secrets.token_hex(8)


class BurstLog:
    """Writes a call's talk bursts to the history. `note` takes the event, the talker's ID, and details."""

    def __init__(self, now: Callable[[], float], note: Callable[..., None]) -> None:
        self._now = now
        self._note = note
        self._talker: Talker | None = None
        self._since = 0.0

    def talker_changed(self, talker: Talker | None) -> None:
        earlier, self._talker = self._talker, talker
        if earlier and talker and (earlier.user, earlier.radio) == (talker.user, talker.radio):
            return
        if earlier:
            radio = asdict(earlier.radio) if earlier.radio else {}
            self._note("talk-ended", earlier.user, seconds=round(self._now() - self._since, 2), **radio)
        if talker:
            self._since = self._now()
            radio = asdict(talker.radio) if talker.radio else {}
            self._note("talk-started", talker.user, emergency=talker.rank is Rank.EMERGENCY, **radio)
