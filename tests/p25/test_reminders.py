"""Nothing confirms an alert on the air, so those that stand are sent again when the link comes up."""

from tests.p25.cases import ServiceCase
from tests.support.world import FIRE, MEDIC


class ReminderTests(ServiceCase):
    def setUp(self):
        super().setUp()
        self.peer.accepts("MESSAGE")

    def log_in_again(self):
        self.hub.alerts.clear()
        self.hub.close()
        self.advance(3)
        self.assertTrue(self.link()["up"])
        return self.hub.alerts

    def test_each_alert_that_stands_goes_to_its_own_talkgroup(self):
        self.peer.asks(MEDIC, FIRE, alert=True)
        for unit, talkgroup in ((4, 202), (7, 102), (1, 101)):
            self.radio.send("alert", unit, talkgroup=talkgroup)
        self.radio.send("alert_cancel", 1, talkgroup=101)
        self.assertEqual(self.log_in_again(), [(92, 1001), (4, 1002)])

    def test_the_systems_own_alarm_is_not_given_back(self):
        self.hub.alarm(5001, 1001)
        self.advance()
        self.assertEqual((len(self.alerts()), self.log_in_again()), (1, []))

    def test_one_that_is_still_pending_goes_once(self):
        self.hub.close()
        self.advance()
        self.peer.asks(MEDIC, FIRE, alert=True)
        self.advance(10)
        self.assertEqual(self.hub.alerts, [(92, 1001)])

    def test_after_a_restart_the_radios_are_reminded_and_a_jsonl_client_is_not(self):
        self.peer.asks(MEDIC, FIRE, alert=True)
        self.advance()
        self.restart()
        self.advance(1)
        self.assertEqual((self.hub.alerts, self.radio.events("alert")), ([(92, 1001)] * 2, []))
