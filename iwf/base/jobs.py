"""Heavy work in a process of its own, where it holds neither the interpreter's lock nor our memory."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorFromThreads

from iwf.base.workers import ThreadWorker

T = TypeVar("T")

LONGEST_JOB = 80.0


class JobFailed(Exception):
    """The process gave no outcome."""


class ProcessWorker:
    """A `Worker` that starts a process for each job. The job and its result or exception are pickled."""

    def __init__(self, reactor: IReactorFromThreads, name: str) -> None:
        self._thread = ThreadWorker(reactor, name, must_finish=False)
        self._child: subprocess.Popen[bytes] | None = None
        self._stopped = False

    def run(self, job: Callable[[], T]) -> Deferred[T]:
        return self._thread.run(lambda: self._in_a_process(job))

    def stop(self) -> None:
        """Jobs fail from now on, the one under way too."""
        self._stopped = True
        self._thread.stop()
        if child := self._child:
            child.kill()

    def _in_a_process(self, job: Callable[[], T]) -> T:
        if self._stopped:
            raise JobFailed("the service is stopping")
        path = os.pathsep.join(filter(None, sys.path))
        environment = os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}
        command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment) as child:
            self._child = child
            try:
                output, _ = child.communicate(pickle.dumps(job), LONGEST_JOB)
            except subprocess.TimeoutExpired:
                child.kill()
                raise JobFailed(f"it takes more than {LONGEST_JOB:g} s; narrow it by time") from None
        if child.returncode:
            raise JobFailed(f"its process ended with status {child.returncode}")
        result: T
        result, error = pickle.loads(output)
        if error:
            raise error
        return result


def _main() -> None:
    with suppress(OSError):
        os.nice(10)
    outcome: tuple[object, Exception | None]
    # What a library prints must not get into the result.
    with os.fdopen(os.dup(1), "wb") as output:
        os.dup2(2, 1)
        try:
            outcome = pickle.load(sys.stdin.buffer)(), None
        except Exception as error:
            outcome = None, error
        pickle.dump(outcome, output)


if __name__ == "__main__":
    _main()
