"""An INVITE session, from either side: set-up, changes and release (RFC 3261 13-15, RFC 3311, RFC 6086)."""

import random
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from twisted.internet.defer import Deferred, succeed

from iwf.base.timing import Scheduler, spawn
from iwf.base.waiters import Semaphore
from iwf.sip.body import Part
from iwf.sip.dialog import Dialog
from iwf.sip.headers import Header
from iwf.sip.invite import Answering, Invitation
from iwf.sip.message import Request, Response
from iwf.sip.sdp import has_sdp
from iwf.sip.server import IncomingRequest, InviteServer
from iwf.sip.session_timer import SessionTimer
from iwf.sip.syntax import split_params


class Pause:
    """A wait that can be ended, for one waiter. It never wakes inside the caller of `end`."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._over: Deferred[None] = Deferred()
        self._timer = scheduler.timer(lambda: self._over.callback(None))

    def wait(self, seconds: float) -> Deferred[None]:
        self._over = Deferred()
        self._timer.start(seconds)
        return self._over

    def end(self) -> None:
        if self._timer.running:
            self._timer.start(0)


MAX_TRIES = 6
MAX_QUEUED = 16

Content = tuple[Sequence[Header], Sequence[Part]]
"""The headers and the body that an application adds to a message."""

_OVER = Response.made_up(481, "the call has ended")


class SessionListener(Protocol):
    def progressed(self, response: Response) -> None:
        """A provisional response to an INVITE of ours."""

    def modified(self, incoming: IncomingRequest) -> None:
        """A re-INVITE, or an UPDATE with a body. Answer it with `Session.respond`, now or later."""

    def acknowledged(self, ack: Request) -> None:
        """Our 2xx has arrived."""

    def info_received(self, request: Request) -> None: ...

    async def refresh(self) -> Response:
        """Send a re-INVITE that changes nothing, for a peer that does not take UPDATE."""

    def ended(self, reason: str) -> None:
        """Once, unless we ended the session ourselves or its first INVITE failed."""


class Session:
    """One session. `call` or `answer` starts it. Our re-INVITEs wait for each other, and for the peer's."""

    def __init__(self, dialog: Dialog, listener: SessionListener, *, rather_refresh: bool = True) -> None:
        self.dialog = dialog
        self.established = False
        self.over = False
        self._stack = stack = dialog.stack
        self.listener = listener
        self._rather_refresh = rather_refresh
        self._owns_call_id = not dialog.has_other_side
        self._peer_allows: set[str] = set()
        self._ours: Invitation | None = None
        self._theirs: Answering | None = None
        self._their_update: IncomingRequest | None = None
        self._updating = False
        self._turn = Semaphore()
        self._after_glare = Pause(stack.scheduler)
        self._behind_theirs = Pause(stack.scheduler)
        self._timer = SessionTimer(
            stack.scheduler,
            None if stack.settings.plain else stack.settings.session_expires,
            refresh=lambda: spawn(self._refresh()),
            expired=lambda: self._fail("the session was not refreshed"),
        )
        stack.usages[dialog.key] = self

    async def call(self, headers: Sequence[Header], parts: Sequence[Part]) -> Response:
        """Send the first INVITE. After `hang_up`, a 2xx that still comes is released and reported as 481."""
        if self.over:
            return _OVER
        for _ in range(MAX_TRIES):
            response = await self._invite(headers, parts)
            if self.over or not self._timer.lengthen(response):
                break
        if not response.ok:
            self._close()
        elif self.over:
            self.dialog.send("BYE")
            return _OVER
        self.established = response.ok
        return response

    def answer(self, invite: InviteServer) -> None:
        """Take a first INVITE, to `progress` and `respond` to."""
        self._begin_answering(invite)

    def progress(self, status: int, headers: Iterable[Header] = ()) -> None:
        if self._theirs and self.dialog.contact:
            contact = self._theirs.invite.contact(self.dialog.contact)
            self._theirs.progress(status, [contact, *self._abilities(), *headers])

    def respond(
        self,
        incoming: IncomingRequest,
        status: int,
        headers: Sequence[Header] = (),
        parts: Sequence[Part] = (),
    ) -> None:
        """The final response to an INVITE or an UPDATE."""
        if incoming.answered:
            return
        theirs = self._theirs if self._theirs and self._theirs.invite is incoming else None
        if status < 300:
            assert self.dialog.contact is not None
            self.established |= theirs is not None
            self._learn_methods(incoming.request)
            self._dialog_of(incoming.request).retarget(incoming.request)
            timing = self._timer.accept(incoming.request, self._rather_refresh) if self.established else []
            headers = [
                incoming.contact(self.dialog.contact),
                *self._abilities("Supported"),
                *timing,
                *headers,
            ]
        (theirs.finish if theirs else incoming.respond)(status, headers, parts)

    async def reinvite(self, content: Callable[[], Content | None]) -> Response:
        """`content` is asked for at each try (14.1), and gives None if the change is no longer wanted."""
        if len(self._turn.waiting) >= MAX_QUEUED:
            return Response.made_up(491, "too many changes are waiting")
        async with self._turn:
            response = await self._try_reinvite(content)
            for _ in range(MAX_TRIES - 1):
                if response.status == 491 and not self.over:
                    await self._after_glare.wait(self._glare_delay())
                elif not self._timer.lengthen(response):
                    break
                response = await self._try_reinvite(content)
        # A change that merely times out leaves the call as it was. The next refresh finds a dead peer.
        return response if response.local and response.status == 408 else self._heed(response)

    def info(self, package: str, parts: Sequence[Part]) -> Deferred[Response]:
        if self.over:
            return succeed(_OVER)
        headers = [("Info-Package", package), ("Content-Disposition", "Info-Package")]
        return self.dialog.send("INFO", headers, parts).addCallback(self._heed)

    def hang_up(self) -> None:
        """In any state. As 15 demands, a BYE waits for the ACK of our first 2xx."""
        if self.over:
            return
        unacknowledged = self._theirs and self._theirs.awaits_ack and not self._theirs.invite.request.to.tag
        if unacknowledged:
            self._wind_down()
            return
        self._close(487 if self.established else 480)
        if self.established:
            self.dialog.send("BYE")

    def received(self, incoming: IncomingRequest) -> None:
        request = incoming.request
        dialog = self._dialog_of(request)
        if not dialog.has_other_side:
            # It may have overtaken its sender's 2xx, and a 481 would end that call.
            incoming.respond(500, [("Retry-After", "1")])
            return
        if not dialog.admits(incoming):
            return
        if request.method == "BYE":
            incoming.respond(200)
            self._end("the other side hung up")
        elif self.over:
            incoming.respond(481)
        elif request.method == "PRACK" and self._theirs:
            self._theirs.prack_received(incoming)
        elif request.method == "INFO":
            self._info_received(incoming)
        elif request.method in ("INVITE", "UPDATE"):
            self._change_requested(incoming)
        else:
            # Many take any 481 for the end of the call, so it is only for what refers to something else.
            incoming.respond(481 if request.method in ("PRACK", "NOTIFY") else 403)

    def ack_received(self, ack: Request) -> None:
        theirs = self._theirs
        if not theirs or not theirs.awaits_ack or ack.cseq.number != theirs.invite.request.cseq.number:
            return
        theirs.stop()
        if self.over:
            self._fail("released")
        else:
            self._behind_theirs.end()
            self.listener.acknowledged(ack)

    def _dialog_of(self, request: Request) -> Dialog:
        early = self._ours.early_dialog(request.from_.tag) if self._ours and not self.established else None
        return early or self.dialog

    def _change_requested(self, incoming: IncomingRequest) -> None:
        """14.2, and RFC 3311 5.2."""
        request = incoming.request
        offers = request.method == "INVITE" or has_sdp(request.parts)
        if offers and self._crosses_ours(request):
            incoming.respond(491)
        elif self._updating_us or (offers and self._theirs and not self._theirs.invite.answered):
            incoming.respond(500, [("Retry-After", str(random.randint(0, 10)))])
        elif isinstance(incoming, InviteServer):
            self._reinvited(incoming)
        elif request.parts:
            self._their_update = incoming
            incoming.on_final = lambda _: self._behind_theirs.end()
            self.listener.modified(incoming)
        else:
            self.respond(incoming, 200)

    def _crosses_ours(self, request: Request) -> bool:
        if not self._ours:
            return self._updating or bool(self._theirs and self._theirs.awaits_answer)
        return request.method == "INVITE" or not self._ours.has_early_answer(request.from_.tag)

    @property
    def _updating_us(self) -> bool:
        return bool(self._their_update and not self._their_update.answered)

    @property
    def _their_turn(self) -> bool:
        return not self.over and (self._updating_us or bool(self._theirs and self._theirs.in_progress))

    def _reinvited(self, invite: InviteServer) -> None:
        if self._theirs and self._theirs.awaits_ack:
            # Only a side that has our 2xx can invite again, so its ACK was merely lost.
            cseq = ("CSeq", f"{self._theirs.invite.request.cseq.number} ACK")
            self.ack_received(Request("ACK", invite.request.uri, [cseq]))
        if self.over:
            invite.respond(481)
        else:
            self._begin_answering(invite)
            self.listener.modified(invite)

    def _info_received(self, incoming: IncomingRequest) -> None:
        packages = self._stack.settings.info_packages
        package = split_params(incoming.request.headers.get("Info-Package") or "")[0]
        if package and package not in packages:
            incoming.respond(469, [("Recv-Info", ", ".join(packages))])
        else:
            incoming.respond(200)
            self.listener.info_received(incoming.request)

    def _begin_answering(self, invite: InviteServer) -> None:
        def answered(status: int) -> None:
            if status < 300:
                return
            theirs.stop()
            self._behind_theirs.end()
            if not self.established and invite.cancelled:
                self._end("the caller gave up")
            elif not self.established:
                self._close()

        theirs = Answering(self._stack, invite, lambda: self._fail("our answer was not acknowledged"))
        self._theirs, invite.on_final = theirs, answered

    async def _try_reinvite(self, content: Callable[[], Content | None]) -> Response:
        if self._their_turn:
            await self._behind_theirs.wait(2 * self._stack.settings.timeout)
        if self.over:
            return _OVER
        if self._their_turn or not self.established:
            return Response.made_up(491, "another request is still pending")
        wanted = content()
        return await self._invite(*wanted) if wanted else Response.made_up(487, "overtaken by a later change")

    async def _invite(self, headers: Sequence[Header], parts: Sequence[Part]) -> Response:
        headers = [*self._abilities(), *self._timer.request_headers(), *headers]
        self._ours = invitation = Invitation(self.dialog, headers, parts, self.listener.progressed)
        response = await invitation.answer
        self._ours, self.dialog = None, invitation.dialog
        if response.ok and not self.over:
            self._learn_methods(response)
            self._timer.accepted(response)
        return response

    async def _refresh(self) -> None:
        if "update" in self._peer_allows:
            self._updating = True
            response = self._heed(await self.dialog.send("UPDATE", self._timer.request_headers()))
            self._updating = False
            if response.ok and not self.over:
                self.dialog.retarget(response)
                self._timer.accepted(response)
            elif response.status in (405, 501):
                self._peer_allows.discard("update")
        else:
            response = self._heed(await self.listener.refresh())
        if not response.ok:
            self._timer.refused(response, self._glare_delay() if response.status == 491 else None)

    def _glare_delay(self) -> float:
        """14.1, and RFC 3311 5.3."""
        return random.uniform(2.1, 4) if self._owns_call_id else random.uniform(0, 2)

    def _abilities(self, *more: str) -> list[Header]:
        return self._stack.settings.listing("Allow", "Allow-Events", "Recv-Info", *more)

    def _learn_methods(self, message: Request | Response) -> None:
        self._peer_allows = message.headers.tokens("Allow") or self._peer_allows

    def _heed(self, response: Response) -> Response:
        """12.2.1.2: the other side no longer has the dialog, or is gone. Proxies still need the BYE."""
        if response.status == 481 and not self.over:
            self._fail("the other side has lost the call")
        elif response.status == 408:
            self._fail("the other side does not answer")
        return response

    def _fail(self, reason: str) -> None:
        if self._stack.usages.get(self.dialog.key) is self:
            self.dialog.send("BYE")
            self._end(reason)

    def _end(self, reason: str) -> None:
        over = self.over
        self._close()
        if not over:
            self.listener.ended(reason)

    def _close(self, pending_status: int = 487) -> None:
        self._wind_down()
        self._stack.usages.pop(self.dialog.key, None)
        if self._theirs:
            self._theirs.finish(pending_status)
            self._theirs.stop()
        if self._ours and not self.established:
            self._ours.cancel()

    def _wind_down(self) -> None:
        self.over = True
        self._timer.stop()
        self._after_glare.end()
        self._behind_theirs.end()
        if self._their_update:
            self._their_update.respond(487)
