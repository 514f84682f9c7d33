"""What the API shows of the whole service, on the fake clock."""

import os
import re
from datetime import datetime
from urllib.parse import quote

from twisted.internet.defer import Deferred

from iwf.admin import readings
from iwf.admin.references import AFTERMATH
from iwf.monitor import Subject
from iwf.store import StoreError
from tests.admin.support import ApiCase
from tests.support.world import DISPATCH, DRONE, ENGINE, FIRE, LOUNGE, MEDIC, NURSE, OPS


class ReadingCase(ApiCase):
    def pages(self, path):
        pages = []
        while path:
            response = self.request(path)
            pages.append(response.value)
            link = response.headers["Link"]
            path = link and re.fullmatch(r'<(.*)>; rel="next"', link)[1]
        return pages

    def subject(self, row):
        """What the row's ladder asks the monitor for."""
        asked, monitor = [], self.service.active.monitor
        patch = self.patch(monitor, "ladder", lambda it, real=monitor.ladder: asked.append(it) or real(it))
        self.get(row["ladder"])
        patch.restore()
        return asked[0]


class ServiceTests(ReadingCase):
    def test_health_while_serving_and_while_draining(self):
        self.assertEqual(self.get("/healthz"), {"serving": True, "storing": True, "reason": None})
        self.radio.send("alert", 4, talkgroup=202)
        service, self.service = self.service, None
        stopping = Deferred.fromCoroutine(service.stop())
        health = self.request("/healthz")
        self.assertEqual((health.status, health.value["serving"]), (503, False))
        self.advance(60)
        self.successResultOf(stopping)

    def test_service(self):
        self.advance(5)
        service = self.get("service")
        self.assertHas(service, domain="lmr.example.org", role="active", pid=os.getpid(), tokens=False)
        self.assertHas(service, started="2027-01-15T08:00:00.000Z", now="2027-01-15T08:00:05.000Z")
        self.assertEqual(service["you"], {"name": None, "role": "viewer"})

    def test_metrics_are_the_monitors(self):
        self.patch(self.service.active.monitor, "metrics", lambda serving: b"iwf_example %d\n" % serving)
        self.assertRegex(
            self.get("/metrics"), r'role="active"} 1.0\n.*role="standby"} 0.0\niwf_example 1\n\Z'
        )

    def test_node_without_the_state(self):
        patch = self.patch(type(self.service), "active", None)
        for path in ("/", "/api/v1/service", "/api/v1/openapi.json"):
            self.get(path)
        self.assertIn("\niwf_serving 0\n", self.get("/metrics"))
        for name in (*readings.LISTS, "history", "ladder"):
            response = self.request(f"/api/v1/{name}")
            self.assertEqual((response.status, response.headers["Retry-After"]), (503, "2"), name)
        patch.restore()

    def test_unknown_routes_and_methods(self):
        for path in ("/alerts", "/api/v1", "/api/v1/other", "/api/v1/alerts/1", "/api/v2/alerts"):
            self.assertEqual(self.request(path).status, 404, path)
        for method in ("POST", "PUT", "DELETE", "OPTIONS"):
            response = self.request("/api/v1/alerts", method)
            self.assertEqual((response.status, response.headers["Allow"]), (405, "GET, HEAD"))
        self.assertEqual(self.request("/api/v1/reload").headers["Allow"], "POST")

    def test_head(self):
        for path in ("/api/v1/groups", "/api/v1/events"):
            browser = self.send(path, "HEAD", Connection="close")
            self.assertRegex(browser.received, rb"(?s)\AHTTP/1.1 200 .*\r\n\r\n\Z")
            self.assertTrue(browser.closed)

    def test_bad_parameters(self):
        bad = (
            "alerts?limit=0 alerts?limit=x alerts?offset=-1 alerts?offset=%C2%B2 alerts?user=a history?q=%FF"
        )
        bad += " history?q=%00 history?q=a&q=b history?since=noon history?until=nan ladder?since=1e99"
        for query in [*bad.split(), "history?before=" + "9" * 30]:
            self.assertEqual(self.request(f"/api/v1/{query}").status, 400, query)

    def test_own_fault_is_logged_and_not_shown(self):
        self.patch(self.service.active.monitor, "metrics", lambda serving: {}["inner detail"])
        response = self.request("/metrics")
        self.assertEqual((response.status, b"inner" in response.body), (500, False))
        self.assertEqual(len(self.flushLoggedErrors(KeyError)), 1)


