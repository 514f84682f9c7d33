"""One call of a `sip` adapter, placed or answered: its offers and answers, and whether it still lives."""

from collections.abc import Callable
from typing import Protocol

from iwf.adapter import Context, Scheduler, SipCall, SipMessage, SipRequest
from iwf_analog.sip_media import CallMedia

SDP = "application/sdp"
PATIENCE = 8.0
"""Seconds that an INVITE of ours waits for any response. It is sent five times in that time."""
LONGEST_RING = 60.0
NEXT_PACKET = 0.2
"""Seconds in which a far end that is sending RTP has sent some more."""
_GONE = (404, 408, 410, 480, 481, 502, 503, 504, 604)
"""RFC 3261 12.2.1.2, and what proxies say of a far end that has gone. Any other is a sign of life."""


class Bridge(Protocol):
    """The adapter, as its calls see it."""

    context: Context
    scheduler: Scheduler

    def leg_ended(self, leg: "Leg", reason: str) -> None: ...


class Leg:
    """`host` is where the far end's signalling comes from. `admits` decides on a re-INVITE from elsewhere."""

    def __init__(
        self,
        bridge: Bridge,
        call: SipCall,
        media: CallMedia,
        name: str,
        host: str,
        admits: Callable[[SipRequest], object],
    ) -> None:
        self.media = media
        self.name = name
        self.host = host
        self.confirmed_at: float | None = None
        self._bridge = bridge
        self._call = call
        self._admits = admits
        self._over = self._awaits_answer = self._is_ringing = False
        self._askers: list[Callable[[Leg, bool], None]] = []
        self._asked_at = 0.0
        self._quiet = bridge.scheduler.timer(self._probe)
        self._deadline = bridge.scheduler.timer(lambda: self._lose("it does not answer"))
        call.on_change, call.on_ack = self._reinvited, self._acknowledged
        call.on_progress, call.on_end = self._progressed, self.end

    def invite(self) -> None:
        """Our first INVITE; or a re-INVITE that changes nothing, which a peer that has restarted refuses."""
        self._deadline.start(PATIENCE)
        self._call.invite(self.media.offer()).addCallback(self._answered)

    def accept(self, invite: SipRequest) -> None:
        """Send the 200, or a 488 that leaves an established call as it was (RFC 3261 14.2)."""
        offer = invite.body(SDP)
        if offer and (problem := self._take(offer)):
            invite.respond(488)
            if self.confirmed_at is None:
                self.end(problem)
        else:
            self._awaits_answer = not offer
            self._call.accept(invite, self.media.answer() if offer else self.media.offer())

    def ask_if_there(self, answer: Callable[["Leg", bool], None]) -> None:
        """`answer` is told, never from here, of the far end's next sign of life or of the call's end."""
        if not self._askers:
            self._quiet.start(NEXT_PACKET)
        self._askers.append(answer)
        self._asked_at = self._bridge.scheduler.now()

    def end(self, reason: str) -> None:
        if not self._over:
            self._over = True
            self._quiet.stop()
            self._deadline.stop()
            self._call.hang_up()
            self._bridge.leg_ended(self, reason)
            self._tell_askers(False)

    def _reinvited(self, invite: SipRequest) -> None:
        assert invite.source
        if invite.source[0] == self.host or self._admits(invite):
            self.host = invite.source[0]
            self.accept(invite)

    def _acknowledged(self, ack: SipMessage) -> None:
        self._confirm(self._take(ack.body(SDP)) if self._awaits_answer else None)

    def _progressed(self, response: SipMessage) -> None:
        if self.confirmed_at is None and not (self._is_ringing or self._over):
            self._is_ringing = True
            self._deadline.start(LONGEST_RING)

    def _answered(self, response: SipMessage) -> None:
        if self._over:
            return
        self._deadline.stop()
        answer = response.body(SDP)
        if response.status < 300:
            self._confirm(self._take(answer) if answer or self.confirmed_at is None else None)
        elif self.confirmed_at is None:
            self.end(
                f"it answers {response.status} {response.reason}" if response.source else response.reason
            )
        elif response.status in _GONE:
            self._lose("it no longer has the call")
        else:
            self._confirm(None)

    def _take(self, sdp: bytes | None) -> str | None:
        """What is wrong with it, if anything."""
        try:
            self.media.take(sdp or b"", self.host)
        except ValueError as error:
            self._bridge.context.discard("bad-sdp", f"from {self.name}: {error}")
            return str(error)
        return None

    def _confirm(self, problem: str | None) -> None:
        if problem:
            self.end(problem)
            return
        if self.confirmed_at is None:
            self.confirmed_at = self._bridge.scheduler.now()
            self._bridge.context.count("calls")
            self._bridge.context.log.info("In a call with {party}", party=self.name)
            self.media.start()
        self._quiet.start(self.media.settings.probe_interval)
        self._tell_askers(True)

    def _probe(self) -> None:
        """RTP is proof enough. A far end may send none, though, while it is silent or holds the call."""
        if self.media.heard_at > self._asked_at:
            self._tell_askers(True)
        left = self.media.heard_at + self.media.settings.probe_interval - self._bridge.scheduler.now()
        if left > 0.1 and not self._askers:
            self._quiet.start(left)
        elif not self._deadline.running:
            self.invite()

    def _tell_askers(self, is_there: bool) -> None:
        askers, self._askers = self._askers, []
        for answer in askers:
            answer(self, is_there)

    def _lose(self, reason: str) -> None:
        if self.confirmed_at is not None:
            self._bridge.context.discard("calls-lost", f"{self.name}: {reason}")
        self.end(reason)
