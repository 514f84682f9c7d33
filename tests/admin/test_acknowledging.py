"""An operator's acknowledgement, which silences the consoles, and the address of their map."""

import json

from iwf.emergency.refusals import RETRIES_FOR
from tests.admin.support import WALL, OperatorCase
from tests.support.world import ENGINE


class AcknowledgingTests(OperatorCase):
    def acknowledge(self, *rows, **headers):
        return self.post(
            "acknowledge", json.dumps({"stamps": [row["stamp"] for row in rows]}).encode(), **headers
        )

    def seen(self, name):
        return [row["acknowledged_by"] for row in self.get(name)]

    def test_it_is_stored_with_the_name_and_neither_delivers_nor_ends(self):
        self.radio.send("alert", 4, talkgroup=202)
        self.advance(6)
        [before] = self.get("alerts")
        self.assertEqual(self.acknowledge(before, Authorization=f"Bearer {WALL}").status, 403)
        self.assertEqual([self.acknowledge(before).status for _ in range(2)], [200, 200])
        now = self.get("service")["now"]
        self.crash()
        self.assertHas(
            self.get("undelivered")[0], acknowledged=now, acknowledged_by="alice", delivery="pending", told=[]
        )
        [entry] = self.get("history?event=help-acknowledged")
        self.assertEqual(
            (entry["actor"], entry["user"], entry["detail"]["unit"]), ("operator:alice", ENGINE, 4)
        )

    def test_becoming_overdue_is_news_that_an_earlier_stamp_cannot_silence(self):
        self.radio.send("emergency", 4, talkgroup=202)
        [new] = self.get("emergencies")
        self.acknowledge(new)
        self.assertEqual(self.seen("emergencies"), ["alice"])
        self.advance(6)
        self.assertEqual((self.acknowledge(new).status, self.seen("emergencies")), (404, [None]))
        response = self.acknowledge(new, *self.get("emergencies"))
        self.assertEqual(response.value["note"], "1 of them had ended or changed meanwhile")
        self.assertEqual(self.seen("emergencies"), ["alice"])

    def test_each_radio_and_each_new_alert_needs_its_own(self):
        self.peer.accepts("MESSAGE")
        for unit in 7001, 7002:
            self.radio.send("alert", unit, talkgroup=101)
        self.acknowledge(self.get("alerts")[0])
        self.assertEqual(self.seen("alerts"), ["alice", None])
        self.radio.send("alert_cancel", 7001, talkgroup=101)
        self.advance(1)
        self.radio.send("alert", 7001, talkgroup=101)
        self.assertEqual(self.seen("alerts"), [None, None])

    def test_a_turned_away_alarm_is_news_when_it_comes_again_later(self):
        self.radio.send("alert", 4, talkgroup=999)
        [first] = self.get("undelivered")
        self.acknowledge(first)
        self.advance(2)
        self.radio.send("alert", 4, talkgroup=999, lat=1, lon=2)
        now = self.get("service")["now"]
        self.assertHas(
            self.get("undelivered")[0], acknowledged_by="alice", since=first["since"], latest=now, located=now
        )
        self.advance(RETRIES_FOR)
        self.radio.send("alert", 4, talkgroup=999)
        self.assertHas(self.get("undelivered")[0], acknowledged=None, located=now)
        dismiss = f"undelivered/{first['id']}/dismiss?count="
        self.assertEqual([self.post(f"{dismiss}{count}").status for count in (2, 3)], [409, 200])

    def test_bad_bodies(self):
        for body in b"{}", b'{"stamps": []}', b'{"stamps": "a"}', b'{"stamps": [[]]}':
            self.assertEqual(self.post("acknowledge", body).status, 400)

    def test_a_reload_sets_the_map_if_it_is_a_maps_address(self):
        def reload(address):
            return self.reload(lambda config: config["admin"].update(map=address))

        for bad in "javascript:alert({lat},{lon})", "https://maps.example.org/{lat}", "https://{lat}.{lon}/":
            self.assertIn("admin.map", reload(bad).faults[0])
        self.assertIsNone(self.get("service")["map"])
        self.assertEqual(reload(good := "https://maps.example.org/#16/{lat}/{lon}").changed, ("admin.map",))
        self.assertEqual(self.get("service")["map"], good)
