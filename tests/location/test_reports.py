"""Answers to location requests (TS 24.379 13.2.3)."""

from iwf.location import reporting
from tests.location.case import LocationCase
from tests.support import location, wire
from tests.support.location import PARIS, PARIS_CODES, configuration, every, request
from tests.support.mcptt import PARTICIPATING
from tests.support.world import CHIEF, DISPATCH, ENGINE, MEDIC, STRANGER


class RequestTests(LocationCase):
    def test_the_report_has_the_latest_position_with_its_time_and_goes_to_whom_the_request_asserted(self):
        self.locate()
        self.advance(7)
        asserted = [("P-Asserted-Identity", "<sip:pf2@mcptt.example.org>")]
        asked = request("a&amp;&quot;b")
        sent = self.peer.message(
            PARTICIPATING, asked, headers=asserted, request_uri=ENGINE, calling_user=DISPATCH
        )
        self.assertEqual(sent.response.status, 200)
        self.assertEqual(
            [(each.uri, each.info["request_uri"]) for each in self.messages],
            [("sip:pf2@mcptt.example.org", DISPATCH)],
        )
        [report] = self.reports()
        self.assertHas(report, user=ENGINE, ReportID='a&"b', ReportType="NonEmergency", codes=PARIS_CODES)
        self.assertHas(report, time="2027-01-15T08:00:00Z")
        [entry] = self.history()
        self.assertEqual((entry.event, entry.user, entry.actor), ("location-requested", ENGINE, DISPATCH))

    def test_each_radio_of_a_list_answers_for_itself_if_it_shares(self):
        self.locate()
        self.locate(1)
        self.assertEqual(self.order(request(), ENGINE, CHIEF, "sip:2000@lmr.example.org", MEDIC).status, 200)
        self.assertEqual(
            [(each["user"], each["codes"]) for each in self.reports()],
            [(ENGINE, PARIS_CODES), ("sip:2000@lmr.example.org", None)],
        )
        outcomes = {each.user: each.detail["outcome"] for each in self.history()}
        self.assertEqual(outcomes[CHIEF], "the radio does not share its position")

    def test_a_radio_in_alert_shares_whatever_its_profile_says(self):
        self.assertOk(self.radio.ask("alert", 1, talkgroup=101, **PARIS))
        self.order(request(), CHIEF)
        [report] = self.reports()
        self.assertHas(report, ReportType="Emergency", codes=PARIS_CODES)

    def test_refusals(self):
        self.locate()
        for response, expected in (
            (self.order(request(), asker=MEDIC), (403, 193)),
            (self.order(configuration(every(10)), asker=MEDIC), (403, 194)),
            (self.order(request(), STRANGER, MEDIC), (403, 192)),
            (self.order(request(), asker=CHIEF), (403, None)),
            (self.order(location.body("<Other/>")), (400, None)),
            (self.order(configuration(every("soon"))), (400, None)),
        ):
            self.assertEqual((response.status, response.warning), expected)
        self.advance(20)
        self.assertEqual(self.reports(), [])

    def test_a_request_without_an_id(self):
        self.order(location.body("<Request/>"))
        self.assertNotIn("ReportID", self.reports()[0])

    def test_a_refresh_waits_for_the_next_position_and_never_gives_a_stored_one(self):
        fresh = request(more="<anyExt><refresh>true</refresh></anyExt>")
        self.locate(lat=1, lon=1)
        self.order(fresh)
        self.advance(20)
        self.assertEqual(self.reports(), [])
        self.locate()
        self.assertEqual([each["codes"] for each in self.reports()], [PARIS_CODES])
        self.order(fresh)
        self.advance(31)
        self.assertEqual([each["codes"] for each in self.reports()], [None])

    def test_only_so_many_wait(self):
        self.patch(reporting, "MAX_UNANSWERED", 2)
        fresh = request(more="<refresh/>")
        self.assertEqual([self.order(fresh).status for _ in range(3)], [200, 200, 500])
        self.locate()
        self.assertEqual((len(self.reports()), self.order(fresh).status), (2, 200))

    def test_the_position_outlasts_a_restart(self):
        self.locate()
        self.restart()
        self.order(request())
        self.assertEqual([each["codes"] for each in self.reports()], [PARIS_CODES])

    def test_an_alert_with_a_location_body_is_still_an_alert(self):
        self.peer.asks(MEDIC, "sip:fire@lmr.example.org", wire.location(*PARIS_CODES), alert=True)
        self.assertEqual(len(self.alerts()), 1)
