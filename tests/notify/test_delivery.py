"""How events reach webhooks and pagers, and what operators see when they do not."""

import base64
from datetime import UTC, datetime

from standardwebhooks import Webhook
from twisted.logger import formatEvent, globalLogPublisher

from iwf.notify import paging, webhook
from iwf.notify.receiver import AT_ONCE, BURST, INTERVAL
from tests.admin.support import WALL
from tests.notify.case import CAD, HIDDEN, SECRET, Hook, PagingCase


class WebhookTests(PagingCase):
    def why_a_test_fails(self):
        return self.wait_for(self.service.active.paging.test("alice", "cad")).reason

    def test_each_try_is_signed_for_its_own_time_under_the_same_id(self):
        self.hook.answer = lambda event: 503
        self.radio.send("alert", 4, talkgroup=101)
        self.advance(1.5)
        first, second = self.hook.requests[-2:]
        self.assertEqual(first.body, second.body)
        self.assertNotEqual(first.headers["webhook-timestamp"], second.headers["webhook-timestamp"])
        for each in (first, second):
            at = datetime.fromtimestamp(int(each.headers["webhook-timestamp"]), UTC)
            self.assertEqual(each.headers["webhook-id"], each.event["id"])
            self.assertEqual(
                each.headers["webhook-signature"],
                Webhook(SECRET).sign(each.event["id"], at, each.body.decode()),
            )
        self.assertEqual(first.line, f"POST /in/{HIDDEN}?key={HIDDEN} HTTP/1.1".encode())
        self.assertEqual(base64.b64decode(first.headers["Authorization"][6:]), f"user:{HIDDEN}".encode())

    def test_order_and_ids_outlive_a_crash_and_one_subject_holds_up_no_other(self):
        self.peer.accepts("MESSAGE")
        self.hook.answer = lambda event: 500 if event.get("unit") == 4 else 200
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.assertOk(self.radio.ask("alert_cancel", 4, talkgroup=101))
        self.radio.send("alert", 7, talkgroup=101)
        self.advance(4)
        self.assertEqual([each["unit"] for each in self.hook.events()], [7, 7])
        [tried] = {each.event["id"] for each in self.hook.requests if each.event.get("unit") == 4}
        self.kill()
        self.hook.answer = lambda event: 200
        self.start()
        self.assertEqual(self.hook.names()[2:], ["alert-raised", "help-delivered", "alert-cleared"])
        self.assertEqual(self.hook.events()[2]["id"], tried)
        self.assertHas(self.receiver(), up=True, waiting=0)

    def test_a_silent_receiver_delays_no_alert_and_shows_as_down(self):
        self.hook.answer = lambda event: None
        began = self.network.seconds()
        for unit in range(2000, 2006):
            self.assertOk(self.radio.ask("alert", unit, talkgroup=101))
        self.assertEqual((self.network.seconds(), len(self.hook.open)), (began, AT_ONCE))
        self.advance(17)
        self.assertHas(self.receiver(), up=False, reason="no answer in 15 s", waiting=12)
        self.assertEqual(len(self.hook.open), 1)
        self.assertEqual(self.noted("link-down")[-1], {"receiver": "cad", "reason": "no answer in 15 s"})
        self.assertIn('iwf_receiver_up{receiver="cad",type="webhook"} 0', self.get("/metrics"))

    def test_each_failure_has_a_reason_and_none_shows_the_url(self):
        log = []
        globalLogPublisher.addObserver(log.append)
        self.addCleanup(globalLogPublisher.removeObserver, log.append)
        for answer, reason in (
            (307, "it answered 307, and redirects are not followed"),
            (
                b"HTTP/1.1 200 OK\r\n" + b"X-Pad: %s\r\n" % (b"x" * 8000) * 9,
                "its response is larger than 64 KiB",
            ),
            (f"{HIDDEN}\r\n\r\n".encode(), "the connection ended without an HTTP response"),
            (b"HTTP/1.1 200 OK\r\n\r\n" + b"x" * 100_000, None),
        ):
            self.hook.answer, before = lambda event, answer=answer: answer, len(self.hook.requests)
            self.assertEqual(self.why_a_test_fails(), reason)
            self.assertEqual((len(self.hook.requests) - before, self.hook.open), (1, set()))
        self.hook.port.stopListening()
        self.assertEqual(self.why_a_test_fails(), "the connection was refused")
        self.reload(lambda config: config["notify"]["cad"].update(url=f"http://{HIDDEN}.example.org/"))
        self.assertEqual(self.why_a_test_fails(), "its host name cannot be resolved")
        shown = [self.get(name) for name in ("receivers", "history", "service", "/metrics")]
        self.assertNotIn(HIDDEN, repr([shown, list(map(formatEvent, log)), self.service.config]))

    def test_one_that_cannot_be_set_up_is_down_and_stops_nothing(self):
        self.patch(webhook, "optionsForClientTLS", int)
        self.assertFalse(
            self.reload(lambda config: config["notify"]["cad"].update(url=f"https://{CAD}")).faults
        )
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.assertHas(self.receiver(), up=False, reason="it cannot be set up (ValueError)", waiting=1)

    def test_only_an_operator_may_send_a_test(self):
        self.assertEqual(self.post("receivers/cad/test", Authorization=f"Bearer {WALL}").status, 403)
        self.assertEqual(self.post("receivers/other/test").status, 404)
        self.assertTrue(self.post("receivers/cad/test").value["ok"])
        self.assertEqual(
            (self.hook.names(), self.noted("operator-test-page")), (["test"], [{"receiver": "cad"}])
        )

    def test_an_event_that_it_will_never_take_does_not_hold_up_the_next(self):
        self.hook.answer = lambda event: 422 if event["event"] == "alert-raised" else 200
        self.radio.send("alert", 4, talkgroup=101)
        self.advance(5)
        self.assertEqual(self.hook.names(), ["help-overdue"])
        self.assertHas(self.noted("page-failed")[0], page="alert-raised", unit=4, reason="it answered 422")

    def test_what_waits_has_a_bound_and_an_expiry(self):
        self.patch(paging, "MAX_WAITING", 2)
        self.restart(lambda config: config.update(timers={"notification": 10}))
        self.hook.answer = lambda event: 503
        for talkgroup in (997, 998, 999):
            self.radio.send("alert", 4, talkgroup=talkgroup)
        self.advance(20)
        self.assertEqual(
            [each["reason"] for each in self.noted("page-failed")],
            ["too many pages are waiting", *["it was not taken within timers.notification"] * 2],
        )
        self.assertEqual((self.receiver()["waiting"], self.receiver()["counters"]["dropped"]), (0, 3))

    def test_positions_that_pile_up_do_not_push_the_alert_out(self):
        self.hook.answer = lambda event: 503
        self.radio.send("alert", 4, talkgroup=101)
        for step in range(20):
            self.radio.send("alert", 4, talkgroup=101, lat=step, lon=1)
        self.hook.answer = lambda event: 200
        self.advance(2)
        self.assertEqual(self.hook.names(), ["alert-raised", *["alert-moved"] * (paging.POSITIONS_FROM - 1)])
        self.assertEqual(self.hook.events()[-1]["lat"], 19)

    def test_a_reload_sends_what_waits_to_the_new_url_or_gives_it_up(self):
        self.hook.answer, other = lambda event: None, Hook(self.network, 81)
        self.radio.send("alert", 4, talkgroup=101)
        reload = self.reload(lambda config: config["notify"]["cad"].update(url=f"http://{CAD}:81"))
        self.advance(1)
        self.assertEqual((reload.changed, other.names()), (("notify.cad.url",), ["alert-raised"]))
        other.answer = lambda event: 503
        self.radio.send("alert", 7, talkgroup=101)
        self.reload(lambda config: config.pop("notify"))
        self.assertEqual(self.noted("page-failed")[0]["reason"], "the receiver is no longer configured")
        self.assertEqual(self.get("receivers"), [])


