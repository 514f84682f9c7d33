"""The dialogs of calls, stored so that whoever runs after a crash can end them."""

from collections.abc import Iterator

from attrs import frozen

from iwf.base.slices import Precedence
from iwf.base.timing import spawn
from iwf.base.waiters import Semaphore
from iwf.component import Component
from iwf.peers.peer import Peers
from iwf.sip import Dialog, Hop, Session, Uri
from iwf.sip.addresses import Address, Transport
from iwf.sip.dialog import Stack
from iwf.store import Store

INTERVAL = 1.0
"""Looking now and then costs a call's set-up nothing."""
ENDING_AT_ONCE = 64
CSEQ_LEAP = 100_000
"""More requests than the dialog can have had since it was stored. RFC 3261 12.2.2 allows the gap."""


@frozen(kw_only=True)
class StoredDialog:
    peer: str
    call_id: str
    tag: str | None
    local: str
    remote: str
    target: str
    routes: tuple[str, ...]
    neighbour: tuple[Transport, str, int]
    cseq: int

    @property
    def key(self) -> tuple[str, str | None]:
        return self.call_id, self.tag


class DialogStore(Component):
    """Dialogs kept on disk, so that BYE can be sent after a crash."""

    def __init__(self, store: Store, peers: Peers, stack: Stack) -> None:
        self._table = store.table("dialog", StoredDialog, lambda stored: stored.key)
        self._peers = peers
        self._stack = stack
        self._stale = set(self._table)
        self._targets: dict[tuple[str, str | None], Uri] = {}
        """As stored. A re-INVITE or an UPDATE may change a dialog's."""
        self._in_flight = Semaphore(ENDING_AT_ONCE)
        self._timer = stack.scheduler.timer(self._update_in_slices)

    async def start(self) -> None:
        for stored in list(self._table.values()):
            spawn(self._end(stored))
        self.update()

    def update(self) -> None:
        """At once, as before a stop."""
        self._timer.start(INTERVAL)
        for _ in self._steps():
            pass

    def _update_in_slices(self) -> None:
        def steps() -> Iterator[None]:
            try:
                yield from self._steps()
            finally:
                self._timer.start(INTERVAL)

        self._stack.scheduler.slices.run(steps(), Precedence.ORDINARY)

    def _steps(self) -> Iterator[None]:
        usages = self._stack.usages
        for key in [each for each in self._table if each not in usages and each not in self._stale]:
            self._table.discard(key)
            yield
        self._targets = {key: target for key, target in self._targets.items() if key in usages}
        for key in list(usages) if len(usages) > len(self._stack.subscriptions) else ():
            usage = usages.get(key)
            if (
                isinstance(usage, Session)
                and usage.established
                and self._targets.get(key) is not usage.dialog.target
            ):
                self._targets[key] = usage.dialog.target
                self._keep(usage.dialog)
                yield

    def _keep(self, dialog: Dialog) -> None:
        peer = next((peer for peer in self._peers.values() if peer.hops is dialog.trunk), None)
        if peer and dialog.neighbour:
            stored = StoredDialog(
                peer=peer.name,
                call_id=dialog.call_id,
                tag=dialog.local.tag,
                local=str(dialog.local),
                remote=str(dialog.remote),
                target=str(dialog.target),
                routes=tuple(map(str, dialog.routes)),
                neighbour=dialog.neighbour,
                cseq=dialog.local_cseq,
            )
            self._table.put(stored)

    async def _end(self, stored: StoredDialog) -> None:
        try:
            if peer := self._peers.get(stored.peer):
                dialog = Dialog(
                    stack=self._stack,
                    call_id=stored.call_id,
                    local=Address.parse(stored.local),
                    remote=Address.parse(stored.remote),
                    target=Uri.parse(stored.target),
                    contact=None,
                    trunk=peer.hops,
                    neighbour=Hop(*stored.neighbour),
                    routes=tuple(map(Address.parse, stored.routes)),
                    local_cseq=stored.cseq + CSEQ_LEAP,
                )
                await self._in_flight.run(dialog.send, "BYE")
        finally:
            self._stale.discard(stored.key)
            self._table.discard(stored.key)
