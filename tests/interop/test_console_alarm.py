"""What makes the console fit for a bad night: its alarm, positions, lists that hold still, and true words."""

import csv
import re
import sqlite3
from contextlib import closing

from playwright.sync_api import expect

from tests.interop.browser import PHONE
from tests.interop.iwf_process import Iwf, Radio, port_of
from tests.interop.processes import ProcessCase
from tests.interop.test_console import LOUNGE, OPERATOR, VIEWER, WithConsole, with_tokens

MAP = "https://maps.example.org/?at={lat},{lon}"
WATCH = """
    // Whatever is played passes an analyser, and each notification is kept.
    const connect = AudioNode.prototype.connect;
    AudioNode.prototype.connect = function (destination) {
      window.analyser ??= new AnalyserNode(this.context, { fftSize: 32768 });
      connect.call(this, analyser);
      this.addEventListener("ended", () => (window.playing -= 1));
      window.playing = (window.playing ?? 0) + 1;
      return connect.call(this, destination);
    };
    window.loudness = () => {
      const samples = new Float32Array(32768);
      window.analyser?.getFloatTimeDomainData(samples);
      return Math.max(...samples);
    };
    window.notified = [];
    window.Notification = class extends Notification {
      constructor(title, options) {
        super(title, options);
        notified.push(`${title}: ${options.body}`);
      }
    };
"""


