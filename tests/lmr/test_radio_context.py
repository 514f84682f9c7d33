"""What the service does for adapters of real radio systems: positions, alerts by key-up, and counters."""

from twisted.logger import formatEvent, globalLogPublisher

from iwf.adapter import Locate, Position
from tests.support.world import ENGINE, FIRE, OPS, WorldCase

PARIS, PARIS_CODES = Position(48, 2), (4473924, 93206)


class ContextCase(WorldCase):
    @property
    def context(self):
        return self.service.wiring.links["radio"]

    def locate(self, position=PARIS, unit=4):
        self.context.submit(Locate(unit=unit, position=position))
        self.advance()


class PositionTests(ContextCase):
    def test_an_alert_gets_the_radios_last_position_unless_it_brings_one(self):
        for unit in (4, 1):
            self.locate(unit=unit)
        self.radio.send("alert", 4, talkgroup=202)
        self.radio.send("alert", 1, talkgroup=202, lat=0, lon=0)
        self.radio.send("alert", 7, talkgroup=202)
        self.assertEqual(
            [each.coordinates for each in self.peer.take_all("MESSAGE")], [PARIS_CODES, (0, 0), None]
        )

    def test_so_does_an_emergency_call_but_not_a_normal_one(self):
        self.locate()
        self.radio.send("call", 4, to=91)
        self.radio.send("call", 4, to=92, emergency=True, alert=True)
        normal, emergency = self.peer.take_all("INVITE")
        self.assertEqual((len(normal.parts), emergency.coordinates), (2, PARIS_CODES))

    def test_an_old_position_is_not_used(self):
        self.locate()
        self.advance(601)
        self.radio.send("alert", 4, talkgroup=202)
        self.assertIsNone(self.peer.take("MESSAGE").coordinates)

    def test_the_first_position_after_an_alert_is_passed_on_and_later_ones_are_only_shown(self):
        messages = self.peer.accepts("MESSAGE")
        self.radio.send("alert", 4, talkgroup=202)
        self.locate()
        self.locate(Position(1, 2))
        self.assertEqual([each.coordinates for each in messages], [None, PARIS_CODES])
        self.assertHas(self.status.alerts()[0], lat=1, lon=2, state="MEA 3: emergency-alert-initiated")

    def test_a_position_revives_no_alert_that_is_being_cancelled(self):
        messages = self.peer.accepts("MESSAGE")
        self.radio.send("alert", 4, talkgroup=202)
        self.radio.send("alert_cancel", 4, talkgroup=202)
        self.locate()
        self.assertEqual([each.info["alert"] for each in messages], [True, False])


class KeyUpTests(ContextCase):
    def test_an_emergency_key_up_raises_one_alert_which_outlasts_a_failed_call(self):
        messages, _ = self.peer.accepts("MESSAGE"), self.peer.accepts("INVITE", 503)
        for _ in range(2):
            self.assertRefused(self.radio.ask("talk", 4, talkgroup=202, emergency=True, alert=True))
            self.radio.send("release", 4)
        self.assertEqual((len(messages), self.alerts()), (1, [(ENGINE, OPS, "MEA 3")]))

    def test_operators_see_why_an_encrypted_talker_is_silent(self):
        self.radio.send("talk", 4, talkgroup=101, emergency=True, encrypted=True)
        self.assertHas(self.status.calls()[0], group=FIRE, talker=ENGINE, no_audio="the call is encrypted")
        self.radio.send("release", 4)
        self.radio.send("talk", 4, talkgroup=101)
        self.assertHas(self.status.calls()[0], talker=ENGINE, no_audio="no listener has joined the call")


class ContextTests(ContextCase):
    def test_what_an_adapter_may_know_of_the_directory(self):
        self.assertEqual(self.context.talkgroups, {101, 102, 202, 303})
        self.assertEqual([self.context.reaches(unit) for unit in (91, 4, 555)], [True, False, False])

    def test_a_flood_is_counted_in_full_and_logged_at_a_bounded_rate(self):
        logged = []
        globalLogPublisher.addObserver(logged.append)
        self.addCleanup(globalLogPublisher.removeObserver, logged.append)
        for _ in range(250):
            self.context.discard("bad-packets", "too short")
            self.advance(0.1)
        self.assertEqual(self.status.adapters()[0]["counters"], {"bad-packets": 250})
        self.assertEqual(len(logged), 3)
        self.assertEqual(formatEvent(logged[0]), "Adapter radio: bad-packets (1 so far): too short")

    def test_the_counters_names_are_bounded(self):
        for number in range(100):
            self.context.count(f"name-{number}")
        self.assertEqual(self.status.adapters()[0]["counters"]["other"], 36)
