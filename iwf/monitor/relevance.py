"""Which threads belong in a subject's ladder."""

from collections.abc import Hashable, Iterator
from enum import Enum, auto

from iwf.adapter import Locate
from iwf.monitor.episode import SLACK, Episode, Subject
from iwf.monitor.parties import Parties
from iwf.monitor.threads import Thread
from iwf.monitor.trace import RadioRecord
from iwf.store import Note

LEAD = 1.0
"""Seconds by which a request may precede the state change that it causes."""
AFTERMATH = 35.0
"""Seconds in which an ending has consequences: a SIP transaction gives up after 32."""


class Phase(Enum):
    BEFORE = auto()
    DURING = auto()
    AFTER = auto()
    OUTSIDE = auto()


class Relevance:
    """Chooses a ladder's threads. Without an episode, it takes whatever happened in that place and time."""

    def __init__(self, subject: Subject, episode: Episode | None) -> None:
        self._subject = subject
        self._episode = episode
        self._riders: set[str | None] = set()
        """Those whose alerts came or went with a change of the call's priority."""
        self._contexts: set[Hashable] = set()

    def choose(self, threads: list[Thread]) -> Iterator[None]:
        """Marks the threads, and yields after each."""
        for thread in threads:
            parties = thread.parties
            if (
                parties.emergency is not None
                and self._is_here(parties)
                and self._phase(thread) is not Phase.OUTSIDE
            ):
                self._riders.add(parties.originator)
            yield
        for thread in threads:
            thread.chosen = self._is_central(thread)
            if thread.chosen and thread.context and self._phase(thread) is not Phase.AFTER:
                self._contexts.add(thread.context)
            yield
        for thread in threads:
            thread.chosen = thread.chosen or self._goes_along(thread)
            yield

    def _phase(self, thread: Thread) -> Phase:
        episode, position = self._episode, thread.position
        if episode is None:
            return Phase.DURING if thread.opening.at >= self._subject.since - SLACK else Phase.BEFORE
        if not episode.previous < position < episode.next:
            return Phase.OUTSIDE
        if position < episode.first:
            return Phase.BEFORE if thread.opening.at >= episode.since - LEAD else Phase.OUTSIDE
        return Phase.DURING if position <= episode.last else Phase.AFTER

    def _is_central(self, thread: Thread) -> bool:
        phase, parties, is_call = self._phase(thread), thread.parties, bool(self._subject.call)
        if phase is Phase.OUTSIDE or not (self._concerns_call if is_call else self._concerns)(thread):
            return False
        if phase is Phase.DURING:
            return True
        if self._episode is None:
            return thread.inbound or parties.may_start_call
        begins = (thread.inbound and parties.calls_for_help) or (is_call and parties.may_start_call)
        if phase is Phase.BEFORE:
            return begins
        if begins:
            return False
        if not is_call and parties.originator:
            return True  # Members may be told of a cancellation long after it.
        if is_call or self._subject.to:
            return self._is_aftermath(thread) and not (thread.context or parties.may_start_call)
        return self._is_aftermath(thread) and parties.emergency is False

    def _goes_along(self, thread: Thread) -> bool:
        """The rest of a dialog or call that has carried something central."""
        if thread.context not in self._contexts:
            return False
        if self._subject.call or self._episode is None:
            return True
        if self._is_anothers_alert(thread.parties):
            return False
        phase = self._phase(thread)
        if phase is Phase.DURING or (phase is Phase.AFTER and self._is_aftermath(thread)):
            return not (phase is Phase.AFTER and thread.parties.calls_for_help)
        opening, method = thread.opening, thread.request and thread.request.method
        return method == "BYE" or (isinstance(opening, Note) and opening.event == "call-ended")

    def _concerns(self, thread: Thread) -> bool:
        parties, user = thread.parties, self._subject.user
        if user is None:
            return self._is_here(parties)
        if isinstance(thread.opening, RadioRecord) and isinstance(thread.opening.traffic.event, Locate):
            return parties.sender == user
        if not self._is_here(parties) or self._is_anothers_alert(parties):
            return False
        if self._subject.to or user in (parties.sender, parties.originator, parties.other):
            return True
        return self._subject.group is not None and parties.emergency is False

    def _concerns_call(self, thread: Thread) -> bool:
        parties, opening = thread.parties, thread.opening
        if isinstance(opening, Note) and thread.context:
            return bool(opening.detail["call"] == self._subject.call)
        if self._episode is None or parties.affiliation or not self._is_here(parties):
            return False
        return parties.originator is None or parties.originator in self._riders

    def _is_here(self, parties: Parties) -> bool:
        subject = self._subject
        if subject.group:
            return parties.group == subject.group
        if subject.to:
            # A radio that has but one call need not name the other party.
            pair = (subject.user, subject.to)
            return parties.group is None and parties.sender in pair and parties.other in (*pair, None)
        return not subject.call

    def _is_anothers_alert(self, parties: Parties) -> bool:
        if parties.originator in (None, self._subject.user):
            return False
        # A radio that ends a private emergency "with its alert" may mean the other party's.
        return not (self._subject.to and parties.emergency is False)

    def _is_aftermath(self, thread: Thread) -> bool:
        return self._episode is not None and thread.opening.at <= self._episode.ended + AFTERMATH
