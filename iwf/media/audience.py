"""Who listens to a burst, and in which form each of them gets a frame."""

from collections.abc import Callable

from attrs import define, field

from iwf.codecs.frames import AcceptedCoding, Coding, Frame
from iwf.media.transcoder import EncoderTarget


@define(eq=False)
class BurstListener:
    wanted: Callable[[], AcceptedCoding]
    sink: Callable[[Frame], None]
    patient: bool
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
    patient: bool = True
    """Whether all who wait for the codecs do their own pacing."""

    def convert_for(self, listener: BurstListener, target: EncoderTarget) -> None:
        self.converted.setdefault(target, []).append(listener)
        self.patient &= listener.patient


class FanOut:
    """Routes are worked out again only when the kind of frame, a listener or a wish has changed."""

    def __init__(self, preferred_mode: int, blame: Callable[[BurstListener], None]) -> None:
        self._preferred_mode = preferred_mode
        self._blame = blame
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
        wishes: list[AcceptedCoding | None] = []
        for listener in self._listeners:
            try:
                wishes.append(listener.wanted())
            except Exception:
                self._blame(listener)
                wishes.append(None)
        basis = frame.coding, frame.mode, wishes
        if basis != self._basis or self._routes.behind:
            for listeners in (self._routes.behind, *self._routes.converted.values()):
                for listener in listeners:
                    listener.last_step = steps_made
            self._basis, self._routes = basis, self._work_out(frame, wishes, steps_done)
        return self._routes

    def routes_of_tail(self) -> Routes:
        routes = Routes()
        for listener in self._listeners:
            if listener.target:
                routes.convert_for(listener, listener.target)
        return routes

    def _work_out(self, frame: Frame, wishes: list[AcceptedCoding | None], steps_done: int) -> Routes:
        routes = Routes()
        for listener, wanted in zip(self._listeners, wishes, strict=True):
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
                routes.patient &= listener.patient
            else:
                routes.untouched.append(listener)
        return routes
