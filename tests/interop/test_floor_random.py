"""Whatever anyone does, a radio system that controls its floor gets speech only once it has granted."""

from random import Random

from iwf.adapter import Audio, Grant, Refusal, Release, Talk
from iwf.model.floor import FloorGranted, FloorRelease, FloorRequest
from tests.group.case import as_g711, words
from tests.lmr.test_floor_control import FloorCase
from tests.support.trunk import SGID, SUID

SEEDS, STEPS = range(8), 60


class RandomTests(FloorCase):
    def play(self, seed):
        random, link = Random(seed), self.trunk.context
        self.join(random.choice(["mc_queueing", "mc_priority=5"]))
        state = {"on_air": "idle"}

        def follow(traffic):
            event = traffic.event
            if traffic.inbound and isinstance(event, Grant) and state["on_air"] == "offered":
                state["on_air"] = "granted"
            elif not traffic.inbound and isinstance(event, Release):
                state["on_air"] = "idle"
            elif not traffic.inbound and isinstance(event, Talk) and state["on_air"] == "idle":
                state["on_air"] = "offered"

        self.service.wiring.links.observers.append(follow)
        ungranted = []
        self.trunk.on_event = lambda event: (
            isinstance(event, Audio) and state["on_air"] != "granted" and ungranted.append(event)
        )
        for _ in range(STEPS):
            leg = random.choice([self.medic, self.dispatch])
            actions = [
                *[lambda leg=leg: leg.floor(FloorRequest())] * 6,
                *[lambda leg=leg: leg.floor(FloorRelease())] * 3,
                *[lambda leg=leg: leg.speak(as_g711(words(3)))] * 3,
                *[self.grant] * 5,
                self.queue,
                lambda: self.deny(random.choice([Refusal.BUSY, Refusal.UNREACHABLE])),
                lambda: self.radio_talks(words(2), emergency=random.random() < 0.1),
                *[lambda: self.submit(Release(unit=SUID, talkgroup=SGID))] * 2,
                lambda: link.link_down("gone"),
                *[link.link_up] * 3,
                lambda leg=leg: random.random() < 0.3 and self.upgrade(leg),
            ]
            random.choice(actions)()
            self.advance(random.choice([0, 0, 0.02, 0.3, 1]))
        self.assertEqual(ungranted, [], seed)

        link.link_up()
        self.always(Grant(**self.target))
        self.grant()
        for leg in (self.medic, self.dispatch):
            leg.floor(FloorRelease())
        self.advance(10)
        self.assertEqual(self.service.wiring.stations.busy_now(), [], seed)
        self.answers(self.medic)
        self.trunk.delivered.clear()
        self.medic.floor(FloorRequest())
        self.assertEqual(self.answers(self.medic), [FloorGranted], seed)
        self.finish(self.medic, words(3))
        self.assertOnAir(words(3))


for each in SEEDS:
    setattr(RandomTests, f"test_seed_{each}", lambda self, seed=each: self.play(seed))
