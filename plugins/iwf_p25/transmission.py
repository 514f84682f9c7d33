"""One burst of ours, as the hub gets it."""

from collections.abc import Sequence

from iwf.adapter import Burst
from iwf_p25.envelope import UNNUMBERED, new_stream_id
from iwf_p25.ldu import write_ldu
from iwf_p25.link import FneLink
from iwf_p25.message import GROUP_CALL, PRIVATE_CALL, Control, DataUnit, Header, write_tdu
from iwf_p25.settings import P25Settings


class P25Transmission:
    """A stream has one talker for its whole length, so a change of talker starts another."""

    def __init__(self, burst: Burst, link: FneLink, settings: P25Settings, *, reclaims: bool) -> None:
        """It `reclaims` a talkgroup that the hub still holds for a talker who has vanished."""
        self._burst = burst
        self._link = link
        self._settings = settings
        self._reclaims = reclaims
        self._keying = burst.keying
        self._on_air = False
        self._sent = 0

    @property
    def destination(self) -> int:
        return self._keying.to or self._keying.talkgroup or 0

    def start(self) -> None:
        self._keying, self._on_air, self._sent = self._burst.keying, True, 0
        if self._settings.grant_demand:
            self._send_tdu(Control.GRANT_DEMAND | self._claim())

    def send(self, frames: Sequence[bytes]) -> None:
        keying = self._burst.keying
        is_new_talker = self._on_air and keying.unit != self._keying.unit
        # That the hub has stopped a normal call is no reason to keep an emergency off the air.
        has_outgrown_stop = not self._on_air and keying.emergency and not self._keying.emergency
        if is_new_talker or has_outgrown_stop:
            self.end()
            self._burst.stream_id = new_stream_id()
            self.start()
        if not self._on_air:
            return
        self._keying = keying
        header = self._header(DataUnit.LDU2 if self._sent % 2 else DataUnit.LDU1, self._claim())
        system, first = self._settings.system, self._sent == 0
        message = write_ldu(header, system, frames, emergency=keying.emergency, first=first)
        self._link.send_traffic(message, self._burst.stream_id, self._sent % UNNUMBERED)
        self._sent += 1

    def end(self) -> None:
        if self._on_air:
            self._on_air = False
            self._send_tdu(Control.NONE)

    def _claim(self) -> Control:
        takes_over = self._keying.emergency and self._settings.take_over
        return Control.SWITCH_OVER if takes_over or (self._reclaims and self._sent < 2) else Control.NONE

    def _send_tdu(self, control: Control) -> None:
        message = write_tdu(self._header(DataUnit.TDU, control), self._settings.system)
        self._link.send_traffic(message, self._burst.stream_id)

    def _header(self, data_unit: DataUnit, control: Control) -> Header:
        private = self._keying.to is not None
        return Header(
            data_unit=data_unit,
            opcode=PRIVATE_CALL if private else GROUP_CALL,
            source=self._keying.unit,
            destination=self.destination,
            control=control | Control.PRIVATE if private else control,
        )
