"""Location reports (TS 24.379 F.3, TS 24.281 F.3), with their coordinates (TS 23.032 6.1)."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from xml.sax.saxutils import quoteattr

from twisted.logger import Logger

from iwf.mcx import documents
from iwf.mcx.documents import Element, UnreadableBody, descendants, local_name
from iwf.mcx.encryption import can_be_encrypted
from iwf.mcx.info import is_info_element
from iwf.mcx.profiles import LOCATION_TYPES, PROFILES, ServiceProfile
from iwf.model.identity import McService
from iwf.model.location import LocationReport
from iwf.model.signals import Location, Position
from iwf.sip import Part

CODES = range(2**24)
_SIGN = 2**23
# A step is about 1e-5 degrees, so six places keep a decoded position within its step.
_PLACES = 6


def encode(position: Position) -> tuple[int, int]:
    """The latitude as sign and magnitude, and the longitude in two's complement."""
    magnitude = min(math.floor(abs(position.lat) * _SIGN / 90), _SIGN - 1)
    longitude = math.floor(position.lon * _SIGN / 180) % len(CODES)
    return magnitude + (_SIGN if position.lat < 0 else 0), longitude


def decode(latitude: int, longitude: int) -> Position:
    """The middle of the square that the codes stand for, which therefore encodes as they did."""
    if latitude not in CODES or longitude not in CODES:
        raise ValueError("a coordinate has more than 24 bits")
    south, magnitude = divmod(latitude, _SIGN)
    steps_east = longitude - len(CODES) if longitude >= _SIGN else longitude
    return Position(
        lat=round((magnitude + 0.5) * 90 / _SIGN, _PLACES) * (-1 if south else 1),
        lon=round((steps_east + 0.5) * 180 / _SIGN, _PLACES),
    )


LARGEST_REPORT = 8192

# A comment, CDATA, a processing instruction, or a line like a multipart delimiter.
_DISGUISE = re.compile(rb"<!|(?s:.)<\?|<\?(?!xml\s)|[\r\n]--")

_log = Logger()


def location_part(service: McService, location: Location | None, in_emergency: bool = True) -> Part:
    """The sender's own report if there is one for this service, or else one of ours."""
    profile = PROFILES[service]
    location = location or Location()
    if location.report and not _is_of_another_service(location.report, profile):
        return Part(profile.location_type, location.report)
    return _report(profile, in_emergency, _current(location.position))


def report_part(report: LocationReport) -> Part:
    """It always has the position's time, since a radio's latest may be old."""
    current = _current(None)
    if fix := report.fix:
        time = f"{datetime.fromtimestamp(fix.date, UTC):%Y-%m-%dT%H:%M:%SZ}"
        current = _current(fix.position, f"<anyExt><locTimestamp>{time}</locTimestamp></anyExt>")
    triggers = "".join(f"<TriggerId>{documents.escaped(each)}</TriggerId>" for each in report.triggers)
    answers = "" if report.request is None else f" ReportID={quoteattr(report.request)}"
    return _report(PROFILES[McService.MCPTT], report.in_emergency, triggers + current, answers)


def _current(position: Position | None, extensions: str = "") -> str:
    if position is None:
        return "<CurrentLocation/>"
    latitude, longitude = encode(position)
    axes = "".join(
        f'<{axis} type="Normal"><threebytes>{code}</threebytes></{axis}>'
        for axis, code in (("longitude", longitude), ("latitude", latitude))
    )
    return f"<CurrentLocation><CurrentCoordinate>{axes}</CurrentCoordinate>{extensions}</CurrentLocation>"


def _report(profile: ServiceProfile, in_emergency: bool, content: str, attributes: str = "") -> Part:
    kind = "Emergency" if in_emergency else "NonEmergency"
    report = f'<Report ReportType="{kind}"{attributes}>{content}</Report>'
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
    return is_standard(root) and documents.is_plain_utf8(content) and can_be_encrypted(root)


def _find_position(root: Element) -> Position | None:
    # Coordinates outside a report are the corners of areas that trigger one.
    report = next(descendants(root, "Report"), None)
    return None if report is None else read_point(report)


def read_point(within: Element) -> Position | None:
    """The first pair of coordinates, if it can be read."""
    for point in within.iter():
        axes = {local_name(axis): axis for axis in point}
        if "latitude" in axes and "longitude" in axes:
            try:
                return _read_axes(axes["latitude"], axes["longitude"])
            except ValueError:
                return None
    return None


