"""The engine itself: it takes commands and datagrams, and works on a beat of 20 ms. It does no waiting."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

from attrs import define
from twisted.logger import Logger

from iwf.base.timing import Scheduler, nothing
from iwf.codecs.frames import FRAME, AcceptedCoding, Coding, Frame
from iwf.media import commands, vocoders
from iwf.media.commands import BeatReport, Closed, Command, Drained, NoAudio, SpeechWaiting, Spoken
from iwf.media.engine.bursts import RECORD_EVERY, SpeechBurst, SpeechSink, SpeechSource, convert
from iwf.media.engine.session import RtpSession
from iwf.media.engine.transcoder import CodecCounts, Transcoder
from iwf.media.latch import Socket
from iwf.media.settings import MediaSettings
from iwf.security.srtp import StreamKeys

BATCH = 32
"""Frames that are converted together, before any of them is sent."""
LARGE = 100
"""Listeners."""
CLOSED_IN_A_BEAT = 50
HEARD_INTERVAL = 0.1
PROGRESS_INTERVAL = 1.0
COMPLAINT_INTERVAL = 60.0
STREAM_HOLD = 6.0
"""Seconds of a stream's speech that wait for a burst: enough to outlast another talker's revocation."""
KEPT_BEYOND_HOLD = 12.0
"""Seconds, for a radio system's longest lead-in."""
LATEST = 0.2
"""Seconds for which a burst may go unserved before it counts as not heard."""

_log = Logger()


@define
class _Watch:
    """What has been reported of a burst, and what its talker's stream had discarded by then."""

    interval: float
    served_at: float
    due: float
    spoken_at: float | None = None
    reason: str | None = None
    complaint: str | None = None
    """A codec's, since the last report."""
    discarded: Sequence[int] = ()
    drained: bool = False


