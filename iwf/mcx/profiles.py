"""The names in which MCPTT (TS 24.379), MCVideo (TS 24.281) and MCData (TS 24.282) differ."""

from attrs import frozen

from iwf.model.identity import McService


@frozen(kw_only=True)
class ServiceProfile:
    prefix: str
    icsi: str
    feature_tag: str
    info_type: str
    info_namespace: str
    location_type: str
    location_namespace: str
    presence_namespace: str


PROFILES = {
    McService.MCPTT: ServiceProfile(
        prefix="mcptt",
        icsi="urn:urn-7:3gpp-service.ims.icsi.mcptt",
        feature_tag="g.3gpp.mcptt",
        info_type="application/vnd.3gpp.mcptt-info+xml",
        info_namespace="urn:3gpp:ns:mcpttInfo:1.0",
        location_type="application/vnd.3gpp.mcptt-location-info+xml",
        location_namespace="urn:3gpp:ns:mcpttLocationInfo:1.0",
        presence_namespace="urn:3gpp:ns:mcpttPresInfo:1.0",
    ),
    McService.MCVIDEO: ServiceProfile(
        prefix="mcvideo",
        icsi="urn:urn-7:3gpp-service.ims.icsi.mcvideo",
        feature_tag="g.3gpp.mcvideo",
        info_type="application/vnd.3gpp.mcvideo-info+xml",
        info_namespace="urn:3gpp:ns:mcvideoInfo:1.0",
        location_type="application/vnd.3gpp.mcvideo-location-info+xml",
        location_namespace="urn:3gpp:ns:mcvideoLocationInfo:1.0",
        presence_namespace="urn:3gpp:ns:mcvideoPresInfo:1.0",
    ),
    McService.MCDATA: ServiceProfile(
        prefix="mcdata",
        icsi="urn:urn-7:3gpp-service.ims.icsi.mcdata",
        feature_tag="g.3gpp.mcdata",
        info_type="application/vnd.3gpp.mcdata-info+xml",
        info_namespace="urn:3gpp:ns:mcdataInfo:1.0",
        location_type="application/vnd.3gpp.mcdata-location-info+xml",
        location_namespace="urn:3gpp:ns:mcdataLocationInfo:1.0",
        presence_namespace="urn:3gpp:ns:mcdataPresInfo:1.0",
    ),
}

INFO_TYPES = tuple(profile.info_type for profile in PROFILES.values())
# The last is the spelling of the earliest texts.
LOCATION_TYPES = (
    *(profile.location_type for profile in PROFILES.values()),
    "application/vnd.3gpp.location-info+xml",
)
RESOURCE_LIST_TYPE = "application/resource-lists+xml"
SDS_SIGNALLING_TYPE = "application/vnd.3gpp.mcdata-signalling"
SDS_PAYLOAD_TYPE = "application/vnd.3gpp.mcdata-payload"
MIKEY_TYPE = "application/mikey"
PIDF_TYPE = "application/pidf+xml"
FILTER_TYPE = "application/simple-filter+xml"
