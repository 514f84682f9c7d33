"""Input for the checks: every event that the IWF delivers, and what no radio system would send."""

from collections.abc import Iterator, Sequence
from random import Random
from typing import Any

from iwf.adapter import events
from iwf.adapter.base import Adapter, Capability
from iwf.adapter.events import Event
from iwf.adapter.testing.speech import numbered_frames
from iwf.codecs.vocoder import Voice
from iwf.model.signals import Position

_POSITION = Position(53.54, 9.97)


def speech_event(voice: Voice | None, frame: bytes, **heading: Any) -> Event:
    return events.CodedAudio(frame=frame, **heading) if voice else events.Audio(pcm=frame, **heading)


def every_event(
    declared: type[Adapter[Any]], unit: int | None, talkgroup: int, radio: int
) -> Iterator[Event]:
    """Those of the declared capabilities, from `unit`, in an order that could happen."""
    can = declared.capabilities
    sender: dict[str, Any] = {"unit": unit, "user": "sip:zoë@example.org", "org": "Harbour"}
    group = {**sender, "talkgroup": talkgroup, "group": "sip:quay@example.org"}
    yield events.Affiliate(**group)
    if Capability.ALERTS in can:
        yield from _emergency(group)
        yield from _emergency({**group, "to": radio})
        yield events.ImminentPeril(**group)
        yield events.ImminentPerilCancel(**group)
    if Capability.VOICE in can:
        yield from _burst(declared.voice, group)
    yield events.Deaffiliate(**group)
    if Capability.PRIVATE_CALLS in can:
        private = {**sender, "to": radio}
        for manual in (False, True):
            yield events.Call(**private, manual=manual, emergency=manual, alert=manual)
            yield events.Answer(**private)
            yield from _emergency(private) if Capability.ALERTS in can else ()
            yield from _burst(declared.voice, private) if Capability.VOICE in can else ()
            yield events.Hangup(**private)


def noise() -> list[bytes]:
    random = Random(0)
    sizes = (*range(70), 160, 172, 320, 352, 1500, 9000)
    return [*(random.randbytes(size) for size in sizes), *(b"\xff" * size for size in sizes)]


def damaged(packets: Sequence[bytes]) -> Iterator[bytes]:
    """The first two and the last, cut short at each of their first bytes, and with each of those changed."""
    for packet in dict.fromkeys((*packets[:2], *packets[-1:])):
        yield packet + b"\xff"
        yield packet[:-1]
        for at in range(min(len(packet), 64)):
            yield packet[:at]
            yield packet[:at] + bytes([packet[at] ^ 0xFF]) + packet[at + 1 :]


def _emergency(heading: dict[str, Any]) -> Iterator[Event]:
    yield events.Alert(**heading)
    yield events.Alert(**heading, position=_POSITION)
    yield events.Emergency(**heading, alert=True, position=_POSITION)
    yield events.AlertCancel(**heading, originator=heading["unit"], end_emergency=True)
    yield events.EmergencyCancel(**heading, alert=True)


def _burst(voice: Voice | None, heading: dict[str, Any]) -> Iterator[Event]:
    for emergency, frame in zip((False, True), numbered_frames(voice, 2), strict=True):
        yield events.Talk(**heading, emergency=emergency)
        yield speech_event(voice, frame, **heading)
    yield events.Release(**heading)
    yield events.Revoke(**heading)
