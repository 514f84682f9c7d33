"""Our login at the hub, and the sorting of what the hub sends."""

from collections.abc import Callable
from enum import Enum, auto

from iwf.adapter import Context, HubLink
from iwf_p25 import session
from iwf_p25.envelope import (
    NO_SUBFUNCTION,
    P25_MODE,
    UNNUMBERED,
    Envelope,
    Function,
    new_stream_id,
    read_envelope,
)
from iwf_p25.settings import P25Settings


class _Step(Enum):
    """What the hub is to accept next."""

    LOGIN = auto()
    PASSWORD = auto()
    CONFIGURATION = auto()


class FneLink(HubLink):
    def __init__(
        self,
        context: Context,
        settings: P25Settings,
        *,
        joined: Callable[[], None],
        traffic: Callable[[Envelope], None],
        told_to_stop: Callable[[int], None],
    ) -> None:
        super().__init__(context, settings.hub)
        self._settings = settings
        self._joined = joined
        self._traffic = traffic
        self._told_to_stop = told_to_stop
        self._step = _Step.LOGIN
        self._login_id = 0
        self._acceptances: set[bytes] = set()
        self._unlisted: frozenset[int] = frozenset()

    def log_in(self) -> None:
        self._step, self._login_id, self._acceptances = _Step.LOGIN, new_stream_id(), set()
        self._send(Function.LOGIN, session.login(self._settings.peer_id), self._login_id, sequence=0)

    def ping(self) -> None:
        self._send(Function.PING, session.EMPTY, new_stream_id())

    def log_out(self) -> None:
        self._send(Function.LEAVE, session.EMPTY, new_stream_id(), sequence=0)

    def send_traffic(self, message: bytes, stream_id: int, sequence: int = UNNUMBERED) -> None:
        # The hub refuses traffic from a peer that is logging in, and that would end the login.
        if self.up:
            self._send(Function.TRAFFIC, message, stream_id, P25_MODE, sequence)

    def stop_talker(self, site: int, destination: int, stream_id: int) -> None:
        """The hub passes it to the peer that it names as its origin."""
        if self.up:
            self._send(
                Function.CALL_CONTROL, session.stop(site, destination), stream_id, P25_MODE, origin=site
            )

    def announce(self, kind: session.Announcement, message: bytes) -> None:
        if self.up:
            self._send(Function.ANNOUNCE, message, 0, kind)

    def received(self, datagram: bytes) -> None:
        envelope = read_envelope(datagram)
        if envelope.peer != self._settings.peer_id:
            raise ValueError(f"it is for peer {envelope.peer}")
        # What the hub sends once it has let us in may overtake its word that it has.
        admitted = self._step is _Step.CONFIGURATION
        match envelope.function, envelope.subfunction:
            case Function.ACCEPTED, _:
                self._accepted(envelope)
            case Function.REFUSED, _:
                self._refused(session.read_refusal(envelope.message))
            case Function.CLOSING, _:
                self.fail("the hub is closing")
            case Function.PONG, _ if self.up:
                self.answered()
            case Function.TRAFFIC, mode if mode == P25_MODE and admitted:
                if envelope.origin != self._settings.peer_id:
                    self._traffic(envelope)
            case Function.CALL_CONTROL, mode if mode in (P25_MODE, NO_SUBFUNCTION) and admitted:
                if (destination := session.read_stop(envelope.message)) is not None:
                    self._told_to_stop(destination)
            case Function.LIST, kind if kind == session.ACTIVE_TALKGROUPS:
                self._check_talkgroups(session.read_list(kind, envelope.message))
            case _:
                self.context.count("packets-ignored")

    def _accepted(self, envelope: Envelope) -> None:
        """An acceptance does not name its step, so a duplicate could pass for the next one."""
        if self.up or envelope.stream_id != self._login_id or envelope.message in self._acceptances:
            self.context.count("packets-ignored")
            return
        settings = self._settings
        if self._step is _Step.LOGIN:
            salt = session.read_salt(envelope.message)
            proof = session.authentication(settings.peer_id, salt, settings.password)
            self._step = _Step.PASSWORD
            self._send(Function.AUTHENTICATE, proof, self._login_id, sequence=1)
        elif self._step is _Step.PASSWORD:
            self._step = _Step.CONFIGURATION
            self._send(Function.CONFIGURE, session.configuration(settings.identity, "iwf"), self._login_id)
        else:
            self.logged_in()
            self._joined()
        self._acceptances.add(envelope.message)
        self.answered()

    def _refused(self, reason: int) -> None:
        why = session.explain_refusal(reason)
        if self.up and reason in session.PASSING_REFUSALS:
            self.context.discard("refusals", f"the hub refuses a packet: {why}")
        elif self._step is _Step.PASSWORD and reason == session.UNAUTHORISED:
            self.context.discard("wrong-passwords", "the hub refuses the password")
            self.fail("the hub refuses the password")
        else:
            self.fail(f"the hub refuses {'our traffic' if self.up else 'the login'}: {why}")

    def _check_talkgroups(self, active: list[int]) -> None:
        """The hub drops speech for any other talkgroup without a word."""
        unlisted = self.context.talkgroups.difference(active)
        if unlisted and unlisted != self._unlisted:
            self.context.discard("unlisted-talkgroups", f"not active at the hub: {sorted(unlisted)}")
        self._unlisted = unlisted

    def _send(
        self,
        function: Function,
        message: bytes,
        stream_id: int,
        subfunction: int = NO_SUBFUNCTION,
        sequence: int = UNNUMBERED,
        origin: int | None = None,
    ) -> None:
        envelope = Envelope(
            function=function,
            subfunction=subfunction,
            stream_id=stream_id,
            peer=self._settings.peer_id,
            origin=origin or self._settings.peer_id,
            sequence=sequence,
            message=message,
        )
        self.send(envelope.encode())
