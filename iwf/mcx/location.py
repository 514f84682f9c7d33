"""Location reports (TS 24.379 F.3, TS 24.281 F.3)."""

import re
from collections.abc import Iterable

from twisted.logger import Logger

from iwf.mcx import coordinates, documents, report_shape
from iwf.mcx.documents import Element, UnreadableBody, descendants, local_name
from iwf.mcx.info import is_info_element
from iwf.mcx.profiles import LOCATION_TYPES, PROFILES, ServiceProfile
from iwf.model.identity import McService
from iwf.model.signals import Location, Position
from iwf.sip import Part

LARGEST_REPORT = 8192

# A comment, CDATA, a processing instruction, or a line like a multipart delimiter.
_DISGUISE = re.compile(rb"<!|(?s:.)<\?|[\r\n]--")

_log = Logger()


def location_part(service: McService, location: Location | None) -> Part:
    """The sender's own report if there is one for this service, or else an emergency report of ours."""
    profile = PROFILES[service]
    location = location or Location()
    if location.report and not _is_of_another_service(location.report, profile):
        return Part(profile.location_type, location.report)
    current = "<CurrentLocation/>"
    if location.position:
        latitude, longitude = coordinates.encode(location.position)
        axes = "".join(
            f'<{axis} type="Normal"><threebytes>{code}</threebytes></{axis}>'
            for axis, code in (("longitude", longitude), ("latitude", latitude))
        )
        current = f"<CurrentLocation><CurrentCoordinate>{axes}</CurrentCoordinate></CurrentLocation>"
    report = f'<Report ReportType="Emergency">{current}</Report>'
    return Part(profile.location_type, documents.written(profile.location_namespace, "location-info", report))


def _is_of_another_service(report: bytes, profile: ServiceProfile) -> bool:
    return any(other.location_namespace.encode() in report for other in PROFILES.values() if other != profile)


def read_location(parts: Iterable[Part]) -> Location | None:
    """Whatever can be made of the location bodies. Never raises: an alert goes on without a position."""
    found = (_read(part) for part in parts if part.content_type in LOCATION_TYPES)
    return next(filter(None, found), None)


def _read(part: Part) -> Location | None:
    position = None
    try:
        root = documents.parse(part.content, part.xml_depth)
        position = _find_position(root)
        if _may_be_passed_on(part.content, root):
            return Location(position, part.content)
    except UnreadableBody:
        return None
    except Exception:
        _log.failure("A location could not be read")
    return Location(position) if position else None


def _may_be_passed_on(content: bytes, root: Element) -> bool:
    """Not with anything that a reader which searches the whole body might take for a part or an indicator."""
    if len(content) > LARGEST_REPORT or _DISGUISE.search(content) or any(map(is_info_element, root.iter())):
        return False
    return report_shape.is_standard(root) and documents.is_plain_utf8(content)


def _find_position(root: Element) -> Position | None:
    # Coordinates outside a report are the corners of areas that trigger one.
    report = next(descendants(root, "Report"), None)
    for point in () if report is None else report.iter():
        axes = {local_name(axis): axis for axis in point}
        if "latitude" in axes and "longitude" in axes:
            try:
                return _read_point(axes["latitude"], axes["longitude"])
            except ValueError:
                return None
    return None


def _read_point(latitude: Element, longitude: Element) -> Position:
    """Codes, unless the numbers can only sensibly be degrees.

    Bare whole numbers small enough for degrees would, as codes, lie in the sea within 500 m of 0° N 0° E.
    """
    lat, lon = documents.value(latitude), documents.value(longitude)
    whole = all(text.lstrip("+-").isdecimal() for text in (lat, lon))
    wrapped = len(latitude) > 0
    if whole and (wrapped or abs(int(lat)) > 180 or abs(int(lon)) > 180):
        return coordinates.decode(int(lat), int(lon))
    return Position(float(lat), float(lon))
