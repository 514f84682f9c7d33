"""The adapter alone, between a recording context and simulated peers."""

from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import CodedAudio, Release, SocketAddress, Talk
from iwf.adapter.testing import Network, RecordingContext
from iwf_dmr import DmrAdapter, DmrSettings
from tests.dmr.peers import PASSWORD, SILENCE, Hub, Repeater

SERVER, HUB = ("10.0.0.1", 62031), ("10.0.0.9", 62031)


class AdapterCase(SynchronousTestCase):
    """A test fails if a peer refuses a packet, or loses anything for a reason that is not in `may_lose`."""

    def setUp(self):
        self.peers, self.may_lose = [], {"receiving", "a radio keyed"}
        self.network = Network()
        self.advance = self.network.advance

    def start(self, password=PASSWORD, **settings):
        self.reactor = self.network.reactor(SERVER[0])
        self.context = RecordingContext(self.reactor, DmrAdapter, [1001, 1002])
        self.adapter = DmrAdapter(DmrSettings(password=password, **settings), self.context)
        self.adapter.start()
        self.addCleanup(self.stop, self.adapter, self.reactor)
        self.advance()

    def stop(self, adapter, reactor):
        lost = {why for peer in self.peers for slot in peer.air.values() for why, _ in slot.lost}
        adapter.stop()
        self.advance()
        self.assertEqual((reactor.leftovers(), self.context.counters["errors"]), ([], 0))
        self.assertEqual([each for peer in self.peers for each in peer.refused], [])
        self.assertEqual(lost - self.may_lose, set())

    def serve(self, **settings):
        self.start(listen=SocketAddress("udp", *SERVER), **settings)

    def repeater(self, number=1, log_in=True, **options):
        options = {"repeater_id": 310000 + number, **options}
        repeater = Repeater(self.network.reactor(f"10.0.1.{number}"), SERVER, **options)
        self.peers.append(repeater)
        if log_in:
            repeater.log_in()
            self.advance()
        return repeater

    def hub(self, address=HUB):
        self.peers.append(Hub(self.network.reactor(address[0]), address))
        return self.peers[-1]

    def join(self, host=HUB[0], **settings):
        self.start(hub=SocketAddress("udp", host, HUB[1]), repeater_id=310001, **settings)

    def speak(self, frames, unit=91, emergency=False, release=True, pause=0.7, **target):
        """As the IWF, at the pace of speech."""
        heading = {"unit": unit, **(target or {"talkgroup": 1001})}
        self.adapter.deliver(Talk(emergency=emergency, **heading))
        for frame in frames:
            self.adapter.deliver(CodedAudio(frame=frame, **heading))
            self.advance(0.02)
        if release:
            self.adapter.deliver(Release(**heading))
            self.advance(pause)

    def speech(self, unit=2001):
        frames = [event.frame for event in self.context.of(CodedAudio) if event.unit == unit]
        return [frame for frame in frames if frame != SILENCE]

    def signals(self):
        return [event for event in self.context.events if not isinstance(event, CodedAudio)]

    def kinds(self):
        return [type(event) for event in self.signals()]
