"""A stand-in for the IWF."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from twisted.internet.defer import Deferred, succeed
from twisted.logger import Logger

from iwf.adapter.base import Adapter
from iwf.adapter.events import (
    Alert,
    Audio,
    CodedAudio,
    Deny,
    Emergency,
    Event,
    Grant,
    Locate,
    Queued,
    Release,
    Result,
    Revoke,
)
from iwf.adapter.framing import PCM_SILENCE
from iwf.adapter.testing.samples import supports_of

EventT = TypeVar("EventT", bound=Event)


class RecordingContext:
    """A `Context` that records. Results wait for `settle`, except those of speech, `Release` and `Locate`.

    An event that the IWF would refuse raises `AssertionError` from `submit`. Because an adapter may catch
    that, so does every later look at `events`. As in the IWF, a radio that calls for help may have any IDs.
    Any talker may be 0, for whom the fallback user acts.
    """

    name = "radio"
    log = Logger()

    def __init__(
        self, reactor: Any, adapter_type: type[Adapter[Any]], talkgroups: Iterable[int] = ()
    ) -> None:
        self.reactor = reactor
        self.talkgroups = frozenset(talkgroups)
        self.unreachable: set[int] = set()
        """The numbers for which `reaches` is false."""
        self.up = False
        self.reason: str | None = None
        """Why the link is down, if the adapter has said."""
        self.counters: Counter[str] = Counter()
        """What was counted or discarded."""
        self.discarded: list[tuple[str, str]] = []
        self.known: set[int] = set()
        """The numbers for which `knows` is true."""
        self.blocked: set[int] = set()
        """The numbers for which `is_blocked` is true."""
        self.kept: list[bytes] = []
        self.peers: dict[str, tuple[bool, str | None]] = {}
        """The latest `peer_state` of each."""
        self._adapter_type = adapter_type
        self._events: list[Event] = []
        self._in_distress: set[object] = set()
        self._faults: list[str] = []
        self._waiting: list[tuple[Event, Deferred[Result]]] = []

    @property
    def events(self) -> list[Event]:
        """All that was submitted, in order. A test may clear the list."""
        if self._faults:
            raise AssertionError(self._faults[0])
        return self._events

    def of(self, kind: type[EventT]) -> list[EventT]:
        return [event for event in self.events if isinstance(event, kind)]

    def settle(self, event: Event, result: Result | None = None) -> None:
        """Give the oldest such event that is waiting its result, by default a good one."""
        for index, (waiting, outcome) in enumerate(self._waiting):
            if waiting == event:
                del self._waiting[index]
                failures: list[Any] = []
                outcome.addErrback(failures.append).callback(result or Result(True))
                if failures:
                    failures[0].raiseException()
                return
        raise AssertionError(f"{event} is not waiting for a result")

    def reaches(self, unit: int) -> bool:
        return unit not in self.unreachable

    def knows(self, unit: int) -> bool:
        return unit in self.known

    def is_blocked(self, unit: int) -> bool:
        return unit in self.blocked

    def keep(self, what: str, message: bytes) -> None:
        self.count(what)
        self.kept.append(message)

    def peer_state(self, name: str, up: bool, reason: str | None = None) -> None:
        self.peers[name] = up, reason

    def count(self, what: str) -> None:
        self.counters[what] += 1

    def discard(self, what: str, detail: str) -> None:
        self.count(what)
        self.discarded.append((what, detail))

    def submit(self, event: Event) -> Deferred[Result]:
        for problem in self._problems(event):
            self._faults.append(f"the IWF would refuse {event}: {problem}")
            raise AssertionError(self._faults[-1])
        self._events.append(event)
        if isinstance(event, Audio | CodedAudio | Release | Locate):
            return succeed(Result(True))
        self._waiting.append((event, Deferred()))
        return self._waiting[-1][1]

    def link_up(self) -> None:
        self.up, self.reason = True, None

    def link_down(self, reason: str) -> None:
        self.up, self.reason = False, reason

    def _problems(self, event: Event) -> Iterator[str]:
        declared = self._adapter_type
        if not isinstance(event, Event) or type(event) in (Event, Revoke):
            yield "it is not an event from the radios"
        if isinstance(event, Grant | Queued | Deny) and not supports_of(declared).floor_control:
            yield "the adapter does not declare Supports.floor_control"
        if event.unit is None and event.talkgroup is None:
            yield "it has no unit and no talkgroup"
        parties = (event.unit, event.talkgroup, event.to)
        if isinstance(event, Alert | Emergency) or getattr(event, "emergency", False):
            self._in_distress.add(parties)
        elif parties not in self._in_distress:
            yield from _out_of_range(event, declared)
        if isinstance(event, Audio):
            if declared.voice:
                yield "an adapter with a voice submits CodedAudio"
            yield from _misfit(event.pcm, PCM_SILENCE)
        elif isinstance(event, CodedAudio):
            if not declared.voice:
                yield "an adapter without a voice submits Audio"
            elif event.frame is not None:
                yield from _misfit(event.frame, declared.voice.silence)


def _out_of_range(event: Event, declared: type[Adapter[Any]]) -> Iterator[str]:
    for name in ("unit", "to", "originator", "talkgroup"):
        allowed = declared.talkgroup_range if name == "talkgroup" else declared.unit_range
        number = getattr(event, name, None)
        is_unnamed = (name, number) == ("unit", 0)
        if number is not None and (type(number) is not int or not (number in allowed or is_unnamed)):
            yield f"{name} is not in {allowed}"


def _misfit(frame: object, model: bytes) -> Iterator[str]:
    if not isinstance(frame, bytes) or len(frame) != len(model):
        yield f"a frame is {len(model)} bytes"
