"""A peer's word, for one of our radios, of an event in a group that it controls (TS 24.379 12.1.1.3)."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from attrs import evolve

from iwf.base.recent import Recent
from iwf.base.timing import Scheduler
from iwf.directory import Directory
from iwf.emergency.alert import Notified, PossiblyCleared
from iwf.emergency.duplicates import Duplicates
from iwf.emergency.members import Members
from iwf.emergency.records import Delivery
from iwf.emergency.state import MAX_ALERTS, EmergencyState
from iwf.model.identity import Group, User
from iwf.model.signals import AlertKey, Signal
from iwf.model.states import AlertState


class Notifications:
    """Each radio gets its own copies, so one may be older than what we know. `window` bounds by how much."""

    def __init__(
        self,
        directory: Directory,
        emergency_state: EmergencyState,
        members: Members,
        scheduler: Scheduler,
        window: float,
        raised: Callable[[AlertKey], None],
    ) -> None:
        self._directory = directory
        self._emergency_state = emergency_state
        self._members = members
        self._raised = raised
        self._duplicates = Duplicates(scheduler, window)
        self._just_cancelled = Recent[AlertKey, bool](scheduler.now, window, MAX_ALERTS)
        self._operators: list[tuple[str, User]] = []

    @contextmanager
    def expecting(self, group: Group, agent: User) -> Iterator[None]:
        """While an operator acts under a user's ID, an end in that name is the operator's doing."""
        self._operators.append((group.id, agent))
        try:
            yield
        finally:
            self._operators.remove((group.id, agent))

    def note_request(self, key: AlertKey, *, cancelled: bool) -> None:
        """One of our radios has raised this alert, or has had it cancelled."""
        self._just_cancelled.put(key, cancelled)

    def take(self, group: Group, signal: Signal, recipient: str) -> None:
        key = AlertKey(signal.originator, group.id)
        has_alert, state = key in self._emergency_state.alerts, self._emergency_state.group(group.id)
        if not (news := self._duplicates.news_in(signal, recipient, has_alert, state)):
            return
        news = self._with_what_we_know(news)
        if news.alert and not self._directory.is_local(news.sender):
            self._raised(key)
        elif news.alert and not has_alert and self._just_cancelled.get(key):
            news = evolve(news, alert=None)
        elif news.alert and not has_alert:
            # A crash or an old cancellation has taken it from us, and the controller still has it.
            news = evolve(news, radio=None)
            self._emergency_state.handle(
                AlertKey(news.sender, group.id), Notified(evolve(news, emergency=None))
            )
        elif news.alert is False and self._is_outdated(news):
            self._emergency_state.handle(key, PossiblyCleared())
            news = evolve(news, alert=None, originated_by=None)
        if news.has_indicators:
            self._emergency_state.apply(news)
            self._members.notify(group, news)

    def _is_outdated(self, cancellation: Signal) -> bool:
        """Whether a radio's alert stands all the same, so that nobody should hear that it is over."""
        alert = self._emergency_state.alerts.get(AlertKey(cancellation.originator, cancellation.group))
        if not alert or not alert.radios or alert.state is AlertState.CANCEL_PENDING:
            return False
        is_own = cancellation.originator == cancellation.sender
        return alert.delivery is Delivery.PENDING or (is_own and alert.delivery is not Delivery.REFUSED)

    def _with_what_we_know(self, news: Signal) -> Signal:
        """With `radio`, the talkgroup is taken to have had the news on the air."""
        sender = self._directory.user(news.sender)
        alert = self._emergency_state.alerts.get(AlertKey(news.sender, news.group))
        radio = sender.radio or (alert.signal.radio if alert else None)
        is_hearsay = alert and not alert.radios and news.alert is False
        acting = (it.operator for group, it in self._operators if (group, it.id) == (news.group, sender.id))
        operator = None if news.calls_for_help else next(acting, None)
        return evolve(
            news, radio=None if is_hearsay else radio, org=news.org or sender.org, operator=operator
        )
