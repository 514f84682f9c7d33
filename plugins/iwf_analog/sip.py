"""One talkgroup for radio gateways, consoles and phones that call in or are called, by SIP with G.711."""

from collections.abc import Awaitable, Collection, Sequence

from attrs import evolve
from twisted.internet.defer import Deferred, gatherResults, succeed

from iwf.adapter import (
    Context,
    Event,
    Keying,
    Needs,
    RtpPorts,
    SipAgent,
    SipCall,
    SipRequest,
    SipTarget,
    SipUri,
)
from iwf_analog.adapter import AnalogAdapter
from iwf_analog.line import Line
from iwf_analog.relay import Relay
from iwf_analog.rtp_stream import SEQUENCES
from iwf_analog.signalling import Signalling
from iwf_analog.sip_dialler import Dialler
from iwf_analog.sip_leg import Leg
from iwf_analog.sip_media import CallMedia
from iwf_analog.sip_settings import Role, SipSettings

ONLY_PHONES = "alerts are shown as not carried, since only phones call it, and they cannot show one"


class SipAdapter(AnalogAdapter[SipSettings]):
    """Its link is up while at least one far end hears what we send."""

    settings_type = SipSettings
    sequence_modulus = SEQUENCES

    def __init__(self, settings: SipSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._agent: SipAgent | None = None
        self._ports = RtpPorts(context, settings.listen.host, settings.ports)
        self._relay = Relay(self.scheduler.now, settings.lead_in, super().deliver)
        self._passwords = {name: caller.password for name, caller in settings.callers.items()}
        self._legs: dict[Line, Leg] = {}
        self._closing: set[Deferred[None]] = set()
        self._placed: Leg | None = None
        self._why_not_placed = "it has not answered yet"
        self._dialler: Dialler | None = None
        if settings.call:
            ipv6 = ":" in settings.listen.host
            self._dialler = Dialler(context, self.scheduler, settings.call, ipv6, self._place, self._redial)

    @classmethod
    def needs(cls, settings: SipSettings) -> Needs:
        needs = super().needs(settings)
        talkers = {name: each.unit for name, each in settings.callers.items() if each.role != "listener"}
        units = {unit: f"the speech of the caller {name}" for name, unit in talkers.items() if unit}
        if settings.may_have_gateway or None in talkers.values():
            units |= needs.units
        if settings.may_have_gateway:
            return evolve(needs, units=units)
        return evolve(needs, units=units, notes=(ONLY_PHONES,), sends_alerts=False)

    def start(self) -> None:
        settings = self.settings
        self._agent = SipAgent(
            self.context, settings.listen, self._invited, self._admits, advertise=settings.address, plain=True
        )
        self._report()
        if self._dialler:
            self._dialler.dial()

    def stop(self) -> Awaitable[object]:
        self._dialler = None
        for leg in list(self._legs.values()):
            leg.end("the adapter has stopped")
        self.quieten()
        return gatherResults([*self._closing, *([self._agent.close()] if self._agent else [])])

    def lines_for(self, keying: Keying) -> Sequence[Line]:
        """Relayed speech does not go back to its talker, and MDC-1200 messages are for gateways alone."""
        return [
            line
            for line, leg in self._legs.items()
            if leg.media.is_heard
            and id(line) != keying.to
            and (leg.media.role == "gateway" or not isinstance(keying, Signalling))
        ]

    def is_any_there(self, lines: Collection[Line]) -> Deferred[bool]:
        outcome, asked = Deferred[bool](), {self._legs[line] for line in lines if line in self._legs}

        def answered(leg: Leg, is_there: bool) -> None:
            asked.remove(leg)
            if not outcome.called and (is_there or not asked):
                outcome.callback(is_there)

        for leg in asked:
            leg.ask_if_there(answered)
        return outcome if asked else succeed(False)

    def deliver(self, event: Event) -> None:
        if event.talkgroup == self.settings.talkgroup:
            self._relay.iwf_sent(event)
        super().deliver(event)

    def speech(self, line: Line, call: object, keying: Keying, pcm: bytes) -> None:
        super().speech(line, call, keying, pcm)
        if self.context.is_blocked(keying.unit):
            self._relay.speech_ended(call)
        elif any(other is not line for other in self._legs):
            self._relay.speech(id(line), call, keying, pcm)

    def speech_ended(self, call: object) -> None:
        super().speech_ended(call)
        self._relay.speech_ended(call)

    def leg_ended(self, leg: Leg, reason: str) -> None:
        del self._legs[leg.media.line]
        self._closing.add(closed := leg.media.close())
        closed.addCallback(lambda _: self._closing.discard(closed))
        began = leg.confirmed_at
        if began is not None:
            self.context.log.info("The call with {party} has ended: {reason}", party=leg.name, reason=reason)
        if leg is self._placed:
            self._placed = None
            self._redial(reason, 0 if began is None else self.scheduler.now() - began)
        self._report()

    @property
    def _uri(self) -> str:
        assert self._agent
        settings = self.settings
        host = f"[{settings.address}]" if ":" in settings.address else settings.address
        return f"sip:{settings.talkgroup}@{host}:{self._agent.port}"

    def _admits(self, host: str) -> bool:
        """Whether its messages are read at all."""
        is_called = self._dialler is not None and host in self._dialler.hosts
        return bool(self._passwords) or is_called or self.settings.trusts(host)

    def _identify(self, invite: SipRequest) -> tuple[str, SipSettings, Role] | None:
        """The caller's name, settings and role. With None the INVITE has had its refusal."""
        assert self._agent
        assert invite.source
        settings, host = self.settings, invite.source[0]
        if settings.trusts(host):
            return host, settings, "gateway"
        if not self._passwords:
            self.context.discard("strangers", f"a call from {host}, which is not in trust")
            invite.respond(403)
        elif user := self._agent.authenticate(invite, settings.realm, self._passwords, settings.digest):
            caller = settings.callers[user]
            return f"{user} at {host}", settings.for_caller(caller), caller.role
        return None

    def _invited(self, invite: SipRequest) -> None:
        assert self._agent
        assert invite.source
        if not (caller := self._identify(invite)):
            return
        name, settings, role = caller
        if len(self._legs) - bool(self._placed) >= settings.max_calls:
            self.context.discard("calls-refused", f"{name}: there are max_calls already")
            invite.respond(486)
            return
        try:
            media = CallMedia(settings, role, self, self._ports, self._media_changed)
        except OSError as error:
            self.context.discard("calls-refused", f"{name}: {error}")
            invite.respond(503)
        else:
            self._add(self._agent.answer(invite, self._uri), media, name, invite.source[0]).accept(invite)

    def _place(self, remote: tuple[str, int]) -> None:
        assert self._agent
        settings, uri, login = self.settings, self.settings.call or "", self.settings.login
        try:
            media = CallMedia(settings, "gateway", self, self._ports, self._media_changed)
        except OSError as error:
            self._redial(str(error))
            return
        call = self._agent.call(SipTarget(uri=uri, to=uri, from_=self._from(uri), remote=remote), self._uri)
        if login:
            call.use_login(login.user, login.password)
        self._placed = self._add(call, media, uri, remote[0])
        self._placed.invite()

    def _from(self, called: str) -> str:
        """A PBX finds the account to challenge by the user in From."""
        if not (login := self.settings.login):
            return self._uri
        if "@" in login.user:
            return f"sip:{login.user}"
        host = SipUri.parse(called).host or ""
        return f"sip:{login.user}@{f'[{host}]' if ':' in host else host}"

    def _add(self, call: SipCall, media: CallMedia, name: str, host: str) -> Leg:
        leg = self._legs[media.line] = Leg(self, call, media, name, host, self._identify)
        return leg

    def _redial(self, reason: str, lasted: float = 0) -> None:
        if self._dialler:
            self._why_not_placed = reason
            if not lasted:
                self.context.discard("link-failures", f"the call to {self.settings.call} failed: {reason}")
            self._dialler.ended(lasted)
            self._report()

    def _media_changed(self, media: CallMedia) -> None:
        """A far end that has restarted calls again from the same port, and must not get each packet twice."""
        newer = self._legs[media.line]
        for leg in list(self._legs.values()) if media.is_heard else ():
            if leg is not newer and (leg.host, leg.media.destination) == (newer.host, media.destination):
                leg.end("a newer call has its address")
        self._report()

    def _report(self) -> None:
        confirmed = [leg for leg in self._legs.values() if leg.confirmed_at is not None]
        called, is_placed = self.settings.call, self._placed in confirmed
        if called:
            self.context.peer_state(called, is_placed, None if is_placed else self._why_not_placed)
        if any(leg.media.is_heard for leg in confirmed):
            self.context.link_up()
        elif confirmed:
            self.context.link_down("every call is on hold, or takes no audio")
        else:
            self.context.link_down(f"{called}: {self._why_not_placed}" if called else "nobody has called in")
