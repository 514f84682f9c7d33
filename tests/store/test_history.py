import random
import string
from pathlib import PurePosixPath

from twisted.internet.defer import Deferred
from twisted.logger import LogLevel, formatEvent

from iwf.model.identity import McService, Radio
from iwf.store import Entry, HistoryFilter, RadioFilter, StoreError, history
from iwf.store.history import SEARCH_TIME
from tests.store.records import PATIENCE, StoreCase


class HistoryTests(StoreCase):
    def test_an_entry_survives_a_restart(self):
        self.clock.advance(12.5)
        self.store.note(
            "raised", user="u", group="g", actor="a", radio=Radio("p25", 7), service=McService.MCPTT
        )
        self.restart()
        detail = {"radio": {"adapter": "p25", "unit": 7}, "service": "mcptt"}
        self.assertEqual(
            self.history(10),
            [Entry(id=1, at=12.5, event="raised", user="u", group="g", actor="a", detail=detail)],
        )

    def test_pages_run_from_the_newest(self):
        for event in "abcde":
            self.store.note(event)
        page = self.history(2)
        self.assertEqual([entry.event for entry in page], ["e", "d"])
        self.assertEqual([entry.event for entry in self.history(9, page[-1].id)], ["c", "b", "a"])

    def test_absurd_pages(self):
        self.store.note("a")
        self.assertEqual((len(self.history(-1)), len(self.history(10**30, 10**30))), (0, 1))

    def test_a_note_is_logged_with_its_fields(self):
        self.store.note("alert raised", user="sip:{a}@example.org", call_id="c1", level=3)
        (event,) = self.logged
        self.assertEqual(formatEvent(event), "alert raised user=sip:{a}@example.org call_id=c1 level_=3")
        self.assertEqual(
            (event["log_level"], event["event"], event["group"], event["call_id"]),
            (LogLevel.info, "alert raised", None, "c1"),
        )

    def test_no_value_can_spoil_a_batch(self):
        self.store.note("odd", user="a\ud800\0", path=PurePosixPath("/x"), text="\ud800")
        (entry,) = self.history(1)
        self.assertEqual((entry.user, entry.detail), ("a\\ud800\\x00", {"path": "/x", "text": "\\ud800"}))

    def test_reading_does_not_wait_for_ever(self):
        self.engine.history = lambda page: Deferred()
        entries = self.store.history(1)
        self.clock.advance(PATIENCE + SEARCH_TIME)
        self.failureResultOf(entries, StoreError)

    def test_pages_after_an_entry_run_from_the_oldest(self):
        for event in "abcde":
            self.store.note(event)
        self.assertEqual([entry.event for entry in self.history(2, after=0)], ["a", "b"])
        self.assertEqual([entry.event for entry in self.history(9, 5, after=2)], ["c", "d"])

    def test_it_can_be_read_without_the_service(self):
        self.patch(history, "_READ_AT_ONCE", 2)
        for event in ["a", "b-1", "b-2", "c", "b-3"]:
            self.store.note(event)
        self.clock.advance(0)
        self.assertEqual(self.read_history(), self.history(9, after=0))
        self.successResultOf(self.store.close())
        self.assertEqual([entry.id for entry in self.read_history(HistoryFilter(event="b"))], [2, 3, 5])


