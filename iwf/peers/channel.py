"""The media of one SIP leg: its RTP session and its floor control socket."""

import secrets
from collections import deque
from collections.abc import Callable, Collection
from itertools import chain

from iwf.base.timing import Scheduler
from iwf.codecs.frames import Frame
from iwf.mcx.floor import OptionalField, decode, encode
from iwf.media.negotiation import Agreement
from iwf.media.ports import Address, Latch, MediaPorts
from iwf.media.session import RtpSession, mark
from iwf.media.settings import MediaSettings
from iwf.model.floor import FloorMessage

MAX_KEPT = 16
"""Messages that may wait for the SDP answer, or for a floor to take the channel."""
MAX_EARLY_HOSTS = 8


class LegChannel:
    """A `FloorChannel`. `trusts` says whether a host other than the negotiated one may send to it."""

    def __init__(
        self,
        ports: MediaPorts,
        scheduler: Scheduler,
        settings: MediaSettings,
        trusts: Callable[[str], bool],
        cname: str,
        omit: Collection[OptionalField] = (),
    ) -> None:
        self._omit = omit
        self.ports = ports
        self.on_frame: Callable[[Frame], None] | None = None
        self.observer: Callable[[FloorMessage, bool], None] | None = None
        """Is shown each floor message, with True for one that we send."""
        self._scheduler = scheduler
        self._trusts = trusts
        self._session = RtpSession(ports, scheduler, settings, trusts, cname)
        self._session.on_frame = self._frame
        self.counters = self._session.counters
        self.send = self._session.send
        self.wanted = self._session.wanted
        self._agreement: Agreement | None = None
        self._on_message: Callable[[FloorMessage], None] | None = None
        # Until the answer has come there is no telling who may send, so each host has its own room.
        self._unchecked: dict[str, deque[tuple[bytes, Address]]] = {}
        self._kept: deque[FloorMessage] = deque(maxlen=MAX_KEPT)
        self._latch: Latch | None = None
        self._header_ssrc = secrets.randbits(32)
        self._flushed: list[Frame] | None = None
        mark(ports.floor, settings.dscp)
        ports.floor.receiver = self._datagram

    def use(self, agreement: Agreement) -> None:
        """Apply the outcome of an offer and its answer."""
        earlier, self._agreement = self._agreement, agreement
        if earlier is None or earlier.floor != agreement.floor:
            self._latch = Latch(self.ports.floor, agreement.floor, self._trusts) if agreement.floor else None
        self._session.use(agreement)
        ssrc = agreement.floor_parameters.ssrc
        if ssrc is not None and (earlier is None or earlier.floor_parameters.ssrc != ssrc):
            self.ssrc = ssrc
        waiting, self._unchecked = self._unchecked, {}
        for datagram, source in chain.from_iterable(waiting.values()):
            if self._agreement:
                self._datagram(datagram, source)

    def close(self) -> None:
        self.on_frame = self._on_message = self._agreement = self._latch = None
        self._unchecked.clear()
        self._kept.clear()
        self._session.close()
        self.ports.release()

    @property
    def on_message(self) -> Callable[[FloorMessage], None] | None:
        return self._on_message

    @on_message.setter
    def on_message(self, receiver: Callable[[FloorMessage], None] | None) -> None:
        self._on_message = receiver
        self._hand_over()

    @property
    def ssrc(self) -> int:
        return self._session.ssrc

    @ssrc.setter
    def ssrc(self, ssrc: int) -> None:
        self._session.ssrc = ssrc

    @property
    def remote_ssrc(self) -> int:
        """That of its RTP, or else of its floor messages, or else one that we have picked for it."""
        heard = self._session.remote_ssrc
        return self._header_ssrc if heard is None else heard

    @property
    def floor_control(self) -> bool:
        return self._agreement is not None and self._agreement.floor is not None

    @property
    def queueing(self) -> bool:
        return self._agreement is not None and self._agreement.floor_parameters.queueing

    @property
    def priority(self) -> int | None:
        return self._agreement.floor_parameters.priority if self._agreement else None

    def send_message(self, message: FloorMessage) -> None:
        if self._agreement and self._latch:
            asked_for = self._agreement.floor_parameters.floor_ssrc
            datagram = encode(message, self.ssrc if asked_for is None else asked_for, self._omit)
            if self._latch.send(datagram, self._scheduler.now()) and self.observer:
                self.observer(message, True)

    def end_burst(self) -> None:
        self._session.end_burst()

    def flush(self) -> list[Frame]:
        frames = self._flushed = []
        try:
            self._session.flush()
        finally:
            self._flushed = None
        return frames

    def _frame(self, frame: Frame) -> None:
        if self._flushed is not None:
            self._flushed.append(frame)
        elif self.on_frame:
            self.on_frame(frame)

    def _datagram(self, datagram: bytes, source: Address) -> None:
        if self._agreement is None:
            self._keep_unchecked(datagram, source)
            return
        now = self._scheduler.now()
        if self._latch is None or not self._latch.admits(source, now):
            self.counters.wrong_source += 1
            return
        if received := decode(datagram):
            self._latch.heard(source, now)
            self._header_ssrc = received[-1].ssrc
        for _, message in received:
            if self.observer:
                self.observer(message, False)
            self._kept.append(message)
            self._hand_over()

    def _keep_unchecked(self, datagram: bytes, source: Address) -> None:
        """A host that the peer trusts takes a stranger's room if it must, and never the reverse."""
        host, rooms = source[0], self._unchecked
        if not decode(datagram):
            return
        if host not in rooms and len(rooms) == MAX_EARLY_HOSTS:
            stranger = next((each for each in reversed(rooms) if not self._trusts(each)), None)
            if stranger is None or not self._trusts(host):
                self.counters.wrong_source += 1
                return
            del rooms[stranger]
        rooms.setdefault(host, deque(maxlen=MAX_KEPT)).append((datagram, source))

    def _hand_over(self) -> None:
        while self._kept and self._on_message:
            self._on_message(self._kept.popleft())
