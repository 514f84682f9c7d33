"""Events as text for people. An SMS is cut short, so who and where come first."""

from collections import Counter
from collections.abc import Sequence
from heapq import nsmallest
from typing import NamedTuple

from iwf.config.notify import PageEvent
from iwf.directory.names import name_in, number_in, who_and_where
from iwf.notify.page import CALLS_FOR_HELP, TEST, Body

MAX_LISTED = 20
"""Events that a summary spells out."""
LONGEST_LINE = 400

_HEADLINES = {
    PageEvent.HELP_OVERDUE: "NO DISPATCHER HAS the {kind}",
    PageEvent.ALARM_TURNED_AWAY: "CALL FOR HELP TURNED AWAY",
    PageEvent.ALERT_RAISED: "ALERT",
    PageEvent.EMERGENCY_STARTED: "EMERGENCY",
    PageEvent.IMMINENT_PERIL_STARTED: "IMMINENT PERIL",
    PageEvent.LINK_DOWN: "Link down",
    PageEvent.HELP_DELIVERED: "A dispatcher has the {kind}",
    PageEvent.ALERT_CLEARED: "Alert cleared",
    PageEvent.ALERT_WITHDRAWN: "Alert withdrawn by one radio",
    PageEvent.EMERGENCY_ENDED: "Emergency ended",
    PageEvent.IMMINENT_PERIL_ENDED: "Imminent peril ended",
    PageEvent.ALERT_MOVED: "Alert, new position",
    PageEvent.LINK_UP: "Link up",
    TEST: "Test, and nobody needs help",
}
_RANKS: dict[str, int] = {event: rank for rank, event in enumerate(_HEADLINES)}
_LINKS = ("peer", "adapter", "receiver")


class PagerText(NamedTuple):
    title: str
    body: str
    is_urgent: bool


def pager_text(events: Sequence[Body]) -> PagerText:
    """One event, or a summary of several. They are given oldest first."""
    is_urgent = any(each["event"] in CALLS_FOR_HELP for each in events)
    if len(events) == 1:
        [event] = events
        ids = " ".join(event[name] for name in ("user", "group", "to") if name in event)
        lines = [*_facts(event), ids, f"{event['event']} {event['id']}"]
        return PagerText(_line(_title(event)), "\n".join(map(_line, filter(None, lines))), is_urgent)
    gravest = nsmallest(MAX_LISTED, range(len(events)), key=lambda index: _RANKS[events[index]["event"]])
    counts = Counter(each["event"] for each in events)
    lines = [", ".join(f"{counts[event]} {event}" for event in _HEADLINES if event in counts) + "."]
    lines += (f"- {_title(events[index])}. {' '.join(_facts(events[index]))}" for index in sorted(gravest))
    if unlisted := len(events) - len(gravest):
        lines.append(f"And {unlisted} more. The console shows what stands now.")
    first = events[gravest[0]]
    title = " ".join(filter(None, (f"{_title(first)}.", _position(first), f"And {len(events) - 1} more")))
    return PagerText(_line(title), "\n".join(map(_line, lines)), is_urgent)


def _title(event: Body) -> str:
    headline = _HEADLINES[event["event"]].format(kind=event.get("kind", "").replace("-", " "))
    if event["event"].startswith("link-") or event["event"] == TEST:
        return f"{headline}: " + " of ".join(f"{link} {event[link]}" for link in _LINKS if link in event)
    return f"{headline}: {who_and_where(event) or 'an unknown radio'}"


def _position(event: Body) -> str | None:
    if "lat" in event:
        return f"At {event['lat']:.5f}, {event['lon']:.5f}."
    return "Position unknown." if event["event"] in CALLS_FOR_HELP else None


def _facts(event: Body) -> list[str]:
    unit, talkgroup, reason = number_in(event, "unit"), number_in(event, "talkgroup"), event.get("reason")
    radio = ", ".join(filter(None, (unit and f"unit {unit}", talkgroup and f"talkgroup {talkgroup}")))
    is_by_another = event.get("actor") not in (None, event.get("user"))
    facts = (
        _position(event),
        _sentence(radio),
        _sentence(event.get("org")),
        _sentence(reason),
        f"By {name_in(event, event['actor'])}." if is_by_another else None,
        f"Told: {name_in(event, event['recipient'])}." if "recipient" in event else None,
        f"{event['at'][:10]} {event['at'][11:19]} UTC, {event['domain']}.",
    )
    return list(filter(None, facts))


def _sentence(text: str | None) -> str | None:
    return f"{text[0].upper()}{text[1:]}." if text else None


def _line(text: str) -> str:
    """A peer's text can neither start a line nor hide another, nor pass for an encoded word of RFC 2047."""
    shown = text[:LONGEST_LINE].replace("=?", "= ?")
    return shown if shown.isprintable() else "".join(each if each.isprintable() else " " for each in shown)
