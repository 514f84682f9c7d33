"""Which packets from the radios are a transmission, and when it is over."""

import math
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

from attrs import evolve, frozen

from iwf.adapter.base import Context
from iwf.adapter.events import Audio, CodedAudio, Release
from iwf.adapter.framing import PCM_SILENCE, Framing, Keying
from iwf.adapter.reorder import NEW_COUNT, Reorder
from iwf.base.caches import Recent
from iwf.base.timing import Scheduler, Timer
from iwf.codecs.vocoder import Voice

MAX_UNSURE = 100
"""Frames that wait to be known as clear."""

Frames = Sequence[bytes | None]


class Stream:
    """One transmission from the radios. Its speech is passed on in order, once known to be clear."""

    def __init__(
        self,
        context: Context,
        scheduler: Scheduler,
        framing: Framing,
        voice: Voice | None,
        keying: Keying,
        to: int | None,
    ) -> None:
        self.keying = keying
        self.to = to
        self.heard_at = self.header_at = scheduler.now()
        self.ending = False
        self.twins: Counter[Hashable] = Counter()
        """Packets of other streams that carry the same transmission, by stream ID."""
        self.order = Reorder[Frames](scheduler, framing.sequence_modulus, framing.reorder_wait, self.play)
        self._context = context
        self._framing = framing
        self._voice = voice
        self._unsure: deque[bytes | None] = deque()
        self._behind: list[tuple[int, Frames]] = []

    def learn(self, keying: Keying) -> None:
        """Neither an emergency nor encryption is ever unlearnt."""
        known = self.keying
        encrypted = known.encrypted if known.encrypted or keying.encrypted is None else keying.encrypted
        emergency = known.emergency or keying.emergency
        if (emergency, encrypted) != (known.emergency, known.encrypted):
            self.keying = evolve(known, emergency=emergency, encrypted=encrypted)

    def is_live(self, now: float) -> bool:
        """One lost packet does not make it otherwise."""
        return not self.ending and now - self.heard_at < 2.5 * self._framing.period

    def push(self, sequence: int, frames: Frames, first: bool) -> bool:
        """False if the packet brings nothing new."""
        if not self._framing.numbers_frames:
            return self.order.push(sequence, frames, first)
        if not frames:
            return True
        # The order takes a few frames from far behind for a new count, and one late packet has as many.
        self._behind.append((sequence, frames))
        if self.order._is_far_behind(sequence) and len(self._behind) < NEW_COUNT:
            return False
        packets, self._behind = self._behind if self.order._is_far_behind(sequence) else self._behind[-1:], []
        numbered = [each for start, its in packets for each in enumerate(its, start)]
        return sum(self.order.push(number, [frame], first) for number, frame in numbered) > 0

    def play(self, frames: Frames | None) -> None:
        if frames is None:
            self._context.count("packets-lost")
            frames = [None] * (1 if self._framing.numbers_frames else self._framing.frames_per_packet)
        self._unsure.extend(frames)
        while len(self._unsure) > (MAX_UNSURE if self.keying.encrypted is None else 0):
            self._submit(self._unsure.popleft())

    def finish(self) -> None:
        self.order.flush()
        self.play(())
        keying = self.keying
        if self._unsure:
            self._context.discard("streams-undecoded", f"unit {keying.unit} was never known to be in clear")
        self._context.submit(Release(unit=keying.unit, talkgroup=keying.talkgroup, to=self.to))

    def _submit(self, frame: bytes | None) -> None:
        """Silence stands in for speech that may be encrypted, so that its talker keeps the floor."""
        unit, talkgroup = self.keying.unit, self.keying.talkgroup
        if self.keying.encrypted is not False:
            frame = self._voice.silence if self._voice else PCM_SILENCE
        if self._voice:
            self._context.submit(CodedAudio(unit=unit, talkgroup=talkgroup, to=self.to, frame=frame))
        else:
            self._context.submit(Audio(unit=unit, talkgroup=talkgroup, to=self.to, pcm=frame or PCM_SILENCE))


