"""What we send again to a peer that may have restarted (rule 23 of docs/conformance.md)."""

import math
from collections.abc import Callable

from iwf.base.timing import Scheduler, Timer, nothing
from iwf.calls.participating.calls import ParticipatingCalls
from iwf.emergency.participating import ParticipatingAlerts

INTERVAL = 10.0
"""Seconds. One restart shows in every affiliation, and must not cost a round for each."""


class PeerRecovery:
    """Raises our radios' standing alerts and emergencies again at their controller."""

    def __init__(self, alerts: ParticipatingAlerts, calls: ParticipatingCalls, scheduler: Scheduler) -> None:
        self.on_sent_again: Callable[[str], None] = nothing
        self._alerts = alerts
        self._calls = calls
        self._scheduler = scheduler
        self._timers: dict[str, Timer] = {}
        self._last: dict[str, float] = {}

    def may_have_restarted(self, peer: str) -> None:
        timer = self._timers.setdefault(peer, self._scheduler.timer(lambda: self.send_again(peer)))
        if not timer.running:
            timer.start(max(self._last.get(peer, -math.inf) + INTERVAL - self._scheduler.now(), 0))

    def send_again(self, peer: str) -> None:
        self._last[peer] = self._scheduler.now()
        self._alerts.send_again(peer)
        self._calls.declare_again(peer)
        self.on_sent_again(peer)
