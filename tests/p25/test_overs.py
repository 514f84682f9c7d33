"""Lost terminators, stream IDs that are used again, and the talker 0."""

from itertools import product

from iwf.adapter import Release, Talk
from iwf.model.floor import FloorTaken
from tests.p25.cases import AdapterCase, ServiceCase, said
from tests.p25.hub import imbe, ldus
from tests.support.world import DISPATCH, STRANGER


class OverTests(AdapterCase):
    def test_a_new_header_or_a_new_talker_is_a_new_over(self):
        talkers = [
            ((2001, False), (2001, False)),
            ((2001, True), (2001, True)),
            ((2001, True), (2001, False)),
        ]
        talkers += [((2001, False), (2002, False)), ((2001, False), (0, False))]
        for case in product(talkers, (True, False), (0, 1.2)):
            overs, terminated, pause = case
            self.start()
            for unit, emergency in overs:
                self.hub.play(enumerate(ldus(unit, 1001, imbe(36), emergency=emergency)), 7)
                self.advance(0.72)
                if terminated:
                    self.hub.tdu(7, unit, 1001)
                self.advance(pause)
            self.advance(1.5)
            self.assertEqual(self.frames(), imbe(36) * 2, case)
            self.assertEqual(tuple((each.unit, each.alert) for each in self.context.of(Talk)), overs, case)
            self.assertEqual([type(each) for each in self.events()], [Talk, Release] * 2, case)


class ConsoleTests(ServiceCase):
    def configure(self, config):
        super().configure(config)
        config["groups"][0]["members"].append(STRANGER)

    def test_the_fallback_user_speaks_for_source_0(self):
        self.change(fallback_user=STRANGER)
        self.peer.takes_calls()
        frames, payloads = said(18)
        self.hub.talk(0, 1001, frames)
        self.advance(1.5)
        leg = self.peer.legs[DISPATCH]
        self.assertEqual((leg.floor_messages(FloorTaken)[0].user, leg.heard), (STRANGER, payloads))

    def test_without_one_the_refusal_is_counted(self):
        self.hub.talk(0, 1001, said(18)[0])
        self.advance(1.5)
        self.assertEqual((self.link()["counters"]["talks-refused"], self.status.calls()), (1, []))
