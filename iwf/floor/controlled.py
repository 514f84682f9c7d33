"""The floor of a call that is controlled here."""

from collections.abc import Callable

from iwf.base.timing import Scheduler
from iwf.floor.base import BaseFloor, LocalHandle
from iwf.floor.general import GeneralFloorControl
from iwf.floor.interface import FloorConnection, ParticipantInterface, TalkerOf, VoiceOperated
from iwf.floor.roles import FloorChannel, Permission
from iwf.media.handles import BurstHandle
from iwf.media.pool import Placement
from iwf.model.floor import FloorSettings, Talker
from iwf.model.signals import Cause


class LocalMember:
    """An LMR participant as a `Member`. It needs no interface (TS 29.380 6.3.4.1), and never queues."""

    listen_only = False
    answers_revoke = False
    queueing = False

    def __init__(self, handle: LocalHandle) -> None:
        self.source = handle

    def granted(self, talker: Talker, speech: BurstHandle, *, waited: bool) -> None:
        self.source.granted(speech)

    def spoke(self) -> None:
        """Its grant is not repeated."""

    def denied(self, cause: Cause) -> None:
        self.source.denied(cause)

    def queued(self, *, briefly: bool) -> None:
        self.source.queued()

    def revoked(self, cause: Cause) -> None:
        self.source.revoked(cause)

    def grant_over(self) -> None:
        """An LMR participant keeps no state here."""


class ControlledFloor(BaseFloor):
    """The floor control server of one call. `lone` says whether a talker would have no listener.

    `several` says whether the call has more than one SIP member, counting those who are being invited.
    """

    def __init__(
        self,
        scheduler: Scheduler,
        settings: FloorSettings,
        media: Placement,
        *,
        lone: Callable[[], bool] = lambda: False,
        several: Callable[[], bool] = lambda: False,
    ) -> None:
        super().__init__(scheduler, settings, media)
        self._arbitration = GeneralFloorControl(self, lone, several)
        self._members: dict[LocalHandle, LocalMember] = {}

    def connect(
        self,
        channel: FloorChannel,
        talker_of: TalkerOf,
        *,
        implicit_request: bool = False,
        listen_only: bool = False,
    ) -> FloorConnection:
        """Add a leg whose media has been negotiated."""
        kind = ParticipantInterface if channel.floor_control else VoiceOperated
        connection = kind(self, self._arbitration, channel, talker_of, listen_only)
        channel.attach(self.worker)
        self.events.follow(lambda: None if self.closed else connection.open(implicit_request))
        return connection

    def requested(self, handle: LocalHandle, talker: Talker) -> None:
        self._arbitration.request(self._members.setdefault(handle, LocalMember(handle)), talker)

    def released(self, handle: LocalHandle) -> None:
        if member := self._members.get(handle):
            self._arbitration.release(member)

    def interrupted(self, speech: BurstHandle, why: Permission) -> None:
        self._arbitration.interrupt(speech, why)

    def left(self, handle: LocalHandle) -> None:
        super().left(handle)
        self._members.pop(handle, None)

    def _let_go(self) -> None:
        self.events.follow_each(list(self._arbitration.remotes), lambda remote: remote.disconnect())
        self._arbitration.remotes.clear()
