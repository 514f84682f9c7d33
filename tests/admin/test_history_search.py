"""Searching and exporting the history through the API."""

import csv
import io
from urllib.parse import urlencode

from tests.admin.support import ApiCase
from tests.support.world import DISPATCH, ENGINE, FIRE


class SearchTests(ApiCase):
    def setUp(self):
        super().setUp()
        self.peer.accepts("MESSAGE")
        for unit in (4, 2004, 555):
            self.radio.send("alert", unit, talkgroup=101)
        self.peer.asks(DISPATCH, FIRE, alert=False, originated_by=ENGINE)
        self.advance(2)

    def found(self, **query):
        return self.get(f"history?{urlencode(query)}")

    def test_a_number_gives_all_and_only_that_radios_entries(self):
        own = self.found(user=ENGINE)
        self.assertIn("alert-cleared", [entry["event"] for entry in own])
        for query in (
            {"q": "4"},
            {"q": "Unit 4"},
            {"q": "0x4"},
            {"unit": 4},
            {"unit": 4, "adapter": "radio"},
        ):
            self.assertEqual(self.found(**query), own, query)
        self.assertEqual(self.found(unit=4, adapter="other"), [])
        self.assertEqual({entry["detail"]["unit"] for entry in self.found(q="555")}, {555})

    def test_a_number_that_is_no_radios_is_text_but_no_part_of_a_time(self):
        self.assertEqual(
            {entry["detail"]["talkgroup"] for entry in self.found(q="101", event="alert")}, {101}
        )
        self.assertEqual(self.found(q="180"), [])

    def test_a_hexadecimal_number_as_the_radio_shows_it(self):
        entry = {"id": "sip:mdc@lmr.example.org", "adapter": "radio", "unit": "0495", "base": 16}
        self.assertEqual(self.reload(lambda config: config["users"].append(entry)).faults, ())
        self.radio.send("affiliate", 0x495, talkgroup=101)
        self.assertEqual([each["event"] for each in self.found(q="0495")], ["affiliated"])

    def test_several_words_and_a_time_range(self):
        for text in ("engine cleared", "cleared unit 4", '"MEA 1: no-alert" 4'):
            self.assertEqual([entry["event"] for entry in self.found(q=text)], ["alert-cleared"], text)
        later = self.found(q="4", since="2027-01-15T08:00:00.1", until="2027-01-15T08:00:01")
        self.assertEqual([entry["event"] for entry in later], ["recipients-told-of-end"])

    def test_export(self):
        response = self.request("/api/v1/history?q=4&format=csv&after=0&limit=2")
        rows = list(csv.DictReader(io.StringIO(response.value)))
        self.assertEqual([(row["event"], row["unit"]) for row in rows][1], ("alert-raised", "4"))
        self.assertIn("format=csv", response.headers["Link"])

    def test_bad_searches(self):
        for query in ("format=xml", "unit=x", "adapter=radio", "q=" + "a+" * 21):
            self.assertEqual(self.request(f"/api/v1/history?{query}").status, 400, query)
