"""One talk burst, delivered to each listener in the format that it takes."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from attrs import define, field
from twisted.internet.defer import Deferred, succeed
from twisted.logger import Logger
from twisted.python.failure import Failure

from iwf.base.waiters import Waiters
from iwf.codecs.frames import FRAME, AcceptedCoding, Coding, Frame
from iwf.media.codec_pool import CodecJob, CodecPool, CodecSession
from iwf.media.transcoder import EncoderTarget, Transcoder


@define(eq=False)
class BurstListener:
    wanted: Callable[[], AcceptedCoding]
    sink: Callable[[Frame], None]
    self_paced: bool
    present: bool = True
    failed: bool = False
    last_wanted: AcceptedCoding | None = None
    target: EncoderTarget | None = None
    """What its last frame was converted to, or None if that passed untouched."""
    last_step: int = 0
    """The number of the last step in the backlog that was for it under earlier routes."""


@define(eq=False)
class Routes:
    converted: dict[EncoderTarget, list[BurstListener]] = field(factory=dict)
    untouched: list[BurstListener] = field(factory=list)
    behind: list[BurstListener] = field(factory=list)
    """The frame fits them too, but must not overtake those that are still being converted."""
    self_paced: bool = True
    """Whether all who wait for the codecs do their own pacing."""

    def convert_for(self, listener: BurstListener, target: EncoderTarget) -> None:
        self.converted.setdefault(target, []).append(listener)
        self.self_paced &= listener.self_paced


class FanOut:
    """The routes from a burst to its listeners, worked out again only when a format or a listener changes."""

    def __init__(self, preferred_mode: int, report_fault: Callable[[BurstListener], None]) -> None:
        self._preferred_mode = preferred_mode
        self._report_fault = report_fault
        self._listeners: dict[BurstListener, None] = {}
        self._routes = Routes()
        self._basis: object = None

    def add(self, listener: BurstListener) -> None:
        self._listeners[listener] = self._basis = None

    def remove(self, listener: BurstListener) -> None:
        listener.present, self._basis = False, None
        self._listeners.pop(listener, None)

    def clear(self) -> None:
        for listener in list(self._listeners):
            self.remove(listener)

    def routes(self, frame: Frame, steps_made: int, steps_done: int) -> Routes:
        wanted_codings: list[AcceptedCoding | None] = []
        for listener in self._listeners:
            try:
                wanted_codings.append(listener.wanted())
            except Exception:
                self._report_fault(listener)
                wanted_codings.append(None)
        basis = frame.coding, frame.mode, wanted_codings
        if basis != self._basis or self._routes.behind:
            for listeners in (self._routes.behind, *self._routes.converted.values()):
                for listener in listeners:
                    listener.last_step = steps_made
            self._basis, self._routes = basis, self._work_out(frame, wanted_codings, steps_done)
        return self._routes

    def routes_of_tail(self) -> Routes:
        routes = Routes()
        for listener in self._listeners:
            if listener.target:
                routes.convert_for(listener, listener.target)
        return routes

    def _work_out(self, frame: Frame, wanted_codings: list[AcceptedCoding | None], steps_done: int) -> Routes:
        routes = Routes()
        for listener, wanted in zip(self._listeners, wanted_codings, strict=True):
            if wanted is None:
                continue
            # Frames of two AMR-WB encoders do not splice cleanly, so a stream that needed ours stays with it.
            if not (listener.target and wanted.coding is Coding.AMR_WB and wanted == listener.last_wanted):
                listener.target = (
                    None if wanted.fits(frame) else EncoderTarget.choose(wanted, self._preferred_mode)
                )
            listener.last_wanted = wanted
            if listener.target:
                routes.convert_for(listener, listener.target)
            elif listener.last_step > steps_done:
                routes.behind.append(listener)
                routes.self_paced &= listener.self_paced
            else:
                routes.untouched.append(listener)
        return routes


# In frames. A talker with a backlog gives up its thread after each batch.
_BATCH = 10
_LEAD_IN = 3
_BACKLOG_BEYOND_HOLD = 100

_Converted = list[dict[EncoderTarget, Frame]]


class _Step(NamedTuple):
    """A frame, or None for the tail, and who waits for it in which form."""

    frame: Frame | None
    routes: Routes
    lead_in: tuple[Frame, ...] = ()

    def run(self, transcoder: Transcoder) -> _Converted:
        targets = self.routes.converted.keys()
        if self.frame is None:
            return transcoder.tail(targets)
        return [transcoder.convert(self.frame, targets, self.lead_in)] if targets else []


class BurstDistributor:
    """Delivers one burst's frames.

    A listener hears what is fed while it listens. `dropped` counts frames that overflowed the backlog.
    """

    _log = Logger()

    def __init__(self, codecs: CodecPool) -> None:
        self.urgent = False
        """Whether it is converted ahead of other talkers."""
        self.dropped = 0
        self._codecs = codecs
        self._limit = round(codecs.settings.hold / FRAME) + _BACKLOG_BEYOND_HOLD
        self._fan_out = FanOut(codecs.settings.amr_wb_mode, self._report_fault)
        self._backlog: deque[_Step] = deque()
        self._batch: list[_Step] = []
        self._steps_made = self._steps_done = 0
        self._undecoded: deque[Frame] = deque(maxlen=_LEAD_IN)
        self._session: CodecSession | None = None
        self._ended = self._failed = False
        self._finishing = Waiters[None]()

    def listen(
        self, wanted: Callable[[], AcceptedCoding], sink: Callable[[Frame], None], *, self_paced: bool = False
    ) -> Callable[[], None]:
        """Returns the function that stops this listening. A `self_paced` listener does its own pacing."""
        listener = BurstListener(wanted, sink, self_paced)
        self._fan_out.add(listener)
        return lambda: self._fan_out.remove(listener)

    def feed(self, frame: Frame) -> None:
        """Ignored once the burst has been finished or aborted."""
        if self._ended or self._codecs.stopped:
            return
        routes = self._fan_out.routes(frame, self._steps_made, self._steps_done)
        if (routes.converted or routes.behind) and len(self._backlog) >= self._limit:
            self.dropped += 1
        elif routes.converted:
            self._append(_Step(frame, routes, tuple(self._undecoded)))
            self._undecoded.clear()
        else:
            self._undecoded.append(frame)
            if routes.behind:
                self._append(_Step(frame, routes))
        if routes.untouched:
            self._deliver(routes.untouched, frame)
        self._pump()

    def finish(self) -> Deferred[None]:
        """Fires when all that was fed has reached the sinks, or has been dropped by `abort`."""
        if not self._ended:
            self._ended = True
            if (routes := self._fan_out.routes_of_tail()).converted:
                self._append(_Step(None, routes))
        self._pump()
        return self._finishing.add() if self._batch else succeed(None)

    def abort(self) -> None:
        self._ended = True
        self._fan_out.clear()
        self._backlog.clear()
        self._pump()

    def _append(self, step: _Step) -> None:
        self._backlog.append(step)
        self._steps_made += 1

    def _pump(self) -> None:
        if self._batch:
            return
        if self._backlog and not self._codecs.stopped:
            self._start_batch()
        elif self._ended:
            self._release()

    def _start_batch(self) -> None:
        steps = self._batch
        while self._backlog and len(steps) < _BATCH:
            steps.append(self._backlog.popleft())
        worker, transcoder = self._session = self._session or self._codecs.open(self.abort)
        job = CodecJob(lambda: [step.run(transcoder) for step in steps], self._end_batch, len(steps))
        worker.submit(job, urgent=self.urgent, batchable=steps[0].routes.self_paced and not self._backlog)

    def _end_batch(self, results: list[_Converted] | Exception) -> None:
        assert self._session
        used = self._session.transcoder
        if isinstance(results, Exception):
            if not self._failed:
                self._log.failure("Speech could not be converted", Failure(results))  # type: ignore[no-untyped-call]
            self._failed, results = True, [[] for _ in self._batch]
        elif used.missing and not self._failed:
            self._failed = True
            self._log.error("Speech could not be converted: {reason}", reason=used.missing)
        if used.complaints:
            self._codecs.report(used)
        for (original, routes, _), converted in zip(self._batch, results, strict=True):
            for by_target in converted:
                for target, frame in by_target.items():
                    self._deliver(routes.converted[target], frame)
            if original and routes.behind:
                self._deliver(routes.behind, original)
            self._steps_done += 1
        self._batch = []
        self._pump()

    def _deliver(self, listeners: Sequence[BurstListener], frame: Frame) -> None:
        for listener in listeners:
            if listener.present:
                try:
                    listener.sink(frame)
                except Exception:
                    self._report_fault(listener)

    def _report_fault(self, listener: BurstListener) -> None:
        """Logs once, not fifty times a second."""
        if not listener.failed:
            listener.failed = True
            self._log.failure("A listener could not take speech")

    def _release(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            self._codecs.close(session)
        self._finishing.answer(None)
