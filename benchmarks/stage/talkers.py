"""Radios and MCPTT users who talk through the service, and what the other side hears of them."""

import itertools
import struct
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from benchmarks.figures import require
from benchmarks.stage import hub, rfss
from benchmarks.stage.codecs import FRAME, speech
from benchmarks.stage.mcptt import GRANTED, IDLE, RELEASE, REQUEST
from benchmarks.stage.service import Service, user
from iwf.adapter import Voice
from iwf_blip25 import Blip25Vocoder
from iwf_p25.ldu import FRAMES

_stream_ids = itertools.count(1)
_RTP = struct.Struct("!BBHII")
_QUIET = 3.0


class Heard(NamedTuple):
    """A packet, with the number of the speech frames in it."""

    arrived: float
    frames: int


class Talker(ABC):
    """Talks on the P25 talkgroup of its number, in a call with the MCPTT user of that number."""

    frames_sent_at_once: int
    frames_heard_at_once: int
    tail: int
    """The frames that the service adds to a burst, to flush its codecs."""

    def __init__(self, service: Service, number: int) -> None:
        self.number = number
        self.due: list[float] = []
        """For each frame, when a perfect pacer could have passed it on, given when it was really sent."""
        self._hub, self._loop = service.hub, service.stage.loop
        self.leg = service.mcptt.legs[user(number)]
        self._talking = False

    def start(self, when: float) -> None:
        self.due, self._talking = [], True
        self._loop.at(when, lambda: self._tick(when))

    def stop(self) -> None:
        self._talking = False
        self._release()

    def missing(self) -> int:
        return max(0, len(self.due) + self.tail - sum(packet.frames for packet in self.heard()))

    def frames_between(self, start: float, end: float) -> int:
        return sum(packet.frames for packet in self.heard() if start <= packet.arrived < end)

    def delays(self) -> list[float]:
        """Of each packet, after its last frame was due. One that has waited for padding is left out."""
        found, count = [], 0
        for packet in self.heard():
            count += packet.frames
            if packet.frames == self.frames_heard_at_once and count <= len(self.due):
                found.append(packet.arrived - self.due[count - 1])
        return found

    def lateness(self) -> list[float]:
        """How much longer than its due each interval was, without any pause that the generator made."""
        size, found, count = self.frames_heard_at_once, [], 0
        for earlier, later in itertools.pairwise(self.heard()):
            count += earlier.frames
            if count and count + size <= len(self.due):
                late = later.arrived - earlier.arrived - size * FRAME
                ours = self.due[count + size - 1] - self.due[count - 1] - size * FRAME
                found.append(late - min(ours, max(late, 0)))
        return found

    def _tick(self, when: float) -> None:
        if self._talking:
            now = time.time()
            self._send(len(self.due) // self.frames_sent_at_once)
            for _ in range(self.frames_sent_at_once):
                self.due.append(max(now, self.due[-1] + FRAME) if self.due else now)
            following = when + self.frames_sent_at_once * FRAME
            self._loop.at(following, lambda: self._tick(following))

    @abstractmethod
    def prepare(self) -> None: ...

    @abstractmethod
    def heard(self) -> list[Heard]: ...

    @abstractmethod
    def is_over(self) -> bool: ...

    @abstractmethod
    def _send(self, index: int) -> None: ...

    @abstractmethod
    def _release(self) -> None: ...


class _TowardsMcptt(Talker):
    frames_heard_at_once, tail = 1, 1

    def prepare(self) -> None:
        self.leg.rtp.read()
        self.leg.heard.clear()

    def heard(self) -> list[Heard]:
        return [Heard(arrived, 1) for arrived in self.leg.heard]

    def is_over(self) -> bool:
        return self.leg.told == IDLE


class Radio(_TowardsMcptt):
    frames_sent_at_once = FRAMES

    def __init__(self, service: Service, number: int) -> None:
        super().__init__(service, number)
        self._ldus = hub.ldus(number, number, speech().imbe)

    def prepare(self) -> None:
        super().prepare()
        self._stream = next(_stream_ids)

    def _send(self, index: int) -> None:
        self._hub.relay(self._ldus[index % len(self._ldus)], self._stream, index)

    def _release(self) -> None:
        self._hub.relay(hub.terminator(self.number, self.number), self._stream)


class IssiRadio(_TowardsMcptt):
    def __init__(self, service: Service, number: int, far: rfss.GroupLeg, frames_to_a_packet: int) -> None:
        super().__init__(service, number)
        self.frames_sent_at_once = frames_to_a_packet
        self._far = far

    def prepare(self) -> None:
        super().prepare()
        self._start, self._payloads = self._far.spurt(self.number, speech().imbe, self.frames_sent_at_once)

    def _send(self, index: int) -> None:
        if not index:
            self._far.send(self._start)
        self._far.send(self._payloads[index % len(self._payloads)])

    def _release(self) -> None:
        self._far.end()


class User(Talker):
    frames_sent_at_once, frames_heard_at_once, tail = 1, FRAMES, 1 + Blip25Vocoder.delay

    def __init__(self, service: Service, number: int) -> None:
        super().__init__(service, number)
        self._payloads = speech().payloads
        self._sequence = itertools.count()

    def prepare(self) -> None:
        self._hub.heard[self.number].clear()
        self._hub.terminated.discard(self.number)
        self._heard: list[Heard] = []
        self.leg.ask(REQUEST)
        self.leg.until_told(GRANTED)

    def heard(self) -> list[Heard]:
        for arrived, datagram in self._hub.heard[self.number][len(self._heard) :]:
            self._heard.append(Heard(arrived, FRAMES - hub.frames_of(datagram).count(Voice.IMBE.silence)))
        return self._heard

    def is_over(self) -> bool:
        return self.leg.told == IDLE and self.number in self._hub.terminated

    def _send(self, index: int) -> None:
        leg, sequence = self.leg, next(self._sequence)
        header = _RTP.pack(
            0x80, leg.payload_type | (index == 0) << 7, sequence % 2**16, 320 * sequence, leg.ssrc
        )
        leg.rtp.send(header + self._payloads[index % len(self._payloads)], leg.remote_rtp)

    def _release(self) -> None:
        self.leg.ask(RELEASE)


class IssiUser(User):
    frames_heard_at_once = 1

    def __init__(self, service: Service, number: int, far: rfss.GroupLeg) -> None:
        super().__init__(service, number)
        self._far = far

    def prepare(self) -> None:
        self._far.heard.clear()
        self._far.has_ended = False
        super().prepare()

    def heard(self) -> list[Heard]:
        """Without the silence that the adapter sends in a pause."""
        for arrived, datagram in self._far.heard[len(self._heard) :]:
            self._heard.append(Heard(arrived, sum(f != Voice.IMBE.silence for f in rfss.frames_of(datagram))))
        return self._heard

    def is_over(self) -> bool:
        return self.leg.told == IDLE and self._far.has_ended


def set_up_calls(service: Service, talkgroups: Iterable[int], users: Iterable[int]) -> None:
    """A short burst from a radio has the service invite each group's users."""
    for number in talkgroups:
        stream = next(_stream_ids)
        service.hub.relay(hub.ldus(number, number, speech().imbe[:FRAMES])[0], stream, 0)
        service.hub.relay(hub.terminator(number, number), stream)
        service.stage.loop.pause(0.01)
    _until_heard(service, users)


def set_up_issi_calls(service: Service, home: rfss.Rfss, numbers: Sequence[int]) -> None:
    """The same on the ISSI, for the talkgroups and the users of these numbers."""
    for number in numbers:
        far = home.call(number)
        start, payloads = far.spurt(number, speech().imbe[:FRAMES], 3)
        for payload in (start, *payloads):
            far.send(payload)
        far.end()
    _until_heard(service, numbers)


def _until_heard(service: Service, users: Iterable[int]) -> None:
    waiting, legs = [user(number) for number in users], service.mcptt.legs
    service.stage.loop.until(
        "every user has heard a first burst",
        lambda: all(each in legs and legs[each].heard and legs[each].told == IDLE for each in waiting),
    )


@contextmanager
def talking(service: Service, talkers: Sequence[Talker]) -> Iterator[None]:
    """One burst from each. They start evenly over the time of an LDU, and so also of a frame."""
    loop = service.stage.loop
    for talker in talkers:
        talker.prepare()
    start = time.time()
    for index, talker in enumerate(talkers):
        talker.start(start + (index % FRAMES + index / len(talkers)) * FRAME)
    loop.pause(0.6)
    yield
    for talker in talkers:
        talker.stop()
    loop.until("every burst is over", lambda: all(talker.is_over() for talker in talkers))
    loop.settle(lambda: sum(talker.missing() for talker in talkers), _QUIET)
    # A smaller loss is a figure to report.
    missing, sent = sum(talker.missing() for talker in talkers), sum(len(talker.due) for talker in talkers)
    require(missing < 0.9 * sent, f"{missing} of {sent} frames did not arrive")
    unheard = [f"{type(talker).__name__} {talker.number}" for talker in talkers if not talker.heard()]
    require(not unheard, f"not heard at all: {', '.join(unheard)}")
