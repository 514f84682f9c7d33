from tests.recording.test_incident import HOSTILE, IncidentCase


class IncidentTests(IncidentCase):
    def test_a_report_has_the_radios_texts_and_its_groups_and_they_stay_text(self):
        self.answer_messages()
        self.help()
        self.assertOk(self.radio.ask("message", 1, talkgroup=101, text=HOSTILE))
        self.assertOk(self.radio.ask("message", 1, to=4, text="Coming"))
        self.assertOk(self.radio.ask("status", 4, talkgroup=101, status=2))
        self.assertOk(self.radio.ask("message", 1, to=91, text="Unrelated"))
        report = self.report()
        [hostile, private], [status] = report.events("text-sent"), report.events("status-sent")
        self.assertEqual((hostile["detail"][0], "Coming" in private["detail"]), ("{", True))
        self.assertEqual(status["unit"], "4")
        self.assertIn("</td><script>alert(1)</script>", report.text("Timeline"))
        self.assertEqual(report.page.xpath("//script"), [])
