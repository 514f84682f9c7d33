"""Asking quiet next hops whether they are there (RFC 3261 11)."""

from iwf.sip.addresses import Address, Hop, Uri, host_port
from iwf.sip.dialog import Stack
from iwf.sip.message import Request, Response
from iwf.sip.outgoing import NO_SIGN_OF_LIFE, addressed
from iwf.sip.sdp import SDP_TYPE
from iwf.sip.syntax import unique
from iwf.sip.trunk import Trunk


class Prober:
    """Sends OPTIONS to each address of a trunk of which nothing has been learnt for `interval`."""

    def __init__(self, stack: Stack, trunk: Trunk, sender: str, interval: float) -> None:
        self._stack = stack
        self._trunk = trunk
        self._sender = Address(Uri.parse(sender))
        self._interval = interval
        self._timer = stack.scheduler.timer(self.probe_what_is_due)

    def probe_what_is_due(self) -> None:
        """The first call only starts the clock. Looking at the names also keeps their answers fresh."""
        health, now, locator = self._trunk.health, self._stack.scheduler.now(), self._stack.sender.locator
        health.probed = named = {remote: hop for hop in self._trunk for remote in locator.addresses(hop)}
        oldest = now
        for remote, hop in named.items():
            address = health.of(remote)
            if address.last_known + self._interval <= now + 0.001:
                address.last_known = now
                self._probe(remote, hop)
            oldest = min(oldest, address.last_known)
        self._timer.start(oldest + self._interval - now)

    def _probe(self, remote: Hop, named: Hop) -> None:
        stack, health = self._stack, self._trunk.health
        if not (path := stack.sender.path_to(self._trunk, remote, named)):
            health.dead(remote, "sip.listen has no address of its family")
            return

        def answered(response: Response) -> None:
            if not response.final or (response.local and not silence.running):
                return
            silence.stop()
            if response.status not in NO_SIGN_OF_LIFE:
                health.alive(remote)
            else:
                health.dead(remote, response.reason if response.local else f"{remote} says {response.status}")

        def unanswered() -> None:
            if not (address.up and address.last_known > sent):
                health.dead(remote, f"no answer from {remote}")

        address, sent = health.of(remote), stack.scheduler.now()
        silence = stack.scheduler.timer(unanswered)
        silence.start(min(stack.settings.failover, stack.settings.timeout))
        request = addressed(self._options(remote), path, f"z9hG4bK{unique()}")
        probe = stack.sender.clients.start(request, path, self._trunk, answered)
        # On a connection that is slow to open, a late answer still counts.
        probe.wanted = lambda: silence.running or path.reliable

    def _options(self, remote: Hop) -> Request:
        """For the hop itself, so that a proxy does not pass it on."""
        uri = f"sip:{host_port(remote.host, remote.port)}"
        ends = [("From", str(self._sender.tagged(unique()))), ("To", f"<{uri}>")]
        rest = [("Call-ID", unique() + unique()), ("CSeq", "1 OPTIONS"), ("Accept", SDP_TYPE)]
        return Request.build("OPTIONS", uri, [*ends, *rest])