class ListTests(ReadingCase):
    def test_alerts(self):
        self.assertEqual(self.get("alerts"), [])
        self.radio.send("alert", 4, talkgroup=101, lat=1.5, lon=-2.5)
        [row] = self.get("alerts")
        self.assertHas(row, user=ENGINE, group=FIRE, state="MEA 3: emergency-alert-initiated")
        self.assertHas(row, talkgroup=101, lat=1.5, lon=-2.5, untold=2)
        self.assertEqual(datetime.fromisoformat(row["since"]).timestamp(), self.reactor.seconds())
        self.assertEqual(self.subject(row), Subject(user=ENGINE, group=FIRE, since=self.reactor.seconds()))
        self.radio.send("alert_cancel", 4, talkgroup=101)
        self.assertEqual(self.get("alerts"), [])

    def test_alert_keeps_its_id_through_a_restart_and_the_next_gets_another(self):
        self.advance(0.123456)
        self.radio.send("alert", 4, talkgroup=101)
        [first] = self.get("alerts")
        self.crash()
        self.assertEqual(self.get("alerts")[0]["id"], first["id"])
        self.radio.send("alert_cancel", 4, talkgroup=101)
        self.advance(1)
        self.radio.send("alert", 4, talkgroup=101)
        self.assertNotEqual(self.get("alerts")[0]["id"], first["id"])

    def test_private_call_and_its_alert(self):
        self.peer.takes_calls()
        self.radio.send("call", 4, to=91, emergency=True, alert=True)
        [call], [alert] = self.get("calls"), self.get("alerts")
        states = {"priority_state": "MEPP 2: in-progress", "call_state": "MEPC 3: emergency-pc-granted"}
        self.assertHas(call, kind="private", **states)
        self.assertHas(alert, user=ENGINE, group=None, to=DISPATCH)
        now = self.reactor.seconds()
        self.assertEqual(self.subject(call), Subject(call=call["id"], user=ENGINE, to=DISPATCH, since=now))

    def test_groups_and_their_calls(self):
        self.peer.takes_calls()
        self.radio.send("talk", 4, talkgroup=101, emergency=True)
        self.radio.send("imminent_peril", 1, talkgroup=102)
        groups = {row["id"]: row for row in self.get("groups")}
        self.assertEqual(
            {name: (row["emergency"], row["imminent_peril"]) for name, row in groups.items()},
            {FIRE: (True, False), LOUNGE: (False, True), OPS: (False, False), DRONE: (False, False)},
        )
        call = next(row for row in self.get("calls") if row["group"] == FIRE)
        states = {"priority_state": "MEG 2: in-progress", "call_state": "MEGC 3: emergency-call-granted"}
        self.assertHas(call, kind="group", **states)
        self.assertHas(groups[FIRE], talker=ENGINE, talker_unit=4, call=call["id"])
        self.assertEqual(self.subject(groups[FIRE]), Subject(group=FIRE, since=self.reactor.seconds()))

    def test_each_kind_of_undelivered_call_for_help(self):
        self.radio.send("alert", 4, talkgroup=202)
        self.peer.respond(self.peer.take("MESSAGE"), 403)
        self.radio.send("alert", 4, talkgroup=5)
        self.radio.send("alert", 1, talkgroup=101)
        self.advance(40)
        rows = self.get("undelivered")
        self.assertEqual(
            [(row["kind"], row["dismissable"]) for row in rows],
            [("alert", False)] * 2 + [("turned-away", True)] + [("notification", False)] * 2,
        )
        self.assertHas(rows[2], unit=4, talkgroup=5)
        self.assertEqual(len({row["id"] for row in rows}), 5)

    def test_peers_and_adapters(self):
        [peer], [adapter] = self.get("peers"), self.get("adapters")
        self.assertEqual([hop["address"] for hop in peer["hops"]], peer["next_hop"])
        self.assertHas(adapter, name="radio", type="jsonl", up=True)

    def test_pages_make_up_the_whole_list(self):
        self.patch(readings, "ROWS_A_TURN", 2)
        whole = self.status.groups()
        self.assertEqual(self.pages("/api/v1/groups"), [whole])
        self.assertEqual(self.pages("/api/v1/groups?limit=3"), [whole[:3], whole[3:]])
        self.assertEqual(self.pages("/api/v1/groups?limit=2&offset="), [whole[:2], whole[2:]])
        beyond = self.request("/api/v1/groups?offset=9")
        self.assertEqual((beyond.value, beyond.headers["X-Total-Count"]), ([], "4"))

    def test_only_the_active_groups(self):
        self.assertEqual(self.get("/api/v1/groups?only=active"), [])
        self.peer.takes_calls()
        self.radio.send("talk", 4, talkgroup=101)
        self.peer.notifies(ENGINE, OPS, NURSE, emergency=True)
        rows = self.get("/api/v1/groups?only=active")
        self.assertEqual(
            [(row["id"], bool(row["emergency_since"])) for row in rows], [(FIRE, False), (OPS, True)]
        )
        self.assertEqual(self.request("/api/v1/groups?only=quiet").status, 400)

    def test_text_from_a_peer_stays_text(self):
        self.peer.notifies(ENGINE, OPS, NURSE, alert=True, org="&lt;script&gt;é")
        response = self.request("/api/v1/alerts")
        self.assertEqual(response.value[0]["org"], "<script>é")
        self.assertNotIn(b"<", response.body)


