"""A group call: one leg to the group's home or, where that is us, one to each RFSS that has registered."""

from collections.abc import Callable, Mapping

from attrs import evolve
from twisted.internet.defer import Deferred

from iwf.adapter import Alert, Emergency, SdpAudio, SipMessage, SipRequest, SipTarget, Talk
from iwf_p25.issi.call import IssiCall
from iwf_p25.issi.leg import Leg, Role
from iwf_p25.issi.local import LocalRfss
from iwf_p25.issi.messages import Cause, Priority, explain, is_emergency
from iwf_p25.issi.peers import Peer

TALKER_WAIT = 1.0
"""Seconds for a talker to give an emergency call its unit. Then it is reported without one."""
LONGEST_SET_UP = 10.0
"""Seconds for the answer to our INVITE. SIP waits minutes for a peer that has sent 100 and restarted."""

_SESSION_NAME = "TIA-P25-Groupcall"
_FORGOTTEN = (Cause.GROUP_NOT_REGISTERED, Cause.UNKNOWN_GROUP)


def report_without_talk(local: LocalRfss, talkgroup: int, unit: int | None = None) -> None:
    """An emergency that has no `Talk` to carry it. The alert goes by itself, whatever becomes of the call."""
    if local.settings.alert_on_emergency:
        local.submit(Alert(unit=unit, talkgroup=talkgroup))
    local.submit(Emergency(unit=unit, talkgroup=talkgroup))


