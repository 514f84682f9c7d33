"""Configured location reports (TS 24.379 13.2.2), across restarts and minutes of the fake clock."""

from iwf.location import reporting
from tests.location.case import LocationCase
from tests.support.location import PARIS, PARIS_CODES, configuration, every
from tests.support.world import CHIEF, DISPATCH, ENGINE


class ConfiguredTests(LocationCase):
    def test_periodic_reports_go_on_across_a_crash_until_nothing_is_wanted(self):
        self.locate()
        self.assertEqual(self.order(configuration(every(10))).status, 200)
        self.advance(25)
        self.assertEqual(
            [(each["triggers"], each["codes"]) for each in self.reports()], [(["tick"], PARIS_CODES)] * 2
        )
        self.crash()
        self.advance(10.5)
        self.assertEqual(self.triggers(), [["tick"]])
        self.assertEqual(
            self.status.radio(self.service.status.view.directory.user(ENGINE).radio)["reports_to"], [DISPATCH]
        )
        self.order(configuration(interval=None))
        self.restart()
        self.advance(25)
        self.assertEqual(self.reports(), [])
        self.assertEqual(
            [each.event for each in self.history()],
            ["location-reporting-configured", "location-reporting-ended"],
        )

    def test_the_least_interval_is_the_askers_or_else_ours(self):
        for interval, expected in ((1, 4), (10, 2)):
            self.order(configuration(every(1), interval=interval))
            self.advance(10.5)
            self.reports()
            self.advance(20)
            self.assertEqual(len(self.reports()), expected)

    def test_an_update_keeps_what_it_leaves_out(self):
        self.order(configuration(every(10)))
        self.order(configuration(every(6, "new"), interval=None, scope="Update"))
        self.advance(7)
        self.assertEqual(self.triggers(), [["new"]])

    def test_distance_counts_from_the_last_report(self):
        self.locate()
        self.order(configuration('<TravelledDistance TriggerId="far">200</TravelledDistance>'))
        for lat, expected in ((48.001, []), (48.002, [["far"]]), (48.003, []), (48.0, [["far"]])):
            self.locate(lat=lat, lon=2)
            self.advance(6)
            self.assertEqual(self.triggers(), expected)

    def test_entering_and_leaving_an_area_and_the_configuration_itself(self):
        corners = "".join(
            f"<Corner><longitude>{lon}.0</longitude><latitude>{lat}.0</latitude></Corner>"
            for lat, lon in ((1, 179), (1, -179), (3, -179), (3, 179))
        )
        area = f"<GeographicalArea><PolygonArea>{corners}</PolygonArea></GeographicalArea>"
        changes = "".join(
            f'<{way}SpecificAreaType TriggerId="{way}">{area}</{way}SpecificAreaType>'
            for way in ("Enter", "Exit")
        )
        self.locate()
        self.order(configuration(f'<LocationConfigurationReceived TriggerId="got"/>{changes}'))
        self.assertEqual(self.triggers(), [["got"]])
        for lon, expected in ((178, []), (179.5, [["Enter"]]), (-179.5, []), (-178, [["Exit"]])):
            self.locate(lat=2, lon=lon)
            self.advance(6)
            self.assertEqual(self.triggers(), expected)

    def test_a_radio_that_does_not_share_is_reported_only_while_its_alert_stands(self):
        self.order(configuration(every(60), in_emergency=every(10, "urgent")), CHIEF)
        self.locate(1)
        self.advance(61)
        self.assertEqual(self.reports(), [])
        self.assertOk(self.radio.ask("alert", 1, talkgroup=101, **PARIS))
        self.advance(11)
        self.assertEqual(
            [(each["ReportType"], each["triggers"]) for each in self.reports()],
            [("Emergency", ["urgent"])] * 2,
        )
        self.assertOk(self.radio.ask("alert_cancel", 1, talkgroup=101))
        self.advance(61)
        self.assertEqual(self.reports(), [])

    def test_a_reload_that_takes_either_right_away_ends_the_reports(self):
        self.order(configuration(every(10)))
        self.reload(lambda config: config["profiles"]["crew"]["allow"].remove("share-location"))
        self.advance(11)
        self.assertEqual(self.reports(), [])
        self.reload(lambda config: config["profiles"]["control"]["allow"].remove("configure-location"))
        self.assertIn("location-reporting-ended", [each.event for each in self.history()])

    def test_an_asker_who_is_away_gets_the_next_report_and_one_who_is_gone_gets_none(self):
        self.order(configuration(every(10)))
        for status, count in ((480, 2), (404, 1)):
            sent = self.peer.accepts("MESSAGE", status)
            self.advance(20.5)
            self.assertEqual(len(sent), count)

    def test_only_so_many_are_kept(self):
        self.patch(reporting, "MAX_REPORTINGS", 1)
        statuses = [self.order(configuration(every(10)), user).status for user in (ENGINE, CHIEF, ENGINE)]
        self.assertEqual(statuses, [200, 500, 200])
