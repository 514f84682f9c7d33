"""Radios key up at random at four sites, over a network that loses, repeats and reorders."""

from collections import Counter
from random import Random

from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter.testing import Network
from iwf.base.timing import Scheduler
from iwf.codecs.frames import Coding
from iwf.floor import ControlledFloor, RemoteFloor
from iwf.floor.general import GeneralEvent, GeneralFloorControl
from iwf.floor.interface import ParticipantInterface
from iwf.media.pool import WorkerPool
from iwf.media.settings import MediaSettings
from iwf.model.floor import FloorIdle, FloorRelease, FloorRequest, FloorSettings, FloorTaken, Rank, Talker
from tests.floor.fakes import FakeChannel, Radios, number_of, pcm

SEEDS = range(60)
TICK, TICKS = 0.2, 300
SETTINGS = FloorSettings(t2=6, queue=1)
MEDIA = MediaSettings()
PRE_EMPTION = SETTINGS.t3 + SETTINGS.grace + 0.2
LONGEST_TURN = SETTINGS.t1 + SETTINGS.t2 + PRE_EMPTION

# Three units a site. A unit's number is also what its frames say.
RANKS = Rank.NORMAL, Rank.IMMINENT_PERIL, Rank.EMERGENCY
TALKERS = [Talker(str(unit), priority=unit % 5, rank=RANKS[unit % 3]) for unit in range(12)]


class LossyLine(FakeChannel):
    def __init__(self, world, queueing):
        super().__init__(queueing=queueing, priority=9)
        self._world = world
        self.other = None

    def send_message(self, message):
        self._world.carry(lambda: self.other.receive(message))

    def send(self, data):
        self._world.carry(lambda: self.other.source.feed(data))

    def receive(self, message):
        if self.on_message:
            self._world.arrived(self, message)
            self.on_message(message)


class Witness(FakeChannel):
    """A listener that loses nothing."""

    def __init__(self, world):
        super().__init__()
        self._world = world
        self._announced = None

    def send_message(self, message):
        if isinstance(message, FloorTaken | FloorIdle):
            self._announced = getattr(message, "user", None)

    def send(self, data):
        self._world.seen["frames"] += 1
        # A site that changes its talker on one line may still have frames of the last one in flight.
        if self._announced is None or number_of(data) // 3 != int(self._announced) // 3:
            self._world.faults.add("two talkers")

    def end_burst(self):
        self._announced = None
        self._world.turn_began = None


class Converted(FakeChannel):
    coding = Coding.PCMU


class World:
    def __init__(self, seed):
        self.rng = rng = Random(seed)
        self.faults, self.seen = set(), Counter()
        self.turn_began = None
        self._loss = rng.choice([0, 0.1, 0.3])
        self._pleas = {}
        self._network = Network()
        self._reactor = reactor = self._network.reactor()
        scheduler = Scheduler(reactor)
        self._media = media = WorkerPool(reactor, MEDIA, "iwf", processes=0)
        self.floor = ControlledFloor(scheduler, SETTINGS, media.place("call"))
        self.floor.changed = self._changed
        for channel in Witness(self), Converted():
            self.floor.connect(channel, None)
        self._floors = [self.floor]
        for _ in range(3):
            queueing = rng.random() < 0.5
            server, client = LossyLine(self, queueing), LossyLine(self, queueing)
            server.other, client.other = client, server
            self.floor.connect(server, lambda user: TALKERS[int(user)])
            self._floors.append(RemoteFloor(scheduler, SETTINGS, media.place("call")))
            self._floors[-1].attach(client)
        self._sites = [Radios(reactor, SETTINGS, media) for _ in self._floors]
        self._keyed = {}

    def carry(self, arrive):
        if self.rng.random() >= self._loss:
            for _ in range(1 + (self.rng.random() < 0.1)):
                self._reactor.callLater(self.rng.uniform(0, 0.3), arrive)

    def arrived(self, channel, message):
        if isinstance(message, FloorRequest) and TALKERS[int(message.user)].rank is Rank.EMERGENCY:
            if not self._emergency_talks():
                self.seen["pleas"] += 1
                self._pleas.setdefault(channel, self._network.seconds())
        elif isinstance(message, FloorRequest | FloorRelease):
            self._pleas.pop(channel, None)

    def run(self):
        for _ in range(TICKS):
            self._act()
            self._tick()
        for _ in range(round((SETTINGS.wait + LONGEST_TURN) / TICK)):
            self._tick()
        if any(floor.talker for floor in self._floors) or any(site.station.busy for site in self._sites):
            self.faults.add("stuck")
        for part in *self._floors, *(site.station for site in self._sites):
            part.close()
        self._network.advance(2)
        if self._reactor.leftovers():
            self.faults.add("leftovers")
        return self

    def _act(self):
        rng = self.rng
        if rng.random() < 0.1:
            unit = 3 * rng.randrange(4) + rng.choices(range(3), [6, 1, 2])[0]
            self._keyed[unit] = rng.choice([1, 5, 10, 50])
            reply = self._sites[unit // 3].key(
                TALKERS[unit], unit, self._floors[unit // 3], rng.choice([0, 0.7])
            )
            reply.addCallback(lambda reply: self.seen.update([reply.cause]))
        for unit in list(self._keyed):
            station = self._sites[unit // 3].station
            station.audio(unit, pcm(unit))
            self._keyed[unit] -= 1
            if not self._keyed[unit]:
                del self._keyed[unit]
                if rng.random() < 0.9:
                    station.release(unit)

    def _tick(self):
        self._network.advance(TICK)
        now = self._network.seconds()
        if any(now - since > PRE_EMPTION for since in self._pleas.values()):
            self.faults.add("starved")
        if self.floor.talker and self.turn_began is None:
            self.turn_began = now
        if self.turn_began is not None and now - self.turn_began > LONGEST_TURN:
            self.faults.add("stuck")

    def _emergency_talks(self):
        return self.floor.talker is not None and self.floor.talker.rank is Rank.EMERGENCY

    def _changed(self, talker):
        if self._emergency_talks():
            self._pleas.clear()


class ServerProperties(SynchronousTestCase):
    def test_one_talker_never_stuck_and_no_emergency_starved(self):
        seen = Counter()
        for seed in SEEDS:
            world = World(seed).run()
            self.assertEqual(world.faults, set(), f"seed {seed}")
            seen += world.seen
        self.assertGreater(min(seen["frames"], seen["pleas"], seen[None]), len(SEEDS))

    def assert_found(self, fault):
        self.assertTrue(any(fault in World(seed).run().faults for seed in SEEDS))

    def test_forwarding_without_permission_would_be_found(self):
        def forward(participant, since):
            if grant := participant._arbitration._current:
                participant._channel.talk(grant.burst.speech, since)

        self.patch(ParticipantInterface, "_speech", forward)
        self.assert_found("two talkers")

    def test_a_missing_t1_would_be_found(self):
        handle = GeneralFloorControl._handle
        self.patch(
            GeneralFloorControl, "_handle", lambda it, event: event is GeneralEvent.T1 or handle(it, event)
        )
        self.assert_found("stuck")

    def test_a_missing_pre_emption_would_be_found(self):
        self.patch(GeneralFloorControl, "_pre_empt", lambda arbitration: None)
        self.assert_found("starved")
