"""Whatever turns a call for help away lists it (rule 25)."""

from inspect import iscoroutinefunction

from iwf.emergency.participating import ParticipatingAlerts
from iwf.peers.leg import SipLeg
from iwf.peers.message_client import MessageClient
from iwf.sip.transports import Transports
from tests.emergency.cases import AlertCase
from tests.support import wire
from tests.support.mcptt import CONTROLLING, McpttSystem
from tests.support.world import DISPATCH, ENGINE, FIRE, IWF, MEDIC, NURSE


class RefusalCase(AlertCase):
    def turned_away(self):
        self.advance()
        return [row for row in self.status.undelivered() if row["kind"] == "turned-away"]


class SipLayerTests(RefusalCase):
    def test_an_emergency_invite_or_an_alert(self):
        refusals = (
            (420, ("Require", "precondition"), "Unsupported: precondition"),
            (415, ("Content-Encoding", "gzip"), "415"),
            (422, ("Session-Expires", "10"), "Min-SE"),
        )
        for count, (status, header, reason) in enumerate(refusals, 1):
            leg = self.peer.calls_group(NURSE, FIRE, emergency=True, headers=[header, ("Supported", "timer")])
            [row] = self.turned_away()
            self.assertEqual(
                (leg.invite.status, row["user"], row["group"], row["count"]), (status, NURSE, FIRE, count)
            )
            self.assertIn(reason, row["reason"])
        alert = self.peer.asks(MEDIC, FIRE, alert=True, headers=[("Require", "precondition")])
        self.assertEqual((alert.status, self.turned_away()[1]["user"]), (420, MEDIC))
        self.assertEqual([entry.event for entry in self.history()], ["alarm-turned-away"] * 4)

    def test_an_upgrade_within_a_call(self):
        leg = self.peer.calls_group(MEDIC, FIRE)
        self.assertEqual(leg.reinvite(emergency=True, headers=[("Require", "precondition")]).status, 420)
        self.assertHas(self.turned_away()[0], user=MEDIC, group=FIRE)

    def test_one_that_is_too_long_or_whose_headers_are_damaged(self):
        self.restart(lambda config: config.update(limits={"message_size": 8192}))
        padding = ("text/plain", "x" * 8192)
        self.peer.calls_group(MEDIC, FIRE, padding)
        self.assertEqual(self.turned_away(), [])
        self.peer.calls_group(
            MEDIC, FIRE, padding, emergency=True, headers=[("Resource-Priority", "mcpttp.15")]
        )
        self.assertEqual(self.peer.asks(MEDIC, FIRE, padding, alert=True).status, 413)
        [row] = self.turned_away()
        self.assertEqual((row["count"], "over 8192 bytes" in row["reason"]), (2, True))
        self.peer.asks(MEDIC, FIRE, alert=True, headers=[("From", "<")])
        self.assertEqual(sum(row["count"] for row in self.turned_away()), 3)

    def test_while_the_service_drains(self):
        self.service.wiring.router.endpoint.serving = False
        self.assertEqual(self.peer.asks(MEDIC, FIRE, alert=True).status, 503)
        self.assertIn("not serving", self.turned_away()[0]["reason"])

    def test_one_in_a_name_that_the_peer_may_not_use(self):
        self.assertEqual(self.peer.asks("sip:x@elsewhere.example.org", FIRE, alert=True).status, 403)
        self.assertIn("not in this peer's domains", self.turned_away()[0]["reason"])

    def test_one_that_a_procedure_has_listed_is_counted_once(self):
        self.assertEqual(self.peer.asks("sip:captain@mcptt.example.org", FIRE, alert=True).status, 403)
        self.assertEqual([row["count"] for row in self.turned_away()], [1])

    def test_an_upgrade_that_crosses_ours_is_listed_only_if_it_does_not_come_again(self):
        self.radio.send("talk", 1, talkgroup=101)
        legs = [self.peer.pick_up(), self.peer.pick_up()]
        self.radio.send("emergency", 1, talkgroup=101)
        self.assertEqual([leg.reinvite(emergency=True).status for leg in legs], [491, 491])
        legs[0].accept(legs[0].reinvites[0])
        self.assertEqual(legs[0].reinvite(emergency=True).status, 200)
        self.advance(5)
        self.assertEqual([row["user"] for row in self.turned_away()], [MEDIC])

    def test_neither_what_is_no_call_for_help_nor_a_strangers_request(self):
        self.peer.calls_group(NURSE, FIRE, headers=[("Require", "precondition")])
        self.peer.asks(MEDIC, FIRE, alert=False, headers=[("Require", "precondition")])
        stranger = McpttSystem(self.network, "10.0.0.9", 5060, (IWF, 5060))
        alert = wire.info(request_uri=FIRE, calling_user=MEDIC, alert=True)
        self.assertEqual(
            (stranger.request("MESSAGE", CONTROLLING, [alert]).status, self.turned_away()), (403, [])
        )