def _read_axes(latitude: Element, longitude: Element) -> Position:
    """Codes, unless the numbers can only sensibly be degrees.

    Bare whole numbers small enough for degrees would, as codes, lie in the sea within 500 m of 0° N 0° E.
    """
    lat, lon = documents.value(latitude), documents.value(longitude)
    whole = all(text.lstrip("+-").isdecimal() for text in (lat, lon))
    wrapped = len(latitude) > 0
    if whole and (wrapped or abs(int(lat)) > 180 or abs(int(lon)) > 180):
        return decode(int(lat), int(lon))
    return Position(float(lat), float(lon))


_NAMESPACES = {profile.location_namespace for profile in PROFILES.values()}
# Some parsers refuse a document in which a namespace is no URI.
_PLAIN_NAMESPACE = re.compile(r"[A-Za-z0-9:/._~#?=+-]*")

# The children that each element may have, each name followed by a space. `~` is of another namespace.
_EXTENSIONS = "(~ )*(anyExt )?"
_CELL = "(Ecgi |SaId |MbsfnAreaId |anyExt )?"
_CHILDREN = {
    "location-info": "Report ",
    "Report": f"(TriggerId )*CurrentLocation {_EXTENSIONS}",
    "CurrentLocation": (
        "(CurrentServingEcgi )?(NeighbouringEcgi )*(MbmsSaId )?(MbsfnArea )?"
        f"(CurrentCoordinate )?{_EXTENSIONS}"
    ),
    "CurrentServingEcgi": _CELL,
    "NeighbouringEcgi": _CELL,
    "MbmsSaId": _CELL,
    "MbsfnArea": _CELL,
    "CurrentCoordinate": f"longitude latitude {_EXTENSIONS}",
    "longitude": "threebytes ",
    "latitude": "threebytes ",
    "altitude": "twobytes ",
    "horizontalaccuracy": "onebyteunsignedhalfrange ",
    "verticalaccuracy": "onebyteunsignedhalfrange ",
    "anyExt": ".*",
}
_INTEGERS = {
    "threebytes": CODES,
    "twobytes": range(-(2**15), 2**15),
    "onebyteunsignedhalfrange": range(2**7),
    "SaId": range(2**16),
    "MbsfnAreaId": range(2**8),
}
_TEXTS = {
    "TriggerId": "(?s).*",
    "Ecgi": "[0-9]{6}[01]{28}",
    "locTimestamp": r"[0-9]{4}(-[0-9]{2}){2}T[0-9]{2}(:[0-9]{2}){2}(\.[0-9]+)?(Z|[-+][0-9]{2}:[0-9]{2})?",
}


def is_standard(root: Element) -> bool:
    namespace, name = _split(root)
    if namespace not in _NAMESPACES or name != "location-info":
        return False
    return all(_PLAIN_NAMESPACE.fullmatch(_split(each)[0]) for each in root.iter()) and _conforms(root)


def _split(element: Element) -> tuple[str, str]:
    """The namespace, which may be empty, and the local name."""
    namespace, _, name = element.tag.rpartition("}")
    return namespace[1:], name


def _conforms(element: Element) -> bool:
    name, text = _split(element)[1], element.text or ""
    if name in _CHILDREN:
        return _attributes_conform(name, element) and _children_conform(name, element)
    if name not in _INTEGERS and name not in _TEXTS:
        return True  # Only inside <anyExt>, where later releases add elements.
    if len(element) or element.attrib:
        return False
    if name in _TEXTS:
        return bool(re.fullmatch(_TEXTS[name], text))
    return bool(re.fullmatch(r"\s*-?[0-9]{1,8}\s*", text, re.ASCII)) and int(text) in _INTEGERS[name]


def _attributes_conform(name: str, element: Element) -> bool:
    if name == "Report":
        return element.get("ReportType") in ("Emergency", "NonEmergency")
    return element.get("type", "Normal") == "Normal"


def _children_conform(name: str, element: Element) -> bool:
    namespace = _split(element)[0]
    names = ""
    for child in element:
        its_namespace, its_name = _split(child)
        if not its_namespace or (its_namespace == namespace and not _conforms(child)):
            return False
        names += f"{its_name} " if its_namespace == namespace else "~ "
    loose_text = "".join(text or "" for text in [element.text, *(child.tail for child in element)])
    return not loose_text.strip(" \t\r\n") and bool(re.fullmatch(_CHILDREN[name], names))
