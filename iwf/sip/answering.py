"""One INVITE that we receive, until its ACK (RFC 3261 13.3, RFC 3262 3)."""

import secrets
from collections.abc import Callable, Iterable, Sequence

from iwf.sip.body import Part
from iwf.sip.dialog import Stack
from iwf.sip.headers import Header
from iwf.sip.repeater import Retransmitter
from iwf.sip.sdp import has_sdp
from iwf.sip.server import IncomingRequest, InviteServer

PROGRESS_EVERY = 60
"""13.3.1.1: a proxy gives up on an INVITE of which it hears nothing."""


class Answering:
    """Repeats a 2xx until its ACK, and a reliable provisional response until its PRACK."""

    def __init__(self, stack: Stack, invite: InviteServer, no_ack: Callable[[], None]) -> None:
        self.invite = invite
        self.awaits_ack = False
        self._settings = stack.settings
        self._no_ack = no_ack
        self._repeater = Retransmitter(stack.scheduler, invite.send_again)
        self._limit = stack.scheduler.timer(self._time_is_up)
        self._rseq = secrets.randbelow(2**30)
        self._awaits_prack = False
        self._progress: tuple[int, list[Header]] = 180, []
        self._progress_is_due = False
        self._reminder = stack.scheduler.timer(lambda: self.progress(*self._progress))

    @property
    def in_progress(self) -> bool:
        return self.awaits_ack or not self.invite.answered

    @property
    def awaits_answer(self) -> bool:
        """The INVITE had no offer, so our 2xx made one that the ACK will answer."""
        return self.awaits_ack and not has_sdp(self.invite.request.parts)

    def progress(self, status: int, headers: Iterable[Header]) -> None:
        """Reliably only where that is required. Never with SDP, so a final response need not wait."""
        if self.invite.answered:
            return
        self._progress = status, headers = status, list(headers)
        self._progress_is_due = self._awaits_prack
        self._reminder.start(PROGRESS_EVERY)
        if "100rel" not in self.invite.request.headers.tokens("Require"):
            self.invite.respond(status, headers)
        # RFC 3262 5: to an INVITE without an offer, a reliable response would have to make one.
        elif not self._awaits_prack and has_sdp(self.invite.request.parts):
            self._rseq += 1
            self._awaits_prack = True
            self.invite.respond(status, [*headers, ("Require", "100rel"), ("RSeq", str(self._rseq))])
            self._repeater.start(self._settings.t1)
            self._limit.start(self._settings.timeout)

    def prack_received(self, prack: IncomingRequest) -> None:
        expected = [str(self._rseq), str(self.invite.request.cseq.number), "INVITE"]
        if not self._awaits_prack or (prack.request.headers.get("RAck") or "").split() != expected:
            prack.respond(481)
            return
        self._awaits_prack = False
        prack.respond(200)
        if not self.invite.answered:
            self._repeater.stop()
            self._limit.stop()
            if self._progress_is_due:
                self.progress(*self._progress)

    def finish(self, status: int, headers: Iterable[Header] = (), parts: Sequence[Part] = ()) -> None:
        if self.invite.answered:
            return
        self.stop()
        self.invite.respond(status, headers, parts)
        if status < 300:
            self.awaits_ack = True
            self._repeater.start(self._settings.t1, self._settings.t2)
            self._limit.start(self._settings.timeout)

    def stop(self) -> None:
        self.awaits_ack = False
        self._reminder.stop()
        self._repeater.stop()
        self._limit.stop()

    def _time_is_up(self) -> None:
        awaited_ack = self.awaits_ack
        self.stop()
        if awaited_ack:
            self._no_ack()
        else:
            self.invite.cancel(504)
