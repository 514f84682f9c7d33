"""One INVITE until its ACK, sent or received, with its PRACKs (RFC 3261 13.2 and 13.3, RFC 3262)."""

import secrets
from collections.abc import Callable, Iterable, Sequence

from attrs import define, evolve, field
from twisted.internet.defer import Deferred

from iwf.sip.body import Part
from iwf.sip.dialog import Dialog, Stack
from iwf.sip.headers import Header
from iwf.sip.message import Request, Response
from iwf.sip.retries import Retries
from iwf.sip.sdp import has_sdp
from iwf.sip.server import IncomingRequest, InviteServer, Retransmitter
from iwf.sip.syntax import number, unique

MAX_FORKS = 16


@define
class _Fork:
    """One answerer. A first INVITE may reach several."""

    dialog: Dialog
    rseq: int | None = None
    has_answered: bool = False
    ack: Request | None = None
    ack_branch: str = field(factory=lambda: f"z9hG4bK{unique()}")


class Invitation:
    """One INVITE that we send.

    `answer` fires with the final response, and `dialog` is then the one that a 2xx confirmed.
    """

    def __init__(
        self,
        dialog: Dialog,
        headers: Iterable[Header],
        parts: Sequence[Part],
        progressed: Callable[[Response], None],
    ) -> None:
        self.dialog = dialog
        self.answer: Deferred[Response] = Deferred()
        self._first = not dialog.has_other_side
        self._progressed = progressed
        self._forks: dict[str | None, _Fork] = {}
        request = dialog.build("INVITE", headers, parts)
        self._cseq = request.cseq.number
        self._credentials: list[Header] = []
        self._outgoing: Retries | None = dialog.stack.sender.start(
            request,
            dialog.trunk,
            dialog.hops(),
            dialog.contact,
            self._received,
            None,
            self._start_over,
            dialog.login,
        )

    def early_dialog(self, tag: str | None) -> Dialog | None:
        return self._forks[tag].dialog if tag in self._forks else None

    def has_early_answer(self, tag: str | None) -> bool:
        """Whether a reliable provisional response has settled our offer, so that another may be made."""
        return tag in self._forks and self._forks[tag].has_answered

    def cancel(self) -> None:
        if self._outgoing:
            self._outgoing.cancel()

    def _start_over(self) -> int:
        """Early dialogs end with the try that made them."""
        self._forks.clear()
        self._cseq = self.dialog.next_cseq()
        return self._cseq

    def _received(self, response: Response) -> None:
        if response.final and self._outgoing:
            self._credentials, self._outgoing = self._outgoing.credentials, None
        if response.status >= 300:
            self.answer.callback(response)
        elif response.status > 100 and (fork := self._fork(response)):
            if response.ok:
                self._acknowledge(fork, response)
            elif self._is_news(fork, response):
                self._progressed(response)

    def _fork(self, response: Response) -> _Fork | None:
        tag = response.to.tag
        # Those that only ring never take the room of one that answers.
        if tag not in self._forks and len(self._forks) < MAX_FORKS * (2 if response.ok else 1):
            self._forks[tag] = _Fork(evolve(self.dialog) if self._first else self.dialog)
            if self._first:
                self._forks[tag].dialog.confirm(response)
        return self._forks.get(tag)

    def _is_news(self, fork: _Fork, response: Response) -> bool:
        """A reliable response gets one PRACK. Its repeats, and one that is out of order, get nothing."""
        rseq = number(response.headers.get("RSeq"))
        if rseq is None or "100rel" not in response.headers.tokens("Require"):
            return True
        if fork.rseq is not None and rseq != fork.rseq + 1:
            return False
        fork.rseq = rseq
        fork.has_answered |= bool(response.body)
        fork.dialog.retarget(response)
        fork.dialog.send("PRACK", [("RAck", f"{rseq} {self._cseq} INVITE")])
        return True

    def _acknowledge(self, fork: _Fork, response: Response) -> None:
        """13.2.2.4: every 2xx gets its ACK, and an answerer that we no longer want gets a BYE."""
        dialog, repeat = fork.dialog, fork.ack is not None
        if fork.ack is None:
            if self._first:
                dialog.confirm(response)
            dialog.retarget(response)
            fork.ack = dialog.build("ACK", self._credentials, dialog.ack_parts, cseq=self._cseq)
        dialog.stack.sender.acknowledge(fork.ack, dialog.trunk, dialog.hops(), fork.ack_branch)
        if self._first and not repeat and (self.answer.called or response.fault):
            dialog.send("BYE")
        if not self.answer.called:
            self.dialog = dialog
            self.answer.callback(response.believed)


PROGRESS_EVERY = 60
"""13.3.1.1: a proxy gives up on an INVITE of which it hears nothing."""


class Answering:
    """One INVITE that we receive. It repeats a 2xx until its ACK, and a reliable 1xx until its PRACK."""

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
