"""Getting a radio's alert to its group's controller (TS 24.379 12.1.1.1), however long that takes."""

from collections.abc import Callable

from attrs import evolve

from iwf.base.timing import Scheduler, spawn
from iwf.config.schema import Timers
from iwf.emergency.controlling import Controller
from iwf.emergency.records import AlertKey, Delivery
from iwf.emergency.state import EmergencyState
from iwf.model.identity import Group
from iwf.model.signals import ACCEPTED, Cause, Outcome, Reply, ReplyWaiters, refusal
from iwf.model.states import AlertState


class Origination:
    """Sends one alert until it is accepted, refused or withdrawn.

    An alert that is sent again only because the controller may have lost it stays in state 3 meanwhile.
    """

    def __init__(
        self,
        key: AlertKey,
        group: Group,
        controller: Controller,
        emergency_state: EmergencyState,
        scheduler: Scheduler,
        timers: Timers,
        finished: Callable[[], object],
    ) -> None:
        self.waiters = ReplyWaiters()
        self.landed = ReplyWaiters()
        """Get the outcome of the request that is on its way."""
        self._key = key
        self._group = group
        self._controller = controller
        self._emergency_state = emergency_state
        self._finished = finished
        self._retry = scheduler.timer(self.send)
        self._back_off = timers.back_off()
        self._last_failure: str | None = None
        self.in_flight = False
        self._outdated = False
        self._withdrawn = False

    def send(self) -> None:
        """Send now; or, if a request is on its way, once more after it."""
        self._retry.stop()
        if self.in_flight:
            self._outdated = True
        else:
            spawn(self._attempt())

    def hurry(self) -> None:
        if self._retry.running:
            self._retry.start(0)

    def withdraw(self) -> None:
        """A cancellation follows. If the request on its way is accepted first, that still counts."""
        self._withdrawn = True
        self._retry.stop()
        self._finished()
        if not self.in_flight:
            self.waiters.answer(refusal(Cause.CANCELLED))

    async def _attempt(self) -> None:
        if self._key not in self._emergency_state.alerts:
            await self._conclude(refusal(Cause.CANCELLED))
            return
        self.in_flight, self._outdated = True, False
        self._record(AlertState.CONFIRM_PENDING, Delivery.PENDING, self._last_failure)
        request = self._emergency_state.alerts[self._key].signal
        reply = await self._controller.submit(self._group, request, lambda: not self._withdrawn)
        self.in_flight = False
        self.landed.answer(reply)
        if reply.cause is Cause.NOT_STORED and self._group.peer is None:
            # The members have it, and the store tries again by itself. Only the radio's `ok` is held back.
            reply = ACCEPTED
        if self._withdrawn:
            await self._conclude_withdrawn(reply)
        elif self._key not in self._emergency_state.alerts:
            await self._conclude(refusal(Cause.CANCELLED))
        elif reply.outcome is Outcome.UNAVAILABLE:
            self._last_failure = reply.reason
            self._record(AlertState.NO_ALERT, Delivery.PENDING, reply.reason)
            self._retry.start(self._back_off.failed())
        elif self._outdated:
            self.send()
        elif reply.accepted:
            self._record(AlertState.INITIATED, Delivery.ACCEPTED)
            await self._conclude(reply)
        else:
            self._record(AlertState.NO_ALERT, Delivery.REFUSED, reply.reason)
            await self._conclude(reply)

    def _record(self, state: AlertState, delivery: Delivery, reason: str | None = None) -> None:
        alert = self._emergency_state.alerts[self._key]
        if alert.state is AlertState.INITIATED:
            state = alert.state
        self._emergency_state.update(evolve(alert, state=state, delivery=delivery, reason=reason))

    async def _conclude(self, reply: Reply) -> None:
        self._finished()
        self.waiters.answer(await self._emergency_state.once_stored(reply))

    async def _conclude_withdrawn(self, reply: Reply) -> None:
        alert = self._emergency_state.alerts.get(self._key)
        if reply.accepted and alert and alert.state is AlertState.CANCEL_PENDING:
            self._emergency_state.update(evolve(alert, delivery=Delivery.DOUBTFUL))
        self.waiters.answer(
            await self._emergency_state.once_stored(reply if reply.accepted else refusal(Cause.CANCELLED))
        )