MAX_STREAMS = 1000
MAX_TWINS = 64
STRAGGLERS = 5.0
"""Seconds for which packets of a stream that has ended are ignored."""
ECHO = 1.0
"""Seconds after our own burst for which its talker cannot be a radio's."""
LATEST = 0.5
"""Seconds by which a packet may be late without the suspicion that its stream ID is in use again."""
RUN_AFTER_HEADER, RUN = 2, 3
"""So many packets in a row are a new transmission. Fewer are late copies."""


class _Packet(NamedTuple):
    keying: Keying
    to: int | None
    frames: Frames
    sequence: int | None
    first: bool


@frozen
class _Known:
    """What a barred stream ID has carried. `parties` is None if it was never heard, or is our own."""

    parties: Hashable = None
    emergency: bool = False
    header_at: float = math.inf
    heard_at: float = math.inf

    @classmethod
    def of(cls, stream: Stream) -> "_Known":
        return cls(_parties(stream.keying), stream.keying.emergency, stream.header_at, stream.heard_at)

    def covers(self, keying: Keying) -> bool:
        """Whether the packet tells nothing new."""
        return self.parties in (None, _parties(keying)) and keying.emergency <= self.emergency


class _Talking(Mapping[Hashable, Keying]):
    """Who talks on each channel: a view, because an adapter may look at it for each packet."""

    def __init__(self, streams: Mapping[Hashable, Stream]) -> None:
        self._streams = streams

    def __getitem__(self, stream_id: Hashable) -> Keying:
        return self._streams[stream_id].keying

    def __iter__(self) -> Iterator[Hashable]:
        return iter(list(self._streams))

    def __len__(self) -> int:
        return len(self._streams)


