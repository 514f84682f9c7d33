"""The repeater role: logging in to a hub, and staying so."""

from iwf.adapter import Alert
from iwf_dmr.homebrew import Command, split
from tests.dmr.case import HUB, AdapterCase
from tests.dmr.peers import PASSWORD


class UplinkTests(AdapterCase):
    def test_the_steps_of_a_login_and_a_logout(self):
        hub = self.hub()
        self.join(options="TS1=1001", callsign="COUNTY", colour_code=7)
        self.advance(5)
        self.assertEqual((self.context.up, self.adapter.port), (True, None))
        self.adapter.stop()
        self.advance()
        commands, bodies = zip(*map(split, hub.datagrams), strict=True)
        self.assertEqual(
            [each.decode() for each in commands], ["RPTL", "RPTK", "RPTC", "RPTO", "RPTPING", "RPTCL"]
        )
        self.assertEqual(
            (bodies[2][4:12], bodies[2][32:34], bodies[3][4:]), (b"COUNTY  ", b"07", b"TS1=1001")
        )

    def test_a_wrong_password_is_named_and_retried_slowly(self):
        self.hub()
        self.join(password="guesswork")
        self.advance(60)
        self.assertEqual((self.context.up, self.context.reason), (False, "the hub refuses the password"))
        self.assertIn(self.context.counters["wrong-passwords"], range(5, 12))
        self.assertNotIn("guesswork", repr(self.context.discarded))

    def test_every_step_times_out(self):
        hub = self.hub()
        hub.ignores = (Command.LOGIN,)
        self.join(options="TS1=1001")
        for step in (Command.LOGIN, Command.KEY, Command.CONFIGURATION):
            hub.ignores, failures = (step,), self.context.counters["link-failures"]
            self.advance(31)
            self.assertFalse(self.context.up)
            self.assertGreater(self.context.counters["link-failures"], failures + 1)
        hub.ignores = ()
        self.advance(16)
        self.assertTrue(self.context.up)

    def test_a_hub_that_ignores_the_options_is_asked_three_times_and_then_used(self):
        hub = self.hub()
        hub.ignores = (Command.OPTIONS,)
        self.join(options="TS1=1001")
        self.advance(3.1)
        self.assertTrue(self.context.up)
        self.advance(60)
        self.assertEqual((hub.logins, [each[:4] for each in hub.datagrams].count(b"RPTO")), (1, 3))
        self.assertEqual([what for what, _ in self.context.discarded], ["options-unanswered"])

    def test_options_that_are_lost_once_are_sent_again(self):
        hub = self.hub()
        hub.ignores = (Command.OPTIONS,)
        self.join(options="TS1=1001")
        hub.ignores = ()
        self.advance(1.1)
        self.assertTrue(self.context.up)
        self.advance(5)
        self.assertEqual(self.context.discarded, [])

    def test_a_hub_that_refuses_the_options_is_not_used(self):
        hub = self.hub()
        hub.ignores = (Command.OPTIONS,)
        self.join(options="TS1=1001")
        hub.write(b"MSTNAK" + bytes(4))
        hub.ignores = (Command.LOGIN,)
        self.advance(4)
        self.assertEqual((self.context.up, self.context.reason), (False, "the hub refuses the options"))
        self.assertEqual(self.context.counters["options-unanswered"], 0)

    def test_a_hub_that_restarts_or_closes(self):
        hub = self.hub()
        self.join()
        hub.restart()
        self.advance(6.1)
        self.assertEqual((self.context.up, hub.logins), (True, 2))
        hub.write(b"MSTCL")
        self.advance()
        self.assertEqual((self.context.up, self.context.reason), (False, "the hub is closing"))
        self.advance(1.1)
        self.assertEqual((self.context.up, hub.logins), (True, 3))

    def test_a_hub_that_goes_silent_and_comes_back_at_another_address(self):
        self.network.names["hub.example.org"] = HUB[0]
        old, new = self.hub(), self.hub(("10.0.0.10", HUB[1]))
        self.join("hub.example.org")
        old.reactor.kill()
        self.network.names["hub.example.org"] = "10.0.0.10"
        self.advance(20)
        self.assertEqual((self.context.up, old.logins, new.logins), (True, 1, 1))

    def test_a_duplicated_salt_is_not_taken_for_acceptance(self):
        self.hub().password = PASSWORD.upper()
        self.network.duplicate(lambda packet: packet.source == HUB)
        self.join()
        self.assertEqual(self.context.reason, "the hub refuses the password")

    def test_traffic_counts_only_once_the_password_is_accepted(self):
        hub = self.hub()
        hub.ignores = (Command.KEY,)
        self.join()
        hub.alarm(2001, 1001)
        self.advance()
        self.assertEqual((self.context.events, self.context.counters["bad-packets"]), ([], 1))
        hub.ignores = (Command.CONFIGURATION,)
        self.advance(7)
        hub.alarm(2001, 1001)
        self.advance()
        self.assertEqual(self.context.events, [Alert(unit=2001, talkgroup=1001)])
