"""Speech towards the radios: whole packets at a steady pace, and one burst at a time on each channel."""

import math
import secrets
from collections import deque
from collections.abc import Hashable, Iterable, Sequence
from typing import Protocol

from attrs import define, field

from iwf.adapter.base import Context
from iwf.adapter.framing import FRAME, Framing, Keying
from iwf.base.caches import Recent
from iwf.base.timing import Scheduler, Timer

MAX_WAITING = 8
MAX_HELD = 1500
"""Frames of one burst: 30 s."""
LONGEST_WAIT = 30.0
"""Seconds that a burst waits for its channel."""
LONGEST_PAUSE = 7.0
"""Seconds without speech that end a burst, whose `Release` never comes if the link is down at the time."""
RESTART_INTERVAL = 0.25
"""Restarting that timer for each frame would cost more than the frame."""
LONGEST_LEAD_IN = 10.0
LONGEST_ABSENCE = 600.0
"""Seconds for which a burst that was ended that way can go on."""
MARGIN = 0.034
"""Seconds from when a burst's first frames reached the IWF until their packet leaves.

A later frame must fit its jitter and its wait for the media engine's beat into that.
"""
RESERVE = 2
"""Frames that are kept in hand once speech has run dry, since the margin has proved too small."""

Target = tuple[int | None, int | None]
"""A talkgroup, or a called unit."""


@define(eq=False)
class Burst:
    """One transmission of ours. `keying` may change while it lasts, when its talker is named or upgraded."""

    keying: Keying
    stream_id: int = field(factory=lambda: 1 + secrets.randbelow(2**32 - 1))
    packets: int = 0
    """How many have been sent before this one."""
    spoken: bool = False
    """Whether any speech has been sent, this packet included. Until then there is only the lead-in."""
    frames: deque[bytes] = field(factory=deque, repr=False)
    """What is yet to be sent. `burst_started` may put frames of its own in front."""
    complete: bool = False
    since: float = 0
    fed_at: float = 0


@define
class _Feed:
    """A burst for which the IWF has more to come."""

    burst: Burst
    channel: "RadioChannel"
    watchdog: Timer
    restarted: float = -math.inf


class Transmitter(Protocol):
    def channel_of(self, keying: Keying) -> Hashable: ...

    def is_clear(self, burst: Burst) -> bool: ...

    def burst_started(self, burst: Burst) -> None: ...

    def send_packet(self, burst: Burst, frames: Sequence[bytes]) -> None: ...

    def burst_ended(self, burst: Burst) -> None: ...


class RadioChannel:
    """One channel's transmitter. It keeps an absolute pace, and fills a gap with silence."""

    def __init__(self, outbound: "Outbound", name: Hashable) -> None:
        self.bursts: list[Burst] = []
        self._outbound = outbound
        self._name = name
        self._on_air: Burst | None = None
        self._flowing = False
        self._due = 0.0
        self._tick = outbound.scheduler.timer(self._step)

    def add(self, burst: Burst) -> None:
        self.bursts.append(burst)
        self.review()

    def review(self) -> None:
        """An emergency goes first, and cuts a normal burst short."""
        on_air = self._on_air
        self.bursts.sort(key=lambda burst: (burst is not on_air, not burst.keying.emergency))
        if on_air and not on_air.keying.emergency and any(burst.keying.emergency for burst in self.bursts):
            self._outbound.drop(on_air, "an emergency has taken the channel")
        while len(self.bursts) > MAX_WAITING:
            self._outbound.drop(self.bursts.pop(), "too many are waiting for the channel")
        if not self._tick.running and not self._on_air:
            self._step()

    def stop(self) -> None:
        self._tick.stop()
        on_air, self._on_air, self.bursts = self._on_air, None, []
        if on_air:
            self._outbound.transmitter.burst_ended(on_air)

    def _step(self) -> None:
        outbound, burst, now = self._outbound, self._on_air, self._outbound.scheduler.now()
        period = outbound.framing.period
        if burst and burst.frames and not (self._flowing or burst.spoken or burst.complete):
            self._start_speech(burst, now)
            return
        self._due = self._due + period if burst and abs(now - self._due) < period else now + period
        self._tick.start(self._due - now)
        if burst is None:
            self._start_next(now)
        elif burst.complete and not burst.frames and burst.packets % outbound.framing.packets_per_cycle == 0:
            self._on_air = None
            self.bursts.remove(burst)
            outbound.transmitter.burst_ended(burst)
        else:
            outbound.transmitter.send_packet(burst, self._next_packet(burst))
            burst.packets += 1

    def _start_next(self, now: float) -> None:
        outbound = self._outbound
        for burst in [burst for burst in self.bursts if now - burst.since > LONGEST_WAIT]:
            self.bursts.remove(burst)
            outbound.drop(burst, "the channel stayed busy")
        if not self.bursts:
            self._tick.stop()
            del outbound.channels[self._name]
        elif outbound.transmitter.is_clear(self.bursts[0]):
            self._on_air, self._flowing = self.bursts[0], False
            outbound.context.count("streams-sent")
            outbound.transmitter.burst_started(self._on_air)

    def _start_speech(self, burst: Burst, now: float) -> None:
        """Fill the packet up in front, and move the clock so that its last frame has waited the margin."""
        spare = len(burst.frames) - self._outbound.framing.frames_per_packet
        burst.frames.extendleft([self._outbound.silence] * -spare)
        self._flowing = True
        waited = max(now - burst.fed_at, 0) + max(spare, 0) * FRAME
        if waited < MARGIN:
            self._due = now + MARGIN - waited
            self._tick.start(MARGIN - waited)
        else:
            self._step()

    def _next_packet(self, burst: Burst) -> list[bytes]:
        size, silence = self._outbound.framing.frames_per_packet, self._outbound.silence
        starting = not self._flowing and not burst.complete
        count = max(min(size, len(burst.frames) - (RESERVE if starting else 0)), 0)
        frames = [burst.frames.popleft() for _ in range(count)]
        burst.spoken |= bool(frames)
        self._flowing = bool(frames) if starting else count == size
        padding = [silence] * (size - count)
        return padding + frames if starting else frames + padding


