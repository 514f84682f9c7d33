"""The client and participating roles that the IWF plays for its radios (TS 24.379 12.1.1, TS 24.281)."""

from collections.abc import Callable

from attrs import evolve
from twisted.internet.defer import Deferred, gatherResults

from iwf.base.recent import Recent
from iwf.base.timing import BackOff, Scheduler, spawn
from iwf.config.schema import Timers
from iwf.directory import Directory
from iwf.emergency.cancellation import Cancellation, Sequels
from iwf.emergency.confirmations import MAX_WAITING_PER_CLIENT, Confirmations
from iwf.emergency.controlling import Controller
from iwf.emergency.doubts import Doubts
from iwf.emergency.members import Members
from iwf.emergency.notifications import Notifications
from iwf.emergency.origination import Origination
from iwf.emergency.records import AlertKey, AlertRecord, Delivery
from iwf.emergency.riding import RidingAlert
from iwf.emergency.state import MAX_ALERTS, EmergencyState
from iwf.model.identity import Group, Radio, Right, User
from iwf.model.signals import (
    ACCEPTED,
    NOT_STORED,
    Cause,
    Confirmation,
    Location,
    Outcome,
    Position,
    Reply,
    Signal,
    refusal,
    request_from,
)
from iwf.model.states import AlertState

MAX_REPEATS = 8
REPEAT_WHILE_CUT_OFF = 3.0
"""Seconds. No node takes over sooner, so an alert this young has not been cancelled on another."""


