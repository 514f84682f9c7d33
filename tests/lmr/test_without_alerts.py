"""A radio system that carries emergency calls and no alerts, and that may not name its talkers."""

from twisted.internet.defer import Deferred

from iwf.adapter import Alert, AlertCancel, Audio, Emergency, EmergencyCancel, Release, Talk
from tests.group.case import EMERGENCY, NORMAL, as_g711, words
from tests.monitor.case import MonitorCase
from tests.support.trunk import LADDER, OPS_SGID, SGID, SUID, VISITOR, WithTrunk
from tests.support.world import DISPATCH, FIRE, MEDIC, OPS

URGENT = [("Resource-Priority", EMERGENCY)]


class TrunkOnlyCase(WithTrunk, MonitorCase):
    def configure(self, config):
        super().configure(config)
        for group in config["groups"]:
            group["talkgroups"].pop("radio")


class EmergencyCallTests(TrunkOnlyCase):
    def nobody_else(self):
        """FIRE has no MCPTT member but the caller, so only the radios can have its call for help."""
        self.reload(lambda config: config["groups"][0].update(members=[LADDER, MEDIC], affiliated=[MEDIC]))

    def call_for_help(self):
        self.peer.accepts("MESSAGE")
        return self.peer.calls_group(MEDIC, FIRE, emergency=True, alert=True, headers=URGENT)

    def assertNotCarried(self, row, **expected):
        self.assertEqual([each for each in row["told"] if "trunk" in each], [])
        self.assertEqual(len(row["not_carried"]), 1)
        self.assertHas(row, **expected)

    def test_an_alert_is_not_sent_and_is_never_shown_as_delivered(self):
        self.nobody_else()
        self.peer.accepts("MESSAGE")
        self.peer.asks(MEDIC, FIRE, alert=True)
        self.advance(30)
        self.assertNotCarried(self.status.alerts()[0], delivery="not-carried", delivered=None, overdue=False)
        self.assertEqual((self.told(), self.notes("help-delivered")), ([], []))

    def test_nor_is_one_that_comes_with_an_emergency_call_which_the_radios_do_get(self):
        self.nobody_else()
        self.call_for_help()
        self.assertEqual((self.told_kinds(), len(self.trunk.asked_about)), ([Emergency], 1))
        self.assertHas(self.status.emergencies()[0], delivery="accepted", not_carried=[])
        self.assertNotCarried(self.status.alerts()[0], delivery="not-carried")
        self.assertEqual(
            self.metric("iwf_alert_delivery_seconds_count", origin="mcptt", destination="radio"), 0
        )

    def test_a_dispatcher_still_counts(self):
        self.peer.takes_calls()
        self.call_for_help()
        self.advance(0.1)
        self.assertNotCarried(self.status.alerts()[0], delivery="accepted", told=[DISPATCH])

    def test_nor_is_a_peers_alert_shown_as_told_to_the_radios(self):
        self.peer.notifies(LADDER, OPS, MEDIC, alert=True, emergency=True)
        self.assertEqual(self.told_kinds(), [Emergency])
        self.assertNotCarried(self.status.alerts()[0])

    def test_the_emergency_is_delivered_only_once_the_radio_system_has_taken_it(self):
        self.nobody_else()
        self.trunk.takes = lambda event: False
        self.call_for_help()
        self.advance(20)
        self.assertHas(self.status.emergencies()[0], delivery="pending", told=[], overdue=True)
        self.assertGreater(len(self.told(Emergency)), 1)
        taken = Deferred()
        self.trunk.takes = lambda event: taken
        while not self.told(Emergency):
            self.advance(1)
        self.assertHas(self.status.emergencies()[0], delivery="pending")
        taken.callback(True)
        self.advance()
        self.assertHas(self.status.emergencies()[0], delivery="accepted", overdue=False)

    def test_its_end_reaches_the_radios_and_the_alerts_end_does_not(self):
        self.peer.takes_calls()
        self.call_for_help()
        self.advance(0.1)
        self.told()
        self.peer.asks(MEDIC, FIRE, alert=False)
        self.assertEqual((self.told(), self.alerts()), ([], []))
        self.peer.legs[DISPATCH].reinvite(emergency=False, headers=[("Resource-Priority", NORMAL)])
        self.assertEqual((self.told_kinds(), self.status.undelivered()), ([EmergencyCancel], []))

    def test_a_radios_emergency_call_raises_its_alert_at_the_dispatcher(self):
        self.peer.takes_calls()
        self.peer.accepts("MESSAGE")
        self.submit(Talk(unit=SUID, talkgroup=SGID, emergency=True, alert=True))
        self.advance(0.1)
        self.assertHas(self.status.alerts()[0], user=LADDER, delivery="accepted", not_carried=[])


class NoUnitTests(TrunkOnlyCase):
    def test_the_fallback_user_talks_and_calls_for_help(self):
        self.peer.takes_calls()
        self.peer.accepts("MESSAGE")
        results = self.submit(Talk(unit=None, talkgroup=SGID, emergency=True, alert=True))
        for frame in words(3):
            self.submit(Audio(unit=None, pcm=frame))
        self.advance(0.1)
        self.assertEqual((results[0].ok, self.group(FIRE)["talker"]), (True, VISITOR))
        self.submit(Release(unit=None))
        self.advance(0.2)
        self.assertEqual((self.peer.legs[MEDIC].heard, self.group(FIRE)["talker"]), (as_g711(words(3)), None))
        self.assertHas(self.status.alerts()[0], user=VISITOR, adapter="trunk", unit=0, delivery="accepted")
        self.assertIn(f"< talk emergency alert: TG {SGID}", self.story(user=VISITOR, group=FIRE))

    def test_its_cancellation_leaves_a_named_radios_alert(self):
        self.peer.accepts("MESSAGE")
        for unit in (None, 77):
            self.submit(Alert(unit=unit, talkgroup=SGID))
        self.submit(AlertCancel(unit=None, talkgroup=SGID))
        self.assertEqual([row["unit"] for row in self.status.alerts()], [77])

    def test_without_a_fallback_user_its_call_for_help_is_listed(self):
        self.reload(lambda config: config["adapters"]["trunk"].pop("fallback_user"))
        [result] = self.submit(Talk(unit=None, talkgroup=OPS_SGID, emergency=True))
        self.assertFalse(result.ok)
        self.assertHas(self.status.undelivered()[0], kind="turned-away", group=OPS, adapter="trunk")

    def test_it_is_never_taken_for_a_real_unit_0(self):
        self.reload(lambda config: config["users"][0].update(unit=0))
        self.service.wiring.links["radio"].submit(Alert(unit=None, talkgroup=101))
        self.advance()
        self.assertEqual(self.alerts(), [])
        self.assertHas(
            self.status.undelivered()[0],
            kind="turned-away",
            reason="the radio is not named, and no fallback user can act while unit 0 has a user",
        )