class HistoryTests(ReadingCase):
    def events(self, query):
        return [row["event"] for page in self.pages(f"/api/v1/history?{query}") for row in page]

    def test_pages_keep_their_filter_and_run_either_way(self):
        for number in range(5):
            self.service.store.note(f"drill-{number}", user=ENGINE, remark="Smoke & <fire>")
            self.service.store.note("other")
        drills = [f"drill-{number}" for number in range(5)]
        self.assertEqual(self.events("limit=2&q=" + quote("smoke & <")), drills[::-1])
        self.assertEqual(self.events("limit=2&event=drill&after=0"), drills)
        self.assertEqual(len(self.pages("/api/v1/history?limit=5&event=drill")), 1)
        self.patch(readings, "LARGEST_HISTORY_PAGE", 3)
        self.assertEqual(list(map(len, self.pages("/api/v1/history?limit=99&event=drill"))), [3, 2])

    def test_filters(self):
        self.service.store.note("drill-one", user=ENGINE, group=FIRE)
        self.advance(60)
        self.service.store.note("drill-two", user=MEDIC, group=OPS, call="c1")
        for query in (
            "user=SIP:engine@LMR.example.org",
            f"group={FIRE}",
            "until=2027-01-15T09:00:30%2B01:00",
        ):
            self.assertEqual(self.events(f"event=drill&{query}"), ["drill-one"], query)
        for query in ("call=c1", "since=1800000030.5", "since=2027-01-15T08:00:30"):
            self.assertEqual(self.events(f"event=drill&{query}"), ["drill-two"], query)

    def test_entry_opens_the_whole_alert_or_call(self):
        start = self.reactor.seconds()
        self.peer.takes_calls()
        self.radio.send("alert", 4, talkgroup=101)
        self.radio.send("call", 1, to=91)
        [call] = self.get("calls")
        self.advance(5)
        self.radio.send("alert_cancel", 4, talkgroup=101)
        self.radio.send("hangup", 1, to=91)
        subjects = {row["event"]: self.subject(row) for row in self.get("history")}
        end = start + 5 + AFTERMATH
        self.assertEqual(subjects["alert-raised"], Subject(user=ENGINE, group=FIRE, since=start))
        self.assertEqual(subjects["alert-cleared"], Subject(user=ENGINE, group=FIRE, since=start, until=end))
        parties = {"user": call["caller"], "to": DISPATCH}
        self.assertEqual(subjects["call-ended"], Subject(call=call["id"], since=start, until=end, **parties))

    def test_every_row_leads_to_a_ladder_with_steps(self):
        self.peer.takes_calls()
        self.radio.send("alert", 4, talkgroup=101)
        self.radio.send("alert", 1, talkgroup=5)
        self.radio.send("talk", 1, talkgroup=101)
        for name in ("alerts", "undelivered", "calls", "history"):
            for url in {row["ladder"] for row in self.get(name) if row.get("user") or row.get("group")}:
                self.assertTrue(self.get(url)["steps"], url)

    def test_search_that_fails_says_why(self):
        async def history(*_, **__):
            raise StoreError("the search takes too long")

        self.patch(self.service.store, "history", history)
        response = self.request("/api/v1/history")
        self.assertEqual((response.status, response.value), (503, {"error": "the search takes too long"}))
