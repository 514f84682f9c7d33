"""The IWF as an RFSS: which call or registration each request and each event belongs to."""

from collections.abc import Hashable

from twisted.internet.defer import Deferred

from iwf.adapter import (
    Adapter,
    Alert,
    Call,
    Capability,
    Context,
    Deny,
    Emergency,
    EmergencyCancel,
    Event,
    Hangup,
    Needs,
    Refusal,
    SdpAudio,
    SipMessage,
    SipRequest,
    Supports,
    Talk,
    Voice,
)
from iwf_p25.issi.call import IssiCall
from iwf_p25.issi.group_call import GroupCall, report_without_talk
from iwf_p25.issi.identity import TALKGROUPS, UNIT_BITS, UNITS, Kind, Party, system_of
from iwf_p25.issi.leg import Role
from iwf_p25.issi.local import LocalRfss
from iwf_p25.issi.messages import Cause, is_emergency, read_audio
from iwf_p25.issi.peers import Peer
from iwf_p25.issi.settings import IssiSettings
from iwf_p25.issi.unit_call import UnitCall

_NOTES = (
    "the ISSI's emergency alarm is not implemented, because its encoding is not public: a radio's button "
    "reaches us only as an emergency call, and no alert of ours reaches the radios",
    "this adapter follows captures of 2008 and NIST's test tool, which show TIA-102.BACA of 2008 to 2010; "
    "it has never met the current edition, BACA-B",
)