class GroupCall(IssiCall):
    def __init__(
        self, local: LocalRfss, peers: Mapping[str, Peer], talkgroup: int, over: Callable[[], None]
    ) -> None:
        self._home = peers.get(local.settings.home_of(talkgroup))
        """None where it is us."""
        super().__init__(local, Role.SERVING if self._home else Role.HOME, talkgroup, None, self._ended)
        self._number = talkgroup
        self._group = local.numbering.group(talkgroup)
        self._peers = peers
        self._report_over = over
        self._unnamed: set[Peer] = set()
        """Those that have signalled an emergency, and have sent no talker since."""
        self._second_tries: set[Leg] = set()
        self._talker_wait = local.scheduler.timer(self._report_unnamed)
        self._hang = local.scheduler.timer(self._hang_up_if_idle)
        if not self._home:
            self._hang.start(local.settings.hang)

    def dial(self) -> None:
        wanted = [self._home] if self._home else [p for p in self._peers.values() if p.serves(self._number)]
        for peer in wanted:
            if not peer.is_up:
                self._problem = f"{peer.name} {peer.reason}"
            elif not (peer in self._legs or self._is_closed) and (leg := self._leg_to(peer)):
                self._invite(leg)

    def invited(self, peer: Peer, request: SipRequest, offer: SdpAudio) -> None:
        local, theirs, before = self._local, Priority.of(request) or Priority(False), self._legs.get(peer)
        ours = before.offered if before and not before.is_established else None
        if ours and (ours > theirs or (ours == theirs and not self._home)):
            local.refuse(request, Cause.COLLISION)
        elif leg := self._leg_to(peer, theirs.emergency):
            leg.take(local.agent.answer(request, self._group.uri(local.name), _SESSION_NAME), request, offer)
            self._floor.active_at = local.scheduler.now()
            leg.accept(request)
        else:
            local.refuse(request, Cause.NO_RTP)
        if is_emergency(request):
            self._expect_talker(peer)
        if not self._home:
            # A caller that has not registered may think that it has, and may be calling for help.
            if not peer.serves(self._number):
                peer.note_interest(self._number)
            self.dial()
        self._settle()

    def joined(self, peer: Peer) -> None:
        """It has registered during the call: it is late, or has restarted and forgotten its leg."""
        if leg := self._legs.get(peer):
            self._second_tries.discard(leg)
            leg.verify()
        else:
            self.dial()

    def unit_of(self, suid: int) -> int | None:
        return self._local.numbering.number_of(suid)

    def emergency_signalled(self, leg: Leg) -> None:
        self._expect_talker(leg.peer)

    def takes_emergency(self, leg: Leg) -> bool:
        if leg.peer not in self._unnamed:
            return False
        self._unnamed.remove(leg.peer)
        if not self._unnamed:
            self._talker_wait.stop()
        return True

    def report_emergency(self, leg: Leg, unit: int | None, talk: Talk | None) -> Talk | None:
        if not self._home:
            # Its own RFSS would take our re-INVITE for a second emergency.
            self._declare(True, but=leg)
        if talk:
            return evolve(talk, alert=self._local.settings.alert_on_emergency)
        report_without_talk(self._local, self._number, unit)
        return None

    def leg_ended(self, leg: Leg, reason: str) -> None:
        peer, refusal, is_first_try = leg.peer, leg.refusal, leg not in self._second_tries
        self._second_tries.discard(leg)
        cause = Cause.of(refusal) if refusal else None
        if self._home and is_first_try and cause in _FORGOTTEN:
            self._try_again(peer, peer.register(self._number))
        elif not self._home and is_first_try and leg.is_forgotten:
            self._try_again(peer, None)
        elif refusal and cause is not Cause.COLLISION:
            self._local.context.discard("calls-refused", f"talkgroup {self._number}, {peer.name}: {reason}")
        if refusal and cause is Cause.UNKNOWN_GROUP and not self._home:
            peer.note_interest(self._number, 0)
        super().leg_ended(leg, reason)

    def _try_again(self, peer: Peer, registered: Deferred[SipMessage] | None) -> None:
        def go_on(response: SipMessage) -> None:
            if leg and response.status >= 300:
                leg.fail(f"it refuses our registration: {explain(response)}")
            elif response.status < 300:
                if leg and not leg.is_over:
                    self._invite(leg)
                peer.register_all()

        if leg := self._leg_to(peer):
            self._second_tries.add(leg)
            if registered is None:
                self._invite(leg)
            else:
                registered.addCallback(go_on)

    def _leg_to(self, peer: Peer, emergency: bool = False) -> Leg | None:
        try:
            return self._new_leg(peer, emergency)
        except OSError as error:
            self._problem = str(error)
            self._local.context.discard("ports-exhausted", f"talkgroup {self._number}: {error}")
            return None

    def _invite(self, leg: Leg) -> None:
        local, group, peer = self._local, self._group, leg.peer
        target = SipTarget(
            uri=group.uri() if self._home else group.uri(peer.name),
            to=group.uri(),
            from_=group.uri(),
            remote=peer.remote,
            route=f"sip:TIA-P25-Groupcall@{peer.name};lr" if self._home else None,
        )
        leg.invite(local.agent.call(target, group.uri(local.name), _SESSION_NAME), self._emergency)
        leg.set_up_limit.start(LONGEST_SET_UP)

    def _expect_talker(self, peer: Peer) -> None:
        self._unnamed.add(peer)
        if not self._talker_wait.running:
            self._talker_wait.start(TALKER_WAIT)
        if not self._home:
            self._declare(True)

    def _report_unnamed(self) -> None:
        report_without_talk(self._local, self._number)
        self._forget_unnamed()

    def _forget_unnamed(self) -> None:
        """Once reported, an emergency is the next talker's only while its leg's priority lasts."""
        if self._unnamed and not self._talker_wait.running:
            self._unnamed &= {leg.peer for leg in self.legs if leg.emergency}

    def _settle(self) -> None:
        self._forget_unnamed()
        super()._settle()

    def _hang_up_if_idle(self) -> None:
        hang = self._local.settings.hang
        left = hang if self._floor.is_busy else self._floor.active_at + hang - self._local.scheduler.now()
        if left > 1e-6:
            self._hang.start(left)
        else:
            self.close()

    def _ended(self) -> None:
        self._hang.close()
        if self._talker_wait.running:
            self._talker_wait.close()
            self._report_unnamed()
        self._report_over()
