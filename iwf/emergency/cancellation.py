"""A radio's alert cancellation, from the request to the confirmation (TS 24.379 12.1.1.2)."""

from collections.abc import Callable, Coroutine
from typing import Any

from attrs import evolve, frozen
from twisted.internet.defer import Deferred

from iwf.base.timing import Scheduler, spawn
from iwf.emergency.controlling import Controller
from iwf.emergency.records import AlertKey, Delivery
from iwf.emergency.state import EmergencyState
from iwf.model.identity import Group
from iwf.model.signals import Cause, Confirmation, Outcome, Reply, ReplyWaiters, Signal, refusal
from iwf.model.states import AlertState

GRACE = 1.0
"""Seconds that the radio's answer waits after a confirmation that may have been the alert's own."""


@frozen
class Sequels:
    """What a cancellation may lead to."""

    originate: Callable[[AlertKey], None]
    cleared_late: Callable[[Group, Signal], None]
    cancel_again: Callable[[Group, Signal], Coroutine[Any, Any, Reply]]


class Cancellation:
    """One request, and what its answer or its confirmation does to the alert.

    It *waits* until it is settled or its time is up. Then it is *open* to a late confirmation until the
    radio's next request. A new alert *supersedes* it: its confirmation is still taken, and clears nothing.
    """

    def __init__(
        self,
        request: Signal,
        group: Group,
        emergency_state: EmergencyState,
        scheduler: Scheduler,
        sequels: Sequels,
    ) -> None:
        self.request = request
        self.group = group
        self.key = AlertKey(request.originator, group.id)
        self.waiters = ReplyWaiters()
        self.open = True
        self.superseded = False
        self.accepted = False
        self.on_its_way = False
        """Sent, and neither answered nor confirmed: it may yet reach the controller."""
        self.undone = False
        """The alert has been sent again since, though the radio has not raised it anew."""
        self._emergency_state = emergency_state
        self._group_before = emergency_state.group(group.id)
        self._sequels = sequels
        self._deadline = scheduler.timer(self._expire)

    @property
    def waiting(self) -> bool:
        return self._deadline.running

    def start(self, controller: Controller, patience: float) -> None:
        self._emergency_state.doubt(self.key)
        if self._is_own and (alert := self._emergency_state.alerts.get(self.key)):
            delivery = Delivery.DOUBTFUL if alert.state is AlertState.INITIATED else alert.delivery
            self._emergency_state.update(evolve(alert, state=AlertState.CANCEL_PENDING, delivery=delivery))
        self._deadline.start(patience)
        spawn(self._send(controller))

    def supersede(self) -> None:
        self.superseded = True
        self.open = self.open and self.waiting
        self.waiters.answer(refusal(Cause.SUPERSEDED))

    def close(self) -> None:
        """No answer or confirmation counts any more."""
        self.open = False
        self._deadline.stop()

    def confirm(self, receipt: Confirmation) -> None:
        self._arrived(may_have_cleared=receipt.alert is False)
        self._settle(Reply(Outcome.ACCEPTED, alert=receipt.alert, emergency=receipt.emergency))

    def maybe_refused(self) -> None:
        """A confirmation says that the alert stands, but it may answer the alert rather than this request."""
        if self.waiting and not self.superseded:
            self._deadline.start(GRACE)
            alert = self._emergency_state.alerts.get(self.key)
            if self._is_own and alert and alert.state is AlertState.CANCEL_PENDING:
                self._emergency_state.update(
                    evolve(alert, state=AlertState.INITIATED, delivery=Delivery.DOUBTFUL)
                )

    @property
    def _is_own(self) -> bool:
        return self.request.originated_by is None

    async def _send(self, controller: Controller) -> None:
        # After a crash we must know that the controller may have cleared the alert.
        await self._emergency_state.durable()
        if self.superseded:
            self.close()
            return
        self.on_its_way = True
        reply = await controller.submit(
            self.group, self.request, lambda: self.waiting and not self.superseded
        )
        self.accepted = reply.accepted
        self._arrived(may_have_cleared=reply.outcome is not Outcome.REFUSED)
        if not self.open or (reply.accepted and reply.alert is None):
            return
        if reply.outcome is not Outcome.UNAVAILABLE:
            self._settle(reply)
        elif self.waiting:
            self._deadline.stop()
            self._lapse(reply)

    def _arrived(self, may_have_cleared: bool) -> None:
        was_on_its_way, self.on_its_way = self.on_its_way, False
        if was_on_its_way and self.superseded and may_have_cleared:
            # The new alert left meanwhile, and may have arrived first.
            self._sequels.originate(self.key)

    def _expire(self) -> None:
        self._lapse(Reply(Outcome.UNAVAILABLE, Cause.NOT_CONFIRMED))

    def _lapse(self, reply: Reply) -> None:
        if self.superseded:
            self.close()
        else:
            self._answer(self._fail(reply))

    def _settle(self, reply: Reply) -> None:
        late = not self.waiting
        self.close()
        if reply.accepted and reply.emergency is False and self.request.emergency is False:
            self._emergency_state.end_emergency_as_of(self._group_before, self.request.actor)
        if self.superseded:
            return
        if not reply.accepted or reply.alert is not False:
            self._answer(reply if late else self._fail(reply))
            return
        alert = self._emergency_state.alerts.get(self.key)
        if alert and not self._is_own and alert.delivery is Delivery.PENDING:
            # Another radio's alert crossed this request, so the controller may have had either last.
            self._sequels.originate(self.key)
            self._answer(refusal(Cause.ALERT_STANDS, "the alert is still on its way to the controller"))
            return
        if alert and self.undone:
            # It counts, but the controller may have the alert once more.
            spawn(self._cancel_again())
            return
        if alert and (late or (self._is_own and alert.state is AlertState.INITIATED)):
            self._sequels.cleared_late(self.group, evolve(self.request, emergency=None, client_id=None))
        self._emergency_state.clear_alert(self.key, self.request.actor)
        self._answer(reply)

    async def _cancel_again(self) -> None:
        self.waiters.answer(await self._sequels.cancel_again(self.group, self.request))

    def _fail(self, reply: Reply) -> Reply:
        """The controller did not say that the alert is cleared, so it stands if it may have it."""
        failure = evolve(reply, outcome=Outcome.REFUSED, cause=reply.cause or Cause.ALERT_STANDS)
        alert = self._emergency_state.alerts.get(self.key)
        # A confirmation that keeps the alert may be an earlier request's.
        may_have_cleared = reply.outcome is not Outcome.REFUSED
        if not self._is_own or not alert or alert.state is not AlertState.CANCEL_PENDING:
            if may_have_cleared:
                self._emergency_state.spare(self.key)
            return failure
        if alert.delivery is Delivery.REFUSED:
            self._emergency_state.clear_alert(self.key, self.request.actor)
            return Reply(Outcome.ACCEPTED, alert=False)
        if alert.delivery is Delivery.PENDING and reply.alert:
            self._emergency_state.update(evolve(alert, state=AlertState.NO_ALERT))
            self._sequels.originate(self.key)
        else:
            # Even an alert that got no answer may have arrived.
            self._emergency_state.update(
                evolve(alert, state=AlertState.INITIATED, delivery=Delivery.DOUBTFUL)
            )
            if may_have_cleared or alert.delivery is Delivery.PENDING:
                self._emergency_state.spare(self.key)
        return failure

    def _answer(self, reply: Reply) -> None:
        Deferred.fromCoroutine(self._emergency_state.once_stored(reply)).addCallback(self.waiters.answer)