class Night(WithConsole, ProcessCase):
    """Nothing answers at the peer's address."""

    def begin(self, config=None, **context):
        self.iwf = Iwf(self, config or with_tokens(self.ports)).launch()
        self.connect()
        return self.browse(**context)

    def is_true(self, expression, page=None):
        self.until(expression, lambda: (page or self.page).evaluate(expression))

    def has_icon(self, colour):
        expect(self.page.locator("#icon")).to_have_attribute("href", re.compile(colour))

    def test_alarm_sounds_in_every_console_until_an_operator_acknowledges(self):
        config = with_tokens(self.ports) | {"timers": {"overdue": 600}}
        console = self.begin(config, permissions=["notifications"])
        self.page.context.add_init_script(WATCH)
        wall = console.another_tab().open(VIEWER)
        console.open(OPERATOR)
        self.radio.send("alert", 4, talkgroup=202, lat=47.6, lon=-122.3)
        for page in self.page, wall.page:
            self.is_true("loudness() > 0.3", page)
        self.is_true("notified.join() == '1 call for help: Alert: engine on ops · 47.60000, -122.30000'")
        self.has_icon("crimson")
        expect(wall.button("Acknowledge")).to_have_count(0)

        console.button("Acknowledge").click()
        for page in self.page, wall.page:
            self.is_true("playing == 0", page)
            expect(page.locator("#emergencies")).to_contain_text(re.compile("seen by alice.*Not delivered"))
        self.shows("#history", re.compile("help-acknowledged.*by operator alice"))

        self.radio.send("alert", 7, talkgroup=999)
        wall.button("Silence here").click()
        self.is_true("playing == 0", wall.page)
        self.is_true("playing == 1")
        self.shows("#alarm", "Alarm turned away: cadet on talkgroup 999")
        expect(wall.page).to_have_title(re.compile("1 not acknowledged"))

    def test_muted_alarm_links_and_storage(self):
        config = with_tokens(self.ports)
        config["adapters"]["other"] = {"type": "jsonl", "listen": f"tcp://127.0.0.1:{self.ports.take()}"}
        console = self.begin(config)
        # The driver counts as a user's gesture, so the browser's own rule never applies.
        self.page.add_init_script(
            "AudioContext = class extends AudioContext { constructor() { window.sound = super(); } }"
        )
        console.open(OPERATOR)
        self.shows("#links", re.compile(r"other jsonl adapter.*Down since \d\d:\d\d:\d\d"))
        expect(self.page).to_have_title(re.compile("^1 link down"))
        self.has_icon("orange")
        Radio(self, port_of(config["adapters"]["other"]["listen"]))
        self.shows("#history", re.compile("link-up.*adapter other"))
        expect(self.page).to_have_title(re.compile("^1 link not tried"))
        self.has_icon("gray")

        self.page.evaluate("sound.suspend()")
        expect(self.page).to_have_title(re.compile("^Alarm muted"))
        console.button("Turn the sound on").click()
        expect(self.page.locator("#alarm")).to_be_empty()

        with closing(sqlite3.connect(self.iwf.file.with_name("iwf.db"), isolation_level=None)) as other:
            other.execute("BEGIN IMMEDIATE")
            self.radio.send("alert", 4, talkgroup=999)
            self.shows("#connection", "Not storing")
            self.shows("#history", "Rows are missing")
        self.shows("#connection", "Live")
        self.shows("#history", "alarm-turned-away")

        self.iwf.process.kill()
        self.shows("#lost", "Service lost")
        self.shows("#history", "alarm-turned-away")

    def test_position_and_an_alarm_that_comes_again(self):
        config = with_tokens(self.ports)
        config["admin"]["map"] = MAP
        console = self.begin(config, permissions=["clipboard-read", "clipboard-write"]).open(OPERATOR)
        self.radio.do("alert", 4, talkgroup=LOUNGE, lat=47.6, lon=-122.3)
        self.radio.do("alert", 1, talkgroup=LOUNGE, lat=10, lon=10)
        console.button("Position of engine").click()
        self.shows("#position-now", re.compile(r"47.60000, -122.30000reported \d+s ago"))
        self.radio.do("alert", 4, talkgroup=LOUNGE, lat=47.601, lon=-122.3)
        track = self.page.locator("#position li")
        expect(track).to_contain_text(["47.60100, -122.30000111 m north", "47.60000, -122.30000"])
        expect(track).to_have_count(2)
        expect(self.page.locator("#position circle")).to_have_count(2)
        expect(self.page.get_by_role("link", name="Open on the map")).to_have_attribute(
            "href", MAP.format(lat="47.601000", lon="-122.300000")
        )
        console.button("Copy").click()
        self.shows("#position-copied", "Copied")
        self.assertEqual(self.page.evaluate("navigator.clipboard.readText()"), "47.60100, -122.30000")
        self.page.keyboard.press("Escape")

        for unit in range(2000, 2025):
            self.radio.send("alert", unit, talkgroup=999)
        console.button("Show more", "#undelivered").click()
        console.button("Dismiss: Alarm turned away, from 2000").click()
        self.radio.send("alert", 2000, talkgroup=999, lat=1, lon=2)
        self.shows("#confirm", "This has ended or changed")
        expect(console.rows("undelivered").first).to_contain_text(
            re.compile("2 times.*2000.*1.00000, 2.00000")
        )

    def test_rows_hold_still_and_are_reached_by_keyboard(self):
        config = with_tokens(self.ports)
        config["groups"] += [
            {"id": f"sip:{name}@lmr.example.org", "talkgroups": {"radio": number}, "members": "*"}
            for number, name in [*((n, f"a-harbour-{n}") for n in range(1600, 1700)), (16, "harbour")]
        ]
        console = self.begin(config).open(OPERATOR)
        for typed in "16", "harbour":
            self.page.get_by_label("Filter groups").fill(typed)
            expect(console.rows("groups").first).to_contain_text(re.compile("^harbour@"))
        self.page.get_by_label("Filter groups").fill("")
        for unit in range(2000, 2006):
            self.radio.do("alert", unit, talkgroup=LOUNGE)
        self.radio.do("talk", 4, talkgroup=1699)
        expect(console.rows("groups")).to_contain_text([re.compile("lounge.*6 alerts"), "1699", "1600"])

        row = console.rows("emergencies").filter(has_text="unit 2002")
        row.hover()
        before = row.bounding_box()
        self.radio.do("alert_cancel", 2005, talkgroup=LOUNGE)
        self.radio.do("alert", 2006, talkgroup=LOUNGE)
        self.shows("#emergencies .ended", "unit 2005")
        expect(console.rows("emergencies").last).to_contain_text("unit 2006")
        self.assertApproximates(row.bounding_box()["y"], before["y"], 1)
        self.page.mouse.move(0, 0)
        expect(console.rows("emergencies").first).to_contain_text("unit 2006")
        self.page.get_by_label("Order of the emergencies").select_option("oldest")
        expect(console.rows("emergencies").first).to_contain_text("unit 2000")

        self.page.locator("#emergencies h2").focus()
        for key in "/", "2", "0", "0", "ArrowDown", "Tab", "ArrowDown", "ArrowDown":
            self.page.keyboard.press(key)
        expect(console.button("Cancel alert: Alert by 2002", "#emergencies")).to_be_focused()

    def test_what_the_questions_say_on_a_small_phone(self):
        config = with_tokens(self.ports) | {"timers": {"receipt": 1}}
        console = self.begin(config, viewport={"width": 320, "height": 568}, has_touch=True).open(OPERATOR)
        for unit in 4, 7:
            self.radio.do("emergency", unit, talkgroup=LOUNGE, alert=True, lat=unit, lon=1)
        emergencies = console.rows("emergencies").filter(has_text="Group emergency")
        expect(emergencies).to_contain_text(
            [re.compile(f"unit {n}.*{n}.00000.*deliver", re.I) for n in (7, 4)]
        )
        console.button("End emergency").first.click()
        self.shows(
            "#confirm", re.compile(r"In emergencyengine \(unit 4\), cadet.*Still in alert: engine.*again")
        )
        self.page.keyboard.press("Escape")

        cancel = console.button("Cancel alert: Alert by engine", "#emergencies")
        cancel.click()
        self.shows("#confirm-option", re.compile(r"ends it for cadet \(unit 7\) too.*Still in alert: cadet"))
        self.assertEqual(console.overflowing(), [])
        expect(self.page.locator("#confirm-yes")).to_be_in_viewport(ratio=1)
        red = self.page.locator("#confirm-yes").bounding_box()
        self.page.keyboard.press("Escape")
        # The row's button is brought to where the red one opens.
        x, y = red["x"] + red["width"] - 30, red["y"] + red["height"] / 2
        self.page.evaluate("document.querySelector('#bottom').style.display = 'none'")
        cancel.evaluate("(button, y) => scrollBy(0, button.getBoundingClientRect().y + 15 - y)", y)
        self.page.touchscreen.tap(x, y)
        expect(self.page.locator("#confirm-yes")).to_be_enabled()
        self.page.touchscreen.tap(x, y)
        self.page.keyboard.press("Escape")
        self.assertEqual(console.posts(), [])
        self.page.evaluate("document.querySelector('#bottom').style.display = ''")

        self.radio.send("alert", 1, talkgroup=202)
        console.button("Cancel alert: Alert by chief", "#emergencies").click()
        held = []
        self.page.route("**/cancel*", lambda route: held.append(route))
        self.page.click("#confirm-yes")
        self.page.keyboard.press("Escape")
        self.until("it is sent", lambda: self.page.evaluate("1") and held)
        held[0].continue_()
        self.shows("#outcomes", "It did not succeed")
        expect(self.page.locator("#outcomes")).to_be_in_viewport(ratio=1)
        self.assertEqual(console.overflowing(), [])

        self.radio.send("call", 2001, to=91, emergency=True, lat=3, lon=4)
        ringing = console.rows("emergencies").filter(has_text="Emergency call")
        expect(ringing).to_contain_text(re.compile("unit 2001.*3.00000, 4.00000.*Not "))
        expect(console.button("End call: Call from 2001")).to_have_count(0)

    def test_seven_tabs_stay_live(self):
        # Seven windows that animate at once would starve a small machine.
        console = self.begin(viewport=PHONE, reduced_motion="reduce")
        self.page.goto(console.url)
        console.sign_in("x" * 16384)
        self.shows("#sign-in", "That is not a token")
        tabs = [console.open(OPERATOR), *(console.another_tab().open(VIEWER) for _ in range(6))]
        for count in 1, 2:
            self.radio.do("alert", 2000 + count, talkgroup=LOUNGE)
            for tab in tabs:
                expect(tab.rows("emergencies")).to_have_count(count)
                expect(tab.page.locator("#connection")).to_contain_text("Live")
            tabs.pop(0).page.close()

    def test_history_search(self):
        console = self.begin(timezone_id="America/Chicago").open(OPERATOR)
        for unit in 2001, 4, 2004:
            self.radio.do("alert", unit, talkgroup=LOUNGE, lat=1.23456789, lon=2)
        self.radio.do("alert_cancel", 4, talkgroup=LOUNGE)
        search, rows = self.page.get_by_label("Search the history"), console.rows("history")
        search.fill("unit 4")
        expect(rows.filter(has_not_text="engine")).to_have_count(0)
        expect(rows.filter(has_text="alert-cleared")).to_have_count(1)
        search.fill("engine raised")
        expect(rows).to_have_count(1)
        expect(rows).to_contain_text("unit 4 on radio · talkgroup 102 · 1.23457, 2.00000")

        self.page.locator("#history-since").fill("2020-01-01T06:00")
        self.assertTrue(self.page.url.endswith("#history?q=engine+raised&since=2020-01-01T12%3A00%3A00.000Z"))
        self.page.reload()
        expect(rows).to_have_count(1)
        expect(self.page.locator("#history-since")).to_have_value("2020-01-01T06:00")

        search.fill("alert-raised")
        self.page.route(
            "**/history?*limit=1000*",
            lambda route: route.continue_(url=route.request.url.replace("limit=1000", "limit=2")),
        )
        with self.page.expect_download() as download:
            console.button("Export CSV").click()
        with download.value.path().open(newline="") as file:
            self.assertEqual([row["unit"] for row in csv.DictReader(file)], ["2001", "4", "2004"])
        self.page.locator("#history-until").fill("2020-01-02T00:00")
        self.shows("#history", "Nothing matches")
