"""A rehearsal's stand-in for one peer: the controller of its groups, and the client of each of its users."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from attrs import evolve
from twisted.internet.defer import Deferred, gatherResults

from iwf.base.timing import nothing, spawn
from iwf.config import Config
from iwf.directory import Directory
from iwf.mcx.alias_presence import AliasPresence
from iwf.mcx.headers import contact_params
from iwf.mcx.info import Info, read_info
from iwf.mcx.presence import Presence
from iwf.media.ports import NoPorts
from iwf.model.floor import FloorGranted, FloorIdle, FloorRelease, FloorRequest, FloorTaken
from iwf.model.identity import Group
from iwf.model.signals import client_id_of
from iwf.simulator.ladder import PrintedLadder, short
from iwf.simulator.mcptt import Dispatcher, Identities, McpttSystem
from iwf.simulator.receptions import Received, Receptions
from iwf.simulator.waiting import NotDone, until
from iwf.sip import Contact, Dialog, IncomingRequest, Notifier, Response
from iwf.sip.subscription import FOREVER
from iwf.sip.syntax import unique


def controller_of(group: Group) -> str:
    """As a listener."""
    return f"peer {group.peer}"


class SimulatedPeer(McpttSystem):
    """It takes every affiliation. None of its users affiliates by itself, or has an alert of its own."""

    def __init__(
        self,
        reactor: Any,
        name: str,
        config: Config,
        media_ports: range,
        directory: Directory,
        receptions: Receptions,
        provisioned: Callable[[Group], Iterable[str]],
    ) -> None:
        """`provisioned` gives members whom a peer with static affiliation would know of."""
        peer = config.peers[name]
        identities = Identities(config.sip.participating, config.sip.controlling, peer.controlling)
        super().__init__(reactor, media_ports, PrintedLadder(nothing), identities, peer.next_hop[0].port)
        self._reactor = reactor
        self._name = name
        self._confirms_cancellation = peer.dialect.confirms_cancellation
        self._directory = directory
        self._receptions = receptions
        self._provisioned = provisioned if peer.affiliation == "static" else lambda _: ()
        self._talking: set[Dispatcher] = set()
        self._published: defaultdict[str | None, set[str | None]] = defaultdict(set)
        """Our users, by group."""

    async def join(self, group: Group, user: str, radio: str | None = None) -> list[Dispatcher]:
        """The legs on which this user is heard. As the controller, it invites `radio` if there are none."""
        legs = [each for each in self.legs if self._group(each.invitation) == group]
        if legs := [each for each in legs if group.peer or self._listener(group, each.invitation) == user]:
            return legs
        info = Info(
            service=group.service,
            session_type="chat" if group.chat else "prearranged",
            request_uri=radio if group.peer else group.id,
            calling_user=user,
            calling_group=group.id if group.peer else None,
            client_id=client_id_of(user),
        )
        try:
            leg, response = await self.invite("participating" if group.peer else "controlling", info)
        except NoPorts as error:
            raise NotDone(f"the simulated peer cannot call: {error}") from error
        _check(response, f"the call of {short(user)}")
        return [leg]

    async def talk(self, group: Group, user: str, radio: str | None, frames: Sequence[bytes]) -> None:
        legs = await self.join(group, user, radio)
        if not self._talking.isdisjoint(legs):
            raise NotDone(f"{short(user)} is still talking")
        self._talking.update(legs)
        for leg in legs:
            leg.floor_messages.clear()
            leg.send(FloorTaken(user=user) if group.peer else FloorRequest())
        try:
            if not group.peer:
                granted = partial(legs[0].was_last_told, FloorGranted)
                await until(self._reactor, granted, f"{short(user)} was not given the floor")
            await gatherResults([Deferred.fromCoroutine(leg.say(frames)) for leg in legs])
            if all(leg.over for leg in legs):
                raise NotDone(f"the call ended while {short(user)} was talking")
        finally:
            self._talking.difference_update(legs)
            for leg in [each for each in legs if not each.over]:
                leg.send(FloorIdle() if group.peer else FloorRelease())

    async def cancel(self, group: Group, user: str, radio: str, alert: bool, emergency: bool) -> None:
        """End the alert of the user `radio`, the group's emergency, or both."""
        info = Info(
            service=group.service,
            request_uri=radio if group.peer else group.id,
            calling_user=user,
            calling_group=group.id if group.peer else None,
            client_id=client_id_of(user),
            alert=False if alert else None,
            originated_by=radio if alert else None,
            emergency=False if emergency else None,
        )
        response = await self.message("participating" if group.peer else "controlling", info)
        _check(response, f"the cancellation by {short(user)}")

    def request_received(self, incoming: IncomingRequest) -> None:
        if incoming.request.method == "PUBLISH" and (info := read_info(incoming.request.parts)):
            expires = incoming.request.headers.get("Expires") or "0"
            users = self._published[info.request_uri]
            (users.discard if expires == "0" else users.add)(info.calling_user)
            incoming.respond(200, [("Expires", expires), ("SIP-ETag", unique())])
        else:
            super().request_received(incoming)

    def subscribed(self, incoming: IncomingRequest, info: Info) -> None:
        """What is no group is a functional alias, which anyone may have."""
        user, entity, expires = (
            info.calling_user or "",
            info.request_uri or "",
            self.scheduler.date() + FOREVER,
        )
        if self._directory.group(entity):
            state = [
                Presence(group=entity, clients={user: (client_id_of(user),)}).to_part(info.service, expires)
            ]
        else:
            state = [AliasPresence(entity=entity, holdings=((user, entity),)).to_part(expires=expires)]
        contact = Contact("owner", contact_params(info.service, focus=False))
        dialog = Dialog.answering(self.endpoint.stack, incoming, contact, ())
        Notifier(dialog, "presence", lambda: state, nothing).accept(incoming)

    def controls(self, info: Info) -> bool:
        group = self._group(info)
        return group is not None and group.peer == self._name

    def confirms(self, info: Info) -> bool:
        return self.controls(info) and bool(info.alert or self._confirms_cancellation)

    def joined(self, leg: Dispatcher) -> None:
        if group := self._group(leg.invitation):
            leg.on_frame = partial(self._receptions.frame, self._listener(group, leg.invitation), group.id)

    def told(self, info: Info, first: Info) -> None:
        if not (group := self._group(first)):
            return
        if info.emergency and info.alert is False and not info.alert_received:
            # TS 24.379 6.3.3.1.17: an emergency call that raises no alert. It cancels none.
            info = evolve(info, alert=None)
        note = partial(self._receptions.note, self._listener(group, first), group.id)
        if info.alert and not info.alert_received:
            note(Received.ALERT, info.calling_user)
        elif info.alert is False:
            note(Received.CANCELLATION, info.calling_user)
        if info.emergency and not info.alert_received:
            note(Received.EMERGENCY, info.calling_user)
        elif info.emergency is False:
            note(Received.END_OF_EMERGENCY, info.calling_user)
        if group.peer and (info.alert, info.emergency) != (None, None):
            self._notify_members(group, info)

    def _notify_members(self, group: Group, request: Info) -> None:
        """TS 24.379 6.3.3.1.11. Only so do the group's other radio systems hear of it."""
        notification = evolve(request, calling_group=group.id, client_id=None, session_type=None)
        for member in {*self._published[group.id], *self._provisioned(group)} - {request.calling_user}:
            spawn(self.message("participating", evolve(notification, request_uri=member)))

    def _group(self, info: Info) -> Group | None:
        return self._directory.group(info.calling_group or info.request_uri or "")

    def _listener(self, group: Group, first: Info) -> str:
        if group.peer:
            return controller_of(group)
        return (first.request_uri if first.calling_group else first.calling_user) or ""


def _check(response: Response, request: str) -> None:
    if not response.ok:
        warning = (response.headers.get("Warning") or "").partition('"')[2].rstrip('"')
        raise NotDone(f"{request} was refused with {response.status} {warning or response.reason}")
