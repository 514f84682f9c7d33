"""XML and headers that must be refused, and the calls for help in them that must still be listed."""

from lxml import etree

from iwf.mcx import location
from iwf.mcx.info import read_info
from iwf.sip import Part
from tests.dialects.case import BODY, INFO, PLACE, DialectCase
from tests.support.mcptt import CONTROLLING
from tests.support.world import FIRE, NURSE

# It draws a warning from libxml2, after which lxml overlooks an earlier error.
RELATIVE = '<y xmlns="rel"/>'


def extended(content):
    return BODY.replace("</mcptt-Params>", f"<anyExt>{content}</anyExt></mcptt-Params>")


def crash(*_):
    raise ZeroDivisionError


class RefusalTests(DialectCase):
    def test_an_undefined_prefix_in_a_location_costs_only_the_location(self):
        place = PLACE[0], PLACE[1].replace("</Report>", f"<q:x/>{RELATIVE}</Report>")
        self.assertEqual(self.clean(place), self.clean())

    def test_an_undefined_prefix_does_not_hide_an_indicator(self):
        body = extended(RELATIVE).replace("alert-ind", "q:alert-ind")
        self.assertEqual(self.status_of(self.message((INFO, body))), 400)
        self.assertEqual(len(self.refused_alarms()), 1)

    def test_a_bug_in_reading_a_location_does_not_cost_the_alert(self):
        self.patch(location, "is_standard", crash)
        self.assertEqual(self.status_of(self.message((INFO, BODY), PLACE)), 200)
        self.assertTrue(self.flushLoggedErrors(ZeroDivisionError))

    def test_an_alert_that_meets_a_bug_is_listed(self):
        self.patch(self.service.wiring.router, "handlers", {"MESSAGE": crash})
        self.assertEqual(self.status_of(self.message((INFO, BODY))), 500)
        self.assertEqual(self.refused_alarms(), [(NURSE, FIRE)])
        self.assertEqual(len(self.flushLoggedErrors(ZeroDivisionError)), 1)

    def test_an_alert_with_too_many_parts_is_listed(self):
        self.assertEqual(self.status_of(self.message((INFO, BODY), *[("text/plain", "x")] * 32)), 413)
        self.assertEqual(self.refused_alarms(), [(NURSE, FIRE)])

    def test_names_that_were_read_are_not_kept(self):
        before = etree.memory_debugger.dict_size()
        body = extended("".join(f"<fresh{number}/>" for number in range(100)))
        self.assertTrue(read_info([Part(INFO, body.encode())]).alert)
        self.assertEqual(etree.memory_debugger.dict_size(), before)

    def test_a_long_namespace_is_not_copied_into_every_name(self):
        for length, status in ((256, 200), (257, 400)):
            body = extended(f'<a xmlns="{"n" * length}"/>')
            self.assertEqual(self.status_of(self.message((INFO, body))), status)

    def test_an_essential_header_may_be_repeated_but_not_contradicted(self):
        others = {"From": "<sip:z@z>;tag=2", "To": "<sip:z@z>", "Call-ID": "d", "CSeq": "9 BYE"}
        for name, other in others.items():
            line = f"\r\n{name}: {other}\r\nContent-Length".encode()
            self.assertEqual(
                self.status_of(self.message((INFO, BODY)).replace(b"\r\nContent-Length", line)), 400
            )
        self.assertEqual(self.status_of(self.message((INFO, BODY), t=f"<{CONTROLLING}>")), 200)


class LimitTests(DialectCase):
    def configure(self, config):
        super().configure(config)
        config["limits"] = {"xml_depth": 10, "transactions": 50}

    def test_the_depth_is_as_configured(self):
        for levels, status in ((7, 200), (8, 400)):
            body = extended("<a>" * levels + "</a>" * levels)
            self.assertEqual(self.status_of(self.message((INFO, body))), status)

    def test_a_damaged_alert_is_listed_under_overload(self):
        statuses = [self.peer.publishes(NURSE, FIRE, "urn:uuid:a").status for _ in range(41)]
        self.assertEqual(statuses[-1], 503)
        self.assertEqual(self.status_of(self.message((INFO, BODY.replace("true", "tru")))), 400)
        self.assertEqual(self.refused_alarms(), [(NURSE, FIRE)])
