"""Location requests and configurations as a peer writes them, and reports as it reads them."""

from lxml import etree

from tests.support import wire

TYPE = wire.LOCATION.format("mcptt")
PARIS, PARIS_CODES = {"lat": 48, "lon": 2}, (4473924, 93206)


def body(content):
    return TYPE, f'<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">{content}</location-info>'


def request(id="r1", more=""):
    return body(f'<Request RequestId="{id}">{more}</Request>')


def wanted(kind, interval):
    content = f"<GeographicalCoordinate/><minimumIntervalLength>{interval}</minimumIntervalLength>"
    return f"<{kind}LocationInformation>{content}</{kind}LocationInformation>"


def every(seconds, id="tick"):
    return f'<PeriodicReport TriggerId="{id}">{seconds}</PeriodicReport>'


def configuration(criteria="", interval=1, scope="Full", in_emergency=None):
    content = wanted("NonEmergency", interval) if interval else ""
    content += f"<TriggeringCriteria>{criteria}</TriggeringCriteria>"
    if in_emergency:
        content += (
            f"<anyExt><EmergencyTriggeringCriteria>{in_emergency}</EmergencyTriggeringCriteria></anyExt>"
        )
    return body(f'<Configuration ConfigScope="{scope}">{content}</Configuration>')


def report(message):
    """Its attributes, triggers, time and coordinates."""
    root = etree.fromstring(message.parts[TYPE])
    return {
        **root[0].attrib,
        "triggers": root.xpath("//*[local-name()='TriggerId']/text()"),
        "time": root.xpath("string(//*[local-name()='locTimestamp'])") or None,
        "codes": message.coordinates,
    }
