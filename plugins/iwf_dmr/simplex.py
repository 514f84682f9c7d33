"""The traffic of both slots, as a simplex repeater can take it: one call at a time, on slot 2."""

from attrs import evolve

from iwf.adapter import Context
from iwf_dmr import bursts, control
from iwf_dmr.bursts import DataType
from iwf_dmr.homebrew import SIMPLEX_SLOT, DmrData
from iwf_dmr.slots import Slots
from iwf_dmr.transmission import DmrTransmission


class Simplex:
    """Of two calls it carries the one of higher rank, or else that of slot 2, its own slot."""

    def __init__(self, context: Context, slots: Slots, colour_code: int) -> None:
        self._context = context
        self._slots = slots.by_number.values()
        self._colour_code = colour_code
        self._latest: DmrData | None = None
        """Of the call that is being carried."""

    def packets_for(self, packet: DmrData) -> list[DmrData]:
        return [evolve(each, slot=SIMPLEX_SLOT) for each in self._choose(packet)]

    def _choose(self, packet: DmrData) -> list[DmrData]:
        calls = [(slot.holder.rank, slot.number) for slot in self._slots if slot.holder]
        if packet.is_data and packet.kind > DataType.TERMINATOR:
            if not calls or _is_urgent(packet):
                return [packet]
            self._context.count("data-displaced")
            return []
        latest = self._latest
        other = latest if latest and latest.slot != packet.slot else None
        if packet.is_data and packet.kind == DataType.TERMINATOR:
            self._latest = other
            return [] if other else [packet]
        if calls and max(calls)[1] != packet.slot:
            self._context.discard("packets-displaced", "simplex repeaters carry the other slot's call")
            return []
        self._latest = packet
        return [self._terminator_after(other), packet] if other else [packet]

    def _terminator_after(self, last: DmrData) -> DmrData:
        keying = control.addressed(last.source, last.destination, last.private)
        stream = DmrTransmission(keying, last.slot, last.stream_id, self._colour_code, last.sequence + 1)
        return stream.terminator()


def _is_urgent(packet: DmrData) -> bool:
    payload = bursts.payload_of(packet.burst)
    return packet.kind == DataType.CSBK and payload is not None and control.Csbk.parse(payload).is_urgent
