"""Speech on its way from a source to its sinks. This is the only place where speech is held.

A source holds what no burst has taken yet. A burst keeps its recent frames, and each sink has a position in
them. So a sink that starts late, or that must wait for its radio system, only lags behind the others.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from iwf.codecs.frames import FRAME, AcceptedCoding, Coding, Frame
from iwf.codecs.packing import pack
from iwf.media.commands import Recorded, Speech
from iwf.media.engine.sender import RtpSender, send_to_all
from iwf.media.engine.transcoder import EncoderTarget, Transcoder

MAX_IN_A_BEAT = 12
"""Frames that are made up for at once, after a large packet or a late beat."""
CUSHION = 0.008
"""Seconds that paced speech waits at least, so that later frames may be that much less punctual."""
LEAD_IN = 3
"""Frames that settle a decoder which starts in mid-burst."""
LONGEST_PAUSE = 0.5
"""Seconds. After a longer one, speech is a new talkspurt."""
RECORD_EVERY = 0.5
MAX_RECORDED = 50
"""Frames in one report, which must fit a message to the service."""
_TRIM = 50


class SpeechSource:
    """The frames that wait for a burst, each with its time of arrival.

    When it is full, a radio's source keeps the start of what was said, and a stream's the latest.
    """

    def __init__(self, id: int, limit: int, coding: Coding | None = None) -> None:
        self.id = id
        self.coding = coding
        self.frames: deque[tuple[float, Frame]] = deque(maxlen=None if coding else limit)
        self.burst: SpeechBurst | None = None
        self.ended = False
        self.overflowed = False
        self.received = 0
        self.heard_since: float | None = None
        """When speech that no burst takes, and that has not been reported, began."""
        self.reported = -math.inf
        self._limit = limit

    def push(self, frame: Frame, arrived: float) -> None:
        self.received += 1
        if self.coding and len(self.frames) >= self._limit:
            self.overflowed = True
            return
        self.frames.append((arrived, frame))
        if self.burst is None and self.heard_since is None and frame.is_speech:
            self.heard_since = arrived


class Pace:
    """One frame for each beat. Beats that were missed with frames waiting are made up for."""

    __slots__ = ("_credit", "_next")

    def __init__(self, credit: int) -> None:
        """`credit` is how many beats with nothing to play may be made up for too."""
        self._credit = credit
        self._next: int | None = None

    @property
    def has_begun(self) -> bool:
        return self._next is not None

    def take(self, waiting: int, beat: int) -> int:
        if self._next is None and not waiting:
            return 0
        first = beat if self._next is None else max(self._next, beat + 1 - MAX_IN_A_BEAT)
        count = max(min(waiting, beat + 1 - first), 0)
        self._next = first + count if count < waiting else max(first + count, beat + 1 - self._credit)
        return count


class SpeechSink:
    """One listener of a burst. It has a `cursor` once it has been started."""

    __slots__ = ("burst", "cursor", "end", "id", "position", "sender")

    def __init__(self, id: int, burst: "SpeechBurst", position: int) -> None:
        self.id = id
        self.burst = burst
        self.position = position
        self.end: float | None = None
        """The position at which it stops, once it has been ended."""
        self.cursor: Cursor | None = None
        self.sender: RtpSender | None = None


class Conversion:
    """A transcoder's way through a burst, and what it has made. Cursors that are behind share that."""

    def __init__(self, transcoder: Transcoder, start: int, lead_in: list[Frame]) -> None:
        self.transcoder = transcoder
        self.start = start
        self.lead_in = lead_in
        self.made: list[dict[EncoderTarget, Frame | None]] = []
        self.to_make: list[tuple[Frame, dict[EncoderTarget, None]]] = []
        self.cursors: dict[Cursor, None] = {}
        self.tail: list[dict[EncoderTarget, Frame | None]] | None = None

    def provides(self, position: int, frame: Frame, target: EncoderTarget) -> bool:
        """Whether it has that frame in that form, or can make it in this beat. If it can, it will."""
        index = position - self.start - len(self.made)
        if index < 0:
            return position >= self.start and target in self.made[index]
        if index > len(self.to_make):
            return False
        if index == len(self.to_make):
            self.to_make.append((frame, {each.target: None for each in self.cursors if each.target}))
        self.to_make[index][1][target] = None
        return True

    def finish(self) -> list[dict[EncoderTarget, Frame | None]]:
        """The frames that follow the burst's last. A vocoder's channel is freed with that."""
        if self.tail is None:
            self.tail = self.transcoder.tail()
            self.transcoder.close()
        return self.tail


class Cursor:
    """The sinks that are at one position and take one format, and so are served as one."""

    def __init__(self, position: int, wanted: AcceptedCoding, pace: Pace | None, end: float | None) -> None:
        self.position = position
        self.wanted = wanted
        self.pace = pace
        self.end = end
        self.sinks: dict[SpeechSink, None] = {}
        self.senders: dict[RtpSender, None] = {}
        self.target: EncoderTarget | None = None
        """What its last frame was converted to, or None if that passed untouched."""
        self.conversion: Conversion | None = None
        self.plan: list[tuple[Conversion | None, EncoderTarget | None]] = []
        self.sent_at = math.inf

    def follow(self, conversion: Conversion | None) -> None:
        if self.conversion:
            del self.conversion.cursors[self]
        self.conversion = conversion
        if conversion:
            conversion.cursors[self] = None


