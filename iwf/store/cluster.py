"""What a node knows of the others that share its state. It is read and changed on the reactor alone."""

import time
from collections.abc import Callable, Sequence
from typing import Literal

from attrs import evolve, frozen
from twisted.logger import Logger

from iwf.store.engine import HandoverBatch

LOST = "another node has taken over"
LONGEST_UNSEEN = 5.0
"""Seconds without an answer from the database after which no other node is counted on."""


@frozen
class ClusterNode:
    """One node of the shard, absent once it has stopped or fallen silent for `silence` seconds."""

    name: str
    role: Literal["active", "standby", "absent"]
    silence: float


class Cluster:
    """The other nodes and the lease, as an engine reports them. SQLite has nothing to report."""

    _log = Logger()

    def __init__(self) -> None:
        self.waiting: str | None = None
        self.holder: str | None = None
        self.trouble: str | None = None
        """Why the holder cannot renew its lease."""
        self.lost = False
        self.on_lost: Callable[[], object] = lambda: None
        self.on_handover: Callable[[HandoverBatch], object] = lambda handover_batch: None
        self._nodes: Sequence[ClusterNode] = ()
        self._seen = 0.0
        self._safe_until = float("inf")

    @property
    def doubtful(self) -> bool:
        """Whether the lease has gone unrenewed for long enough that it may have been taken."""
        return time.monotonic() > self._safe_until

    @property
    def nodes(self) -> list[ClusterNode]:
        since = time.monotonic() - self._seen
        nodes = [evolve(node, silence=node.silence + since) for node in self._nodes]
        if since > LONGEST_UNSEEN:
            return [node if node.name == self.holder else evolve(node, role="absent") for node in nodes]
        return nodes

    def see(self, nodes: Sequence[ClusterNode]) -> None:
        self._nodes, self._seen = nodes, time.monotonic()

    def renew(self, safe_until: float) -> None:
        self._safe_until = safe_until

    def wait(self, reason: str, holder: str | None) -> None:
        if reason != self.waiting:
            self._log.info("Standing by: {reason}", reason=reason)
        self.waiting, self.holder = reason, holder

    def hold(self, name: str, trouble: str | None) -> None:
        if self.lost:
            return
        if trouble and not self.trouble:
            self._log.error("The lease is not being renewed: {reason}", reason=trouble)
        elif self.trouble and not trouble:
            self._log.info("The lease is being renewed again")
        self.waiting, self.holder, self.trouble = None, name, trouble

    def lose(self, holder: str | None) -> None:
        self.holder = holder
        if not self.lost:
            self.lost, self.trouble = True, None
            self.on_lost()
