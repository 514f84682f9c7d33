"""Where blocking work runs: database calls and speech codecs."""

import atexit
from collections.abc import Callable
from queue import SimpleQueue
from threading import Thread
from typing import Any, Protocol, TypeVar
from weakref import WeakKeyDictionary

from twisted.internet.defer import Deferred, execute
from twisted.internet.interfaces import IReactorFromThreads

T = TypeVar("T")

_Jobs = SimpleQueue[tuple[Callable[[], Any], Deferred[Any]] | None]

_running = WeakKeyDictionary[Thread, _Jobs]()


class Worker(Protocol):
    def run(self, job: Callable[[], T]) -> Deferred[T]:
        """The job runs after all earlier ones."""

    def stop(self) -> None:
        """Take no more jobs. Those already given still run."""


class ThreadWorker:
    """A thread of its own, so that slow work holds up neither the reactor nor its name lookups.

    A `ThreadPoolExecutor` would do, but its futures and locks cost as much as decoding a frame of speech.
    The process waits for its jobs before it exits, if they `must_finish`.
    """

    def __init__(
        self, reactor: IReactorFromThreads, name: str = "iwf-store", must_finish: bool = True
    ) -> None:
        self._must_finish = must_finish
        self._jobs: _Jobs = SimpleQueue()
        self._thread = Thread(target=_work, args=(reactor, self._jobs), name=name, daemon=True)
        self._stopped = False

    def run(self, job: Callable[[], T]) -> Deferred[T]:
        if self._stopped:
            raise RuntimeError("the worker has stopped")
        if self._thread.ident is None:
            self._thread.start()
            if self._must_finish:
                _running[self._thread] = self._jobs
        done: Deferred[T] = Deferred()
        self._jobs.put((job, done))
        return done

    def stop(self) -> None:
        self._stopped = True
        self._jobs.put(None)


def _work(reactor: IReactorFromThreads, jobs: _Jobs) -> None:
    while entry := jobs.get():
        _run(reactor, *entry)
        del entry


def _run(reactor: IReactorFromThreads, job: Callable[[], T], done: Deferred[T]) -> None:
    try:
        result = job()
    except BaseException as error:
        reactor.callFromThread(done.errback, error)
    else:
        reactor.callFromThread(done.callback, result)


@atexit.register
def _finish_jobs() -> None:
    for thread, jobs in list(_running.items()):
        jobs.put(None)
        thread.join()


class InlineWorker:
    """Runs each job at once, for tests on a fake clock."""

    def run(self, job: Callable[[], T]) -> Deferred[T]:
        return execute(job)

    def stop(self) -> None:
        """There is no thread to end."""
