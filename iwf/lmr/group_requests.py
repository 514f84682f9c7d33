"""A radio's requests on a talkgroup."""

from attrs import define, evolve
from twisted.internet.defer import ensureDeferred

from iwf.adapter import (
    Affiliate,
    Alert,
    AlertCancel,
    Deaffiliate,
    Emergency,
    EmergencyCancel,
    Event,
    ImminentPeril,
    ImminentPerilCancel,
    Talk,
)
from iwf.affiliation import RadioAffiliations
from iwf.base.timing import spawn
from iwf.calls.crossings import Crossings
from iwf.calls.group_calls import GroupCalls
from iwf.directory import Directory
from iwf.emergency.delivery import HelpKey, HelpKind
from iwf.emergency.members import Members
from iwf.emergency.participating import ParticipatingAlerts
from iwf.emergency.state import EmergencyState
from iwf.floor import Floor
from iwf.lmr.events import originator_of
from iwf.lmr.station import Demoted, Station
from iwf.lmr.stations import Stations
from iwf.model.floor import Rank
from iwf.model.identity import Group, Talkgroup, User
from iwf.model.signals import ACCEPTED, AlertKey, Cause, Reply, refusal


@define(eq=False, repr=False)
class GroupRequests:
    _directory: Directory
    _emergency_state: EmergencyState
    _participating_alerts: ParticipatingAlerts
    _members: Members
    _affiliations: RadioAffiliations
    _calls: GroupCalls
    _stations: Stations
    _crossings: Crossings

    def __attrs_post_init__(self) -> None:
        self._affiliations.observers.append(self._affiliation_changed)

    async def handle(self, user: User, group: Group, talkgroup: Talkgroup, event: Event) -> Reply:
        match event:
            case Alert():
                group = self._crossings.group_for_alarm(group, user)
                reply = await self._participating_alerts.raise_alert(user, group, event.position)
                if not reply.accepted and await self._has_reached_regroup(user, group, reply):
                    return await self._emergency_state.once_stored(ACCEPTED)
                return await self._acknowledgement(user, group) if reply.accepted else reply
            case AlertCancel() | EmergencyCancel():
                return await self._cancel(user, group, talkgroup, event)
            case Talk():
                return await self._talk(
                    user, group, self._stations.on(talkgroup, group), event.emergency, event.priority
                )
            case Emergency() | ImminentPeril():
                return await self._upgrade(user, group, self._stations.on(talkgroup, group), event)
            case ImminentPerilCancel():
                return await self._calls.set_imminent_peril(user, group, False)
            case Affiliate():
                return await self._affiliations.affiliate(user, group)
            case Deaffiliate():
                return await self._affiliations.deaffiliate(user, group)
            case _:
                return refusal(Cause.UNSUPPORTED, "not possible on a talkgroup")

    async def _has_reached_regroup(self, user: User, group: Group, reply: Reply) -> bool:
        """An alert that the old group's controller refuses crosses to the temporary group all the same."""
        is_regrouped = reply.cause is Cause.REGROUPED or self._calls.called_for(group) is not group
        key = HelpKey(HelpKind.ALERT, user.id, group.id)
        may_alert = self._directory.may_alert(user, group)
        return is_regrouped and may_alert and await self._emergency_state.deliveries.is_delivered_soon(key)

    async def _talk(
        self, user: User, group: Group, station: Station, emergency: bool, priority: int | None = None
    ) -> Reply:
        calls, talker = self._calls, self._calls.talker(user, group, emergency)
        if priority is not None:
            talker = evolve(talker, priority=min(max(priority, 0), talker.priority))
        prepared = False

        async def prepare() -> Floor | Reply | Demoted:
            nonlocal prepared
            prepared = True
            floor, rank = await calls.floor_for(user, group, talker.rank), calls.rank_of(user, group)
            keeps_rank = rank >= talker.rank or calls.is_in_fallback(group)
            return floor if isinstance(floor, Reply) or keeps_rank else Demoted(floor, rank)

        reply = await self._stations.talk(station, talker, prepare)
        if talker.rank is Rank.EMERGENCY and not prepared and not reply.accepted:
            # Another radio's emergency has the air. This one cannot be heard, but it must be known.
            spawn(calls.declare_emergency(user, group, talking=False))
        return reply

    async def _upgrade(
        self, user: User, group: Group, station: Station, event: Emergency | ImminentPeril
    ) -> Reply:
        if isinstance(event, Emergency):
            starting = ensureDeferred(self._calls.start_emergency(user, group, event.alert, event.position))
            if self._calls.is_in_fallback(group) and self._stations.is_keyed(user.radio, station):
                # No controller will answer soon.
                spawn(self._talk(user, group, station, emergency=True))
            reply = await starting
        else:
            reply = await self._calls.set_imminent_peril(user, group, True)
        if reply.accepted and self._stations.is_keyed(user.radio, station):
            # What it is saying now has the new rank too.
            spawn(self._talk(user, group, station, emergency=False))
        has_alert = isinstance(event, Emergency) and event.alert and reply.accepted and not reply.partial
        if has_alert and not (await self._acknowledgement(user, group)).accepted:
            return evolve(reply, partial=True, alert=False)
        return reply

    async def _acknowledgement(self, user: User, group: Group) -> Reply:
        """Of an alert that is stored. Rule 19: with `acknowledge: delivered`, a dispatcher must have it."""
        if not group.acknowledges_delivery:
            return ACCEPTED
        key = HelpKey(HelpKind.ALERT, user.id, group.id)
        return await self._emergency_state.once_stored(
            await self._emergency_state.deliveries.when_delivered(key)
        )

    async def _cancel(
        self, user: User, group: Group, talkgroup: Talkgroup, event: AlertCancel | EmergencyCancel
    ) -> Reply:
        originator = originator_of(self._directory, user, event.originator)
        if isinstance(originator, Reply):
            return originator
        if (
            AlertKey(originator.id, (into := self._calls.called_for(group)).id)
            in self._emergency_state.alerts
        ):
            group = into
        if not originator.radio or (isinstance(event, EmergencyCancel) and not event.alert):
            return await self._cancel_as_filed(user, group, originator, event)
        # A reload may have renamed the radio, or moved the talkgroup, since it raised its alert.
        filed = [
            (self._directory.group(alert.key.group), evolve(originator, id=alert.key.user))
            for alert in self._emergency_state.alerts_of(originator.radio)
            if alert.key.group and (alert.key.group == group.id or alert.talkgroup == talkgroup.number)
        ]
        crossed = self._crossings.alerts_in(group, originator) if originator.id == user.id else []
        if crossed and self._crossings.may_be_echo(group, user):
            return refusal(Cause.SUPERSEDED)
        filed += [(origin, originator) for origin in crossed]
        for its_group, its_user in filed or [(group, originator)]:
            if not its_group:
                return refusal(Cause.UNKNOWN_GROUP, "the alert's group is gone; an operator can cancel it")
            if not (reply := await self._cancel_as_filed(user, its_group, its_user, event)).accepted:
                break
        return reply

    async def _cancel_as_filed(
        self, user: User, group: Group, originator: User, event: AlertCancel | EmergencyCancel
    ) -> Reply:
        if isinstance(event, EmergencyCancel):
            return await self._calls.cancel_emergency(user, group, originator if event.alert else None)
        return await self._participating_alerts.cancel_alert(user, group, originator, event.end_emergency)

    def _affiliation_changed(self, group: Group, user: User, affiliated: bool) -> None:
        # An owner that knows each radio tells a late one itself.
        if affiliated and user.radio and not self._affiliations.published_singly(group):
            self._members.catch_up(group, user.radio, with_priority=True)
