"""Records in words: a label to read at a glance, and the whole as detail."""

import re
from collections.abc import Mapping
from enum import Enum

from attrs import asdict, fields

from iwf.adapter import Deny, Event, Hangup, Talk
from iwf.base.masking import masked
from iwf.directory import Directory
from iwf.lmr.link import RadioTraffic
from iwf.model.floor import (
    DenyCause,
    FloorDeny,
    FloorMessage,
    FloorRevoke,
    FloorTaken,
    Indicator,
    QueuePositionInfo,
    RevokeCause,
)
from iwf.model.identity import McService, Radio, Talkgroup
from iwf.monitor.parties import NO_INFO, alert_in
from iwf.monitor.sip_summary import SipSummary
from iwf.monitor.trace import FloorRecord, RadioRecord, Record, SipRecord
from iwf.store import Note

LONGEST_DETAIL = 16_384

_FLOOR_RANKS = {Indicator.EMERGENCY: "emergency", Indicator.IMMINENT_PERIL: "imminent-peril"}
_RADIO_FLAGS = ("emergency", "alert", "end_emergency", "manual", "encrypted")
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def short(identity: str) -> str:
    """`sip:medic@example.org` is `medic`."""
    return identity.partition("@")[0].removeprefix("sips:").removeprefix("sip:")


def printable(text: str) -> str:
    """Bytes that were not UTF-8, and control characters, become replacement characters."""
    return _UNPRINTABLE.sub("\ufffd", re.sub("[\ud800-\udfff]", "\ufffd", text))


def sip_label(sip_summary: SipSummary) -> str:
    if sip_summary.status is not None:
        return f"{sip_summary.status} {sip_summary.reason}".strip()
    info = sip_summary.info or NO_INFO
    words = ["re-INVITE" if sip_summary.method == "INVITE" and sip_summary.in_dialog else sip_summary.method]
    if info.alert_received:
        words.append("confirmation")
    if info.service is McService.MCDATA:
        words.append("short data" if info.request_type else "MCData")
    indicators = {"emergency": info.emergency, "alert": alert_in(info), "imminent-peril": info.imminent_peril}
    words += [name if value else f"{name}=false" for name, value in indicators.items() if value is not None]
    if info.originated_by and info.alert is False:
        words.append(f"of {short(info.originated_by)}")
    return " ".join(words)


def floor_label(message: FloorMessage) -> str:
    name = " ".join(_words(message))
    words = [name if "Floor" in name else f"Floor {name}"]
    words += [rank for bit, rank in _FLOOR_RANKS.items() if message.indicator and bit in message.indicator]
    match message:
        case FloorTaken(user=str(user)):
            words.append(f"by {short(user)}")
        case FloorDeny(cause=int(cause)):
            words.append(_cause(DenyCause, cause))
        case FloorRevoke(cause=int(cause)):
            words.append(_cause(RevokeCause, cause))
        case QueuePositionInfo(position=int(position)):
            words.append(f"#{position}")
    return " ".join(words)


def radio_label(traffic: RadioTraffic, directory: Directory) -> str:
    event, result = traffic.event, traffic.result
    if result:
        outcome = "ok" if result.ok else f"refused: {result.reason}"
        unchanged = {True: ", but the alert stands", False: ", but without the alert", None: ""}
        return f"{_event_name(event)} {outcome}{unchanged[result.alert]}"
    words = [_event_name(event), *(flag for flag in _RADIO_FLAGS if getattr(event, flag, False))]
    if isinstance(event, Talk) and event.priority is not None:
        words.append(f"priority {event.priority}")
    if isinstance(event, Deny | Hangup) and event.refusal:
        words.append(event.refusal)
    why = f" ({event.reason})" if isinstance(event, Deny) else ""
    who = short(event.user or "")
    if event.unit is not None:
        who = f"unit {directory.shown(Radio(traffic.adapter, event.unit))}"
    targets = [
        f"{word} {directory.shown(kind(traffic.adapter, number))}"
        for word, kind, number in (("TG", Talkgroup, event.talkgroup), ("unit", Radio, event.to))
        if number is not None
    ]
    return (
        f"{' '.join(words)}: {' → '.join(filter(None, [who, ', '.join(targets)]))}".removesuffix(": ") + why
    )


def note_label(note: Note, whose: str | None) -> str:
    """`whose` is the user whom the ladder is about, and who therefore needs no naming."""
    state = note.detail.get("state")
    label = str(state) if state and note.event.startswith("alert-") else note.event.replace("-", " ")
    # The user of a private call's notes is its caller, whoever acts.
    user = None if note.event.startswith("call-") and note.group is None else note.user
    names = note.detail.get("names", {})
    if user and user != whose:
        label += f" ({names.get(user) or short(user)})"
    if note.actor and note.actor != user:
        label += f" by {names.get(note.actor) or short(note.actor)}"
    return f"{label}: {reason}" if (reason := note.detail.get("reason")) else label


def detail_of(record: Record) -> str:
    match record:
        case SipRecord():
            text = masked(record.wire).decode("utf-8", "replace").replace("\r\n", "\n")
            text = f"{record.remark.line}\n{text}" if record.remark else text
        case FloorRecord():
            leg, message = record.leg, record.message
            values = {each.name: getattr(message, each.name) for each in fields(type(message))}
            text = _lines({"Call-ID": leg.call_id, "leg of": leg.user, "group": leg.group, **values})
        case RadioRecord():
            traffic = record.traffic
            text = _lines(asdict(traffic.event) | (asdict(traffic.result) if traffic.result else {}))
        case Note():
            said = {"event": record.event, "user": record.user, "group": record.group, "actor": record.actor}
            names = record.detail.get("names", {})
            text = _lines({**said, **record.detail, "since": None, "names": None, **names})
    if len(text) > LONGEST_DETAIL:
        text = f"{text[:LONGEST_DETAIL]}\n[and {len(text) - LONGEST_DETAIL} more characters]"
    return printable(text)


def _words(value: object) -> list[str]:
    return re.findall("[A-Z][a-z]*", type(value).__name__)


def _event_name(event: Event) -> str:
    """As the `jsonl` protocol has it."""
    return "_".join(_words(event)).lower()


def _cause(known: type[Enum], number: int) -> str:
    name = next((each.name for each in known if each.value == number), "")
    return f"#{number} {name.lower().replace('_', ' ')}".strip()


def _lines(values: Mapping[str, object]) -> str:
    return "\n".join(f"{name}: {_text(value)}" for name, value in values.items() if value is not None)


def _text(value: object) -> str:
    match value:
        case bool():
            return str(value).lower()
        case bytes():
            return value.hex()
        case Enum(name=str(name)):
            return name.lower().replace("|", ", ")
        case dict():
            return ", ".join(f"{key} {each}" for key, each in value.items())
    return str(value)
