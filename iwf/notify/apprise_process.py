"""The process that runs Apprise for one pager: a line of JSON in for each page, and a line out.

A thread could not be stopped at the time limit, and would share the interpreter with speech. Apprise's log
and exceptions may quote the URL, so nothing leaves here but our own words and status codes.
"""

import json
import logging
import os
import re
import resource
import signal
import smtplib
import socket
import ssl
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

UNUSABLE = "Apprise cannot use the URL; check its scheme and its parts against Apprise's documentation"
LARGEST_HEAP = 512 << 20
"""Bytes. This bounds a response, which Apprise reads whole."""


class _Diagnosis(logging.Handler):
    """Apprise returns only whether it worked. It logs why, while the exception is still being handled."""

    reason: str | None = None

    def emit(self, record: logging.LogRecord) -> None:
        status = re.search(r"error=([1-5][0-9]{2})\b", record.getMessage())
        if status and record.levelno >= logging.WARNING:
            self.reason = self.reason or f"it answered {status[1]}"
        self.reason = self.reason or _explained(sys.exception())


def _explained(error: BaseException | None) -> str | None:
    match error:
        case None:
            return None
        case smtplib.SMTPResponseException(smtp_code=int(code)) if code > 0:
            return f"the mail server answered {code}"
        case smtplib.SMTPRecipientsRefused():
            return "the mail server refused a recipient"
        case socket.gaierror():
            return "its host name cannot be resolved"
        case ssl.SSLError():
            return "TLS failed; is its certificate current, and from a trusted authority?"
        case TimeoutError():
            return "it did not answer in time"
        case OSError(errno=int(number)):
            return os.strerror(number).lower()
    return _explained(error.__context__)


@contextmanager
def _diagnosed() -> Iterator[_Diagnosis]:
    logger, diagnosis = logging.getLogger("apprise"), _Diagnosis()
    logger.setLevel(logging.DEBUG)
    logger.propagate = False
    logger.addHandler(diagnosis)
    try:
        with suppress(Exception):
            yield diagnosis
    finally:
        logger.removeHandler(diagnosis)


def _loaded(url: str) -> Any:
    """Anew for each page, since a service that Apprise has used waits before its next request."""
    from apprise import Apprise, AppriseAsset

    services = Apprise(asset=AppriseAsset(app_id="iwf", async_mode=False, http_redirects=False))
    return services if services.add(url) else None


def problem_with(url: str) -> str | None:
    """Sends nothing."""
    with _diagnosed():
        if _loaded(url):
            return None
    return UNUSABLE


def _page(url: str, title: str, body: str, is_urgent: bool) -> str | None:
    """Why it failed, if it did."""
    with _diagnosed() as diagnosis:
        if not (services := _loaded(url)):
            return UNUSABLE
        diagnosis.reason = None
        kind = "failure" if is_urgent else "info"
        if services.notify(title=title, body=body, notify_type=kind, body_format="text"):
            return None
    return diagnosis.reason or "Apprise could not send it"


def main() -> None:
    """The first line has the URL, which a command line would show to every user of the machine."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    with suppress(ValueError):
        resource.setrlimit(resource.RLIMIT_DATA, (LARGEST_HEAP, LARGEST_HEAP))
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    url, seconds = json.loads(sys.stdin.readline())
    print(json.dumps(problem_with(url)), file=answers)
    for line in sys.stdin:
        # The service ends us at the time limit. This is in case it has been killed.
        signal.alarm(int(seconds) + 5)
        print(json.dumps(_page(url, *json.loads(line))), file=answers)
        signal.alarm(0)


if __name__ == "__main__":
    main()