class AdapterTests(RefusalCase):
    def configure(self, config):
        config["adapters"]["radio"]["limits"] = {"requests": 8}

    def test_repeats_take_no_room_from_a_key_up_or_from_a_new_alarm(self):
        for _ in range(5):
            for unit in range(2000, 2010):
                self.radio.send("alert", unit, talkgroup=202)
        self.assertOk(self.radio.ask("talk", 1, talkgroup=101))
        self.radio.send("alert", 4, talkgroup=202)
        self.assertEqual((self.radio.result("alert"), self.status.alerts()[-1]["user"]), (None, ENGINE))

    def test_an_alarm_that_the_adapter_cannot_read(self):
        self.assertRefused(self.radio.ask("alert", 4, talkgroup="101", lat=1, lon=2), "whole number")
        self.assertHas(self.turned_away()[0], unit=4, user=ENGINE, lat=1)


class ExceptionTests(RefusalCase):
    def fail_once(self, owner, name):
        def fail(*arguments, **options):
            patch.restore()
            raise ZeroDivisionError

        async def fail_later(*arguments, **options):
            fail()

        patch = self.patch(owner, name, fail_later if iscoroutinefunction(getattr(owner, name)) else fail)
        self.addCleanup(lambda: self.assertEqual(len(self.flushLoggedErrors(ZeroDivisionError)), 1))

    def assertListedAndThenDelivered(self):
        self.assertIn(ENGINE, [row["user"] for row in self.status.undelivered()])
        self.advance(1)
        self.assertEqual((self.status.alerts()[0]["untold"], self.status.undelivered()), (0, []))
        self.assertOk(self.radio.result("alert"))

    def alert_with_exception(self, talkgroup, *where):
        self.peer.accepts("MESSAGE")
        self.fail_once(*where)
        self.radio.send("alert", 4, talkgroup=talkgroup)

    def test_in_sending_an_alert(self):
        self.alert_with_exception(202, MessageClient, "submit")
        self.assertListedAndThenDelivered()

    def test_in_sending_a_notification(self):
        self.alert_with_exception(101, MessageClient, "deliver")
        self.assertListedAndThenDelivered()

    def test_in_the_transport(self):
        self.alert_with_exception(202, Transports, "_datagram")
        self.advance(1)
        self.assertOk(self.radio.result("alert"))

    def test_in_inviting_a_member(self):
        sent = self.peer.accepts("MESSAGE")
        self.fail_once(SipLeg, "invite")
        self.radio.send("emergency", 4, talkgroup=101)
        self.assertEqual(
            [(each.info["request_uri"], each.info["emergency"]) for each in sent], [(DISPATCH, True)]
        )

    def test_in_calling_a_controller(self):
        self.fail_once(SipLeg, "invite")
        self.assertRefused(self.radio.ask("emergency", 4, talkgroup=202), "internal error")
        self.assertHas(self.turned_away()[0], unit=4, reason="internal error")

    def test_in_handling_an_alarm(self):
        self.fail_once(ParticipatingAlerts, "raise_alert")
        self.assertRefused(self.radio.ask("alert", 4, talkgroup=202), "internal error")
        self.assertHas(self.turned_away()[0], unit=4, talkgroup=202, reason="internal error")
