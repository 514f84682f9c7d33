"""Whether a peer can be reached: judged by its next hops, and by what becomes of our requests."""

import math
from collections.abc import Callable

from attrs import frozen
from twisted.logger import Logger

from iwf.base.caches import Recent
from iwf.base.timing import Scheduler, nothing
from iwf.sip import Hop, Response, Trunk
from iwf.sip.digest import CHALLENGES
from iwf.sip.locator import Locator

RETURN_INTERVAL = 5.0
"""Between two reports that a peer is back. Each sets off requests, whose fate may set off the next."""
FAILURES_IN_A_ROW = 3
FAILURES_COUNT_FOR = 120.0
"""Seconds. Longer than a timeout and the longest back-off, so that an alert's retries keep the verdict."""
AT_THE_SAME_TIME = 0.5
_TIMEOUTS = (408, 504)


@frozen
class HopState:
    """One next hop's health. `up` is None until it has answered or failed to."""

    address: str
    up: bool | None = None
    reason: str | None = None


class PeerHealth:
    """Logs each hop's changes, and reports the peer's.

    `timeout` is a transaction's. `changed` is called for each new verdict.
    `returned` is given the length of an outage that has ended.
    """

    _log = Logger(namespace="iwf.peers")

    def __init__(
        self,
        peer: str,
        trunk: Trunk,
        locator: Locator,
        scheduler: Scheduler,
        timeout: float,
        changed: Callable[[], None],
        returned: Callable[[float], None],
    ) -> None:
        self.since: float | None = None
        """The date of the latest change of verdict."""
        self._peer = peer
        self._trunk = trunk
        self._locator = locator
        self._scheduler = scheduler
        self._timeout = timeout
        self._changed = changed
        self._returned = returned
        self._verdict: bool | None = None
        self._failures = 0
        self._failing: str | None = None
        self._failing_users = Recent[str | None, float](scheduler.now, FAILURES_COUNT_FOR)
        self._forget = scheduler.timer(self._requests_get_through)
        self._lost_at = self._outage = 0.0
        self._last_return = self._answered_at = -math.inf
        self._report = scheduler.timer(self._report_return)
        trunk.health.observers.append(self._hop_changed)

    @property
    def hops(self) -> list[HopState]:
        """One for each address, or for a name that has none."""
        states = []
        for hop in self._trunk:
            addresses = self._locator.addresses(hop)
            for remote in addresses:
                address = self._trunk.health.of(remote)
                states.append(HopState(str(remote), address.up, address.reason))
            if not addresses and self._locator.is_new(hop):
                states.append(HopState(str(hop)))
            elif not addresses:
                states.append(HopState(str(hop), False, f"{hop.host} has no address"))
        return list(dict.fromkeys(states))

    @property
    def reachable(self) -> bool | None:
        """Whether a next hop is up, and requests get through. None until that is known."""
        verdicts = [hop.up for hop in self.hops if hop.up is not None]
        return False if self._failing else any(verdicts) if verdicts else None

    @property
    def reason(self) -> str | None:
        """Why it cannot be reached."""
        hops = self.hops
        of_hops = "" if any(hop.up for hop in hops) else "; ".join(filter(None, (hop.reason for hop in hops)))
        return of_hops or self._failing

    def answered(self, response: Response, *, user: str | None = None) -> None:
        """The final response to a request other than a probe, which a proxy might answer itself.

        `user` is given if the request was for that one user, whose timeout says nothing of the peer. Nor do
        its other failures, or our own timeout, if another request has been answered meanwhile.
        """
        status, now = response.status, self._scheduler.now()
        if status // 100 != 5 and status not in (*_TIMEOUTS, *CHALLENGES):
            self._answered_at = now
            self._failing_users.pop(user)
            if self._failures:
                self._requests_get_through()
            return
        if user and (status not in (503, *CHALLENGES) or self._fails_alone(user, now)):
            return
        if response.local and (status != 408 or now - self._answered_at <= self._timeout):
            return
        # A group's INVITE also times out if no member answers.
        is_telling = status in _TIMEOUTS and (response.local or response.cseq.method != "INVITE")
        self._failures += FAILURES_IN_A_ROW if is_telling or status in CHALLENGES else 1
        self._forget.start(FAILURES_COUNT_FOR)
        if self._failures >= FAILURES_IN_A_ROW:
            self._failing = response.reason if response.local else f"our requests get {status}"
            self.judge()

    def judge(self) -> None:
        before, self._verdict, now = self._verdict, self.reachable, self._scheduler.now()
        if self._verdict is before or self._verdict is None:
            return
        self.since = self._scheduler.date()
        self._changed()
        if not self._verdict:
            self._lost_at = now
        elif before is False:
            self._outage = max(self._outage, now - self._lost_at)
            if not self._report.running:
                self._report.start(min(self._last_return + RETURN_INTERVAL - now, RETURN_INTERVAL))

    def doubt(self) -> None:
        """A request is slow to be answered, so the next hops are probed soon."""
        for hop in self._trunk:
            for remote in self._locator.addresses(hop):
                self._trunk.health.doubt(remote)

    def start_over(self) -> None:
        """The peer's settings have changed, so the failures so far say nothing."""
        self._requests_get_through()

    def close(self) -> None:
        """The peer is no longer configured."""
        self._trunk.health.observers.remove(self._hop_changed)
        self._changed = self._returned = nothing

    def _fails_alone(self, user: str, now: float) -> bool:
        since = self._failing_users.get(user)
        self._failing_users.put(user, since := now if since is None else since)
        return self._answered_at >= since - AT_THE_SAME_TIME

    def _requests_get_through(self) -> None:
        self._failures, self._failing = 0, None
        self._forget.stop()
        self.judge()

    def _hop_changed(self, remote: Hop, before: bool | None) -> None:
        if not any(remote in self._locator.addresses(hop) for hop in self._trunk):
            return
        address, peer, hop = self._trunk.health.of(remote), self._peer, str(remote)
        if not address.up:
            self._log.warn("Next hop {hop} of {peer} is down: {why}", hop=hop, peer=peer, why=address.reason)
        elif before is False:
            self._log.info("Next hop {hop} of {peer} is up again", hop=hop, peer=peer)
            self._failures, self._failing = 0, None
        self.judge()

    def _report_return(self) -> None:
        self._last_return, outage, self._outage = self._scheduler.now(), self._outage, 0
        self._returned(outage)