class SpeechBurst:
    """One talker's speech. In each beat, `take` and `plan` come before the conversions, and `send` after."""

    def __init__(self, id: int, keep: int, preferred_mode: int, transcoder: Callable[[], Transcoder]) -> None:
        self.id = id
        self.urgent = False
        self.ended = False
        self.source: SpeechSource | None = None
        self.sinks: dict[SpeechSink, None] = {}
        self.conversions: list[Conversion] = []
        self.taken_at: float | None = None
        self.skipped = False
        """Whether a sink has fallen further behind than speech is kept."""
        self.record_at = math.inf
        """When its recorder is next due."""
        self._recorded = 0
        self._frames: list[tuple[float, Frame]] = []
        self._first = 0
        """The position of the oldest frame that is kept."""
        self._keep = keep
        self._preferred_mode = preferred_mode
        self._new_transcoder = transcoder
        self._pace: Pace | None = None
        self._cursors: list[Cursor] = []

    @property
    def length(self) -> int:
        return self._first + len(self._frames)

    @property
    def is_playing(self) -> bool:
        return not self.ended or bool(self._cursors)

    @property
    def is_drained(self) -> bool:
        return self.ended and all(cursor.pace for cursor in self._cursors)

    def play(self, source: SpeechSource | None, since: float = 0, paced: bool = False) -> None:
        if self.source:
            self.source.burst = self.source.heard_since = None
            self.source.reported = -math.inf
        if source and source.burst:
            source.burst.play(None)
        self.source, self._pace = source, Pace(credit=0) if paced else None
        if source:
            source.burst, source.heard_since = self, None
            while source.frames and source.frames[0][0] < since:
                source.frames.popleft()

    def end_input(self, at: float) -> None:
        """Paced speech that is left stays with its source, which may be granted the floor again."""
        source = self.source
        while source and not self._pace and source.frames and source.frames[0][0] <= at:
            self._frames.append(source.frames.popleft())
            self.taken_at = self._frames[-1][0]
        self.play(None)

    def add(self, id: int, from_start: bool) -> SpeechSink:
        sink = SpeechSink(id, self, 0 if from_start else self.length)
        self.sinks[sink] = None
        return sink

    def start(self, sink: SpeechSink, wanted: AcceptedCoding, paced: bool) -> None:
        """Also when its format or its end has changed."""
        earlier = sink.cursor
        position = earlier.position if earlier else max(sink.position, self._first)
        self._leave_cursor(sink)
        for cursor in self._cursors if sink.sender else ():
            is_alike = bool(cursor.pace) == paced and cursor.end == sink.end and bool(cursor.senders)
            if cursor.position == position and is_alike and cursor.wanted == wanted:
                break
        else:
            # A radio system smooths a frame that is made up for. It has no use for more delay.
            cursor = Cursor(position, wanted, Pace(0 if sink.sender else 1) if paced else None, sink.end)
            self._cursors.append(cursor)
            if earlier:
                cursor.pace = earlier.pace if cursor.pace and not earlier.sinks else cursor.pace
                cursor.target = earlier.target if earlier.wanted == wanted else None
                cursor.follow(earlier.conversion)
        if earlier:
            self._drop_if_empty(earlier)
        sink.cursor, cursor.sinks[sink] = cursor, None
        if sink.sender:
            cursor.senders[sink.sender] = None

    def end_sink(self, sink: SpeechSink) -> None:
        sink.end = math.inf if self.ended else self.length
        if sink.cursor:
            self.start(sink, sink.cursor.wanted, sink.cursor.pace is not None)

    def remove(self, sink: SpeechSink) -> None:
        del self.sinks[sink]
        if cursor := sink.cursor:
            self._leave_cursor(sink)
            self._drop_if_empty(cursor)
        if sink.sender:
            sink.sender.end_burst()

    def take(self, beat: int, now: float) -> None:
        """Move this beat's frames from the source."""
        if not self.source:
            return
        waiting = self.source.frames
        if self._pace is None:
            if waiting:
                self._frames += waiting
                self.taken_at = waiting[-1][0]
                waiting.clear()
        elif self._pace.has_begun or (waiting and waiting[0][0] + CUSHION <= now):
            for _ in range(self._pace.take(len(waiting), beat)):
                self._frames.append((now, waiting.popleft()[1]))
                self.taken_at = now
        if len(self._frames) > self._keep + _TRIM:
            self._trim()

    def plan(self, beat: int) -> int:
        """Settle what each cursor is sent in this beat. Returns how many frames must be converted."""
        length = self.length
        for cursor in self._cursors:
            waiting = int(length if cursor.end is None else min(length, cursor.end)) - cursor.position
            count = cursor.pace.take(waiting, beat) if cursor.pace else min(waiting, MAX_IN_A_BEAT)
            for position in range(cursor.position, cursor.position + count):
                self._plan_frame(cursor, position)
        return sum([len(conversion.to_make) for conversion in self.conversions])

    def send(self, now: float, speech: list[Speech]) -> list[SpeechSink]:
        """Returns the sinks that have had all that they will."""
        done: list[SpeechSink] = []
        for cursor in self._cursors:
            for conversion, target in cursor.plan:
                ready, original = self._frames[cursor.position - self._first]
                frame = (
                    conversion.made[cursor.position - conversion.start][target]
                    if conversion and target
                    else original
                )
                cursor.position += 1
                self._send(cursor, frame, now, ready if now - ready <= FRAME else now, speech)
            cursor.plan.clear()
            if cursor.end is not None and cursor.position >= cursor.end:
                done += cursor.sinks
            elif self.ended and cursor.position == self.length:
                done += cursor.sinks
                if (conversion := cursor.conversion) and cursor.target:
                    for made in conversion.finish():
                        self._send(cursor, made.get(cursor.target), now, now, speech)
        return done

    def record(self, now: float) -> Iterator[Recorded]:
        """What it has taken since the last time. The last of a burst that has ended says so."""
        waiting = self._frames[max(self._recorded - self._first, 0) :]
        self._recorded, self.record_at = self.length, math.inf if self.ended else now + RECORD_EVERY
        for start in range(0, max(len(waiting), self.ended), MAX_RECORDED):
            part, is_last = waiting[start : start + MAX_RECORDED], start + MAX_RECORDED >= len(waiting)
            packed = pack([frame for _, frame in part])
            yield Recorded(self.id, part[0][0] if part else now, len(part), packed, self.ended and is_last)

    def close_unused(self) -> None:
        for conversion in self.conversions:
            if not conversion.cursors:
                conversion.transcoder.close()
                self.conversions = [each for each in self.conversions if each is not conversion]

    def _plan_frame(self, cursor: Cursor, position: int) -> None:
        frame, wanted = self._frames[position - self._first][1], cursor.wanted
        # Frames of two AMR-WB encoders do not splice cleanly, so a stream that needed ours stays with it.
        if not (cursor.target and (frame.coding is not wanted.coding or wanted.coding is Coding.AMR_WB)):
            fits = wanted.fits(frame)
            cursor.target = (
                None if fits else cursor.target or EncoderTarget.choose(wanted, self._preferred_mode)
            )
        target, conversion = cursor.target, cursor.conversion
        if target is None:
            if conversion:
                cursor.follow(None)
        elif not (conversion and conversion.provides(position, frame, target)):
            cursor.follow(self._conversion_for(position, frame, target))
        cursor.plan.append((cursor.conversion, target))

    def _conversion_for(self, position: int, frame: Frame, target: EncoderTarget) -> Conversion:
        for conversion in self.conversions:
            if conversion.provides(position, frame, target):
                return conversion
        index = position - self._first
        lead_in = [earlier for _, earlier in self._frames[max(index - LEAD_IN, 0) : index]]
        self.conversions.append(conversion := Conversion(self._new_transcoder(), position, lead_in))
        conversion.provides(position, frame, target)
        return conversion

    def _send(
        self, cursor: Cursor, frame: Frame | None, now: float, ready: float, speech: list[Speech]
    ) -> None:
        """There is no frame if its codec is missing."""
        if frame is None:
            return
        if not cursor.senders:
            for sink in cursor.sinks:
                speech.append((sink.id, frame.data if frame.is_speech else None, ready))
            return
        if now - cursor.sent_at > LONGEST_PAUSE:
            for sender in cursor.senders:
                sender.end_burst()
        cursor.sent_at = now
        send_to_all(cursor.senders, frame, now)

    def _leave_cursor(self, sink: SpeechSink) -> None:
        if cursor := sink.cursor:
            del cursor.sinks[sink]
            if sink.sender:
                del cursor.senders[sink.sender]
            sink.cursor = None

    def _drop_if_empty(self, cursor: Cursor) -> None:
        if not cursor.sinks and cursor in self._cursors:
            self._cursors.remove(cursor)
            cursor.follow(None)

    def _trim(self) -> None:
        excess = len(self._frames) - self._keep
        del self._frames[:excess]
        self._first += excess
        for cursor in self._cursors:
            if cursor.position < self._first:
                self.skipped = True
                cursor.position = self._first
        for conversion in self.conversions:
            stale = min(max(self._first - conversion.start, 0), len(conversion.made))
            del conversion.made[:stale]
            conversion.start += stale


def convert(conversions: Iterable[Conversion]) -> None:
    """Make what has been planned. All talkers take each step together, which keeps the caches warm."""
    waiting = [each for each in conversions if each.to_make]
    while waiting:
        steps = [(each.transcoder, *each.to_make.pop(0), each.lead_in) for each in waiting]
        for conversion, made in zip(waiting, Transcoder.convert_all(steps), strict=True):
            conversion.made.append(made)
            conversion.lead_in = []
        waiting = [each for each in waiting if each.to_make]
