"""One burst of ours, as the hub and its sites get it: how it gains its channel, and keeps it."""

from collections.abc import Sequence
from itertools import islice, takewhile

from attrs import evolve

from iwf.adapter import Burst, Keying, Voice
from iwf_p25 import ldu, tsbk
from iwf_p25.envelope import UNNUMBERED, new_stream_id
from iwf_p25.link import FneLink
from iwf_p25.message import GROUP_CALL, PRIVATE_CALL, Control, DataUnit, Header, write_tdu, write_tsdu
from iwf_p25.settings import P25Settings
from iwf_p25.talkers import Talker, Talkers

GRANT_FRAMES = 2 * ldu.FRAMES
"""Silence after a request for a channel, while the radios move to it."""
MAX_PAUSES = 4
"""A burst waits for its radios so many times, or a flood of terminators would keep its speech back."""

_SILENCE = Voice.IMBE.silence


def destination_of(keying: Keying) -> int:
    return keying.to or keying.talkgroup or 0


class P25Transmission:
    """A stream has one talker for its whole length, so a change of talker starts another."""

    def __init__(self, burst: Burst, link: FneLink, settings: P25Settings, talkers: Talkers) -> None:
        self._burst = burst
        self._link = link
        self._settings = settings
        self._talkers = talkers
        self._keying = burst.keying
        self._on_air = False
        self._asks_again = False
        self._has_collided = False
        self._stopped: int | None = None
        """The stream that was last told to stop."""
        self._ended: int | None = None
        """The stream that was last sent its terminator. Its stragglers are no reason for another."""
        self._sent = self._pauses = 0

    @property
    def destination(self) -> int:
        return destination_of(self._keying)

    def start(self) -> None:
        self._begin()
        self._wait_for_radios()

    def send(self, frames: Sequence[bytes]) -> None:
        keying = self._burst.keying
        is_new_talker = self._on_air and keying.unit != self._keying.unit
        # That the hub has stopped a normal call is no reason to keep an emergency off the air.
        has_outgrown_stop = not self._on_air and keying.emergency and not self._keying.emergency
        if is_new_talker or has_outgrown_stop:
            self.end()
            self._burst.stream_id = new_stream_id()
            self._begin()
        if not self._on_air:
            return
        self._keying = keying
        if self._asks_again:
            self._asks_again = False
            self._ask_for_channel()
        if rival := self._rival():
            frames = self._meet(rival, frames)
        header = self._header(DataUnit.LDU2 if self._sent % 2 else DataUnit.LDU1, self._claim())
        system, first = self._settings.system, self._sent == 0
        message = ldu.write_ldu(header, system, frames, emergency=keying.emergency, first=first)
        self._link.send_traffic(message, self._burst.stream_id, self._sent % UNNUMBERED)
        self._sent += 1

    def channel_released(self) -> None:
        """Sites release the channel for any terminator to its destination, whoever sent it."""
        if self._on_air and self._settings.grant_demand:
            self._link.context.count("channels-requested-again")
            self._ask_for_channel()
            # A voice channel tells its control channel of the release, which this request may overtake.
            self._asks_again = True
            self._wait_for_radios()

    def end(self) -> None:
        if self._on_air:
            self._on_air = False
            self._send_tdu(self._header(DataUnit.TDU, Control.NONE), self._burst.stream_id)

    def _begin(self) -> None:
        self._keying, self._sent = self._burst.keying, 0
        self._on_air = self.destination != 0
        if not self._on_air:
            self._link.context.discard("bursts-dropped", "a talker with ID 0 cannot be called")
            return
        rival, earlier = self._rival(), self._talkers.unterminated(self.destination)
        if rival and self._takes_over():
            self._stop(rival)
        elif earlier and not rival:
            self._terminate(earlier)
        if self._settings.grant_demand:
            self._ask_for_channel()
            # Sites whose control channel is not dedicated heed only this. The hub drops it for a unit.
            if self._keying.to is None:
                self._send_tdu(
                    self._header(DataUnit.TDU, Control.GRANT_DEMAND | self._claim()), self._burst.stream_id
                )

    def _rival(self) -> Talker | None:
        rival = self._talkers.live(self.destination, self._keying.unit)
        return rival if rival and rival.stream_id != self._ended else None

    def _takes_over(self) -> bool:
        return self._keying.emergency and self._settings.take_over

    def _claim(self) -> Control:
        """The hub holds a destination for a talker whose terminator was lost, though we never heard it."""
        return Control.SWITCH_OVER if self._takes_over() or not self._rival() else Control.NONE

    def _meet(self, rival: Talker, frames: Sequence[bytes]) -> Sequence[bytes]:
        """Returns the frames to send now."""
        if not self._takes_over():
            if not self._has_collided:
                self._has_collided = True
                self._link.context.discard(
                    "collisions", f"{rival.header.source} has {self.destination} at the hub"
                )
            return frames
        self._stop(rival)
        # Right before our LDU, so that sites lock on to that and not to the rival's next.
        self._terminate(rival)
        self._burst.frames.extendleft(reversed(frames))
        self.channel_released()
        return [self._burst.frames.popleft() for _ in frames]

    def _stop(self, rival: Talker) -> None:
        """A site that is receiving a radio ignores the network."""
        if rival.stream_id != self._stopped:
            self._stopped = rival.stream_id
            self._link.context.count("radios-stopped")
            self._link.stop_talker(rival.site, self.destination, rival.stream_id)

    def _terminate(self, talker: Talker) -> None:
        self._ended = talker.stream_id
        self._talkers.ended(self.destination, talker.stream_id)
        control = talker.header.control & Control.PRIVATE
        self._send_tdu(evolve(talker.header, data_unit=DataUnit.TDU, control=control), talker.stream_id)

    def _ask_for_channel(self) -> None:
        keying = self._keying
        block = tsbk.channel_request(
            keying.unit, self.destination, private=keying.to is not None, emergency=keying.emergency
        )
        self._link.send_traffic(
            write_tsdu(block, keying.unit, self.destination, self._settings.system), new_stream_id()
        )

    def _wait_for_radios(self) -> None:
        frames = self._burst.frames
        silent = sum(1 for _ in takewhile(_SILENCE.__eq__, islice(frames, GRANT_FRAMES)))
        if self._settings.grant_demand and silent < GRANT_FRAMES and self._pauses < MAX_PAUSES:
            self._pauses += 1
            frames.extendleft([_SILENCE] * (GRANT_FRAMES - silent))

    def _send_tdu(self, header: Header, stream_id: int) -> None:
        self._link.send_traffic(write_tdu(header, self._settings.system), stream_id)

    def _header(self, data_unit: DataUnit, control: Control) -> Header:
        private = self._keying.to is not None
        return Header(
            data_unit=data_unit,
            opcode=PRIVATE_CALL if private else GROUP_CALL,
            source=self._keying.unit,
            destination=self.destination,
            control=control | Control.PRIVATE if private else control,
        )
