"""Calls, alarms and acknowledgements towards the radios."""

from collections.abc import Sequence
from functools import partial
from itertools import count

from attrs import evolve

from iwf.adapter import Burst, Context, Keying, Recent, Scheduler, Voice
from iwf_dmr import control
from iwf_dmr.alarms import Alarm, Send, SlotAlarms
from iwf_dmr.bursts import SUPERFRAME, DataType
from iwf_dmr.calls import HeardCall
from iwf_dmr.control import Csbk
from iwf_dmr.homebrew import SIMPLEX_SLOT, DmrData, new_stream_id
from iwf_dmr.link import HomebrewLink, Remote
from iwf_dmr.settings import DmrSettings
from iwf_dmr.slots import Slot, SlotRank, Slots
from iwf_dmr.talker_alias import alias_controls
from iwf_dmr.transmission import DmrTransmission

MAX_REMEMBERED = 4096
STREAM_MEMORY = 10.0
ALARM_ECHO = 1.0


class OwnCall:
    """One of our bursts. If an emergency takes its slot, it carries on as a new stream once that is over."""

    def __init__(self, burst: Burst, slot: Slot, sender: "DmrSender", name: str | None = None) -> None:
        self._alias = alias_controls(name) if name else []
        self._burst = burst
        self._slot = slot
        self._sender = sender
        self._stream: DmrTransmission | None = None
        self._has_spoken = False

    @property
    def rank(self) -> SlotRank:
        return SlotRank.of(self._burst.keying)

    def begin(self) -> None:
        if self._slot.claim(self):
            self._stream = self._sender.open(self._burst.keying, self._slot.number)
            self._sender.link.broadcast(self._stream.header())

    def speak(self, frames: Sequence[bytes]) -> None:
        if self._burst.packets % SUPERFRAME == 0:
            self._review()
        if self._stream and self._slot.claim(self):
            self._has_spoken = self._has_spoken or any(frame != Voice.AMBE2.silence for frame in frames)
            self._sender.expect_echo(self._stream.stream_id)
            self._sender.link.broadcast(self._stream.voice(frames, self._part_of_alias()))
        else:
            self._sender.context.discard("packets-displaced", "an emergency call has taken the slot")

    def cut_off(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            self._sender.link.broadcast(stream.terminator())

    def end(self) -> None:
        if self._stream and self._stream.keying.unit == self._burst.keying.unit:
            self._stream.keying = self._burst.keying
        self.cut_off()
        self._slot.release(self)

    def _part_of_alias(self) -> bytes | None:
        """In every other superframe, once. An emergency keeps them all, for radios that join it late."""
        is_due = self._burst.packets % (2 * SUPERFRAME) == SUPERFRAME and not self._burst.keying.emergency
        return self._alias.pop(0) if is_due and self._alias else None

    def _review(self) -> None:
        """Between superframes. A stream has one talker, so one who is named late gets a new stream."""
        if self._stream and self._stream.keying.unit == self._burst.keying.unit:
            self._stream.keying = self._burst.keying
            return
        if self._stream:
            self._alias.clear()
            self.cut_off()
            self._slot.begin_stream(
                self._slot.wait_for(self.rank) if self._has_spoken else self._slot.line.delay
            )
        self.begin()


class DmrSender:
    def __init__(
        self, context: Context, scheduler: Scheduler, settings: DmrSettings, slots: Slots, link: HomebrewLink
    ) -> None:
        self.context = context
        self._settings = settings
        self._slots = slots
        self.link = link
        self._streams = Recent[int, bool](scheduler.now, STREAM_MEMORY, MAX_REMEMBERED)
        self._alarms = Recent[tuple[int, int], bool](scheduler.now, ALARM_ECHO, MAX_REMEMBERED)
        self._alarm_numbers = count()
        self._unconfirmed = {slot: SlotAlarms(context, scheduler, slot) for slot in slots.by_number.values()}

    def open(self, keying: Keying, slot: int) -> DmrTransmission:
        stream = DmrTransmission(keying, slot, new_stream_id(), self._settings.colour_code)
        self.expect_echo(stream.stream_id)
        return stream

    def expect_echo(self, stream_id: int) -> None:
        self._streams.put(stream_id, True)

    def is_ours(self, stream_id: int) -> bool:
        return bool(self._streams.get(stream_id))

    def has_just_alarmed(self, unit: int, talkgroup: int) -> bool:
        return bool(self._alarms.get((unit, talkgroup)))

    def terminate_relayed(self, call: HeardCall) -> None:
        if call.origin and call.keying:
            last = call.latest
            colour_code = self._settings.colour_code
            stream = DmrTransmission(call.keying, last.slot, last.stream_id, colour_code, last.sequence + 1)
            self.link.broadcast(stream.terminator(), but=call.origin)

    def acknowledge(self, unit: int, slot: int) -> None:
        """At once, even on a busy slot: a radio that misses it repeats its alarm, and gets another."""
        self._send_block(Csbk.acknowledgement(unit, self._settings.default_unit), slot)
        self._slots.by_number[slot].carry_block()

    def alarm(self, unit: int, talkgroup: int) -> None:
        slot = self._slots.towards(Keying(unit=unit, talkgroup=talkgroup))
        send = partial(self._send_alarm, Csbk.alarm(unit, talkgroup, next(self._alarm_numbers)))
        send(slot.number)
        self._follow((unit, talkgroup), slot, send)

    def alarm_relayed(self, alarm: Alarm, packet: DmrData, origin: Remote) -> None:
        """A radio's alarm, which the other repeaters may lose as they may lose ours."""
        self._follow(alarm, self._slots.by_number[packet.slot], partial(self._relay_again, packet, origin))

    def withdraw_alarm(self, unit: int, talkgroup: int) -> None:
        for alarms in self._unconfirmed.values():
            alarms.withdraw((unit, talkgroup))

    def _follow(self, alarm: Alarm, slot: Slot, again: Send) -> None:
        self._unconfirmed[slot].sent(alarm, again)
        simplex = self._slots.by_number[SIMPLEX_SLOT]
        if self._slots.has_simplex and simplex.holder:
            self._unconfirmed[simplex].owe(alarm, again)

    def _relay_again(self, packet: DmrData, origin: Remote, slot: int) -> None:
        repeat = evolve(packet, slot=slot, stream_id=new_stream_id())
        self.expect_echo(repeat.stream_id)
        self.link.broadcast(repeat, but=origin)

    def _send_alarm(self, block: Csbk, slot: int) -> None:
        expect_echo = partial(self._alarms.put, (block.source, block.destination), True)
        expect_echo()
        self._slots.by_number[slot].line.add(expect_echo)
        self.context.count("alarms-sent")
        self._send_block(block, slot)

    def _send_block(self, block: Csbk, slot: int) -> None:
        keying = control.addressed(block.source, block.destination, private=block.opcode != control.ALARM)
        self.link.broadcast(self.open(keying, slot).data(DataType.CSBK, bytes(block)))