class Inbound:
    """Turns the radios' packets into bursts.

    `keyed` is told of each new talker, and again when its burst turns out an emergency or encrypted. Its
    second argument is true when the emergency is new.
    """

    def __init__(
        self,
        context: Context,
        scheduler: Scheduler,
        framing: Framing,
        voice: Voice | None,
        keyed: Callable[[Stream, bool], None],
    ) -> None:
        self._context = context
        self._scheduler = scheduler
        self._framing = framing
        self._voice = voice
        self._keyed = keyed
        self._streams: dict[Hashable, Stream] = {}
        self._watchdogs: dict[Hashable, Timer] = {}
        self._by_parties: dict[Hashable, Hashable] = {}
        self._over = Recent[Hashable, _Known](scheduler.now, STRAGGLERS)
        self._lapsed = Recent[Hashable, Stream](scheduler.now, STRAGGLERS)
        self._copies = Recent[Hashable, _Known](scheduler.now, STRAGGLERS)
        self._replaced = Recent[tuple[Hashable, Hashable], _Known](scheduler.now, STRAGGLERS)
        """By stream ID and parties: those whose ID another talker has taken."""
        self._doubtful = Recent[Hashable, tuple[int, list[_Packet]]](
            scheduler.now, framing.timeout, MAX_STREAMS
        )
        """Packets that may begin a new transmission under a used ID, and how many it takes to be sure."""
        # Holds whether our burst is an emergency. Its echo cannot be more urgent than that.
        self._our_parties = Recent[Hashable, bool](scheduler.now, ECHO)

    @property
    def active(self) -> Mapping[Hashable, Keying]:
        """By stream ID."""
        return _Talking(self._streams)

    def is_open(self, stream_id: Hashable, keying: Keying) -> bool:
        stream = self._streams.get(stream_id)
        return stream is not None and _parties(stream.keying) == _parties(keying)

    def is_old_news(self, stream_id: Hashable, keying: Keying) -> bool:
        """Whether the packet is a straggler, a second site's copy or our own echo."""
        over = self._over.get(stream_id)
        return (over is not None and over.covers(keying)) or self._is_copy(stream_id, keying)

    def heard(
        self,
        stream_id: Hashable,
        keying: Keying,
        to: int | None,
        frames: Frames,
        sequence: int | None,
        first: bool,
    ) -> None:
        packet = _Packet(keying, to, frames, sequence, first)
        needed, run = self._doubtful.pop(stream_id) or (0, [])
        step = self._step(run[-1], packet) if run else None
        if step is None:
            needed, run = self._run_needed(stream_id, packet), []
            if not needed:
                self._take(stream_id, packet)
                return
        if step != 0:
            run.append(packet)
        weight = sum(1 for each in run if each.frames or each.first)
        if needed == 1 or weight >= needed or keying.emergency > run[0].keying.emergency:
            self._begin_anew(stream_id, run)
        else:
            self._context.count("stragglers")
            self._doubtful.put(stream_id, (needed, run))

    def ended(self, stream_id: Hashable) -> None:
        """A terminator. It ends only its own stream, and may have overtaken that stream's last packets."""
        _, run = self._doubtful.pop(stream_id) or (0, [])
        if run and run[0].first and stream_id not in self._streams:
            self._begin_anew(stream_id, run)
        if (stream := self._streams.get(stream_id)) is None:
            lapsed = self._lapsed.get(stream_id)
            known = _Known.of(lapsed) if lapsed else self._over.get(stream_id)
            self._over.put(stream_id, known or _Known(header_at=-math.inf, heard_at=self._scheduler.now()))
        elif not stream.ending:
            stream.ending = True
            self._watchdogs[stream_id].start(self._framing.reorder_wait)
            for twin, packets in stream.twins.items():
                # A single packet may be the radio's next transmission, which overtook this terminator.
                if packets > 1:
                    self._copies.put(twin, _Known.of(stream))

    def expect_echo(self, stream_id: Hashable, keying: Keying) -> None:
        """We are sending this, and a bridge may give it back, perhaps under another stream ID."""
        parties = _parties(keying)
        emergency = keying.emergency or bool(self._our_parties.get(parties))
        self._our_parties.put(parties, emergency)
        # Whatever its addresses, which a bridge may rewrite.
        self._over.put(stream_id, _Known(emergency=emergency))

    def close_all(self) -> None:
        for stream_id in list(self._streams):
            self._close(stream_id)

    def _step(self, earlier: _Packet, packet: _Packet) -> int | None:
        """How far it is from the earlier one. None unless it is that one or, but for a loss, a neighbour."""
        if _parties(earlier.keying) != _parties(packet.keying):
            return None
        if earlier.sequence is None or packet.sequence is None:
            return 1
        ahead, modulus = packet.sequence - earlier.sequence, self._framing.sequence_modulus
        step = min(ahead % modulus, -ahead % modulus)
        size = max(len(earlier.frames), len(packet.frames), 1) if self._framing.numbers_frames else 1
        return step if step <= 2 * size else None

    def _run_needed(self, stream_id: Hashable, packet: _Packet) -> int:
        """How many packets, from this one on, show that a used stream ID has a new transmission.

        0 if there is no such question. A terminator may have been lost, and some hubs reuse their IDs.
        """
        keying, now, stream = packet.keying, self._scheduler.now(), self._streams.get(stream_id)
        run = RUN_AFTER_HEADER if packet.first else RUN
        if stream and _parties(keying) == _parties(stream.keying):
            if not packet.first:
                return 0
            is_repeat, stream.header_at = now - stream.header_at < LATEST, now
            is_in_turn = packet.sequence is not None and stream.order._is_due(packet.sequence)
            if is_repeat or (is_in_turn and stream.is_live(now)):
                return 0
            return 1 if keying.emergency > stream.keying.emergency else run
        if self._is_copy(stream_id, keying):
            return 0
        if (replaced := self._replaced.get((stream_id, _parties(keying)))) and replaced.covers(keying):
            return run
        if stream:
            return run if stream.is_live(now) and stream.keying.emergency > keying.emergency else 1
        lapsed = self._lapsed.get(stream_id)
        known = self._over.get(stream_id) or (lapsed and self._is_stale(lapsed, packet) and _Known.of(lapsed))
        if not known or not known.covers(keying):
            return 0
        return run if now - (known.header_at if packet.first else known.heard_at) >= LATEST else 0

    def _begin_anew(self, stream_id: Hashable, run: list[_Packet]) -> None:
        if stream := self._streams.get(stream_id):
            self._replaced.put((stream_id, _parties(stream.keying)), _Known.of(stream))
            self._close(stream_id)
        self._replaced.pop((stream_id, _parties(run[0].keying)))
        self._over.pop(stream_id)
        self._lapsed.pop(stream_id)
        for packet in run:
            self._take(stream_id, packet)

    def _take(self, stream_id: Hashable, packet: _Packet) -> None:
        keying, _, frames, sequence, first = packet
        stream = self._streams.get(stream_id) or self._open(stream_id, packet)
        if stream is None:
            return
        known = stream.keying
        if _parties(keying) != _parties(known):
            self._context.count("stragglers")
            return
        stream.learn(keying)
        has_risen = stream.keying.emergency and not known.emergency
        if has_risen or (stream.keying.encrypted and not known.encrypted):
            self._keyed(stream, has_risen)
        if sequence is None:
            stream.play(frames)
        elif not stream.push(sequence, frames, first):
            # It does not feed the watchdog, or a packet caught in a loop would hold the floor.
            self._context.count("duplicates")
            return
        stream.heard_at = self._scheduler.now()
        if not stream.ending and (watchdog := self._watchdogs.get(stream_id)):
            watchdog.start(self._framing.timeout)

    def _is_stale(self, lapsed: Stream, packet: _Packet) -> bool:
        """Whether a stream that has timed out has had this packet already."""
        sequence = packet.sequence
        is_known = _Known.of(lapsed).covers(packet.keying)
        return is_known and sequence is not None and lapsed.order.has_just_passed(sequence)

    def _open(self, stream_id: Hashable, packet: _Packet) -> Stream | None:
        keying, to, _, sequence, first = packet
        lapsed = self._lapsed.get(stream_id)
        if lapsed and _parties(lapsed.keying) != _parties(keying):
            lapsed = None
        if (lapsed and self._is_stale(lapsed, packet)) or self.is_old_news(stream_id, keying):
            self._context.count("stragglers")
            return None
        if not self._takes_over(stream_id, keying):
            self._context.count("duplicates")
            return None
        if len(self._streams) >= MAX_STREAMS * (2 if keying.emergency else 1):
            self._context.discard("overload", "too many streams at once")
            return None
        stream = Stream(self._context, self._scheduler, self._framing, self._voice, keying, to)
        if lapsed and sequence is not None and not first:
            # The radio is back from a fade, and this packet may not tell all that earlier ones did.
            stream.keying = lapsed.keying
            stream.learn(keying)
        self._over.pop(stream_id)
        self._lapsed.pop(stream_id)
        self._streams[stream_id] = stream
        self._by_parties[_parties(keying)] = stream_id
        self._watchdogs[stream_id] = self._scheduler.timer(lambda: self._close(stream_id))
        self._watchdogs[stream_id].start(self._framing.timeout)
        self._context.count("streams-received")
        self._keyed(stream, stream.keying.emergency)
        return stream

    def _is_copy(self, stream_id: Hashable, keying: Keying) -> bool:
        """Once a copy, it stays one for as long as it lasts, however late it runs."""
        emergency = self._our_parties.get(_parties(keying))
        ours = None if emergency is None else _Known(_parties(keying), emergency)
        for original in (ours, self._copies.get(stream_id)):
            if original and original.covers(keying):
                self._copies.put(stream_id, original)
                return True
        return False

    def _takes_over(self, stream_id: Hashable, keying: Keying) -> bool:
        """Ends an earlier stream of the same radio, unless that is live: then two sites hear the radio."""
        if _parties(keying) not in self._by_parties:
            return True
        other_id = self._by_parties[_parties(keying)]
        other = self._streams[other_id]
        if other.is_live(self._scheduler.now()) and keying.emergency <= other.keying.emergency:
            if stream_id in other.twins or len(other.twins) < MAX_TWINS:
                other.twins[stream_id] += 1
            return False
        self._close(other_id)
        return True

    def _close(self, stream_id: Hashable) -> None:
        if (stream := self._streams.pop(stream_id, None)) is None:
            return
        self._watchdogs.pop(stream_id).stop()
        del self._by_parties[_parties(stream.keying)]
        if stream.ending:
            self._over.put(stream_id, _Known.of(stream))
        else:
            self._context.count("streams-unterminated")
            self._lapsed.put(stream_id, stream)
        stream.finish()


def _parties(keying: Keying) -> Hashable:
    return keying.unit, keying.talkgroup, keying.to
