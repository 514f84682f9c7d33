"""What a node never managed to write goes to the node that took over from it."""

from collections.abc import Callable, Collection, Sequence

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorTime
from twisted.internet.task import deferLater
from twisted.logger import Logger

from iwf.base.waiters import Semaphore
from iwf.store.engine import Engine, HandoverBatch, Row, StoreError
from iwf.store.writer import RETRY_INTERVAL, Writer


class Handover:
    _log = Logger()

    def __init__(self, engine: Engine, writer: Writer, clock: IReactorTime) -> None:
        self._engine = engine
        self._writer = writer
        self._clock = clock
        self._in_turn = Semaphore()
        self._received: set[str] = set()
        self._pause: Deferred[None] | None = None
        self._stopped = False

    def give(self, kinds: Collection[str]) -> Deferred[None]:
        return self._in_turn.run(lambda: Deferred.fromCoroutine(self._give(kinds)))

    def receive(self, handover_batch: HandoverBatch, adopt: Callable[[Sequence[Row]], object]) -> None:
        """It is offered again and again, until the write that settles it has committed."""
        if handover_batch.id in self._received:
            return
        self._received.add(handover_batch.id)
        with self._log.failuresHandled("What another node handed over is left in the database") as adoption:
            if handover_batch.rows:
                adopt(handover_batch.rows)
        if adoption.succeeded:
            self._writer.backlog().settle(handover_batch)

    def stop(self) -> None:
        self._stopped = True
        if self._pause is not None:
            self._pause.cancel()

    async def _give(self, kinds: Collection[str]) -> None:
        for batch in self._writer.surrender(kinds):
            while True:
                try:
                    await self._engine.hand_over(batch)
                    break
                except StoreError as error:
                    if self._stopped:
                        self._log.error("Closing without handing over: {reason}", reason=str(error))
                        raise
                self._pause = deferLater(self._clock, RETRY_INTERVAL)
                await self._pause.addErrback(lambda cancelled: None)
