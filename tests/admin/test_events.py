"""The event stream."""

from iwf.admin import events
from iwf.admin.events import EVERY_LIST, MAX_NOTES, MAX_STREAMS
from iwf.config.changes import Reload
from iwf.config.schema import LimitsConfig
from tests.admin.support import ApiCase
from tests.support.timers import leftovers
from tests.support.world import ENGINE, FIRE


class EventTests(ApiCase):
    def listening(self):
        browser = self.listen()
        self.assertIn(b"Content-Type: text/event-stream", browser.received)
        self.assertEqual(browser.events(), [("changed", {"lists": list(EVERY_LIST)})])
        return browser

    def changed(self, browser, seconds=1.5):
        self.advance(seconds)
        return {name for kind, data in browser.events() if kind == "changed" for name in data["lists"]}

    def write_history(self, lines, size):
        for number in range(lines):
            self.service.store.note("floor-denied", number=number, filler="x" * size)
        self.advance(0.2)

    def test_alert_is_announced_with_its_line_of_history(self):
        browser = self.listening()
        self.radio.send("alert", 4, talkgroup=101)
        self.advance(0.2)
        (kind, changed), *lines = browser.events()
        self.assertEqual(
            (kind, "alerts" in changed["lists"], "peers" in changed["lists"]), ("changed", True, False)
        )
        [stored] = self.get("history?event=alert-raised")
        self.assertHas(stored, user=ENGINE, group=FIRE)
        del stored["id"]
        self.assertIn(("history", stored), lines)

    def test_quiet_service_only_pings_and_the_stream_stays(self):
        self.advance(60)  # The first probe of the peer is a change.
        browser = self.listening()
        for _ in range(25):
            self.advance(5)
            self.assertEqual({kind for kind, _ in browser.events()}, {"ping"})

    def test_changes_are_coalesced_and_build_no_list(self):
        browser = self.listening()
        self.patch(self.status, "_alert", None)
        self.patch(self.status, "_group", None)
        for unit in range(2000, 2020):
            self.radio.send("alert", unit, talkgroup=202)
            self.advance(0.05)
        self.assertIn([kind for kind, _ in browser.events()].count("changed"), (4, 5))

    def test_what_leaves_no_history_is_noticed_too(self):
        self.radio.send("alert", 4, talkgroup=101)
        browser = self.listening()
        self.peer.respond(self.peer.take("MESSAGE"), 200)
        self.assertEqual(self.changed(browser), {"alerts", "emergencies", "undelivered"})
        self.radio.transport.loseConnection()
        self.assertIn("adapters", self.changed(browser))
        patch = self.patch(self.service.store._writer, "failure", "the disk is full")
        self.assertEqual(self.changed(browser), {"service"})
        patch.restore()
        self.service.last_reload = Reload(at=0, actor="alice")
        self.assertEqual(self.changed(browser), set(EVERY_LIST))

    def test_many_records_are_looked_at_less_often(self):
        self.patch(events, "RECORDS_A_POLL", 1)
        for unit in (4, 1, 7):
            self.radio.send("alert", unit, talkgroup=101)
        first = self.peer.take("MESSAGE")
        self.peer.respond(first, 200)
        browser = self.listening()
        self.peer.respond(self.peer.take("MESSAGE"), 480)
        self.assertNotIn("alerts", self.changed(browser))
        self.assertIn("alerts", self.changed(browser, 4))

    def test_stream_follows_a_node_that_takes_over(self):
        patch = self.patch(type(self.service), "active", None)
        browser = self.listening()
        patch.restore()
        self.assertEqual(self.changed(browser), set(EVERY_LIST))
        self.radio.send("alert", 4, talkgroup=101)
        self.assertIn("alerts", self.changed(browser, 0.2))

    def test_nothing_runs_once_the_last_listener_has_gone(self):
        def activity():
            return len(self.service.store.observers), len(leftovers(self.reactor))

        before, browser = activity(), self.listening()
        self.assertEqual(activity()[0], before[0] + 1)
        browser.transport.loseConnection()
        self.advance()
        self.assertEqual(activity(), before)

    def test_streams_are_bounded_and_leave_room_for_other_requests(self):
        browsers = [self.listen() for _ in range(MAX_STREAMS)]
        self.assertEqual(self.request("/api/v1/events").status, 503)
        self.get("alerts")
        browsers[0].transport.loseConnection()
        self.advance()
        self.listening()

    def test_reader_that_catches_up_misses_nothing(self):
        browser = self.listening()
        browser.transport.pauseProducing()
        for _ in range(3):
            self.write_history(10, 10_000)
        browser.transport.resumeProducing()
        self.advance(LimitsConfig().event_stall + 1)
        numbers = [data["detail"]["number"] for kind, data in browser.events() if kind == "history"]
        self.assertEqual((numbers, browser.closed), ([*range(10)] * 3, False))

    def test_reader_that_stalls_or_falls_far_behind_is_dropped_alone(self):
        for rounds, seconds in ((1, LimitsConfig().event_stall), (4, 0)):
            slow, quick = self.listening(), self.listening()
            slow.transport.pauseProducing()
            for _ in range(rounds):
                self.write_history(20, 20_000)
            self.advance(seconds)
            slow.transport.resumeProducing()
            self.advance()
            self.assertEqual((slow.closed, quick.closed), (True, False))

    def test_flood_of_history_cuts_the_stream_rather_than_leave_a_gap(self):
        browser = self.listening()
        self.write_history(MAX_NOTES + 1, 0)
        self.assertEqual((browser.closed, browser.events()), (True, []))