class Outbound:
    def __init__(
        self,
        context: Context,
        scheduler: Scheduler,
        framing: Framing,
        silence: bytes,
        transmitter: Transmitter,
    ) -> None:
        self.context = context
        self.scheduler = scheduler
        self.framing = framing
        self.silence = silence
        self.transmitter = transmitter
        self.channels: dict[Hashable, RadioChannel] = {}
        self.waited = 0.0
        """How long the next frame has been in the IWF already."""
        self._open: dict[Hashable, _Feed] = {}
        self._starved = Recent[Hashable, Keying](scheduler.now, LONGEST_ABSENCE)

    def talk(self, keying: Keying) -> None:
        feed = self._open.get(_target(keying))
        if feed and not feed.burst.complete:
            feed.burst.keying = keying
            feed.watchdog.start(LONGEST_LEAD_IN + LONGEST_PAUSE)
            feed.channel.review()
            return
        # A burst that was dropped gets another chance, since it may have become an emergency.
        self.release(keying)
        burst, channel = self._new(keying)
        watchdog = self.scheduler.timer(lambda: self._starve(burst))
        watchdog.start(LONGEST_LEAD_IN + LONGEST_PAUSE)
        self._open[_target(keying)] = _Feed(burst, channel, watchdog)
        channel.add(burst)

    def speak(self, unit: int, target: Target, frame: bytes) -> None:
        if target not in self._open and (starved := self._starved.pop(target)) and starved.unit == unit:
            self.talk(starved)
        if (feed := self._open.get(target)) is None:
            return
        now = self.scheduler.now()
        if now - feed.restarted > RESTART_INTERVAL:
            feed.restarted = now
            feed.watchdog.start(LONGEST_PAUSE)
        if len(feed.burst.frames) >= MAX_HELD:
            self.context.discard("frames-dropped", "too much speech is waiting for the channel")
        elif not feed.burst.complete:
            feed.burst.frames.append(frame)
            feed.burst.fed_at = now - min(self.waited, MARGIN)

    def release(self, keying: Keying) -> None:
        self._starved.pop(_target(keying))
        if feed := self._open.pop(_target(keying), None):
            feed.watchdog.stop()
            feed.burst.complete = True

    def play(self, keying: Keying, frames: Iterable[bytes]) -> None:
        """A burst of the adapter's own, such as an acknowledgement in tones."""
        burst, channel = self._new(keying)
        burst.frames.extend(frames)
        burst.complete = True
        channel.add(burst)

    def drop(self, burst: Burst, reason: str) -> None:
        """Whatever more of it comes is ignored, until the next `Talk`."""
        if burst.frames or not burst.complete:
            self.context.discard("bursts-dropped", reason)
        burst.frames.clear()
        burst.complete = True

    def stop(self) -> None:
        channels, self.channels, self._open = self.channels, {}, {}
        for channel in channels.values():
            channel.stop()

    def _starve(self, burst: Burst) -> None:
        self.context.count("bursts-unreleased")
        self.release(burst.keying)
        self._starved.put(_target(burst.keying), burst.keying)

    def _new(self, keying: Keying) -> tuple[Burst, RadioChannel]:
        name = self.transmitter.channel_of(keying)
        if name not in self.channels:
            self.channels[name] = RadioChannel(self, name)
        return Burst(keying, since=self.scheduler.now()), self.channels[name]


def _target(keying: Keying) -> Target:
    return keying.talkgroup, keying.to
