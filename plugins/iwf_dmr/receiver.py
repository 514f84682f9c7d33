"""Traffic from the radios, as calls, alarms, positions and data."""

from collections.abc import Sequence
from functools import partial

from iwf.adapter import Locate, RadioAdapter, Recent
from iwf_dmr import bursts, control
from iwf_dmr.airtime import PREAMBLE_BURSTS
from iwf_dmr.bursts import DataType
from iwf_dmr.calls import HeardCall
from iwf_dmr.control import Csbk
from iwf_dmr.homebrew import DmrData
from iwf_dmr.link import Remote
from iwf_dmr.sender import DmrSender
from iwf_dmr.settings import DmrSettings
from iwf_dmr.short_data import DmrShortData
from iwf_dmr.slots import Slots

MAX_CALLS = 4096
CALL_MEMORY = 5.0
ALIAS_MEMORY = 3600.0


class DmrReceiver:
    """Every call and alarm goes to the IWF, which gives the floor. A slot decides only what is relayed."""

    def __init__(
        self, adapter: RadioAdapter[DmrSettings], slots: Slots, sender: DmrSender, short_data: DmrShortData
    ) -> None:
        self._adapter = adapter
        self._context = adapter.context
        self._slots = slots
        self._sender = sender
        self._short_data = short_data
        self._aliases = Recent[int, str](adapter.scheduler.now, ALIAS_MEMORY, MAX_CALLS)
        self._calls = Recent[tuple[int, int], HeardCall](adapter.scheduler.now, CALL_MEMORY, MAX_CALLS)

    def receive(self, packet: DmrData, origin: Remote | None) -> bool:
        """Whether other repeaters should get the packet. Raises `ValueError` for one beyond repair."""
        if self._sender.is_ours(packet.stream_id):
            self._context.count("echoes")
            return False
        if not packet.is_data:
            return self._voice(packet, origin)
        data_type = bursts.data_type_of(packet.burst)
        match data_type := packet.kind if data_type is None else data_type:
            case DataType.VOICE_HEADER:
                return self._header(packet, origin)
            case DataType.PRIVACY_HEADER:
                return self._privacy_header(packet, origin)
            case DataType.TERMINATOR:
                return self._terminator(packet, origin)
            case DataType.CSBK:
                return self._control_block(packet, origin)
        return self._data(packet, origin, data_type)

    def revoked(self, unit: int | None) -> None:
        for slot in self._slots.by_number.values():
            call = slot.holder
            if isinstance(call, HeardCall) and call.keying and call.keying.unit == unit:
                call.revoked = True

    def _header(self, packet: DmrData, origin: Remote | None) -> bool:
        link_control = _link_control(packet, DataType.VOICE_HEADER)
        if link_control is None:
            raise ValueError("a voice header is beyond repair")
        call = self._call(packet, origin, link_control, is_header=True)
        call.learn(link_control)
        self._report(call, packet, first=True)
        return self._has_slot(call)

    def _privacy_header(self, packet: DmrData, origin: Remote | None) -> bool:
        call = self._call(packet, origin)
        call.learn_privacy()
        if not call.reported:
            return self._slots.by_number[packet.slot].holder is None and not self._is_blocked(packet, origin)
        self._report(call, packet)
        return self._has_slot(call)

    def _voice(self, packet: DmrData, origin: Remote | None) -> bool:
        call = self._call(packet, origin)
        if link_control := call.collect(packet):
            call.learn(link_control)
            if call.keying and (position := control.position_of(link_control)):
                self._context.submit(Locate(unit=call.keying.unit, position=position))
            if call.keying and (alias := call.alias.add(link_control)):
                self._note_alias(call.keying.unit, alias)
        frames: Sequence[bytes | None] = (None, None, None)
        if call.keying and not call.keying.encrypted:
            frames = bursts.frames_of(packet.burst)
            for _ in range(frames.count(None)):
                self._context.count("frames-beyond-repair")
        is_alone = not call.reported and (call.held is None or call.held[1] == packet.sequence)
        if is_alone and call.keying and not call.keying.emergency:
            call.held = frames, packet.sequence
            return False
        self._report(call, packet, frames)
        return self._has_slot(call)

    def _terminator(self, packet: DmrData, origin: Remote | None) -> bool:
        # In a short call whose header was lost, this is the only link control, or even the only packet.
        link_control = _link_control(packet, DataType.TERMINATOR)
        call, slot = self._call(packet, origin, link_control), self._slots.by_number[packet.slot]
        if link_control:
            known = call.keying
            call.learn(link_control)
            if call.keying and call.keying != known and (call.reported or call.keying.emergency):
                self._report(call, packet)
        self._adapter.ended(_name(packet))
        relay = not call.ended and slot.holder in (call, None) and not self._is_blocked(packet, origin)
        call.ended = True
        slot.release(call)
        self._short_data.ask_for_positions(packet.source)
        return relay

    def _control_block(self, packet: DmrData, origin: Remote | None) -> bool:
        payload = bursts.payload_of(packet.burst)
        if payload is None:
            raise ValueError("a control block is beyond repair")
        block = Csbk.parse(payload)
        if not block.is_urgent:
            self._short_data.control_block(block, packet.slot)
            return self._fits_between_calls(
                packet, origin, PREAMBLE_BURSTS if block.opcode == control.PREAMBLE else 1
            )
        if block.opcode != control.ALARM:
            self._slots.by_number[packet.slot].carry_block()
            return True
        if block.feature_set not in (0, control.MOTOROLA):
            detail = f"radio {packet.source} sends opcode 0x27 in feature set {block.feature_set:#04x}"
            self._context.discard("unknown-alarms", detail)
            return True
        unit, talkgroup = block.source or packet.source, block.destination or packet.destination
        if self._sender.has_just_alarmed(unit, talkgroup):
            self._context.count("echoes")
            return False
        self._slots.note(control.addressed(unit, talkgroup, private=False), packet.slot)
        if origin:
            self._sender.alarm_relayed((unit, talkgroup), packet, origin)
        else:
            self._slots.by_number[packet.slot].carry_block()
        self._adapter.alarm(unit, talkgroup, partial(self._sender.acknowledge, unit, packet.slot))
        return True

    def _data(self, packet: DmrData, origin: Remote | None, data_type: int) -> bool:
        """What we cannot read is still relayed, since it may be enciphered or another maker's."""
        self._context.count("data-packets")
        try:
            self._short_data.data_burst(packet, data_type)
        except ValueError as error:
            self._context.discard("bad-data", str(error))
        return self._fits_between_calls(packet, origin)

    def _note_alias(self, unit: int, alias: str) -> None:
        """Anyone can program any name into a radio, so it names nobody to MCPTT."""
        if self._aliases.get(unit) is None:
            self._aliases.put(unit, alias)
            self._context.log.info("radio {unit} has the talker alias {alias!r}", unit=unit, alias=alias)

    def _fits_between_calls(self, packet: DmrData, origin: Remote | None, length: int = 1) -> bool:
        """MMDVMHost ends a call for data. Held back, data would outlast its sender's wait for an answer."""
        if self._is_blocked(packet, origin):
            return False
        slot = self._slots.by_number[packet.slot]
        slot.airtime.add_data(length)
        if origin and slot.holder:
            self._context.count("data-displaced")
        return slot.holder is None

    def _call(
        self,
        packet: DmrData,
        origin: Remote | None,
        link_control: bytes | None = None,
        is_header: bool = False,
    ) -> HeardCall:
        call, now = self._calls.get(_name(packet)), self._adapter.scheduler.now()
        if call is None or call.has_made_way_for(packet, origin, link_control, is_header, now):
            if call:
                self._slots.by_number[packet.slot].release(call)
            call = HeardCall(packet, origin, self._sender.terminate_relayed)
        call.follow(packet, is_header, now)
        self._calls.put(_name(packet), call)
        return call

    def _report(
        self, call: HeardCall, packet: DmrData, frames: Sequence[bytes | None] = (), first: bool = False
    ) -> None:
        if call.keying is None:
            self._context.discard("bad-packets", "a voice packet has no addresses")
            return
        if not call.reported:
            call.reported = True
            self._slots.note(call.keying, packet.slot)
        self._adapter.heard(_name(packet), call.keying, frames, packet.sequence, first)
        held, call.held = call.held, None
        if held:
            self._adapter.heard(_name(packet), call.keying, *held)

    def _has_slot(self, call: HeardCall) -> bool:
        """Only a new packet renews the claim, or one that is caught in a loop would keep the slot."""
        slot = self._slots.by_number[call.latest.slot]
        if self._is_blocked(call.latest, call.origin):
            if slot.holder is call:
                slot.clear()
            return False
        if call.has_advanced and call.reported and not call.ended:
            return slot.claim(call, can_wait=call.origin is not None)
        return slot.holder is call

    def _is_blocked(self, packet: DmrData, origin: Remote | None) -> bool:
        """What comes from a hub has its slot whatever we think of it."""
        return origin is not None and self._context.is_blocked(packet.source)


def _name(packet: DmrData) -> tuple[int, int]:
    return packet.slot, packet.stream_id


def _link_control(packet: DmrData, data_type: DataType) -> bytes | None:
    payload = bursts.payload_of(packet.burst)
    return None if payload is None else control.recover(payload, data_type)
