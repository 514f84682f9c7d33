"""Log lines on standard error, each with its fields: `key=value` for people, or JSON."""

import threading
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, TextIO

from twisted.logger import ILogObserver, LogLevel, formatEvent
from zope.interface import implementer

from iwf.base import exact_json

LEVELS = ("debug", "info", "warn", "error")
FORMATS = ("text", "json")
MAX_WAITING = 20_000
PAUSE = 0.05
"""Seconds after a write in which lines gather, since waking the thread costs more than a line does."""

_PLAIN = (str, int, float)


@implementer(ILogObserver)
class LogWriter:
    """Writes the log from a thread, so that a reader who has stalled cannot stall an alert."""

    def __init__(self, stream: TextIO, level: str, format: str, is_rehearsal: bool = False) -> None:
        self._marks = {"rehearsal": True} if is_rehearsal else {}
        self._stream = stream
        self._levels = {each for each in LogLevel.iterconstants() if each >= LogLevel.lookupByName(level)}
        # Twisted's own notes of ports and factories are of no use to an operator.
        self._levels_of_libraries = {each for each in self._levels if each >= LogLevel.warn}
        self._render = _json if format == "json" else _text
        self._lines: deque[str] = deque()
        self._has_work, self._closing = threading.Event(), threading.Event()
        self._dropped = 0
        self._thread = threading.Thread(target=self._write, name="iwf-log", daemon=True)
        self._thread.start()

    def __call__(self, event: dict[str, Any]) -> None:
        ours = event.get("log_namespace", "").startswith("iwf")
        if event.get("log_level", LogLevel.info) not in (self._levels if ours else self._levels_of_libraries):
            return
        if len(self._lines) >= MAX_WAITING:
            self._dropped += 1
            return
        fields = _fields(event) | self._marks
        if self._dropped:
            fields["lines_dropped"], self._dropped = self._dropped, 0
        self._lines.append(self._render(fields))
        if not self._has_work.is_set():
            self._has_work.set()

    def close(self) -> None:
        self._closing.set()
        self._has_work.set()
        self._thread.join(3)

    def _write(self) -> None:
        while self._lines or not self._closing.is_set():
            self._has_work.clear()
            if lines := [self._lines.popleft() for _ in range(len(self._lines))]:
                with suppress(OSError):
                    self._stream.write("\n".join(lines) + "\n")
                    self._stream.flush()
                self._closing.wait(PAUSE)
            elif not self._closing.is_set():
                self._has_work.wait()


def _fields(event: dict[str, Any]) -> dict[str, Any]:
    fields: dict[str, Any] = {
        "time": datetime.fromtimestamp(event["log_time"], UTC).isoformat(timespec="milliseconds"),
        "level": event.get("log_level", LogLevel.info).name,
        "message": _message(event),
    }
    for name, value in event.items():
        if isinstance(value, _PLAIN) and not name.startswith("log_") and name not in fields:
            fields[name] = value
    if failure := event.get("log_failure"):
        fields["traceback"] = failure.getTraceback()
    return fields


def _message(event: dict[str, Any]) -> str:
    try:
        return str.format_map(event["log_format"], event)
    except Exception:
        # Far slower, but it knows Twisted's additions to the syntax, and never fails.
        return formatEvent(event)


def _json(fields: dict[str, Any]) -> str:
    return exact_json.dumps(fields)


def _text(fields: dict[str, Any]) -> str:
    """Text from peers and radios cannot start a line of its own."""
    message = fields["message"]
    shown = (name for name in ("call_id", "user", "group", "lines_dropped") if name in fields)
    line = " ".join([message, *(f"{name}={fields[name]}" for name in shown if f" {name}=" not in message)])
    safe = (
        line
        if line.isprintable()
        else "".join(each if each.isprintable() else repr(each)[1:-1] for each in line)
    )
    traceback = "".join(f"\n    {each}" for each in fields.get("traceback", "").splitlines())
    mark = "REHEARSAL " if fields.get("rehearsal") else ""
    return f"{fields['time']} {fields['level']:5} {mark}{safe}{traceback}"
