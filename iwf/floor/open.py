"""The floor of a private call without floor control: both may talk at once."""

from iwf.base.timing import Scheduler
from iwf.floor.base import BaseFloor, LocalHandle
from iwf.floor.burst import BurstSink, TalkBurst
from iwf.floor.participant import BurstReceiver
from iwf.floor.roles import FloorChannel
from iwf.media.pool import Placement
from iwf.model.floor import FloorSettings, Talker


class OpenFloor(BaseFloor):
    """A floor for two, at least one of them a radio. `talker` is whoever began last."""

    def __init__(self, scheduler: Scheduler, settings: FloorSettings, media: Placement) -> None:
        super().__init__(scheduler, settings, media)
        self._talking: dict[LocalHandle, TalkBurst] = {}
        self._attached: tuple[BurstSink, BurstReceiver] | None = None

    def attach(self, channel: FloorChannel, talker: Talker | None = None) -> None:
        """Use this channel from now on. `talker` is who is at its other end."""
        channel.attach(self.worker)
        self.run(lambda: self._attach(channel, talker))

    def detach(self, channel: FloorChannel) -> None:
        self.run(lambda: self._let_go() if self._attached and self._attached[0].channel is channel else None)

    def requested(self, handle: LocalHandle, talker: Talker) -> None:
        if handle in self._talking:
            self.rename(self._talking[handle], talker)
        else:
            self._talking[handle] = self.begin(talker, handle, self._attached[:1] if self._attached else ())
        handle.granted(self._talking[handle].speech)

    def released(self, handle: LocalHandle) -> None:
        if burst := self._talking.pop(handle, None):
            self.finish(burst)

    def _attach(self, channel: FloorChannel, talker: Talker | None) -> None:
        self._let_go()
        sink = BurstSink(channel)
        self._attached = sink, BurstReceiver(self, channel, talker)
        channel.on_speech = lambda since: self.run(lambda: self._heard(since))
        for burst in self._talking.values():
            burst.add(sink)

    def _heard(self, since: float) -> None:
        if self._attached:
            self._attached[1].speech(since)

    def _let_go(self) -> None:
        if self._attached:
            (sink, reception), self._attached = self._attached, None
            reception.end()
            sink.stop()
            sink.channel.on_speech = None
            for burst in self._talking.values():
                burst.remove(sink)
