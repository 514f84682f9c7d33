"""SIP over UDP for adapters: a user agent on the IWF's own stack, with its transactions and dialogs."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from attrs import evolve, frozen
from twisted.internet.defer import Deferred
from twisted.internet.error import CannotListenError

from iwf.adapter.base import Context, guarded
from iwf.adapter.sdp import SdpAudio, describe
from iwf.adapter.udp import Remote
from iwf.base.address import SocketAddress
from iwf.base.caches import Recent
from iwf.base.timing import Scheduler, nothing
from iwf.sip import (
    Address,
    Contact,
    Destination,
    Dialog,
    Endpoint,
    Header,
    Hop,
    IncomingRequest,
    InviteServer,
    Malformed,
    Part,
    Request,
    Response,
    Session,
    Settings,
    Uri,
)
from iwf.sip.digest import Verifier
from iwf.sip.limits import Refusals
from iwf.sip.sdp import SDP_TYPE, Description
from iwf.sip.server import RefusedRequest

Headers = Sequence[Header]
Bodies = Sequence[tuple[str, bytes]]
"""Each with its content type. Several travel as `multipart/mixed`."""

_NOT_UNDERSTOOD = (400, 405, 415, 416, 420, 501)
_NOT_TAKEN = (415, 416, 420, 481, 503)


class SipMessage:
    """A request or a response that has arrived. One that never came is a 408 or 503 with no `source`."""

    def __init__(self, message: Request | Response, source: Hop | None) -> None:
        self._message = message
        self.source: Remote | None = source and (source.host, source.port)
        self.status: int = message.status if isinstance(message, Response) else 0
        self.reason: str = message.reason if isinstance(message, Response) else ""

    def header(self, name: str) -> str | None:
        """The first line of that name, which may be written in any case or in its compact form."""
        return self._message.headers.get(name)

    def address(self, name: str) -> Uri | None:
        """The first readable URI in a header such as From, To, Contact or Route."""
        return next((each.uri for each in self._message.addresses(name)), None)

    def body(self, content_type: str) -> bytes | None:
        """The body or part of that type. One that names no type is `text/plain`."""
        with suppress(Malformed):
            return next(
                (each.content for each in self._message.parts if each.content_type == content_type), None
            )
        return None


class SipRequest(SipMessage):
    """A request that awaits its response. It is refused with 500 if the adapter raises an exception."""

    def __init__(self, incoming: IncomingRequest) -> None:
        super().__init__(incoming.request, incoming.source)
        self._incoming = incoming
        self.method: str = incoming.request.method
        self.uri: Uri = Uri.parse(incoming.request.uri)
        self.sender: str = incoming.request.via.host.lower()
        """The host, or the name, in the topmost Via."""

    def respond(self, status: int, headers: Headers = (), bodies: Bodies = ()) -> None:
        """Does nothing after a final response. An INVITE is accepted with `SipCall.accept` instead."""
        self._incoming.respond(status, headers, _parts(bodies))


@frozen(kw_only=True)
class SipTarget:
    """The URIs of a first request, and the address to which it is sent. `route` is a loose route."""

    uri: str
    to: str
    from_: str
    remote: Remote
    route: str | None = None


class SipCall:
    """One INVITE dialog, from `SipAgent.call` or `SipAgent.answer`. Set its `on_` attributes to follow it."""

    def __init__(self, context: Context, dialog: Dialog, sdp_name: str, boundary: str | None) -> None:
        self.on_progress: Callable[[SipMessage], None] = nothing
        """A provisional response to an INVITE of ours."""
        self.on_change: Callable[[SipRequest], None] = lambda request: request.respond(488)
        """A re-INVITE, or an UPDATE with a body. Call `accept`, or refuse it with its `respond`."""
        self.on_ack: Callable[[SipMessage], None] = nothing
        self.on_end: Callable[[str], None] = nothing
        """Once, with the reason, unless we hung up or the first INVITE was refused."""
        self._context = context
        self._session = Session(dialog, _Listener(self))
        self._sdp_name = sdp_name
        self._boundary = boundary
        self._origin, self._version = secrets.randbits(31), 0
        self._described: Description | None = None
        self._offer: bytes | None = None

    def invite(
        self, audio: SdpAudio, headers: Headers = (), bodies: Bodies = (), ack: Bodies = ()
    ) -> Deferred[SipMessage]:
        """The first INVITE or, in an established call, a re-INVITE. `ack` is the body of its ACK.

        A re-INVITE that crosses the peer's is sent again, with what `headers` holds by then.
        """
        session = self._session
        session.dialog.ack_parts = _parts(ack)
        if session.established:
            sent = session.reinvite(lambda: (headers, [self._sdp(audio), *_parts(bodies)]))
        else:
            sent = session.call(headers, [self._sdp(audio), *_parts(bodies)])
        return Deferred.fromCoroutine(sent).addCallback(_response)

    def use_login(self, user: str, password: str) -> None:
        """Answer digest challenges to our INVITEs with these."""
        self._session.dialog.login = user, password

    def progress(self, status: int, headers: Headers = ()) -> None:
        self._session.progress(status, headers)

    def accept(
        self, request: SipRequest, audio: SdpAudio, headers: Headers = (), bodies: Bodies = ()
    ) -> None:
        """Send the 200. Where the request has no offer, `audio` is ours, and the ACK brings the answer."""
        self._offer = request.body(SDP_TYPE) or self._offer
        self._session.respond(request._incoming, 200, headers, [self._sdp(audio), *_parts(bodies)])

    def hang_up(self) -> None:
        """In any state: with BYE, with CANCEL, or with 480 to an INVITE that has no answer yet."""
        self._session.hang_up()

    def _sdp(self, audio: SdpAudio) -> Part:
        described = describe(audio, self._offer)
        self._version += described != self._described
        self._described = described
        return evolve(described.to_part(self._origin, self._version, self._sdp_name), boundary=self._boundary)


class _Listener:
    """The `SessionListener` of a `SipCall`."""

    def __init__(self, call: SipCall) -> None:
        self._call = call

    def progressed(self, response: Response) -> None:
        with guarded(self._call._context, "on_progress"):
            self._call.on_progress(_response(response))

    def modified(self, incoming: IncomingRequest) -> None:
        _serve(self._call._context, self._call.on_change, incoming)

    def acknowledged(self, ack: Request) -> None:
        with guarded(self._call._context, "on_ack"):
            self._call.on_ack(SipMessage(ack, self._call._session.dialog.neighbour))

    def info_received(self, request: Request) -> None:
        self._call._context.count("packets-ignored")

    async def refresh(self) -> Response:
        call = self._call
        assert call._described
        same = call._described.to_part(call._origin, call._version, call._sdp_name)
        return await call._session.reinvite(lambda: ((), [same]))

    def ended(self, reason: str) -> None:
        with guarded(self._call._context, "on_end"):
            self._call.on_end(reason)


class SipAgent:
    """An adapter's SIP user agent. Raises `OSError` if it cannot bind.

    `received` gets each INVITE, and each request of `methods`, that is outside a dialog and comes from an
    address that `admits` takes. Nothing is sent to any other address. OPTIONS is answered for it. A request
    that is refused as not understood, by the agent or by the adapter, is kept for the operator.

    With a `name`, that stands for our address in Via, and `neighbours` gives the address of each other name.
    Only they are heard, and no extension of RFC 3261 is used. `plain` asks for the latter alone.
    `boundary` goes between a call's SDP and its other bodies, in place of a random one.
    """

    def __init__(
        self,
        context: Context,
        listen: SocketAddress,
        received: Callable[[SipRequest], None],
        admits: Callable[[str], bool],
        *,
        advertise: str | None = None,
        methods: Sequence[str] = (),
        body_types: Sequence[str] = (),
        sdp_name: str = "-",
        name: str | None = None,
        neighbours: Mapping[str, Remote] | None = None,
        plain: bool = False,
        boundary: str | None = None,
    ) -> None:
        settings = Settings(
            listen=(Hop("udp", listen.host, listen.port),),
            advertise=advertise,
            methods=tuple(methods),
            body_types=tuple(body_types),
            plain=plain or name is not None,
            name=name,
            neighbours={known: Hop("udp", *remote) for known, remote in (neighbours or {}).items()},
        )
        self.on_refused_invite: Callable[[SipMessage], None] = nothing
        """A well-formed INVITE has been refused for good, such as one of a call that we no longer have."""
        self._context = context
        self._sdp_name = sdp_name
        self._boundary = boundary
        self._scheduler = scheduler = Scheduler(context.reactor)
        self._registrations = Recent[SipTarget, Dialog](scheduler.now, most=100_000)
        self._verifier = Verifier(scheduler.now)
        application, refusals = _Application(context, received, admits), _Refusals(context, scheduler)
        # Any request of a radio system may be a call for help, so none is shed while there is room.
        self._endpoint = Endpoint(context.reactor, scheduler, settings, application, lambda _: True, refusals)
        self._endpoint.servers.on_refusal = self._refused
        try:
            self._endpoint.start()
        except CannotListenError as error:
            raise OSError(f"cannot listen on {listen}: {error.socketError}") from error
        self.port: int = self._endpoint.bound[0].port

    def request(
        self, method: str, target: SipTarget, headers: Headers = (), bodies: Bodies = ()
    ) -> Deferred[SipMessage]:
        """The final response to a request outside any call. REGISTERs to one target share a Call-ID."""
        dialog = self._registrations.get(target) if method == "REGISTER" else None
        dialog = dialog or self._dialog(target, None)
        if method == "REGISTER":
            self._registrations.put(target, dialog)
        headers = [*self._endpoint.stack.settings.listing("Allow"), *headers]
        return dialog.send(method, headers, _parts(bodies)).addCallback(_response)

    def call(self, target: SipTarget, contact: str, sdp_name: str | None = None) -> SipCall:
        """A call of ours, to `invite` on. `contact` is our URI."""
        dialog = self._dialog(target, Contact("", uri=contact))
        return SipCall(self._context, dialog, sdp_name or self._sdp_name, self._boundary)

    def answer(self, invite: SipRequest, contact: str, sdp_name: str | None = None) -> SipCall:
        """The call that this INVITE begins, to `progress` and `accept` on."""
        incoming = invite._incoming
        assert isinstance(incoming, InviteServer)
        dialog = Dialog.answering(self._endpoint.stack, incoming, Contact("", uri=contact), ())
        call = SipCall(self._context, dialog, sdp_name or self._sdp_name, self._boundary)
        call._session.answer(incoming)
        return call

    def authenticate(
        self, request: SipRequest, realm: str, passwords: Mapping[str, str], algorithms: Sequence[str]
    ) -> str | None:
        """The user whose password the request proves by digest. With None, it has had its 401 or 403.

        `algorithms` are offered in order, and are among `MD5`, `SHA-256` and `SHA-512-256`.
        """
        incoming = request._incoming
        verdict = self._verifier.check(incoming.request, incoming.source.host, realm, passwords, algorithms)
        if verdict.challenges:
            self._context.count("challenges")
            incoming.refuse_and_forget(401, verdict.challenges)
        elif verdict.user is None:
            self._context.discard("wrong-passwords", f"a wrong user or password from {incoming.source}")
            incoming.refuse_and_forget(403)
        return verdict.user

    def close(self) -> Deferred[None]:
        """What has been sent so far is not repeated, and no response is reported any more."""
        self._scheduler.stop()
        return Deferred.fromCoroutine(self._endpoint.stop())

    def _dialog(self, target: SipTarget, contact: Contact | None) -> Dialog:
        hops = (Hop("udp", *target.remote),)
        destination = Destination(uri=target.uri, from_=target.from_, to=target.to, hops=hops)
        dialog = Dialog.towards(self._endpoint.stack, destination, contact)
        dialog.routes = (Address(Uri.parse(target.route)),) if target.route else ()
        return dialog

    def _refused(self, refused: RefusedRequest) -> None:
        if refused.status in _NOT_UNDERSTOOD:
            self._context.keep("unknown-requests", refused.request.wire)
        if refused.status in _NOT_TAKEN and refused.request.method == "INVITE":
            with guarded(self._context, "on_refused_invite"):
                self.on_refused_invite(SipMessage(refused.request, None))


class _Application:
    def __init__(
        self, context: Context, received: Callable[[SipRequest], None], admits: Callable[[str], bool]
    ) -> None:
        self._context = context
        self._received = received
        self._admits = admits

    def admits(self, host: str) -> bool:
        return self._admits(host)

    may_send_to = admits

    def routes_domain(self, name: str) -> bool:
        """A Contact without a port is reached by the way that its message came."""
        return True

    def request_received(self, incoming: IncomingRequest) -> None:
        _serve(self._context, self._received, incoming)


class _Refusals(Refusals):
    """Counts under the names that every adapter uses."""

    def __init__(self, context: Context, scheduler: Scheduler) -> None:
        super().__init__(scheduler)
        self._context = context

    def note(self, reason: str, remote: Hop, problem: str) -> None:
        what = {"stranger": "strangers", "transactions": "overload", "dialogs": "overload"}
        self._context.discard(what.get(reason, "bad-packets"), f"SIP from {remote}: {problem}")


def _serve(context: Context, handler: Callable[[SipRequest], None], incoming: IncomingRequest) -> None:
    request = SipRequest(incoming)
    with guarded(context, f"the handling of {request.method}"):
        handler(request)
        return
    incoming.respond(500)


def _response(response: Response) -> SipMessage:
    return SipMessage(response, None if response.local else response.source)


def _parts(bodies: Bodies) -> list[Part]:
    return [Part(content_type, content) for content_type, content in bodies]
