"""The packets of one transmission, in the order in which they must go out."""

from collections.abc import Sequence

from iwf.adapter import Keying
from iwf_dmr import bursts, control, embedded
from iwf_dmr.bursts import SUPERFRAME, DataType
from iwf_dmr.homebrew import DmrData


class DmrTransmission:
    """A change to `keying` goes out with the next superframe, whose fragments must belong together."""

    def __init__(
        self, keying: Keying, slot: int, stream_id: int, colour_code: int, sequence: int = 0
    ) -> None:
        self.keying = keying
        self.slot = slot
        self.stream_id = stream_id
        self._colour_code = colour_code
        self._sequence = sequence
        self._position = 0
        self._fragments: list[int] = []

    def header(self) -> DmrData:
        return self._link_control(DataType.VOICE_HEADER)

    def voice(self, frames: Sequence[bytes], other_control: bytes | None = None) -> DmrData:
        """At a burst A, `other_control` takes the place of the call's link control for that superframe."""
        position, self._position = self._position, (self._position + 1) % SUPERFRAME
        if position == 0:
            self._fragments = [0, *embedded.encode(other_control or control.link_control(self.keying)), 0]
        burst = bursts.voice_burst(frames, position, self._fragments[position], self._colour_code)
        return self._packet(False, position, burst)

    def terminator(self) -> DmrData:
        return self._link_control(DataType.TERMINATOR)

    def data(self, data_type: int, payload: bytes) -> DmrData:
        return self._packet(True, data_type, bursts.data_burst(data_type, payload, self._colour_code))

    def _link_control(self, data_type: DataType) -> DmrData:
        return self.data(data_type, control.protect(control.link_control(self.keying), data_type))

    def _packet(self, is_data: bool, kind: int, burst: bytes) -> DmrData:
        self._sequence += 1
        return DmrData(
            sequence=(self._sequence - 1) % 256,
            source=self.keying.unit,
            destination=control.destination_of(self.keying),
            slot=self.slot,
            private=self.keying.talkgroup is None,
            is_data=is_data,
            kind=kind,
            stream_id=self.stream_id,
            burst=burst,
        )
