"""A unit-to-unit call. Our leg is the middle one, between the calling home and the called home."""

from collections.abc import Callable

from iwf.adapter import (
    Alert,
    Answer,
    Call,
    Emergency,
    Event,
    Hangup,
    Refusal,
    Result,
    Ringing,
    SdpAudio,
    SipMessage,
    SipRequest,
    SipTarget,
    Talk,
)
from iwf_p25.issi.call import IssiCall
from iwf_p25.issi.leg import Leg, Role
from iwf_p25.issi.local import LocalRfss
from iwf_p25.issi.messages import Bodies, Cause, parameters, read_parameters
from iwf_p25.issi.peers import Peer

_SESSION_NAME = "TIA-P25-U2UCall"

_CAUSES = {
    Refusal.BUSY: Cause.BUSY,
    Refusal.DECLINED: Cause.DECLINED,
    Refusal.FORBIDDEN: Cause.CALLER_NOT_ALLOWED,
    Refusal.UNKNOWN: Cause.UNKNOWN_CALLED_UNIT,
    Refusal.UNREACHABLE: Cause.CALLED_NOT_REGISTERED,
}
_REFUSALS: dict[Cause | int | None, Refusal] = {
    **{cause: refusal for refusal, cause in _CAUSES.items()},
    Cause.CALLED_NOT_HERE: Refusal.UNREACHABLE,
    403: Refusal.FORBIDDEN,
    404: Refusal.UNKNOWN,
    486: Refusal.BUSY,
    603: Refusal.BUSY,
}


def _call_parameters(rings: bool, *more: str) -> Bodies:
    return parameters(*more, "c-resavail:1", f"c-pref:{rings:d}", "c-duplex:0")


class UnitCall(IssiCall):
    """Between `radio` and the IWF's user `to`, who is None if that user has no number."""

    def __init__(
        self, local: LocalRfss, role: Role, radio: int, to: int | None, over: Callable[[], None]
    ) -> None:
        super().__init__(local, role, None, to, over)
        self.is_ringing_radio = role is Role.CALLING_HOME
        """Our INVITE has no answer yet."""
        self._radio = radio
        self._our_uri = local.numbering.unit(to).uri(local.name)

    def place(self, peer: Peer, event: Call) -> None:
        local, called = self._local, self._local.numbering.unit(self._radio)
        self._emergency = event.emergency
        try:
            leg = self._new_leg(peer)
        except OSError as error:
            local.context.discard("ports-exhausted", f"a call to unit {self._radio}: {error}")
            self._hang_up(Refusal.UNREACHABLE)
            return
        target = SipTarget(
            uri=called.uri(peer.name),
            to=called.uri(),
            from_=local.numbering.unit(self.to).uri(),
            remote=peer.remote,
            route=f"sip:TIA-P25-U2UDest@{peer.name};lr",
        )
        call = local.agent.call(target, self._our_uri, _SESSION_NAME)
        call.on_progress = self._progressed
        leg.invite(call, event.emergency, _call_parameters(event.manual))

    def invited(self, peer: Peer, request: SipRequest, offer: SdpAudio, emergency: bool) -> None:
        def placed(result: Result) -> None:
            if result.ok and not leg.is_over:
                leg.accept(request, _call_parameters(rings, "c-initrans:0"))
            elif not leg.is_over:
                local.refuse(request, _CAUSES[result.refusal or Refusal.UNREACHABLE])
                self.close()

        local, rings = self._local, read_parameters(request).get("c-pref") == "1"
        try:
            leg = self._new_leg(peer, emergency)
        except OSError as error:
            local.context.discard("ports-exhausted", f"a call from unit {self._radio}: {error}")
            local.refuse(request, Cause.NO_RTP)
            if emergency:
                local.submit(Alert(unit=self._radio, to=self.to))
            self.close()
            return
        leg.take(local.agent.answer(request, self._our_uri, _SESSION_NAME), request, offer)
        alert = emergency and local.settings.alert_on_emergency
        local.submit(
            Call(unit=self._radio, to=self.to, emergency=emergency, alert=alert, manual=rings), placed
        )

    def deliver(self, event: Event) -> None:
        if isinstance(event, Hangup):
            self.close()
        elif isinstance(event, Ringing):
            for leg in self.legs:
                leg.ring()
        else:
            super().deliver(event)

    def dial(self) -> None:
        """A private call that has lost its leg is over."""

    def unit_of(self, suid: int) -> int:
        """The talker can only be the radio, whose SUID a relaying RFSS may have altered."""
        return self._radio

    def emergency_signalled(self, leg: Leg) -> None:
        self.report_emergency(leg, self._radio, None)

    def report_emergency(self, leg: Leg, unit: int | None, talk: Talk | None) -> Talk | None:
        self._local.submit(Emergency(unit=unit, to=self.to, alert=self._local.settings.alert_on_emergency))
        return talk

    def leg_changed(self, leg: Leg) -> None:
        super().leg_changed(leg)
        if self.is_ringing_radio:
            self.is_ringing_radio = False
            self._local.submit(Answer(unit=self._radio, to=self.to))

    def leg_ended(self, leg: Leg, reason: str) -> None:
        refusal, response = None, leg.refusal
        if response:
            refusal = _REFUSALS.get(Cause.of(response)) or _REFUSALS.get(response.status)
        self._hang_up((refusal or Refusal.UNREACHABLE) if self.is_ringing_radio else None)

    def end(self) -> None:
        """The adapter ends it, so both sides have to be told."""
        self._hang_up(None)

    def _tell(self, leg: Leg) -> None:
        """The priority stays as it was set up. NIST's emulator leaves a re-INVITE here without an answer."""

    def _hang_up(self, refusal: Refusal | None) -> None:
        self.close()
        self._local.submit(Hangup(unit=self._radio, to=self.to, refusal=refusal))

    def _progressed(self, response: SipMessage) -> None:
        if response.status == 180 and self.is_ringing_radio:
            self._local.submit(Ringing(unit=self._radio, to=self.to))
