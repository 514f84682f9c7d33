"""Getting a radio's alert to its controller: by MESSAGE (TS 24.379 12.1.1.1), or in a call (6.2.8.1)."""

from collections.abc import Callable

from attrs import evolve

from iwf.base.timing import Scheduler, spawn
from iwf.base.waiters import Semaphore
from iwf.config.schema import Timers
from iwf.emergency import alert
from iwf.emergency.controlling import Controller
from iwf.emergency.state import EmergencyState
from iwf.model.identity import Group
from iwf.model.signals import (
    ACCEPTED,
    AlertKey,
    Cause,
    Outcome,
    Reply,
    ReplyWaiters,
    Signal,
    or_internal_error,
    refusal,
)
from iwf.model.states import AlertState


class Origination:
    """Sends one alert by MESSAGE until it is accepted, refused or withdrawn (rule 5).

    `window` is shared by all alerts that are being sent again to one peer (rule 26).
    """

    def __init__(
        self,
        key: AlertKey,
        group: Group,
        controller: Controller,
        emergency_state: EmergencyState,
        scheduler: Scheduler,
        timers: Timers,
        window: Semaphore,
        finished: Callable[[], object],
    ) -> None:
        self.waiters = ReplyWaiters()
        self.answered = ReplyWaiters()
        """Get the outcome of the request that is on its way."""
        self._key = key
        self._group = group
        self._controller = controller
        self._emergency_state = emergency_state
        self._finished = finished
        self._window = window
        self._queued = False
        self._retry = scheduler.timer(self.send_again)
        self._back_off = timers.back_off()
        self._last_failure: str | None = None
        self.in_flight = False
        self._outdated = False
        self._withdrawn = False

    def send(self) -> None:
        """Send now; or, if a request is on its way, once more after it."""
        self._retry.stop()
        self._queued = False
        if self.in_flight:
            self._outdated = True
        else:
            spawn(self._attempt())

    def send_again(self) -> None:
        """The same, once there is room in the window."""
        self._retry.stop()
        if self.in_flight:
            self._outdated = True
        elif not self._queued:
            self._queued = True
            spawn(self._attempt_in_window())

    def hurry(self) -> None:
        if self._retry.running:
            self._retry.start(0)

    def withdraw(self) -> None:
        """A cancellation follows. If the request on its way is accepted first, that still counts."""
        self._withdrawn, self._queued = True, False
        self._retry.stop()
        self._finished()
        if not self.in_flight:
            self.waiters.answer(refusal(Cause.CANCELLED))

    async def _attempt_in_window(self) -> None:
        async with self._window:
            if self._queued:
                self._queued = False
                answered = self.answered.add()
                spawn(self._attempt())
                if self.in_flight:
                    await answered

    async def _attempt(self) -> None:
        if self._key not in self._emergency_state.alerts:
            await self._conclude(refusal(Cause.CANCELLED))
            return
        self.in_flight, self._outdated = True, False
        self._handle(alert.Sent(self._last_failure))
        request = self._emergency_state.alerts[self._key].signal
        reply = await or_internal_error(
            self._controller.submit(self._group, request, lambda: not self._withdrawn)
        )
        self.in_flight = False
        self.answered.answer(reply)
        if reply.cause is Cause.NOT_STORED and self._group.peer is None:
            # The members have it, and the store tries again by itself. Only the radio's `ok` is held back.
            reply = ACCEPTED
        if self._withdrawn:
            await self._conclude_withdrawn(reply)
        elif self._key not in self._emergency_state.alerts:
            await self._conclude(refusal(Cause.CANCELLED))
        elif reply.outcome is Outcome.UNAVAILABLE:
            self._last_failure = reply.reason
            self._handle(alert.Unanswered(reply.reason))
            self._retry.start(self._back_off.failed())
        elif self._outdated:
            self.send()
        elif reply.accepted:
            self._handle(alert.Accepted())
            await self._conclude(reply)
        else:
            self._handle(alert.Refused(reply.reason))
            await self._conclude(reply)

    def _handle(self, event: alert.AlertEvent) -> None:
        self._emergency_state.handle(self._key, event)

    async def _conclude(self, reply: Reply) -> None:
        self._finished()
        self.waiters.answer(await self._emergency_state.once_stored(reply))

    async def _conclude_withdrawn(self, reply: Reply) -> None:
        if reply.accepted:
            self._handle(alert.AcceptedAfterCancel())
        self.waiters.answer(
            await self._emergency_state.once_stored(reply if reply.accepted else refusal(Cause.CANCELLED))
        )


class InCallAlert:
    """An alert, or its cancellation, that a group call's INVITE or re-INVITE carries.

    `is_being_sent` says that an `Origination` has taken the alert over, so the call's answer decides nothing.
    """

    def __init__(
        self, request: Signal, emergency_state: EmergencyState, is_being_sent: Callable[[], bool]
    ) -> None:
        self.answered = ReplyWaiters()
        """Get the outcome of the call's request."""
        self._request = request
        self._key = key = AlertKey(request.originator, request.group)
        self._emergency_state = emergency_state
        self._is_being_sent = is_being_sent
        earlier = emergency_state.alerts.get(key)
        self._stood = earlier is not None and earlier.state is AlertState.INITIATED
        if request.alert:
            emergency_state.handle(key, alert.Requested(evolve(request, emergency=None)))
        else:
            emergency_state.handle(key, alert.CancelRequested(own=not request.originated_by, in_call=True))

    def settle(self, granted: bool | None) -> None:
        """`granted` is None if the call failed, or never said."""
        if not self._request.alert:
            self._emergency_state.handle(self._key, alert.CancelAnsweredInCall(granted), self._request.sender)
        elif not self._is_being_sent():
            answers = {
                True: alert.AcceptedInCall(),
                False: alert.RefusedInCall(self._stood),
                None: alert.UnansweredInCall(),
            }
            self._emergency_state.handle(self._key, answers[granted])