class ParticipatingAlerts:
    """The same for a group homed here as for one homed at a peer: only `controller_of` knows which."""

    def __init__(
        self,
        directory: Directory,
        emergency_state: EmergencyState,
        members: Members,
        controller_of: Callable[[Group], Controller],
        scheduler: Scheduler,
        timers: Timers,
    ) -> None:
        self._directory = directory
        self._emergency_state = emergency_state
        self._members = members
        self._controller_of = controller_of
        self._scheduler = scheduler
        self._timers = timers
        self._originations: dict[AlertKey, Origination] = {}
        self._riding: dict[RidingAlert, AlertKey] = {}
        self._confirmations = Confirmations(scheduler, timers.receipt)
        self.notifications = Notifications(
            directory, emergency_state, members, scheduler, timers.duplicates, self._confirmations.supersede
        )
        self._accepted_at = Recent[AlertKey, float](scheduler.now, most=MAX_ALERTS)
        emergency_state.on_cleared = self._accepted_at.pop
        # A request, and then its confirmation, may each take a transaction's time.
        emergency_state.on_spared = Doubts(
            emergency_state, scheduler, 2 * 64 * timers.t1, self._originate
        ).arise

    def resume(self) -> None:
        """After a restart: deliver what was not delivered, and let what was being cancelled stand."""
        for alert in [alert for alert in self._emergency_state.alerts.values() if alert.signal.group]:
            group = self._directory.group(alert.signal.group or "")
            if alert.state is AlertState.CANCEL_PENDING:
                had_it = alert.delivery is Delivery.DOUBTFUL
                self._emergency_state.update(
                    evolve(alert, state=AlertState.INITIATED if had_it else AlertState.NO_ALERT)
                )
                if group and had_it:
                    self._expect_confirmation(group, evolve(alert.signal, alert=False, location=None))
            if alert.delivery is Delivery.PENDING:
                self._originate(alert.key)
            elif alert.delivery is Delivery.DOUBTFUL:
                self._emergency_state.spare(alert.key)

    def hurry(self, peer: str) -> None:
        """The peer is back, so its alerts need not sit out their back-off."""
        for key, origination in list(self._originations.items()):
            if self._directory.peer_of(key.group or "") == peer:
                origination.hurry()

    async def raise_alert(self, user: User, group: Group, position: Position | None) -> Reply:
        """12.1.1.1."""
        request = request_from(user, group, alert=True, position=position)
        if not self._directory.may_alert(user, group):
            refused = refusal(Cause.NOT_AUTHORISED, "not authorised to raise an alert in this group")
            self._emergency_state.turn_away_signal(request, refused.reason or "")
            return refused
        key = AlertKey(user.id, group.id)
        earlier = self._emergency_state.alerts.get(key)
        if earlier and user.radio in earlier.radios and self._is_repeat(earlier, group):
            if position:
                self._move(evolve(earlier, signal=evolve(earlier.signal, radio=user.radio)), position)
            if earlier.delivery is Delivery.PENDING and (origination := self._originations.get(key)):
                return await origination.waiters.add()
            return await self._emergency_state.once_stored(ACCEPTED)
        standing = earlier and earlier.state is AlertState.INITIATED
        state = AlertState.INITIATED if standing else AlertState.CONFIRM_PENDING
        self._emergency_state.raise_alert(request, state, Delivery.PENDING)
        origination = self._origination(key, group)
        outcome = origination.waiters.add()
        self._raised_anew(key)
        self._confirmations.expect_for_alert(group, request)
        origination.send()
        return await outcome

    def locate(self, radio: Radio, position: Position) -> None:
        """A radio has said where it is."""
        for alert in [
            alert for alert in self._emergency_state.alerts_of(radio) if alert.signal.radio == radio
        ]:
            self._move(alert, position)

    async def cancel_alert(self, user: User, group: Group, originator: User, end_emergency: bool) -> Reply:
        """12.1.1.2, with the authorisation of 6.2.8.1.6 and 6.2.8.1.7."""
        if not user.may(Right.CANCEL_EMERGENCY_ALERT):
            return refusal(Cause.NOT_AUTHORISED, "not authorised to cancel an alert")
        key = AlertKey(originator.id, group.id)
        if self._leave_shared_alert(key, originator):
            return await self._emergency_state.once_stored(Reply(Outcome.ACCEPTED, alert=False))
        request = request_from(
            user,
            group,
            alert=False,
            emergency=False if end_emergency and user.may(Right.CANCEL_GROUP_EMERGENCY) else None,
            originated_by=None if originator.id == user.id else originator.id,
        )
        return await self._cancel(group, request)

    async def cancel_emergency(self, user: User, group: Group, originator: User | None) -> Reply:
        """End the group's emergency from outside a call, and with it the alert of `originator`, if any."""
        if not user.may(Right.CANCEL_GROUP_EMERGENCY):
            return refusal(Cause.NOT_AUTHORISED, "not authorised to end the group's emergency")
        if originator and user.may(Right.CANCEL_EMERGENCY_ALERT):
            reply = await self.cancel_alert(user, group, originator, end_emergency=True)
            if reply.emergency is False:
                return Reply(Outcome.ACCEPTED, alert=reply.alert, partial=bool(reply.alert))
            return refusal(Cause.EMERGENCY_STANDS) if reply.accepted else reply
        before = self._emergency_state.group(group.id)
        request = request_from(user, group, emergency=False)
        reply = await self._controller_of(group).submit(group, request)
        if not reply.accepted:
            return reply
        self._emergency_state.end_emergency_as_of(before, request.actor)
        keeps_alert = Reply(Outcome.ACCEPTED, alert=True, partial=True)
        return await self._emergency_state.once_stored(keeps_alert if originator else ACCEPTED)

    def may_ride(self, group: Group, originator: User) -> bool:
        """Whether a call's request can cancel this alert. One that is undelivered or shared needs more."""
        key = AlertKey(originator.id, group.id)
        alert = self._emergency_state.alerts.get(key)
        return key not in self._originations and not (alert and len(alert.radios) > 1)

    def ride(self, request: Signal) -> RidingAlert:
        """Follow an alert, or its cancellation, that travels in a call's request."""
        key = AlertKey(request.originator, request.group)
        riding = RidingAlert(
            request, self._emergency_state, self._originate, lambda: key in self._originations
        )
        if request.alert:
            self._raised_anew(key)
            self._riding[riding] = key
            riding.landed.add().addCallback(lambda _: self._riding.pop(riding))
        return riding

    async def confirmed(self, peer: str, receipt: Confirmation) -> None:
        if not self._confirmations.received(peer, receipt) and receipt.alert is False:
            # A cancellation that we have lost track of, as in a crash, may have hit a newer alert.
            for key in self._alerts_confirmed_by(peer, receipt):
                self._originate(key)
        await self._emergency_state.durable()

    async def notified(self, group: Group, signal: Signal, recipient: str) -> Reply:
        self.notifications.take(group, signal, recipient)
        return (
            await self._emergency_state.once_stored(ACCEPTED)
            if self._emergency_state.has_room_for(signal)
            else NOT_STORED
        )

    async def _cancel(self, group: Group, request: Signal) -> Reply:
        key = AlertKey(request.originator, group.id)
        waiting = self._confirmations.waiting(group, request)
        if repeated := next(
            (each for each in waiting if each.request == request and not each.superseded), None
        ):
            return await repeated.waiters.add()
        if len(waiting) >= MAX_WAITING_PER_CLIENT:
            return refusal(Cause.NO_RESOURCES, "too many cancellations are waiting for their confirmation")
        withdrawn = None if request.originated_by else self._originations.get(key)
        cancellation = self._expect_confirmation(group, request)
        outcome = cancellation.waiters.add()
        landings = self._landings(key) if group.peer else []
        if withdrawn:
            withdrawn.withdraw()
        cancellation.start(self._controller_of(group), self._timers.receipt)
        reply = await outcome
        if withdrawn:
            withdrawn.waiters.answer(refusal(Cause.CANCELLED))
        if key not in self._emergency_state.alerts:
            self.notifications.note_request(key, cancelled=True)
            if landings:
                spawn(self._cancel_behind(landings, group, request))
        return reply

    def _landings(self, key: AlertKey) -> list[Deferred[Reply]]:
        """The outcomes of the requests that carry this alert now."""
        carriers = [riding.landed for riding, carried in self._riding.items() if carried == key]
        if (origination := self._originations.get(key)) and origination.in_flight:
            carriers.append(origination.landed)
        return [waiters.add() for waiters in carriers]

    async def _cancel_behind(self, landings: list[Deferred[Reply]], group: Group, request: Signal) -> None:
        """The cancellation may have overtaken the alert, so it goes once more after that one's answer."""
        if any(reply.outcome is not Outcome.REFUSED for reply in await gatherResults(landings)):
            await self._cancel_unseen(group, evolve(request, emergency=None), self._timers.back_off())

    async def _cancel_unseen(self, group: Group, request: Signal, back_off: BackOff) -> None:
        """The radio has had its `ok`, so nobody else will try again."""
        key = AlertKey(request.originator, group.id)
        if key in self._emergency_state.alerts or (await self._cancel(group, request)).accepted:
            return
        if back_off.failures + 1 < MAX_REPEATS and key not in self._emergency_state.alerts:
            retry = self._scheduler.timer(lambda: spawn(self._cancel_unseen(group, request, back_off)))
            retry.start(back_off.failed())

    async def _cancel_again(self, group: Group, request: Signal) -> Reply:
        request = evolve(request, emergency=None)
        if (reply := await self._cancel(group, request)).accepted:
            self._members.tell_of_late_end(group, evolve(request, client_id=None))
        return reply

    def _raised_anew(self, key: AlertKey) -> None:
        self._accepted_at.put(key, self._scheduler.now())
        self._confirmations.supersede(key)
        self.notifications.note_request(key, cancelled=False)

    def _alerts_confirmed_by(self, peer: str, receipt: Confirmation) -> list[AlertKey]:
        return [
            key
            for key, alert in self._emergency_state.alerts.items()
            if (alert.signal.client_id, alert.signal.service) == (receipt.client_id, receipt.service)
            and key.group
            and receipt.group in (None, key.group)
            and self._directory.peer_of(key.group) == peer
            and alert.delivery is not Delivery.REFUSED
        ]

    def _move(self, alert: AlertRecord, position: Position) -> None:
        """An alert that went without a position is sent again with its first."""
        self._emergency_state.update(evolve(alert, signal=evolve(alert.signal, location=Location(position))))
        if alert.signal.group and not alert.signal.position and self._is_in_hand(alert):
            self._originate(alert.key)

    def _is_in_hand(self, alert: AlertRecord) -> bool:
        return alert.key in self._originations or alert.delivery is Delivery.ACCEPTED

    def _is_repeat(self, alert: AlertRecord, group: Group) -> bool:
        """Whether another alarm may be acknowledged from our record, which is not so for ever.

        Word of the alert's end may be on its way from a peer, or may have left us unstored before a crash.
        """
        accepted_at = self._accepted_at.get(alert.key)
        if alert.key in self._originations or accepted_at is None:
            return alert.key in self._originations
        age = self._scheduler.now() - accepted_at
        if self._emergency_state.may_be_outdated and age >= REPEAT_WHILE_CUT_OFF:
            return False
        is_fresh = not group.peer or age < self._timers.duplicates
        return is_fresh and alert.delivery is Delivery.ACCEPTED

    def _leave_shared_alert(self, key: AlertKey, originator: User) -> bool:
        """Radios under one fallback user share its alert, which stands until the last of them has left."""
        alert = self._emergency_state.alerts.get(key)
        others = tuple(radio for radio in alert.radios if radio != originator.radio) if alert else ()
        if not alert or not others or not originator.radio or self._directory.user(key.user).radio:
            return False
        self._emergency_state.update(evolve(alert, radios=others))
        return True

    def _originate(self, key: AlertKey) -> None:
        alert = self._emergency_state.alerts.get(key)
        if not alert or not alert.radios or alert.state is AlertState.CANCEL_PENDING:
            return
        if group := self._directory.group(key.group or ""):
            self._confirmations.note_sent_again(key)
            self._origination(key, group).send()
        else:
            reason = Cause.UNKNOWN_GROUP.value
            self._emergency_state.update(
                evolve(alert, state=AlertState.NO_ALERT, delivery=Delivery.REFUSED, reason=reason)
            )

    def _origination(self, key: AlertKey, group: Group) -> Origination:
        if key not in self._originations:
            self._originations[key] = Origination(
                key,
                group,
                self._controller_of(group),
                self._emergency_state,
                self._scheduler,
                self._timers,
                finished=lambda: self._originated(key),
            )
        return self._originations[key]

    def _originated(self, key: AlertKey) -> None:
        del self._originations[key]
        self._accepted_at.put(key, self._scheduler.now())

    def _expect_confirmation(self, group: Group, request: Signal) -> Cancellation:
        sequels = Sequels(self._originate, self._members.tell_of_late_end, self._cancel_again)
        cancellation = Cancellation(request, group, self._emergency_state, self._scheduler, sequels)
        self._confirmations.expect(cancellation)
        return cancellation
