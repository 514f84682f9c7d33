"""A jump of the wall clock moves the dates that people read, and no timer."""

import time

from twisted.internet.selectreactor import SelectReactor
from twisted.trial.unittest import SynchronousTestCase

from iwf.base.clock import date_on, make_steady
from tests.group.case import GroupCase
from tests.support.world import FIRE, MEDIC

YEAR = 365 * 86400


class RealReactorTests(SynchronousTestCase):
    def test_its_timers_ignore_the_wall_clock(self):
        wall, monotonic = [2e9], [5.0]
        self.patch(time, "time", lambda: wall[0])
        self.patch(time, "monotonic", lambda: monotonic[0])
        reactor, fired = SelectReactor(), []
        self.addCleanup(reactor.waker.connectionLost, None)
        make_steady(reactor)
        reactor.callLater(10, fired.append, "due")
        wall[0] += YEAR
        reactor.runUntilCurrent()
        self.assertEqual((fired, date_on(reactor)), ([], 2e9 + YEAR))
        wall[0] -= 2 * YEAR
        monotonic[0] += 10
        reactor.runUntilCurrent()
        self.assertEqual(fired, ["due"])


class ServiceTests(GroupCase):
    def configure(self, config):
        config["timers"] = {"group_emergency": 100}

    def jump(self, seconds):
        self.reactor.date = lambda: self.reactor.seconds() + seconds

    def assertEmergencyLastsItsTime(self, jump):
        self.peer.takes_calls()
        self.peer.accepts("MESSAGE")
        self.assertOk(self.radio.ask("emergency", 4, talkgroup=101))
        self.advance(50)
        self.jump(jump)
        self.assertOk(self.radio.ask("alert", 7, talkgroup=101))
        self.advance(49)
        self.assertTrue(self.group(FIRE)["emergency"])
        self.advance(2)
        self.assertFalse(self.group(FIRE)["emergency"])

    def test_an_emergency_is_not_cut_short(self):
        self.assertEmergencyLastsItsTime(YEAR)

    def test_nor_drawn_out(self):
        self.assertEmergencyLastsItsTime(-YEAR)

    def test_a_notification_does_not_expire_early(self):
        for kind in ("alert", "alert_cancel"):
            self.assertOk(self.radio.ask(kind, 4, talkgroup=101))
        self.jump(YEAR)
        self.advance(120)
        sent = self.peer.accepts("MESSAGE")
        self.advance(120)
        last = [each.indicators for each in sent if each.info["request_uri"] == MEDIC][-1]
        self.assertEqual(last, {"alert": False})

    def test_dates_follow_it(self):
        self.jump(YEAR)
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.assertEqual(self.status.alerts()[0]["since"][:4], "2028")
        self.assertEqual({entry.at for entry in self.history()}, {self.reactor.date()})
