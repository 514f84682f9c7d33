"""Alerts and emergencies as other implementations write them, with their addresses turned into ours."""

import re

from tests.emergency.cases import AlertCase
from tests.support import dialects, wire
from tests.support.mcptt import CONTROLLING, PARTICIPATING
from tests.support.world import CHIEF, DISPATCH, ENGINE, FIRE, MEDIC, OPS, PEER

INFO = wire.INFO.format("mcptt")


class DialectTests(AlertCase):
    sample = staticmethod(dialects.imitated)

    def replay(self, name):
        """The status of the final response."""
        head, body = self.sample(name).split("\r\n\r\n", 1)
        head = re.sub(r"Content-Length: \d+", f"Content-Length: {len(body.encode())}", head)
        self.peer.wire.clear()
        self.peer.send(f"{head}\r\n\r\n{body}".encode())
        return next((each.status for each in self.peer.wire if (each.status or 0) >= 200), None)

    def invite_with(self, name):
        headers = [self.peer.contact(), *wire.accept_contact()]
        parts = [wire.sdp(PEER, 30000), (INFO, self.sample(name))]
        return self.peer.request("INVITE", CONTROLLING, parts, headers, sender=DISPATCH).status

    def test_an_alert_and_its_cancellation_with_bare_values(self):
        confirmations = self.peer.accepts("MESSAGE")
        self.assertEqual((self.replay("bare alert"), self.alerts()), (200, [(DISPATCH, FIRE, "MEA 3")]))
        self.assertEqual((self.replay("bare cancellation"), self.alerts()), (200, []))
        confirmed = [
            (each.info["client_id"], each.info["alert"]) for each in confirmations if "received" in each.info
        ]
        self.assertEqual(confirmed, [("client-42", True), ("client-42", False)])

    def test_an_emergency_with_no_alert_indicator_or_feature_tags(self):
        self.assertEqual(self.replay("emergency alone"), 200)
        self.assertEqual((self.group(FIRE)["emergency"], self.alerts()), (True, []))

    def test_a_bare_imminent_peril(self):
        self.assertEqual((self.replay("bare peril"), self.group(FIRE)["imminent_peril"]), (200, True))

    def test_first_to_answer_is_refused_until_a_profile_allows_it(self):
        self.assertEqual((self.replay("first to answer"), self.calls()), (403, []))
        self.restart(
            lambda config: config["profiles"]["control"]["allow"].append("request-first-to-answer-call")
        )
        self.assertIsNone(self.replay("first to answer"))
        self.assertEqual([event["to"] for event in self.radio.events("call")], [4, 1])
        self.radio.send("answer", 1, to=91)
        self.assertEqual((self.peer.wire[-1].status, self.peer.wire[-1].info), (200, {"called_party": CHIEF}))

    def test_a_position_in_decimal_degrees(self):
        self.peer.asks(MEDIC, FIRE, (wire.LOCATION.format("mcptt"), self.sample("degrees")), alert=True)
        self.assertHas(self.radio.events()[0], type="alert", lat=38.5, lon=-121.5)
        self.assertIsNotNone(self.peer.take("MESSAGE").coordinates)

    def test_a_confirmation_with_bare_values(self):
        self.raise_confirmed_alert()
        names = {"sip:caller@example.test": ENGINE, "sip:test_group@example.test": OPS}
        body = self.sample("bare confirmation", names | {"client-42": self.cancel().info["client_id"]})
        self.assertEqual(self.peer.request("MESSAGE", PARTICIPATING, [(INFO, body)]).status, 200)
        self.assertRefused(self.radio.result("alert_cancel"), "keeps the alert")

    def test_the_alert_indicator_before_the_emergency_indicator(self):
        self.assertEqual(self.invite_with("alert first"), 200)
        self.assertEqual((self.group(FIRE)["emergency"], self.alerts()), (True, [(DISPATCH, FIRE, "MEA 3")]))

    def test_alert_false_on_other_calls_cancels_nothing(self):
        self.peer.asks(DISPATCH, FIRE, alert=True)
        self.assertEqual(
            [self.invite_with(name) for name in ("alert false", "alert false twice")], [200, 200]
        )
        self.assertEqual(
            (self.group(FIRE)["imminent_peril"], self.alerts()), (True, [(DISPATCH, FIRE, "MEA 3")])
        )

    def test_a_200_with_no_namespace(self):
        self.peer.respond(self.alert(), 200, [(INFO, self.sample("no namespace"))])
        self.assertOk(self.radio.result("alert"))


class RecordedDialectTests(DialectTests):
    """The same, with those implementations' own messages."""

    sample = staticmethod(dialects.recorded)
