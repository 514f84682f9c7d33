"""An incident's entries and speech as lines in order of time, in words and as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, tzinfo
from typing import Any

from attrs import field, frozen

from iwf.base.safe_text import spreadsheet_cell
from iwf.directory.names import NAMING_FIELDS
from iwf.incident.episodes import recipients_in
from iwf.recording.playback import Recording
from iwf.store import Entry

_WORDS = {
    "button-pressed": "The radio asks",
    "button-acknowledged": "The radio is acknowledged",
    "button-refused": "The radio is refused",
    "alert-state": "The alert's state changes",
    "alert-moved": "New position",
    "position-reported": "New position",
    "alert-retrying": "The alert is being sent again",
    "help-delivered": "Delivered",
    "help-overdue": "Overdue: no dispatcher has it",
    "help-not-carried": "No radio system can carry it",
    "help-acknowledged": "Seen in the console",
    "alarm-acknowledged": "Seen in the console",
    "recipients-told": "Received",
    "recipients-told-of-end": "Told of its end",
    "recipients-retrying": "Not told yet",
    "notification-failed": "Not told",
    "reloaded": "Configuration reloaded",
}
"""Any other event is its own name, in plain words."""
_COLUMNS = ("adapter", "unit", "talkgroup", "lat", "lon", "reason", "file")
_FOR_MACHINES = ("since", "times", "recipients", "recipient", "member", "message_id", *NAMING_FIELDS)


@frozen
class Clip:
    """A recording in the report: its WAV `file`, or else why it has none."""

    recording: Recording
    file: str | None = None
    wav: bytes = b""
    problem: str | None = None


@frozen(kw_only=True)
class TimelineRow:
    at: float
    event: str
    id: int | None = None
    """Of its entry in the history."""
    user: str | None
    group: str | None
    actor: str | None = None
    recipients: list[tuple[str, float]] = field(factory=list)
    names: Mapping[str, str]
    shown_unit: str | None
    detail: dict[str, Any]

    @property
    def words(self) -> str:
        return _WORDS.get(self.event) or self.event.replace("-", " ").capitalize()


def timeline(entries: Iterable[Entry], clips: Iterable[Clip]) -> list[TimelineRow]:
    return sorted([*map(_of_entry, entries), *map(_of_clip, clips)], key=lambda row: row.at)


def as_csv(rows: Iterable[TimelineRow], names: Mapping[str, str], zone: tzinfo) -> bytes:
    """Each recipient has a line of its own, at the time of its answer."""
    output = io.StringIO()
    writer = csv.writer(output)
    people = ("user", "name", "group", "group_name", "to", "to_name", "actor", "actor_name")
    writer.writerow(
        ["at", "id", "event", "what", *people, "recipient", "recipient_name", *_COLUMNS, "detail"]
    )
    lines = [line for row in rows for line in _lines(row, names)]
    for at, cells in sorted(lines, key=lambda line: line[0]):
        time = datetime.fromtimestamp(at, zone).isoformat(timespec="milliseconds")
        writer.writerow([time, *map(spreadsheet_cell, cells)])
    return output.getvalue().encode()


def _lines(row: TimelineRow, names: Mapping[str, str]) -> Iterator[tuple[float, list[object]]]:
    def named(*ids: str | None) -> list[str | None]:
        return [each for id in ids for each in (id, row.names.get(id or "") or names.get(id or ""))]

    detail = dict(row.detail)
    about = [row.id, row.event, row.words, *named(row.user, row.group, detail.pop("to", None), row.actor)]
    rest = [*(detail.pop(name, None) for name in _COLUMNS), detail or None]
    for recipient, at in row.recipients or [("", row.at)]:
        yield at, [*about, *named(recipient), *rest]


def _of_entry(entry: Entry) -> TimelineRow:
    detail: dict[str, Any] = dict(entry.detail)
    recipients = list(recipients_in(entry))
    return TimelineRow(
        at=recipients[0][1] if recipients else entry.at,
        event=entry.event,
        id=entry.id,
        user=entry.user,
        group=entry.group,
        actor=entry.actor,
        recipients=recipients,
        names=detail.get("names", {}),
        shown_unit=detail.get("shown_unit"),
        detail={
            name: each for name, each in detail.items() if each is not None and name not in _FOR_MACHINES
        },
    )


def _of_clip(clip: Clip) -> TimelineRow:
    header = clip.recording.header
    detail = {name: getattr(header, name) for name in ("to", "adapter", "unit", "call")}
    detail |= {
        "seconds": clip.recording.seconds,
        "file": clip.file,
        "reason": clip.problem,
        "recording": header.id,
    }
    return TimelineRow(
        at=header.at,
        event="speech",
        user=header.user,
        group=header.group,
        names=header.names,
        shown_unit=header.shown_unit,
        detail={name: each for name, each in detail.items() if each is not None},
    )
