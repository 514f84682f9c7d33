from hypothesis import example, given, settings
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import Position
from iwf.mcx import location
from iwf.mcx.location import LARGEST_REPORT, location_part, read_location
from iwf.model.identity import McService
from iwf.model.signals import Location
from iwf.sip import Part
from tests.support.schemas import validate

TYPE = "application/vnd.3gpp.mcptt-location-info+xml"
HERE = location.decode(4473924, 93206)
LONGITUDE = "<longitude><threebytes>93206</threebytes></longitude>"
LATITUDE = "<latitude><threebytes>4473924</threebytes></latitude>"
RICH = f"""<?xml version="1.0" encoding="UTF-8"?>
<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">
  <Report ReportID="7" ReportType="NonEmergency">
    <TriggerId>periodic</TriggerId>
    <CurrentLocation>
      <CurrentServingEcgi type="Normal"><Ecgi>001001{"01" * 14}</Ecgi></CurrentServingEcgi>
      <CurrentCoordinate>
        {LONGITUDE}{LATITUDE}<anyExt><altitude><twobytes>-12</twobytes></altitude></anyExt>
      </CurrentCoordinate>
      <floor xmlns="urn:example">3</floor>
      <anyExt><locTimestamp>2024-05-01T12:00:00Z</locTimestamp></anyExt>
    </CurrentLocation>
  </Report>
</location-info>"""
CODE = st.integers(0, 2**24 - 1)


def read(content, content_type=TYPE):
    return read_location([Part(content_type, content.encode() if isinstance(content, str) else content)])


def bare(lat, lon):
    return RICH.replace(LONGITUDE + LATITUDE, f"<longitude>{lon}</longitude><latitude>{lat}</latitude>")


class CoordinateTests(SynchronousTestCase):
    def test_known_values(self):
        for place, codes in {
            (48, 2): (4473924, 93206),
            (-33.8688, 151.2093): (11545408, 7046864),
            (38.8977, -77.0365): (3625528, 13187054),
            (90, 180): (2**23 - 1, 2**23),
            (-90, -180): (2**24 - 1, 2**23),
        }.items():
            self.assertEqual(location.encode(Position(*place)), codes)

    @settings(derandomize=True, deadline=None, database=None, max_examples=300)
    @given(CODE, CODE)
    @example(2**23, 2**23)
    @example(2**23 - 1, 2**23 - 1)
    @example(2**24 - 1, 2**24 - 1)
    def test_codes_survive_decoding(self, latitude, longitude):
        self.assertEqual(location.encode(location.decode(latitude, longitude)), (latitude, longitude))


class WritingTests(SynchronousTestCase):
    def test_reports_are_valid_with_and_without_a_position(self):
        for known in (Location(HERE), Location(), None):
            part = location_part(McService.MCPTT, known)
            self.assertTrue(validate(part.content_type, part.content))
            self.assertIn(b'ReportType="Emergency"', part.content)

    def test_they_are_read_back(self):
        for service in McService:
            for position in (HERE, None):
                part = location_part(service, Location(position))
                self.assertEqual(read_location([part]), Location(position, part.content))

    def test_a_standard_report_is_passed_on_whole(self):
        self.assertEqual(location_part(McService.MCPTT, read(RICH)), Part(TYPE, RICH.encode()))
        self.assertTrue(validate(TYPE, RICH.encode()))

    def test_but_not_under_another_service(self):
        part = location_part(McService.MCVIDEO, read(RICH))
        self.assertEqual(part, location_part(McService.MCVIDEO, Location(HERE)))
        self.assertEqual(part.content_type, "application/vnd.3gpp.mcvideo-location-info+xml")
        self.assertIn(b"urn:3gpp:ns:mcvideoLocationInfo:1.0", part.content)


class ReadingTests(SynchronousTestCase):
    def test_the_early_mime_type(self):
        self.assertEqual(read(RICH, "application/vnd.3gpp.location-info+xml").position, HERE)

    def test_a_dialect_gives_its_position_but_is_not_kept(self):
        for content in (
            bare(4473924, 93206),
            RICH.replace(LONGITUDE + LATITUDE, LATITUDE + LONGITUDE),
            RICH.replace(' xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"', ""),
            RICH.replace(' ReportType="NonEmergency"', ""),
            RICH.replace("<twobytes>-12</twobytes>", "-12"),
            RICH.replace("001001", "cell"),
            RICH.replace("2024-05-01T", "today "),
            RICH.replace("<TriggerId>", "stray<TriggerId>"),
            RICH.replace("periodic", "x" * LARGEST_REPORT),
            "\r\n" + RICH,
            RICH.replace("UTF-8", "UTF-16").encode("utf-16"),
        ):
            self.assertEqual(read(content), Location(HERE), content)

    def test_degrees(self):
        for lat, lon in ((38.5, -121.5), (38, -121), (-0.25, 7)):
            self.assertEqual(read(bare(lat, lon)), Location(Position(lat, lon)))

    def test_nonsense_is_no_location(self):
        for content in (
            "",
            RICH[:-5],
            RICH.replace(LATITUDE, ""),
            RICH.replace("93206", str(2**24)),
            RICH.replace("<latitude>", '<latitude type="Encrypted">'),
            RICH.replace("Report", "Configuration"),
            *(bare(lat, 2) for lat in ("", "north", "nan", "inf", 91, 91.5, "9" * 5000, "--1")),
        ):
            self.assertIsNone(read(content), content)

    def test_no_location_body(self):
        self.assertIsNone(read(RICH, "text/plain"))

    @settings(derandomize=True, deadline=None, database=None, max_examples=300)
    @given(st.integers(0, len(RICH)), st.integers(0, 3), st.binary(max_size=3))
    def test_damage_never_raises_and_never_moves_between_report_and_position(self, at, lost, added):
        location = read(RICH.encode()[:at] + added + RICH.encode()[at + lost :]) or Location()
        passed_on = read_location([location_part(McService.MCPTT, location)])
        self.assertEqual(passed_on.position, location.position)
