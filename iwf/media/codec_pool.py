"""Where codec work runs, so that it never holds up signalling."""

import os
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from twisted.logger import Logger

from iwf.base.workers import InlineWorker, ThreadWorker
from iwf.codecs.amr_wb import missing_packages
from iwf.codecs.vocoder import Voice
from iwf.media import vocoders
from iwf.media.lane import CodecJob, CodecWorker
from iwf.media.settings import MediaSettings
from iwf.media.transcoder import CodecCounts, Transcoder

__all__ = ["CodecPool", "CodecSession", "missing_packages"]

COMPLAINT_INTERVAL = 60.0

_MAX_THREADS = 4


class CodecSession(NamedTuple):
    """A talker's signal path, and the one thread that uses it."""

    lane: CodecWorker
    transcoder: Transcoder


class CodecPool:
    """Shared by all talkers. Each has at most one job here at a time, which bounds the lanes' queues."""

    _log = Logger()

    def __init__(
        self, settings: MediaSettings, lanes: Sequence[CodecWorker], now: Callable[[], float] = time.monotonic
    ) -> None:
        self.settings = settings
        self.stopped = False
        self._now = now
        self._vocoders = vocoders.available(settings)
        self._quiet_until: dict[Voice, float] = {}
        self._tallies = {lane: CodecCounts() for lane in lanes}
        self._talkers = dict.fromkeys(lanes, 0)
        self._open: dict[CodecSession, Callable[[], None]] = {}

    @classmethod
    def threaded(cls, reactor: Any, settings: MediaSettings) -> "CodecPool":
        threads = min(os.cpu_count() or 1, _MAX_THREADS)
        return cls(
            settings, [CodecWorker(ThreadWorker(reactor, "iwf-codec"), reactor) for _ in range(threads)]
        )

    @classmethod
    def inline(cls, settings: MediaSettings) -> "CodecPool":
        """Runs each job at once, for a fake clock."""
        return cls(settings, [CodecWorker(InlineWorker())])

    @property
    def live(self) -> int:
        """How many encoders and decoders are open."""
        return sum(len(tally.live) for tally in self._tallies.values())

    @property
    def decoded(self) -> int:
        """How many frames have been decoded."""
        return sum(tally.decoded for tally in self._tallies.values())

    @property
    def encoded(self) -> int:
        return sum(tally.encoded for tally in self._tallies.values())

    def open(self, abort: Callable[[], None]) -> CodecSession:
        """`abort` is called if the service stops before `close`."""
        lane = min(self._talkers, key=self._talkers.__getitem__)
        self._talkers[lane] += 1
        desk = CodecSession(lane, Transcoder(self.settings.dtx, self._tallies[lane], self._vocoders))
        self._open[desk] = abort
        return desk

    def close(self, desk: CodecSession) -> None:
        """Not while a job is using it. Harmless when repeated."""
        if desk not in self._open:
            return
        if desk.transcoder.holds_vocoder:
            self._close_on_its_lane(desk)
        else:
            self._forget(desk)
            desk.transcoder.close()

    def report(self, transcoder: Transcoder) -> None:
        """Log its complaints, one for each voice in an interval. Not while a job is using it."""
        while transcoder.complaints:
            (voice, reason), now = transcoder.complaints.popitem(), self._now()
            if now >= self._quiet_until.get(voice, now):
                self._quiet_until[voice] = now + COMPLAINT_INTERVAL
                self._log.warn("Silence stands in for {voice}: {reason}", voice=voice.value, reason=reason)

    def stop(self) -> None:
        """Abort every burst. One with a job under way is freed when that job ends."""
        self.stopped = True
        for abort in list(self._open.values()):
            abort()
        for desk in list(self._open):
            self._close_on_its_lane(desk)
        for lane in self._talkers:
            lane.stop()

    def _close_on_its_lane(self, desk: CodecSession) -> None:
        self._forget(desk)
        desk.lane.submit(CodecJob(desk.transcoder.close, lambda _: self.report(desk.transcoder)))

    def _forget(self, desk: CodecSession) -> None:
        del self._open[desk]
        self._talkers[desk.lane] -= 1