class PagerTests(PagingCase):
    receivers = PagingCase.receivers | {"pager": {"apprise": f"mailto://user:{HIDDEN}@example.org"}}

    def test_who_where_and_why(self):
        self.radio.send("alert", 4, talkgroup=101, lat=47.6062, lon=-122.3321)
        self.advance(5)
        page = self.pages[-1]
        self.assertEqual(page.title, "NO DISPATCHER HAS the alert: E4 Capt. O'Brien on FIRE TAC 1")
        self.assertEqual(
            page.body.splitlines()[:4],
            ["At 47.60620, -122.33210.", "Unit 4, talkgroup 101.", "City Fire.", "Nobody has answered yet."],
        )
        self.assertIn(self.hook.events("help-overdue")[0]["id"], page.body)

    def test_a_storm_is_summarised_and_every_event_is_counted(self):
        self.reload(lambda config: config["notify"]["pager"].update(events=["alarm-turned-away"]))
        self.pages.clear()
        for unit in range(2000, 2030):
            self.radio.send("alert", unit, talkgroup=999)
        self.assertEqual(len(self.pages), BURST)
        self.advance(INTERVAL)
        [summary] = self.pages[BURST:]
        lines = summary.body.splitlines()
        self.assertEqual((lines[0], lines[-1][:11], len(lines)), ("24 alarm-turned-away.", "And 4 more.", 22))
        self.assertIn("sip:2006@", summary.title)
        self.assertEqual((len(self.hook.events()), self.receiver("pager")["waiting"]), (30, 0))

    def test_other_news_never_makes_a_call_for_help_wait(self):
        self.radio.send("alert", 4, talkgroup=101)
        for step in range(BURST + 2):
            self.radio.send("alert", 4, talkgroup=101, lat=step, lon=1)
        self.assertTrue(self.receiver("pager")["waiting"])
        self.radio.send("alert", 7, talkgroup=101)
        self.assertTrue(self.pages[-1].title.startswith("ALERT: sip:cadet@"), self.pages[-1])
        self.assertEqual(self.receiver("pager")["waiting"], 0)

    def test_a_process_that_hangs_is_replaced_and_the_other_receiver_is_told(self):
        self.pager_failure = "hangs"
        self.radio.send("alert", 4, talkgroup=101)
        self.advance(15)
        self.assertHas(self.receiver("pager"), up=False, reason="no answer in 15 s", waiting=2)
        self.pager_failure = None
        self.advance(1)
        self.assertEqual(
            (self.killed, self.pages[-1].body.splitlines()[0]), (1, "1 help-overdue, 1 alert-raised.")
        )
        about = [each["event"] for each in self.hook.taken if each.get("receiver") == "pager"]
        self.assertEqual(about, ["link-down", "link-up"])
        self.assertFalse([page for page in self.pages if "receiver pager" in page.title + page.body])

    def test_two_that_fail_by_turns_do_not_page_about_each_other_for_ever(self):
        other = Hook(self.network, 81)
        self.reload(lambda config: config["notify"].update(pager={"url": f"http://{CAD}:81"}))
        for hook in (self.hook, other):
            hook.answer = lambda event, hook=hook: 200 if len(hook.requests) % 2 else 503
        self.radio.send("alert", 4, talkgroup=999)
        self.radio.send("alert", 7, talkgroup=999)
        self.advance(30)
        settled = len(self.hook.requests + other.requests)
        self.advance(120)
        self.assertEqual(len(self.hook.requests + other.requests), settled)
        self.assertEqual([(row["up"], row["waiting"]) for row in self.get("receivers")], [(True, 0)] * 2)
