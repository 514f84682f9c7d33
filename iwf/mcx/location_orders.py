"""Requests for a position, and configurations of reporting (TS 24.379 F.3), read by local name."""

import re
from collections.abc import Iterable

from iwf.mcx import documents
from iwf.mcx.documents import Element, EncryptedBody, UnreadableBody, descendants, local_name
from iwf.mcx.location import read_point
from iwf.mcx.profiles import LOCATION_TYPES
from iwf.model.identity import canonical
from iwf.model.location import (
    AreaTrigger,
    Criteria,
    LocationRequest,
    ReportingConfiguration,
    RequestedLocation,
    Trigger,
)
from iwf.sip import Part

LONGEST_ID = 256
_CORNERS = range(3, 16)
_AREAS = {"EnterSpecificAreaType": True, "ExitSpecificAreaType": False}


def read_order(parts: Iterable[Part]) -> LocationRequest | ReportingConfiguration | None:
    """None for a report, or without a location body. Raises `UnreadableBody`."""
    part = next((part for part in parts if part.content_type in LOCATION_TYPES), None)
    if part is None:
        return None
    root = documents.parse(part.content, part.xml_depth)
    if documents.is_encrypted(root):
        raise EncryptedBody("the location body is encrypted")
    for element in root if local_name(root) == "location-info" else ():
        match local_name(element):
            case "request":
                return _request(element, root)
            case "configuration":
                return _configuration(element)
            case "report":
                return None
    raise UnreadableBody("the location body has no request, configuration or report")


def _request(request: Element, root: Element) -> LocationRequest:
    refresh, alias = _find(root, "refresh"), _find(root, "location-of-functional-alias-URI")
    flag = request.get("refresh", "false") if refresh is None else documents.value(refresh) or "true"
    return LocationRequest(
        id=_id(request, "RequestId") or None,
        refresh=flag.strip().lower() in ("true", "1"),
        alias=None if alias is None else canonical(documents.value(alias)) or None,
    )


def _configuration(element: Element) -> ReportingConfiguration:
    return ReportingConfiguration(
        is_update=element.get("ConfigScope", "").strip().lower() == "update",
        normal=_wanted(_find(element, "NonEmergencyLocationInformation")),
        emergency=_wanted(_find(element, "EmergencyLocationInformation")),
        criteria=_criteria(_find(element, "TriggeringCriteria")),
        emergency_criteria=_criteria(_find(element, "EmergencyTriggeringCriteria")),
    )


def _wanted(element: Element | None) -> RequestedLocation | None:
    if element is None:
        return None
    interval = _find(element, "minimumIntervalLength")
    coordinates = _find(element, "GeographicalCoordinate") is not None
    return RequestedLocation(coordinates, 0 if interval is None else _amount(interval))


def _criteria(element: Element | None) -> Criteria | None:
    if element is None:
        return None
    received = _find(element, "LocationConfigurationReceived")
    areas = (_area(_find(element, name), on_entry) for name, on_entry in _AREAS.items())
    return Criteria(
        period=_measured(_find(element, "PeriodicReport")),
        distance=_measured(_find(element, "TravelledDistance")),
        areas=tuple(filter(None, areas)),
        on_configuration=None if received is None else Trigger(_id(received, "TriggerId")),
    )


def _measured(element: Element | None) -> Trigger | None:
    """An amount of 0 switches it off."""
    if element is None or not (amount := _amount(element)):
        return None
    return Trigger(_id(element, "TriggerId"), amount)


def _area(element: Element | None, on_entry: bool) -> AreaTrigger | None:
    """None for an arc, too."""
    if element is None or (polygon := _find(element, "PolygonArea")) is None:
        return None
    corners = [read_point(corner) for corner in descendants(polygon, "Corner")]
    if None in corners or len(corners) not in _CORNERS:
        raise UnreadableBody("a polygon needs 3 to 15 corners, each with its coordinates")
    return AreaTrigger(_id(element, "TriggerId"), on_entry, tuple(filter(None, corners)))


def _amount(element: Element) -> int:
    if not re.fullmatch(r"\+?[0-9]{1,9}", text := documents.value(element)):
        raise UnreadableBody(f"<{local_name(element)}> is not a whole number of up to 9 digits")
    return int(text)


def _id(element: Element, attribute: str) -> str:
    """It is sent back as it came."""
    text = next((text for name, text in element.items() if name.lower() == attribute.lower()), "")
    if len(text) > LONGEST_ID:
        raise UnreadableBody(f"the {attribute} has more than {LONGEST_ID} characters")
    return text


def _find(element: Element, name: str) -> Element | None:
    return next(descendants(element, name), None)