class IssiAdapter(Adapter[IssiSettings]):
    settings_type = IssiSettings
    capabilities = frozenset({Capability.VOICE, Capability.PRIVATE_CALLS})
    supports = Supports(emergency_calls=True, floor_control=True, call_setup=True)
    unit_range = UNITS
    talkgroup_range = TALKGROUPS
    voice = Voice.IMBE

    _local: LocalRfss

    def __init__(self, settings: IssiSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._is_running = False
        self._peers: dict[str, Peer] = {}
        self._group_calls: dict[int, GroupCall] = {}
        self._unit_calls: dict[Hashable, UnitCall] = {}

    @classmethod
    def needs(cls, settings: IssiSettings) -> Needs:
        return Needs(talkgroups=dict.fromkeys(settings.homes, "its calls"), notes=_NOTES)

    def start(self) -> None:
        self._local = local = LocalRfss(self.context, self.settings, self._request_received, self._delivered)
        local.agent.on_refused_invite = self._refused
        self._is_running = True
        self._peers = {
            name: Peer(local, name, self._peer_changed, self._joined) for name in self.settings.peers
        }
        self.context.link_down("no RFSS has answered yet")
        for peer in self._peers.values():
            peer.start()

    def stop(self) -> Deferred[list[None]] | None:
        """Registrations are left standing, for the node or the instance that comes next."""
        if not self._is_running:
            return None
        self._is_running = False
        for call in list(self._unit_calls.values()):
            call.end()
        for group_call in list(self._group_calls.values()):
            group_call.close()
        return self._local.close()

    def deliver(self, event: Event) -> None:
        if not self._is_running:
            raise ConnectionError("the adapter has stopped")
        self._local.deliver(event)

    def has_taken(self, event: Event) -> bool | Deferred[bool]:
        call = self._call_of(event)
        return call.has_taken() if call else isinstance(event, EmergencyCancel)

    def _call_of(self, event: Event) -> IssiCall | None:
        if event.talkgroup is not None:
            return self._group_calls.get(event.talkgroup)
        return self._unit_calls.get(self._pair(event.to, event.unit))

    def _pair(self, radio: int | None, other: int | None) -> Hashable:
        return self._local.numbering.unit(radio), self._local.numbering.unit(other)

    def _delivered(self, event: Event) -> None:
        if isinstance(event, Call) and event.to is not None:
            self._call_radio(event.to, event)
        elif call := self._call_of(event):
            call.deliver(event)
        elif isinstance(event, Talk | Emergency) and event.talkgroup is not None:
            self._group_call(event.talkgroup).deliver(event)
        elif isinstance(event, Talk):
            gone = Deny(
                unit=event.to, to=event.unit, reason="the call has ended", refusal=Refusal.UNREACHABLE
            )
            self._local.submit(gone)

    def _group_call(self, talkgroup: int) -> GroupCall:
        def over() -> None:
            if self._group_calls.get(talkgroup) is call:
                del self._group_calls[talkgroup]

        call = self._group_calls.get(talkgroup) or GroupCall(self._local, self._peers, talkgroup, over)
        self._group_calls[talkgroup] = call
        return call

    def _unit_call(self, role: Role, radio: int, other: int | None) -> UnitCall:
        def over() -> None:
            if self._unit_calls.get(pair) is call:
                del self._unit_calls[pair]

        pair = self._pair(radio, other)
        self._unit_calls[pair] = call = UnitCall(self._local, role, radio, other, over)
        return call

    def _call_radio(self, radio: int, event: Call) -> None:
        """A SUID does not name its home, so the call goes to the likeliest RFSS."""
        system, home = self._local.numbering.unit(radio).id >> UNIT_BITS, self.settings.home
        peer = max(self._peers.values(), key=lambda p: (system_of(p.name) == system, p.is_up, p.name == home))
        if before := self._unit_calls.get(self._pair(radio, event.unit)):
            before.close()
        if peer.is_up:
            self._unit_call(Role.CALLING_HOME, radio, event.unit).place(peer, event)
        else:
            self._local.submit(Hangup(unit=radio, to=event.unit, refusal=Refusal.UNREACHABLE))

    def _request_received(self, request: SipRequest) -> None:
        local, peer, party = self._local, self._peers.get(request.sender), Party.read(request.address("To"))
        if peer is None or request.source is None or request.source[0] != peer.remote[0]:
            self.context.discard("strangers", f"{request.method} from {request.sender} at {request.source}")
            return
        peer.heard()
        if party is None:
            request.respond(501)
        elif request.method == "INVITE":
            (self._group_invited if party.kind is Kind.GROUP else self._unit_invited)(peer, request, party)
        elif party.kind is Kind.GROUP:
            peer.registration_received(request, local.numbering.talkgroup_of(party.id))
        else:
            local.refuse(request, Cause.UNIT_MAY_NOT_REGISTER)

    def _group_invited(self, peer: Peer, request: SipRequest, group: Party) -> None:
        local, talkgroup = self._local, self._local.numbering.talkgroup_of(group.id)
        if talkgroup not in self.context.talkgroups:
            local.refuse(request, Cause.UNKNOWN_GROUP, f"talkgroup {talkgroup} is not mapped to a group")
        elif (home := self.settings.home_of(talkgroup)) not in (local.name, peer.name):
            local.refuse(request, Cause.UNKNOWN_GROUP, f"talkgroup {talkgroup} has its home at {home}")
        elif offer := self._offer(request):
            self._group_call(talkgroup).invited(peer, request, offer)
            return
        self._refused(request)

    def _unit_invited(self, peer: Peer, request: SipRequest, called: Party) -> None:
        local, radio, emergency = self._local, self._caller(request), is_emergency(request)
        to = local.numbering.number_of(called.id)
        before = self._unit_calls.get(self._pair(radio, to))
        if radio is None:
            local.refuse(request, Cause.CALLER_NOT_ALLOWED, "the caller is no unit")
        elif to is None or not self.context.reaches(to):
            local.refuse(request, Cause.UNKNOWN_CALLED_UNIT, f"no user beyond this adapter has unit {to}")
        elif before and before.is_ringing_radio and not emergency:
            local.refuse(request, Cause.COLLISION)
        elif offer := self._offer(request):
            if before:
                before.end()
            self._unit_call(Role.CALLED_HOME, radio, to).invited(peer, request, offer, emergency)
            return
        self._refused(request)

    def _refused(self, invite: SipMessage) -> None:
        """The emergency behind it is reported all the same."""
        local, called = self._local, Party.read(invite.address("To"))
        if not (called and is_emergency(invite)):
            return
        if called.kind is Kind.GROUP:
            report_without_talk(local, local.numbering.talkgroup_of(called.id))
        else:
            # The IWF lists an alert that has no talkgroup as turned away.
            local.submit(Alert(unit=self._caller(invite) or 0, to=local.numbering.number_of(called.id)))

    def _caller(self, invite: SipMessage) -> int | None:
        caller = Party.read(invite.address("From"))
        return self._local.numbering.number_of(caller.id) if caller and caller.kind is Kind.UNIT else None

    def _offer(self, request: SipRequest) -> SdpAudio | None:
        """Without one that is of use, the request is refused."""
        try:
            if offer := read_audio(request):
                return offer
            problem = "it has no SDP"
        except ValueError as error:
            problem = str(error)
        self._local.refuse(request, Cause.NO_RTP, problem)
        return None

    def _joined(self, peer: Peer, talkgroup: int) -> None:
        if call := self._group_calls.get(talkgroup):
            call.joined(peer)

    def _peer_changed(self, peer: Peer) -> None:
        if any(each.is_up for each in self._peers.values()):
            self.context.link_up()
        else:
            self.context.link_down("; ".join(f"{each.name} {each.reason}" for each in self._peers.values()))
        calls: list[IssiCall] = [*self._group_calls.values(), *self._unit_calls.values()]
        for call in () if peer.is_up else calls:
            call.peer_lost(peer)
