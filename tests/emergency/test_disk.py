"""A disk that is slow or full, in a group that is homed here unless a test says otherwise."""

from tests.emergency.cases import ControllerCase, Disk
from tests.support.world import DISPATCH, ENGINE, FIRE, MEDIC, NURSE, OPS, ROOKIE


class DiskTests(ControllerCase):
    def setUp(self):
        super().setUp()
        self.disk = Disk(self)

    def heard_by(self, member):
        return [said for who, said in self.notified() if who == member]

    def test_a_full_disk_stops_no_alert_either_way_and_all_is_caught_up(self):
        self.disk.full = True
        for unit, talkgroup in ((4, 101), (4, 202), (7, 101)):
            self.assertRefused(self.radio.ask("alert", unit, talkgroup=talkgroup), "stored")
        self.assertEqual(self.peer.asks(MEDIC, FIRE, alert=True).status, 500)
        self.assertEqual(self.peer.notifies(ENGINE, OPS, ROOKIE, alert=True).status, 500)
        self.assertEqual([event["user"] for event in self.radio.events("alert")], [MEDIC, ROOKIE])
        relayed = {(each.info["request_uri"], each.info["calling_user"]) for each in self.sent}
        self.assertLessEqual({(DISPATCH, ENGINE), (OPS, ENGINE), (DISPATCH, MEDIC)}, relayed)
        self.disk.full = False
        self.advance(5)
        self.crash()
        self.assertEqual([state for _, _, state in self.alerts()], ["MEA 3"] * 5)
        self.assertEqual([entry.event for entry in self.history()].count("alert-raised"), 5)

    def test_members_hear_of_an_end_only_once_it_is_stored(self):
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.forget()
        self.disk.slow = True
        self.peer.asks(MEDIC, FIRE, alert=False, originated_by=ENGINE)
        self.assertEqual((self.notified(), self.radio.events()), ([], []))
        self.disk.catch_up()
        self.advance()
        self.assertEqual(self.heard_by(DISPATCH), [{"alert": False}])

    def test_nor_through_the_call(self):
        leg = self.peer.calls_group(MEDIC, FIRE, emergency=True)
        self.disk.slow = True
        self.radio.send("emergency_cancel", 1, talkgroup=101)
        self.assertEqual(leg.reinvites, [])
        self.disk.catch_up()
        self.advance()
        self.assertEqual([each.indicators for each in leg.reinvites], [{"emergency": False}])

    def test_an_alert_that_a_cancellation_crossed_on_its_way_to_the_disk_is_sent_last(self):
        self.disk.slow = True
        self.radio.send("alert", 4, talkgroup=101)
        self.peer.asks(MEDIC, FIRE, alert=False, originated_by=ENGINE)
        self.disk.catch_up()
        self.advance()
        self.assertOk(self.radio.result("alert"))
        self.assertEqual(self.heard_by(DISPATCH)[-1], {"alert": True})

    def test_a_member_who_comes_meanwhile_hears_of_the_alert(self):
        self.disk.slow = True
        self.radio.send("alert", 4, talkgroup=101)
        self.peer.publishes(NURSE, FIRE, "urn:uuid:far")
        self.disk.catch_up()
        self.assertEqual(self.heard_by(NURSE), [{"alert": True}])
