"""XML, read as each kind of body in turn. What we have read, we can write and read again."""

from contextlib import suppress

from attrs import evolve
from lxml import etree

from fuzz.inputs import dialects
from iwf.adapter import Position
from iwf.mcx.alias_presence import AliasPresence, read_alias_presence
from iwf.mcx.client_presence import ClientPresence, read_client_presence
from iwf.mcx.info import Info, UnreadableBody, read_info
from iwf.mcx.location import location_part, read_location, report_part
from iwf.mcx.location_orders import read_order
from iwf.mcx.presence import Presence, read_presence
from iwf.mcx.profiles import INFO_TYPES, LOCATION_TYPES, PIDF_TYPE, RESOURCE_LIST_TYPE
from iwf.mcx.regroup import REGROUP_TYPE, read_regroup, regroup_part
from iwf.mcx.resource_list import read_recipients, recipients_part
from iwf.model.identity import McService
from iwf.model.location import LocationReport, LocationRequest, ReportingConfiguration
from iwf.model.regroup import RegroupRequest
from iwf.model.signals import Location
from iwf.sip import Part
from iwf.store.encoding import decode, encode

WORDS = (
    *(
        b"<![CDATA[",
        b"]]>",
        b"<!--",
        b"-->",
        b"<?a ?>",
        b"&#13;",
        b"&#x85;",
        b"&lt;",
        b"&amp;",
        b"%41",
        b"&e;",
    ),
    *(b'<!DOCTYPE a [<!ENTITY e "true">]>', b' xmlns=""', b' xmlns:a="b"', b"a:", b' type="Encrypted"'),
    *(
        b"<EncryptedData/>",
        b"<anyExt>",
        b"</anyExt>",
        b"<a/>",
        b"ISO-8859-1",
        b"\xef\xbb\xbf",
        b"nan",
        b"1e9",
    ),
)
_USER = "sip:a@example.org"
_CORNERS = "".join(
    f"<Corner><longitude>{n}.5</longitude><latitude>{n * n}.5</latitude></Corner>" for n in range(3)
)
_ORDERS = (
    f'<Request RequestId="1"><refresh>true</refresh><location-of-functional-alias-URI>{_USER}'
    "</location-of-functional-alias-URI></Request>",
    '<Configuration ConfigScope="Update"><NonEmergencyLocationInformation><GeographicalCoordinate/>'
    "<minimumIntervalLength>5</minimumIntervalLength></NonEmergencyLocationInformation><TriggeringCriteria>"
    '<PeriodicReport TriggerId="a">9</PeriodicReport><TravelledDistance TriggerId="b">9</TravelledDistance>'
    f'<ExitSpecificAreaType TriggerId="c"><PolygonArea>{_CORNERS}</PolygonArea></ExitSpecificAreaType>'
    "</TriggeringCriteria></Configuration>",
)


def run(data):
    _stable(data, INFO_TYPES[0], read_info, Info.to_part)
    _stable(data, RESOURCE_LIST_TYPE, read_recipients, recipients_part)
    _stable(data, PIDF_TYPE, read_presence, lambda presence: presence.to_part(McService.MCPTT))
    _stable(data, PIDF_TYPE, read_client_presence, lambda presence: presence.to_part(McService.MCPTT))
    _stable(data, REGROUP_TYPE, read_regroup, regroup_part)
    _aliases(data)
    _order(data)
    if location := read_location([Part(LOCATION_TYPES[0], data)]):
        for service in McService:
            passed_on = location_part(service, location)
            assert etree.QName(etree.fromstring(passed_on.content)).localname == "location-info"
            again = read_location([passed_on])
            assert (again.position is None) == (location.position is None)


def _aliases(data):
    with suppress(UnreadableBody):
        first = read_alias_presence([Part(PIDF_TYPE, data)])
        assert read_alias_presence([Part(PIDF_TYPE, data)], is_notice=True) in (first, None)
        assert len(first.holdings) == len(set(first.holdings))


def _order(data):
    """A request's ID goes back unchanged, and a configuration can be stored and applied."""
    order = None
    with suppress(UnreadableBody):
        order = read_order([Part(LOCATION_TYPES[0], data)])
    if isinstance(order, LocationRequest):
        report = report_part(LocationReport(fix=None, request=order.id))
        assert etree.fromstring(report.content)[0].get("ReportID") == order.id
    elif order:
        assert decode(encode(order), ReportingConfiguration) == order
        for area in order.criteria.areas if order.criteria else ():
            assert not area.fires(area.corners[0], area.corners[0])


def _stable(data, content_type, read, write):
    first = None
    with suppress(UnreadableBody):
        first = read([Part(content_type, data)])
    if first is not None:
        assert read([write(first)]) == first


def seeds():
    info = Info(service=McService.MCPTT, session_type="chat", calling_user=_USER, alert=True, org="Müller")
    parts = [
        info.to_part(),
        evolve(info, service=McService.MCVIDEO, alias=_USER, client_id="a", emergency=False).to_part(),
        location_part(McService.MCPTT, Location(Position(-53.5, 10))),
        regroup_part(RegroupRequest(create=True, id=_USER, preconfigured=_USER, users=(_USER,))),
        recipients_part([_USER, "tel:+1"]),
        Presence(group=_USER, clients={_USER: ("a", "b")}, publication="p").to_part(McService.MCPTT, 0),
        ClientPresence(user=_USER, clients={"urn:uuid:a": (_USER, "tel:+1")}).to_part(McService.MCPTT),
        AliasPresence(entity=_USER, holdings=(("tel:+1", _USER),), take_over=True, publication="p").to_part(),
    ]
    ours = [part.content for part in parts]
    ours += [f"<location-info>{each}</location-info>".encode() for each in _ORDERS]
    return [*ours, *(each.decode().encode("utf-16") for each in ours), *dialects("**/*.xml")]
