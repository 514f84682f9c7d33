"""Whether a peer can be reached, and by which of its next hops."""

import math
from collections.abc import Callable

from attrs import frozen
from twisted.logger import Logger

from iwf.base.timing import Scheduler
from iwf.sip import Hop, Trunk
from iwf.sip.locator import Locator

RETURN_INTERVAL = 5.0
"""Between two reports that a peer is back. Each sets off requests, whose fate may set off the next."""


@frozen
class HopState:
    """`up` is None until the hop has answered or has failed to. `reason` says why it is down."""

    address: str
    up: bool | None = None
    reason: str | None = None


class Reachability:
    """Logs each change, and calls `returned` when a peer that no hop led to answers again."""

    _log = Logger(namespace="iwf.peers")

    def __init__(
        self, peer: str, trunk: Trunk, locator: Locator, scheduler: Scheduler, returned: Callable[[], None]
    ) -> None:
        self._peer = peer
        self._trunk = trunk
        self._locator = locator
        self._scheduler = scheduler
        self._returned = returned
        self._was_lost = False
        self._last_return = -math.inf
        self._report = scheduler.timer(self._report_return)
        trunk.health.observers.append(self._changed)

    @property
    def states(self) -> list[HopState]:
        """One for each address, or for a name that has none."""
        states = []
        for hop in self._trunk:
            addresses = self._locator.addresses(hop)
            for remote in addresses:
                standing = self._trunk.health.of(remote)
                states.append(HopState(str(remote), standing.up, standing.reason))
            if not addresses and self._locator.is_new(hop):
                states.append(HopState(str(hop)))
            elif not addresses:
                states.append(HopState(str(hop), False, f"{hop.host} has no address"))
        return list(dict.fromkeys(states))

    @property
    def reachable(self) -> bool | None:
        verdicts = [state.up for state in self.states if state.up is not None]
        return any(verdicts) if verdicts else None

    def _changed(self, remote: Hop, before: bool | None) -> None:
        if not any(remote in self._locator.addresses(hop) for hop in self._trunk):
            return
        standing, peer, hop = self._trunk.health.of(remote), self._peer, str(remote)
        if not standing.up:
            self._log.warn("Next hop {hop} of {peer} is down: {why}", hop=hop, peer=peer, why=standing.reason)
        elif before is False:
            self._log.info("Next hop {hop} of {peer} is up again", hop=hop, peer=peer)
        was_lost, self._was_lost = self._was_lost, not self.reachable
        if was_lost and not self._was_lost and not self._report.running:
            self._report.start(
                min(self._last_return + RETURN_INTERVAL - self._scheduler.now(), RETURN_INTERVAL)
            )

    def _report_return(self) -> None:
        self._last_return = self._scheduler.now()
        self._returned()