class MediaEngine:
    """One worker's streams, sources, bursts and sinks. `wake` is called when it needs a beat."""

    def __init__(
        self,
        settings: MediaSettings,
        cname: str,
        scheduler: Scheduler,
        wake: Callable[[], object] = lambda: None,
    ) -> None:
        self.codecs = CodecCounts()
        self.sessions: dict[int, RtpSession] = {}
        self._settings = settings
        self._cname = cname
        self._scheduler = scheduler
        self._wake = wake
        self._transcoder = partial(Transcoder, settings.dtx, self.codecs, vocoders.available(settings))
        self._sources: dict[int, SpeechSource] = {}
        self._bursts: dict[int, SpeechBurst] = {}
        self._sinks: dict[int, SpeechSink] = {}
        self._sink_of: dict[int, SpeechSink] = {}
        """By stream, which plays one burst at a time."""
        self._stream_of: dict[SpeechSink, int] = {}
        self._watches: dict[SpeechBurst, _Watch] = {}
        self._playing: dict[SpeechBurst, None] = {}
        self._to_report: dict[SpeechSource, None] = {}
        self._closing: deque[tuple[int, RtpSession]] = deque()
        self._progress: dict[int, commands.Progress] = {}
        self._count_later = scheduler.timer(self._count)
        self._quiet_until: dict[str, float] = {}
        self._report = BeatReport([], [], [])
        self._handlers: dict[type, Callable[..., None]] = {
            commands.SetFarEnd: self._set_far_end,
            commands.SetSsrc: self._set_ssrc,
            commands.SetKeys: self._set_keys,
            commands.BeginTalker: self._begin_talker,
            commands.AllowPackets: self._allow_packets,
            commands.OpenSource: self._open_source,
            commands.Feed: self._feed,
            commands.EndSource: self._end_source,
            commands.CloseSource: self._close_source,
            commands.StartBurst: self._start_burst,
            commands.SetUrgent: self._set_urgent,
            commands.Play: self._play,
            commands.EndBurst: self._end_burst,
            commands.AddSink: self._add_sink,
            commands.StartSink: self._start_sink,
            commands.EndSink: self._end_sink,
            commands.RemoveSink: self._remove_sink,
            commands.Record: self._record,
        }

    @property
    def is_busy(self) -> bool:
        """Whether the next beat has anything to do."""
        return bool(self._playing or self._to_report or self._closing or any(self._report[:3]))

    @property
    def held(self) -> int:
        """How many things it keeps for the service."""
        return len(self._sources) + len(self._bursts) + len(self._sinks)

    def open_stream(self, command: commands.OpenStream, rtp: Socket, rtcp: Socket) -> RtpSession:
        """Its owner gives the session what arrives on the sockets."""
        source = self._sources[command.id] = SpeechSource(command.id, round(STREAM_HOLD / FRAME))
        session = RtpSession(command, rtp, rtcp, self._scheduler, self._settings, self._cname)
        session.on_frame = partial(self._arrived, source)
        session.on_event = self._tell
        session.on_wanted = partial(self._format_changed, command.id)
        session.on_rejected = self._rejected
        self.sessions[command.id] = session
        return session

    def apply(self, command: Command) -> None:
        try:
            self._handlers[type(command)](*command)
        except Exception:
            _log.failure("The media engine could not carry out {command}", command=type(command).__name__)
        self._wake()

    def beat(self, report: Callable[[BeatReport], None], is_late: Callable[[], bool] = lambda: False) -> None:
        """Play what is due, and `report`. Once it `is_late`, the ordinary bursts that are left must wait.

        Large calls take long to send to. They come last, and the radios' speech so far is reported before.
        """
        now = self._scheduler.now()
        small, large = list[SpeechBurst](), list[SpeechBurst]()
        for burst in self._playing:
            (large if len(burst.sinks) > LARGE else small).append(burst)
        self._play_all(small, now, is_late)
        if large and self._report.speech:
            report(self._take_report())
        self._play_all(large, now, is_late)
        for source in list(self._to_report):
            self._report_source(source, now)
        for _ in range(min(len(self._closing), CLOSED_IN_A_BEAT)):
            self._close_stream(*self._closing.popleft())
        if small or large:
            self._count_soon()
        report(self._take_report())

    def stop(self) -> None:
        for id in list(self._sinks):
            self._remove_sink(id)
        for burst in self._bursts.values():
            burst.close_unused()
        while self._closing:
            self._close_stream(*self._closing.popleft())
        self._count_later.stop()

    def _tell(self, event: commands.Event) -> None:
        self._report.events.append(event)
        self._wake()

    def _set_far_end(self, id: int, far_end: commands.RemoteMedia) -> None:
        if session := self.sessions.get(id):
            session.use(far_end)

    def _set_ssrc(self, id: int, ssrc: int) -> None:
        if session := self.sessions.get(id):
            session.sender.change_ssrc(ssrc)

    def _set_keys(self, id: int, keys: StreamKeys) -> None:
        if session := self.sessions.get(id):
            session.protect(keys)

    def _begin_talker(self, id: int, user: str | None, ssrc: int | None, roc: int | None) -> None:
        if session := self.sessions.get(id):
            session.sender.begin_talker(commands.BeginTalker(id, user, ssrc, roc))

    def _allow_packets(self, id: int, ssrc: int, origin: int, end: int) -> None:
        if session := self.sessions.get(id):
            session.sender.protector.allow(commands.AllowPackets(id, ssrc, origin, end))

    def _open_source(self, id: int, coding: Coding) -> None:
        self._sources[id] = SpeechSource(id, max(1, round(self._settings.hold / FRAME)), coding)

    def _feed(self, id: int, frames: list[bytes | None], at: float) -> None:
        if (source := self._sources.get(id)) and (coding := source.coding):
            for data in frames:
                self._arrived(source, Frame.lost(coding) if data is None else Frame(coding, data), at)

    def _end_source(self, id: int) -> None:
        if source := self._sources.get(id):
            source.ended = True
            self._to_report[source] = None

    def _close_source(self, id: int) -> None:
        source = self._sources.pop(id, None)
        if source and source.burst:
            self._end_input(source.burst, math.inf)
        if source:
            self._to_report.pop(source, None)
        if sink := self._sink_of.get(id):
            self._finish(sink)
        if session := self.sessions.pop(id, None):
            session.on_frame = nothing
            self._closing.append((id, session))
        elif not (source and source.coding):
            self._tell(Closed(id))

    def _start_burst(self, id: int, interval: float) -> None:
        keep, now = round((self._settings.hold + KEPT_BEYOND_HOLD) / FRAME), self._scheduler.now()
        watch = _Watch(interval, served_at=now, due=now + interval)

        def complain(reason: str) -> None:
            watch.complaint = reason
            self._warn(reason)

        self._bursts[id] = burst = SpeechBurst(
            id, keep, self._settings.amr_wb_mode, partial(self._transcoder, complain)
        )
        self._watches[burst], self._playing[burst] = watch, None

    def _set_urgent(self, id: int, urgent: bool) -> None:
        if burst := self._bursts.get(id):
            burst.urgent = urgent

    def _play(self, id: int, source: int | None, since: float, paced: bool) -> None:
        if (burst := self._bursts.get(id)) and not burst.ended:
            burst.play(self._sources.get(source or 0), since, paced)
            session = self.sessions.get(source or 0)
            self._watches[burst].discarded = list(session.discarded().values()) if session else ()

    def _end_burst(self, id: int, at: float) -> None:
        if (burst := self._bursts.get(id)) and not burst.ended:
            self._end_input(burst, at)
            burst.ended = True

    def _add_sink(self, id: int, burst: int, from_start: bool) -> None:
        if burst in self._bursts:
            self._sinks[id] = self._bursts[burst].add(id, from_start)

    def _start_sink(self, id: int, output: int | Coding, paced: bool) -> None:
        if not (sink := self._sinks.get(id)) or sink.cursor:
            return
        if isinstance(output, Coding):
            sink.burst.start(sink, AcceptedCoding(output), paced)
        elif session := self.sessions.get(output):
            if earlier := self._sink_of.get(output):
                self._finish(earlier)
            self._sink_of[output], self._stream_of[sink], sink.sender = sink, output, session.sender
            sink.burst.start(sink, session.wanted, paced)
        else:
            self._finish(sink)
            return
        self._playing[sink.burst] = None

    def _end_sink(self, id: int) -> None:
        if sink := self._sinks.get(id):
            sink.burst.end_sink(sink)
        else:
            self._tell(Drained(id))

    def _remove_sink(self, id: int) -> None:
        if sink := self._sinks.pop(id, None):
            sink.burst.remove(sink)
            self._sink_of.pop(self._stream_of.pop(sink, 0), None)
            # Its next beat frees what is no longer needed.
            self._playing[sink.burst] = None

    def _record(self, id: int) -> None:
        if burst := self._bursts.get(id):
            burst.record_at = self._scheduler.now() + RECORD_EVERY

    def _finish(self, sink: SpeechSink) -> None:
        """One that has yet to be ended is answered when it is."""
        self._remove_sink(sink.id)
        if sink.end is not None:
            self._tell(Drained(sink.id))

    def _end_input(self, burst: SpeechBurst, at: float) -> None:
        if burst.source and (session := self.sessions.get(burst.source.id)):
            session.flush()
        burst.end_input(at)

    def _format_changed(self, id: int) -> None:
        if (sink := self._sink_of.get(id)) and sink.cursor:
            sink.burst.start(sink, self.sessions[id].wanted, sink.cursor.pace is not None)

    def _arrived(self, source: SpeechSource, frame: Frame, arrived: float) -> None:
        source.push(frame, arrived)
        if source.heard_since is not None:
            self._to_report[source] = None
            self._wake()

    def _take_report(self) -> BeatReport:
        report, self._report = self._report, BeatReport([], [], [])
        return report

    def _close_stream(self, id: int, session: RtpSession) -> None:
        session.close()
        self._count_one(id, session)
        self._progress.pop(id, None)
        self._tell(Closed(id))

    def _play_all(self, bursts: list[SpeechBurst], now: float, is_late: Callable[[], bool]) -> None:
        beat, batch, planned = math.floor(now / FRAME + 1e-3), list[SpeechBurst](), 0
        bursts.sort(key=lambda burst: not burst.urgent)
        for index, burst in enumerate(bursts):
            if batch and (planned >= BATCH or (batch[-1].urgent and not burst.urgent)):
                self._serve(batch, now)
                was_urgent, batch, planned = batch[-1].urgent, [], 0
                if not was_urgent and is_late():
                    self._postpone(bursts[index:], now)
                    break
            burst.take(beat, now)
            planned += burst.plan(beat)
            batch.append(burst)
        if batch:
            self._serve(batch, now)

    def _serve(self, bursts: list[SpeechBurst], now: float) -> None:
        convert([conversion for burst in bursts for conversion in burst.conversions])
        for burst in bursts:
            for sink in burst.send(now, self._report.speech):
                self._finish(sink)
            watch = self._watches[burst]
            if now >= watch.due or burst.ended or (watch.spoken_at is None and burst.taken_at is not None):
                self._report_burst(burst, watch, now)
            if now >= burst.record_at or (burst.ended and burst.record_at < math.inf):
                self._report.events.extend(burst.record(now))
            watch.served_at = now
            burst.close_unused()
            if burst.ended:
                self._wind_up(burst, watch)

    def _postpone(self, bursts: list[SpeechBurst], now: float) -> None:
        """They go first in the next beat."""
        self._playing = dict.fromkeys(bursts) | self._playing
        for burst in bursts:
            if now - (watch := self._watches[burst]).served_at > LATEST:
                self._explain(burst, watch, "the media worker is overloaded")

    def _wind_up(self, burst: SpeechBurst, watch: _Watch) -> None:
        if burst.is_drained and not watch.drained:
            watch.drained = True
            self._tell(Drained(burst.id))
            self._count_later.start(0)
        if not burst.is_playing:
            del self._playing[burst]
            if not burst.sinks:
                del self._bursts[burst.id], self._watches[burst]

    def _report_burst(self, burst: SpeechBurst, watch: _Watch, now: float) -> None:
        if burst.taken_at is not None and burst.taken_at != watch.spoken_at:
            consumed = burst.source.received - len(burst.source.frames) if burst.source else 0
            self._tell(Spoken(burst.id, burst.taken_at, consumed))
        reasons, watch.complaint = [watch.complaint] if watch.complaint else [], None
        if burst.skipped or (burst.source and burst.source.overflowed):
            burst.skipped = False
            reasons.append("speech was dropped, because more was held than media.hold allows")
            if burst.source:
                burst.source.overflowed = False
        if burst.source and (session := self.sessions.get(burst.source.id)):
            discarded = session.discarded()
            if burst.taken_at == watch.spoken_at:
                counts = zip(discarded.items(), watch.discarded, strict=True)
                reasons += [reason for (reason, count), before in counts if count > before]
            watch.discarded = list(discarded.values())
        if reasons or burst.taken_at != watch.spoken_at:
            self._explain(burst, watch, reasons[0] if reasons else None)
        watch.spoken_at, watch.due = burst.taken_at, now + watch.interval

    def _explain(self, burst: SpeechBurst, watch: _Watch, reason: str | None) -> None:
        if reason != watch.reason:
            watch.reason = reason
            self._tell(NoAudio(burst.id, reason))
        if reason:
            self._warn(reason)

    def _warn(self, reason: str) -> None:
        now = self._scheduler.now()
        if now >= self._quiet_until.get(kind := reason.partition(":")[0], now):
            self._quiet_until[kind] = now + COMPLAINT_INTERVAL
            _log.warn("A talker is not heard: {reason}", reason=reason)

    def _report_source(self, source: SpeechSource, now: float) -> None:
        if source.heard_since is not None and now - source.reported >= HEARD_INTERVAL:
            self._tell(SpeechWaiting(source.id, source.heard_since))
            source.heard_since, source.reported = None, now
        if source.ended and not source.frames:
            source.ended = False
            self._tell(Drained(source.id))
        if source.heard_since is None and not source.ended:
            del self._to_report[source]

    def _rejected(self, reason: str | None) -> None:
        """Without floor control, such speech starts no burst that could show the reason."""
        self._count_soon()
        if reason:
            self._warn(reason)

    def _count_soon(self) -> None:
        if not self._count_later.running:
            self._count_later.start(PROGRESS_INTERVAL)

    def _count(self) -> None:
        for id, session in self.sessions.items():
            self._count_one(id, session)

    def _count_one(self, id: int, session: RtpSession) -> None:
        counters = session.counters
        counts: tuple[int, ...] = (
            counters.packets_sent,
            counters.packets_received,
            counters.packets_lost,
            counters.packets_late,
        )
        if counters.rejected:
            counts += tuple([counters.rejected.get(name, 0) for name in commands.REJECTED])
        if any(counts) and (progress := (id, counts, session.learned)) != self._progress.get(id):
            self._progress[id] = progress
            self._report.progress.append(progress)
            self._wake()
