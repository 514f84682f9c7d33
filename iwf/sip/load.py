"""Who still gets a share when there is too much to do."""

import math
from collections import Counter
from collections.abc import Callable, Sized

from iwf.base.timing import Scheduler
from iwf.sip.addresses import Hop
from iwf.sip.limits import Refusals, SipLimits
from iwf.sip.message import Request

# The share of a table that may be full when a request is still taken. An urgent one may fill it.
ORDINARY_SHARE = 0.8
CONTINUING_SHARE = 0.9
OWN_SHARE = 0.1
"""Each peer may hold this much for its urgent requests, however full others have made the table."""

_MAKE_DIALOGS = ("INVITE", "SUBSCRIBE")

SAMPLE_INTERVAL = 0.02
LAG_LASTS = 1.0
RECOVERY = 2.0


class Occupancy:
    """How full a table of transactions is, in all and by peer."""

    def __init__(self) -> None:
        self.total = 0
        self.by_peer: Counter[object] = Counter()

    def add(self, peer: object, places: int) -> None:
        self.total += places
        self.by_peer[peer] += places


class Lag:
    """Whether timers keep running late. One stall is not enough, and an idle endpoint takes no samples."""

    def __init__(self, scheduler: Scheduler, tolerated: float) -> None:
        self._scheduler = scheduler
        self._tolerated = tolerated
        self._timer = scheduler.timer(self._sampled)
        self._due = 0.0
        self._late_since = math.inf
        self._recovery = scheduler.timer(lambda: None)

    def is_excessive(self) -> bool:
        if not self._timer.running:
            self._sample()
        return self._recovery.running

    def _sample(self) -> None:
        self._due = self._scheduler.now() + SAMPLE_INTERVAL
        self._timer.start(SAMPLE_INTERVAL)

    def _sampled(self) -> None:
        now = self._scheduler.now()
        if now - self._due <= self._tolerated:
            self._late_since = math.inf
            return
        self._late_since = min(self._late_since, now)
        if self._recovery.running or now - self._late_since >= LAG_LASTS:
            self._recovery.start(RECOVERY)
        self._sample()


class Load:
    """Admission control. `is_urgent` is asked only about a request that would otherwise be refused."""

    def __init__(
        self,
        limits: SipLimits,
        scheduler: Scheduler,
        refusals: Refusals,
        is_urgent: Callable[[Request], bool],
        usages: Sized,
        subscriptions: Sized,
    ) -> None:
        self._limits = limits
        self._refusals = refusals
        self._is_urgent = is_urgent
        self._usages = usages
        self._subscriptions = subscriptions
        self._lag = Lag(scheduler, limits.lag)

    def takes(self, request: Request, source: Hop, table: Occupancy, peer: object, continues: bool) -> bool:
        """`continues` says that the request belongs to a dialog or an INVITE that we have."""
        lagging = self._lag.is_excessive() and not continues
        return self._allows(request, source, table, peer, continues, lagging, counted=0)

    def lets_out(self, request: Request, remote: Hop, table: Occupancy, peer: object) -> bool:
        """A dialog of our own making is in the table before its first request leaves."""
        if table.total < self._limits.transactions * ORDINARY_SHARE and request.method not in _MAKE_DIALOGS:
            return True
        return self._allows(request, remote, table, peer, request.to.tag is not None, False, counted=1)

    def _allows(
        self,
        request: Request,
        remote: Hop,
        table: Occupancy,
        peer: object,
        continues: bool,
        lagging: bool,
        counted: int,
    ) -> bool:
        limits, subscriptions = self._limits, len(self._subscriptions)
        starts = None if continues else request.method

        def shortage(share: float, transactions: int) -> str | None:
            if transactions >= limits.transactions * share:
                return "transactions"
            if starts == "INVITE" and len(self._usages) - subscriptions - counted >= limits.dialogs * share:
                return "dialogs"
            if starts == "SUBSCRIBE" and subscriptions - counted >= limits.subscriptions:
                return "subscriptions"
            return None

        limit = shortage(CONTINUING_SHARE if continues else ORDINARY_SHARE, table.total)
        if (limit := limit or ("lag" if lagging else None)) and self._is_urgent(request):
            has_own_room = table.by_peer[peer] < limits.transactions * OWN_SHARE
            limit = shortage(1, 0 if has_own_room else table.total)
        if limit and request.method != "OPTIONS":
            self._refusals.note(limit, remote, f"no room for {request.method[:20]} within limits.{limit}")
        return limit is None
