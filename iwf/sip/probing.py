"""Asking the far end, by each next hop, whether it is there (RFC 3261 11)."""

import math

from iwf.base.timing import nothing
from iwf.sip.addresses import Address, Hop, Uri
from iwf.sip.dialog import Stack
from iwf.sip.digest import CHALLENGES, Authorization
from iwf.sip.message import Request, Response
from iwf.sip.outgoing import NO_SIGN_OF_LIFE, addressed, what_it_says
from iwf.sip.retries import repeated
from iwf.sip.sdp import SDP_TYPE
from iwf.sip.syntax import unique
from iwf.sip.trunk import Trunk

SHORTEST_INTERVAL = 2.0
"""Seconds between two probes of an address, however many requests fail."""
INTERVAL_WHILE_DOWN = 10.0


class Prober:
    """Sends OPTIONS by each address of a trunk: at start, after a failure, and when it has been quiet.

    They are for `target`, the far end's own identity, so that a proxy passes them on.
    """

    def __init__(self, stack: Stack, trunk: Trunk, sender: str, target: str, interval: float) -> None:
        self._stack = stack
        self._trunk = trunk
        self._sender = Address(Uri.parse(sender))
        self._target = target
        self._interval = interval
        self._timer = stack.scheduler.timer(self.probe_what_is_due)
        self._probed_at: dict[Hop, float] = {}
        self._doubted: set[Hop] = set()
        trunk.health.probe_soon = self._probe_soon
        trunk.health.observers.append(self._hop_changed)

    def stop(self) -> None:
        """An answer to a probe that has left still counts."""
        health = self._trunk.health
        self._timer.close()
        health.observers.remove(self._hop_changed)
        health.probed, health.probe_soon = (), nothing

    def probe_what_is_due(self) -> None:
        """Looking at the names also keeps their answers fresh."""
        now, locator = self._stack.scheduler.now(), self._stack.sender.locator
        named = {remote: hop for hop in self._trunk for remote in locator.addresses(hop)}
        self._trunk.health.probed = named
        self._probed_at = {remote: self._probed_at.get(remote, -math.inf) for remote in named}
        self._doubted &= named.keys()
        for remote, hop in named.items():
            if self._due(remote) <= now + 0.001:
                self._trunk.health.of(remote).last_known = self._probed_at[remote] = now
                self._doubted.discard(remote)
                self._probe(remote, hop)
        self._timer.start(min(map(self._due, named), default=now + self._interval) - now)

    def _hop_changed(self, _remote: Hop, _before: bool | None) -> None:
        self._timer.start(0)

    def _due(self, remote: Hop) -> float:
        address = self._trunk.health.of(remote)
        interval = min(self._interval, INTERVAL_WHILE_DOWN) if address.up is False else self._interval
        soonest = self._probed_at[remote] + SHORTEST_INTERVAL if remote in self._doubted else math.inf
        return min(address.last_known + interval, soonest)

    def _probe_soon(self, remote: Hop) -> None:
        if remote not in self._doubted:
            self._doubted.add(remote)
            self._timer.start(0)

    def _probe(self, remote: Hop, named: Hop) -> None:
        stack, health = self._stack, self._trunk.health
        if not (path := stack.sender.path_to(self._trunk, remote, named)):
            health.dead(remote, "sip.listen has no address of its family")
            return

        def answered(response: Response) -> None:
            if not response.final or (response.local and not silence.running):
                return
            if authorization and authorization.answers(response):
                send(repeated(options, response.cseq.number + 1, authorization.headers()))
                return
            silence.stop()
            # Where only users have passwords, a challenge is all that a probe can get.
            barriers = () if self._trunk.has_password and not authorization else CHALLENGES
            # A registrar says 480 for a system that is not there.
            if response.status in (*NO_SIGN_OF_LIFE, *barriers, 480):
                health.dead(remote, what_it_says(remote, response, self._trunk))
            else:
                health.alive(remote)

        def unanswered() -> None:
            if not (address.up and address.last_known > sent):
                health.dead(remote, f"no answer from {remote}")

        def send(request: Request) -> None:
            leaving = addressed(request, path, f"z9hG4bK{unique()}")
            probe = stack.sender.clients.start(leaving, path, self._trunk, answered)
            # On a connection that is slow to open, a late answer still counts.
            probe.wanted = lambda: silence.running or path.reliable

        address, sent = health.of(remote), stack.scheduler.now()
        silence = stack.scheduler.timer(unanswered)
        silence.start(min(stack.settings.failover, stack.settings.timeout))
        options, account = self._options(), self._trunk.account
        login = account.login(options) if account else None
        authorization = Authorization(*login, "OPTIONS", options.uri) if login else None
        send(options)

    def _options(self) -> Request:
        uri = self._target
        ends = [("From", str(self._sender.tagged(unique()))), ("To", f"<{uri}>")]
        rest = [("Call-ID", unique() + unique()), ("CSeq", "1 OPTIONS"), ("Accept", SDP_TYPE)]
        return Request.build("OPTIONS", uri, [*ends, *rest])
