"""The floor of a call that is controlled here."""

from collections.abc import Callable

from iwf.base.timing import Scheduler
from iwf.codecs.frames import Frame
from iwf.floor.connection import FloorConnection, TalkerOf
from iwf.floor.general import GeneralFloorControl
from iwf.floor.interface import ParticipantInterface
from iwf.floor.members import LocalMember
from iwf.floor.roles import FloorChannel
from iwf.floor.seating import BaseFloor, LocalHandle
from iwf.floor.voice_operated import VoiceOperated
from iwf.media.codec_pool import CodecPool
from iwf.model.floor import FloorSettings, Talker


class ControlledFloor(BaseFloor):
    """`lone` says whether whoever asks now would have nobody to talk to."""

    def __init__(
        self,
        scheduler: Scheduler,
        settings: FloorSettings,
        codecs: CodecPool,
        *,
        lone: Callable[[], bool] = lambda: False,
        changed: Callable[[Talker | None], None] = lambda talker: None,
        idle_too_long: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(scheduler, settings, codecs, changed=changed, idle_too_long=idle_too_long)
        self._arbiter = GeneralFloorControl(self, lone)
        self._members: dict[LocalHandle, LocalMember] = {}

    def connect(
        self,
        line: FloorChannel,
        talker_of: TalkerOf,
        *,
        implicit_request: bool = False,
        listen_only: bool = False,
    ) -> FloorConnection:
        """Add a line whose media has been negotiated."""
        kind = ParticipantInterface if line.floor_control else VoiceOperated
        connection = kind(self, self._arbiter, line, talker_of, listen_only)
        self.run(lambda: connection.open(implicit_request))
        return connection

    def requested(self, place: LocalHandle, talker: Talker) -> None:
        self._arbiter.request(self._members.setdefault(place, LocalMember(place)), talker)

    def fed(self, place: LocalHandle, frame: Frame) -> None:
        if member := self._members.get(place):
            self._arbiter.feed(member, frame)

    def released(self, place: LocalHandle) -> None:
        if member := self._members.get(place):
            self._arbiter.release(member)

    def left(self, place: LocalHandle) -> None:
        super().left(place)
        self._members.pop(place, None)

    def _let_go(self) -> None:
        self._arbiter.flush()
        for remote in self._arbiter.remotes:
            remote.disconnect()
        self._arbiter.remotes.clear()
