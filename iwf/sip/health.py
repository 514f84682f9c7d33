"""Which addresses answer, from what became of the requests that were sent there."""

from collections.abc import Callable, Collection

from attrs import define

from iwf.base.timing import Scheduler
from iwf.sip.addresses import Hop

SHUNNED_FOR = 30.0
MAX_ADDRESSES = 1000


@define
class AddressHealth:
    """`news` is when we last learnt of the address, or had a request on its way to find out."""

    up: bool | None = None
    reason: str | None = None
    news: float = 0.0
    shunned_until: float = 0.0


class Health:
    def __init__(self, scheduler: Scheduler) -> None:
        self.observers: list[Callable[[Hop, bool | None], None]] = []
        """Each is told an address that has gone up or down, and what it was before."""
        self.probed: Collection[Hop] = ()
        """The addresses whose return a probe will notice, so that no request need try them first."""
        self._scheduler = scheduler
        self._standings: dict[Hop, AddressHealth] = {}

    def of(self, remote: Hop) -> AddressHealth:
        if not (standing := self._standings.get(remote)):
            if len(self._standings) >= MAX_ADDRESSES:
                unprobed = (each for each in self._standings if each not in self.probed)
                del self._standings[next(unprobed, next(iter(self._standings)))]
            standing = self._standings[remote] = AddressHealth(news=self._scheduler.now())
        return standing

    def is_shunned(self, remote: Hop) -> bool:
        """It is then tried last, so that only one request waits for it."""
        standing = self._standings.get(remote)
        if not standing or standing.up is not False:
            return False
        return remote in self.probed or standing.shunned_until > self._scheduler.now()

    def alive(self, remote: Hop) -> None:
        if (standing := self._standings.get(remote)) and standing.up:
            standing.news = self._scheduler.now()
        else:
            self._conclude(remote, True, None)

    def dead(self, remote: Hop, reason: str) -> None:
        self.of(remote).shunned_until = self._scheduler.now() + SHUNNED_FOR
        self._conclude(remote, False, reason)

    def spoke(self, remote: Hop) -> None:
        """It sent a request. That does not show that ours get through, so it brings no address back."""
        if (standing := self._standings.get(remote)) and standing.up is not False:
            standing.news = self._scheduler.now()

    def tried(self, remote: Hop) -> None:
        """A request to a dead address does a probe's work."""
        if (standing := self._standings.get(remote)) and standing.up is False:
            standing.news = self._scheduler.now()

    def _conclude(self, remote: Hop, up: bool, reason: str | None) -> None:
        standing = self.of(remote)
        before, standing.up, standing.reason, standing.news = standing.up, up, reason, self._scheduler.now()
        if before is not up:
            for observer in self.observers:
                observer(remote, before)
