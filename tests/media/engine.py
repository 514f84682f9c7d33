"""The in-process engine on the fake clock, driven through the service's handles."""

from twisted.logger import capturedLogs, formatEvent
from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter.testing import Network
from iwf.codecs.amr_payload import read_payload, write_payload
from iwf.codecs.frames import FRAME, Coding
from iwf.media.formats import Codec
from iwf.media.handles import BurstHandle, RadioSourceHandle, StreamHandle
from iwf.media.pool import WorkerPool
from iwf.media.ports import MediaSocket, PortPool
from iwf.media.settings import MediaSettings
from iwf.rtp.packet import RtpPacket
from tests.media.legs import AMR_WB, HERE, THERE, agreement


class Far:
    """A stream, and the peer at its other end."""

    def __init__(self, case, format=AMR_WB, **changes):
        self._case, self._format, self._sequence = case, format, 0
        self._ports = case.ports.allocate()
        self._socket = MediaSocket(case.network.reactor(THERE), THERE, self._ports.rtp.port)
        self._socket.receiver = lambda data, _: self.arrivals.append((case.network.seconds(), data))
        self.arrivals = []
        self.far_end = agreement(format, port=self._ports.rtp.port, **changes)
        self.stream = StreamHandle(self._ports, case.pool.totals)
        self.stream.use(self.far_end)
        self.stream.attach(case.worker)

    @property
    def packets(self):
        return [RtpPacket.read(data) for _, data in self.arrivals]

    @property
    def heard(self):
        """AMR-WB frames, or G.711 payloads."""
        if self._format.codec is not Codec.AMR_WB:
            return [packet.payload for packet in self.packets]
        payloads = (read_payload(packet.payload, self._format.octet_aligned) for packet in self.packets)
        return [frame for payload in payloads for frame in payload.frames]

    def listen(self, burst, paced=False):
        sink = burst.hold()
        sink.start(self.stream, paced=paced)
        return sink

    def send(self, payload, **fields):
        usual = {
            "payload_type": self.far_end.payload_type,
            "sequence": self._sequence,
            "timestamp": self._sequence * self._format.clock_rate // 50,
            "ssrc": 7,
            "marker": not self._sequence,
        }
        self._sequence += 1
        self._socket.sendto(
            RtpPacket(**usual | fields, payload=payload).write(), (HERE, self._ports.rtp.port)
        )
        self._case.network.advance(FRAME)

    def speak(self, frames, request=15):
        for frame in frames:
            is_amr = frame.coding is Coding.AMR_WB
            self.send(write_payload([frame], self._format.octet_aligned, request) if is_amr else frame.data)


class EngineCase(SynchronousTestCase):
    def setUp(self):
        self.begin()

    def begin(self, **settings):
        self.network = Network()
        self.advance = self.network.advance
        reactor = self.network.reactor(HERE)
        self.pool = WorkerPool(reactor, MediaSettings(**settings), "iwf", processes=0)
        self.ports = PortPool(reactor, HERE, range(40000, 41000))
        [self.worker] = self.pool.workers
        self.codecs = self.worker.engine.codecs

    def new_burst(self, source=None, paced=False):
        burst = BurstHandle(self.worker, 0.2)
        burst.starting = False
        burst.play(source, paced=paced)
        return burst

    def radio(self, coding, frames=()):
        source = RadioSourceHandle(self.worker, coding)
        for data in frames:
            source.feed(data)
        return source

    def hear(self, burst, coding=Coding.PCM, paced=False):
        heard, sink = [], burst.hold()
        sink.on_frame = lambda data, _: heard.append(data)
        sink.start(coding, paced=paced)
        return heard

    def finish(self, burst):
        self.advance(0.1)
        burst.end()
        self.advance(0.1)
        self.assertTrue(burst.is_drained)

    def burst(self, coding, frames, *wishes):
        """What radio systems hear of a whole burst. What was logged meanwhile is left in `logged`."""
        self.last = burst = self.new_burst(self.radio(coding, frames))
        heard = [self.hear(burst, each) for each in wishes]
        with capturedLogs() as events:
            self.finish(burst)
        self.logged = [formatEvent(event) for event in events]
        return heard
