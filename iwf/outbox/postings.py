"""What an outbox holds: postings, and an entry for each recipient who has yet to get one."""

from collections.abc import Hashable, Sequence
from enum import Enum, IntEnum, auto
from typing import Any, Generic, NamedTuple, TypeVar

from attrs import define, field, frozen


class Topic(NamedTuple):
    """What a posting is about. A recipient gets the postings on one topic one by one, and in order.

    Consecutive postings that have the same `shared` value, other than None, may go together in any order.
    """

    name: Hashable
    shared: Hashable = None


class Urgency(IntEnum):
    """The order of sending. An `URGENT` posting that has failed or grown old is sent as `BACKGROUND`."""

    URGENT = 0
    NORMAL = 1
    BACKGROUND = 2


@frozen(kw_only=True)
class Posting:
    """The base of a stored record: one message, and all who are to get it.

    The outbox sets `since`, and `number`, from which on the recipients are numbered.
    """

    number: int = 0
    since: float = 0

    @property
    def recipients(self) -> Sequence[Any]:
        raise NotImplementedError

    @property
    def topics(self) -> Sequence[Topic]:
        raise NotImplementedError

    @property
    def urgency(self) -> Urgency:
        return Urgency.NORMAL


P = TypeVar("P", bound=Posting)


@frozen
class Progress:
    """Who needs a posting no longer: `settled` has a bit for each recipient, the first one lowest."""

    notice: int
    settled: int


@define(eq=False)
class OpenPosting(Generic[P]):
    """A posting in memory. `posted` is on the scale of `Scheduler.now`."""

    posting: P
    topics: Sequence[Topic]
    urgency: Urgency
    posted: float
    settled: int = 0
    awaits_disk: bool = False
    entries: dict["OutboxEntry[P]", None] = field(factory=dict)


class EntryState(Enum):
    HELD = auto()
    """Until its poster releases it."""
    WAITING = auto()
    """For the disk, or for an earlier entry on one of its topics."""
    QUEUED = auto()
    """For room in its destination's window."""
    SENT = auto()
    BACKING_OFF = auto()
    DONE = auto()


@define(eq=False, repr=False)
class OutboxEntry(Generic[P]):
    """One posting for one recipient."""

    source: OpenPosting[P]
    recipient: Any
    index: int
    state: EntryState
    failures: int = 0
    destination: Hashable = None
    """Where it was last queued. A reload may have put its recipient behind another since."""

    @property
    def posting(self) -> P:
        return self.source.posting

    @property
    def number(self) -> int:
        return self.source.posting.number + self.index

    @property
    def is_pending(self) -> bool:
        return self.state is not EntryState.DONE

    @property
    def is_unsent(self) -> bool:
        """It is neither on its way nor in its poster's hands."""
        return self.state in (EntryState.WAITING, EntryState.QUEUED, EntryState.BACKING_OFF)
