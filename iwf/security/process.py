"""The process that does the pairings, one job at a time.

Jobs and outcomes are pickled, which is safe because the socket pair is private to it and the service.
"""

import ctypes
import pickle
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import suppress

import iwf.security.key_transport  # noqa: F401 - so that the first job need not wait for it
from iwf.security.curves import BadKeyMaterial

LARGEST_JOB = 96 << 10
_PR_SET_PDEATHSIG = 1


def outcome_of(job: Callable[[], object]) -> object:
    """Its result, or why there is none. Another error's text might hold a key."""
    try:
        return job()
    except BadKeyMaterial as error:
        return error
    except Exception as error:
        return BadKeyMaterial(f"internal error ({type(error).__name__})")


def main() -> None:
    """The one argument is the pipe's descriptor. Signals are for the service, which closes the pipe."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    with suppress(ConnectionError), socket.socket(fileno=int(sys.argv[1])) as pipe:
        while job := pipe.recv(LARGEST_JOB):
            pipe.send(pickle.dumps(outcome_of(pickle.loads(job))))


if __name__ == "__main__":
    main()
