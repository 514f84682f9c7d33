"""The IWF as the host of one fixed station."""

from collections.abc import Hashable, Sequence
from typing import Any

from iwf.adapter import (
    Burst,
    Capability,
    Context,
    Event,
    Framing,
    Keying,
    Needs,
    RadioAdapter,
    RtpPacket,
    Voice,
)
from iwf_p25.dfsi.blocks import LDU, PAYLOAD_TYPE, Block, BlockType, read_payload
from iwf_p25.dfsi.link import StationLink
from iwf_p25.dfsi.receiver import Receiver
from iwf_p25.dfsi.sender import Sender
from iwf_p25.dfsi.settings import DfsiSettings
from iwf_p25.dfsi.single_block import SingleBlocks
from iwf_p25.settings import TALKGROUPS, UNITS

NOBODY, EVERYBODY = 0, 0xFFFF
"""Talkgroups."""

NOTES = (
    "alerts do not reach these radios, and are never shown as delivered to them; an emergency call does, "
    "while its talker speaks",
    "a radio's emergency button is sure to be noticed only when the radio talks, because the DFSI's message "
    "for alarms is not known",
    "it speaks version 1 of the DFSI (TIA-102.BAHA) as recordings of the program dvmhost show it, and has "
    "never met a real station",
)


class DfsiAdapter(RadioAdapter[DfsiSettings]):
    settings_type = DfsiSettings
    capabilities = frozenset({Capability.PRIVATE_CALLS, Capability.VOICE})
    unit_range = UNITS
    talkgroup_range = TALKGROUPS
    voice = Voice.IMBE
    framing = Framing(packets_per_cycle=LDU)

    def __init__(self, settings: DfsiSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._link: StationLink = StationLink(
            context,
            self.scheduler,
            settings,
            connected=lambda: self._sender.connected(),
            voice=self._voice_packet,
            single_block=lambda message: self._single_blocks.received(message),
        )
        self._sender: Sender = Sender(context, self.scheduler, self._link, settings.nac)
        self._receiver = Receiver(self, self._talkgroup_for, self._acknowledge_start)
        self._single_blocks: SingleBlocks = SingleBlocks(self, self._link, self._talkgroup_for)

    @classmethod
    def needs(cls, settings: DfsiSettings) -> Needs:
        return Needs(talkgroups={settings.talkgroup: "the channel's calls"}, notes=NOTES)

    def start(self) -> None:
        self._link.start()

    def stop(self) -> Any:
        self.quieten()
        return self._link.stop()

    def source_of(self, event: Event) -> int:
        """A user's number may have been chosen for another kind of radio system."""
        unit = super().source_of(event)
        return unit if unit in UNITS else self.settings.default_unit

    def channel_of(self, keying: Keying) -> Hashable:
        """All talkgroups and private calls share the station's one channel."""
        return None

    def is_clear(self, burst: Burst) -> bool:
        """Only an emergency is transmitted over a radio."""
        return self._link.up and (burst.keying.emergency or not self.streams)

    def burst_started(self, burst: Burst) -> None:
        self._sender.start(burst.keying)

    def send_packet(self, burst: Burst, frames: Sequence[bytes]) -> None:
        self._sender.send(burst.keying, frames[0])

    def burst_ended(self, burst: Burst) -> None:
        self._sender.end(burst.keying)

    def _voice_packet(self, packet: RtpPacket) -> None:
        if packet.payload_type != PAYLOAD_TYPE:
            raise ValueError(f"RTP payload type {packet.payload_type} is not the DFSI's")
        blocks, is_whole = read_payload(packet.payload)
        if not is_whole:
            self.context.keep("unknown-blocks", packet.payload)
        for block in blocks:
            if block.kind == BlockType.START_ACKNOWLEDGED:
                self._sender.acknowledged()
            elif block.kind == BlockType.ANALOGUE:
                self.context.discard("analogue-packets", "only P25 speech is carried")
        self._receiver.received(packet.sequence, blocks)

    def _acknowledge_start(self) -> None:
        self._link.send_blocks(self._link.timestamp, Block(BlockType.START_ACKNOWLEDGED))

    def _talkgroup_for(self, on_air: int) -> int:
        """Conventional radios hear the whole channel, whatever talkgroup they send."""
        is_foreign = self.settings.selective and on_air not in (NOBODY, EVERYBODY)
        return on_air if is_foreign or on_air in self.context.talkgroups else self.settings.talkgroup
