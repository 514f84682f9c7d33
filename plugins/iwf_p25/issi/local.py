"""Our own RFSS: what its registrations and calls share."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress

from twisted.internet.defer import Deferred, gatherResults

from iwf.adapter import Context, Event, Result, RtpPorts, Scheduler, SipAgent, SipRequest, UdpSocket
from iwf_p25.issi.identity import Numbering
from iwf_p25.issi.messages import BODY_TYPES, BOUNDARY, Cause
from iwf_p25.issi.settings import IssiSettings

RESERVED_SHARE = 10
"""One in so many of the ports is for emergency calls alone."""


class LocalRfss:
    """Raises `OSError` if it cannot listen.

    The IWF may deliver an event from within `submit`. That waits for the next turn, as results do, so no
    procedure here is entered twice.
    """

    def __init__(
        self,
        context: Context,
        settings: IssiSettings,
        received: Callable[[SipRequest], None],
        delivered: Callable[[Event], None],
    ) -> None:
        neighbours = {name: (address.host, address.port) for name, address in settings.peers.items()}
        hosts = {host for host, _ in neighbours.values()}
        self.context = context
        self.settings = settings
        self.name = settings.rfss
        self.address = settings.advertise or settings.listen.host
        self.numbering = Numbering(context, settings.home, settings.default_unit)
        usual = len(settings.ports) - len(settings.ports) // RESERVED_SHARE
        self._ports = RtpPorts(context, settings.listen.host, settings.ports[:usual])
        self._reserve = RtpPorts(context, settings.listen.host, settings.ports[usual:])
        self.scheduler = Scheduler(context.reactor)
        self.agent = SipAgent(
            context,
            settings.listen,
            received,
            hosts.__contains__,
            advertise=self.address,
            methods=["REGISTER"],
            body_types=BODY_TYPES,
            name=self.name,
            neighbours=neighbours,
            boundary=BOUNDARY,
        )
        self._delivered = delivered
        self._closing: set[Deferred[None]] = set()
        self._is_submitting = False
        self._waiting: deque[Event] = deque()

    def submit(self, event: Event, settled: Callable[[Result], None] | None = None) -> None:
        self._is_submitting = True
        try:
            result = self.context.submit(event)
        finally:
            self._is_submitting = False
        if settled:
            result.addCallback(lambda outcome: self.scheduler.soon(lambda: settled(outcome)))

    def deliver(self, event: Event) -> None:
        if self._is_submitting or self._waiting:
            self._waiting.append(event)
            self.scheduler.soon(lambda: self._delivered(self._waiting.popleft()))
        else:
            self._delivered(event)

    def open_port(self, received: Callable[[bytes, tuple[str, int]], None], emergency: bool) -> UdpSocket:
        """Raises `OSError` if none is free."""
        try:
            return self._ports.open(received)
        except OSError:
            if emergency:
                with suppress(OSError):
                    return self._reserve.open(received)
            raise

    def close_port(self, socket: UdpSocket) -> None:
        self._closing.add(closed := socket.close())
        closed.addCallback(lambda _: self._closing.discard(closed))

    def close(self) -> Deferred[list[None]]:
        """Fires when every port is free again."""
        self.scheduler.stop()
        return gatherResults([self.agent.close(), *self._closing])

    def refuse(self, request: SipRequest, cause: Cause, detail: str | None = None) -> None:
        """With a `detail`, it is something for the operator to mend."""
        request.respond(cause.status, [cause.header(self.name)])
        if detail:
            self.context.discard("requests-refused", f"{request.method} from {request.sender}: {detail}")