class SearchTests(StoreCase):
    def setUp(self):
        super().setUp()
        self.store.note("alert-raised", user="sip:Müller@a", group="sip:fire@a", actor="sip:Müller@a")
        self.clock.advance(10)
        self.store.note("alerting", user="sip:b@a", actor="sip:chief@a", reason='said "ÉTÉ" 100%')
        self.clock.advance(10)
        self.store.note("call-emergency-started", user="sip:b@a", to="sip:Müller@a", call="c1")
        self.store.note("call", group="sip:fire@a", call=7)

    def found(self, **where):
        return [entry.id for entry in self.history(9, where=HistoryFilter(**where), after=0)]

    def test_text_is_found_in_any_column_and_case(self):
        expected = {
            "mÜLLer": [1, 3],
            "FIRE": [1, 4],
            "Chief": [2],
            "RAISED": [1],
            '"été"': [2],
            "": [1, 2, 3, 4],
        }
        self.assertEqual({text: self.found(text=text) for text in expected}, expected)

    def test_no_character_of_a_search_is_special(self):
        for character in string.punctuation + "ß\0\ud800":
            self.store.note("odd", user=f"x{character}y")
            self.assertEqual(len(self.found(text=f"X{character}Y")), 1, character)

    def test_a_user_is_found_in_every_role_and_only_whole(self):
        found = [self.found(user=user) for user in ("sip:Müller@a", "sip:chief@a", "sip:b")]
        self.assertEqual(found, [[1, 3], [2], []])

    def test_long_names_are_told_apart(self):
        stem = random.Random(1).randbytes(4000).hex()
        for name in (f"{stem}1", f"{stem}2"):
            self.store.note("long", user=name, group=name, actor=name, to=name, call=name)
        self.assertEqual(self.found(user=name, group=name, call=name), [6])

    def test_an_event_is_found_by_its_start_up_to_a_dash(self):
        expected = {"alert": [1], "call": [3, 4], "call-emergency": [3], "call-emer": [], "alert-raised": [1]}
        self.assertEqual({event: self.found(event=event) for event in expected}, expected)

    def test_a_call(self):
        self.assertEqual((self.found(call="c1"), self.found(call="7")), ([3], [4]))

    def test_a_span_has_its_start_and_not_its_end(self):
        self.assertEqual(self.found(since=10, until=20), [2])

    def test_words_add_up_and_a_phrase_stays_whole(self):
        expected = {
            "chief été": [2],
            "chief fire": [],
            '"said été"': [],
            "100": [2],
            "10": [],
            "c1 sip:b": [3],
        }
        self.assertEqual({text: self.found(text=text) for text in expected}, expected)

    def test_a_radios_entries_as_the_first_release_wrote_them(self):
        own, shared, ours = "sip:own@a", "sip:shared@a", {"adapter": "p25", "unit": 2**56 - 1}
        entries = [
            (True, "alert-raised", {"user": shared, "group": "g", **ours}),
            (False, "alert-state", {"user": shared, "group": "other"}),
            (True, "alert-state", {"user": shared, "group": "g"}),
            (True, "talk-started", {"user": shared, "group": "g", **ours}),
            (True, "talk-ended", {"user": shared, "group": "g"}),
            (False, "talk-started", {"user": shared, "group": "g", **ours, "unit": 5}),
            (False, "talk-ended", {"user": shared, "group": "g"}),
            (True, "alert-cleared", {"user": shared, "group": "g"}),
            (False, "alert-state", {"user": shared, "group": "g"}),
            (True, "alarm-turned-away", ours),
            (False, "alarm-turned-away", {**ours, "adapter": "dmr"}),
            (False, "odd", {"reason": f'"unit": {ours["unit"]}', "unit": None}),
            (True, "alert-cleared", {"user": own}),
            (False, "affiliated", {"user": own, "actor": own, **ours, "unit": 5}),
            (True, "emergency-ended", {"actor": own}),
            (True, "call-requested", {"user": shared, "to": own, **ours, "unit": 5}),
        ]
        for _, event, fields in entries:
            self.store.note(event, **fields)
        radio = RadioFilter(ours["unit"], "p25", (own,))
        expected = [id for id, (is_ours, *_) in enumerate(entries, 5) if is_ours]
        self.assertEqual(self.found(radio=radio), expected)
        page = self.history(3, expected[-1], where=HistoryFilter(radio=radio))
        self.assertEqual([entry.id for entry in page], expected[-2:-5:-1])

    def test_conditions_add_up(self):
        self.assertEqual(self.found(group="sip:fire@a", user="sip:Müller@a", text="a"), [1])
