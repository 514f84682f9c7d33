"""Feature tags (RFC 3840, RFC 3841, TS 24.229 7.9.2), and the body types that we read."""

import re
from functools import cache
from urllib.parse import quote, unquote

from iwf.mcx.profiles import (
    FILTER_TYPE,
    INFO_TYPES,
    LOCATION_TYPES,
    PIDF_TYPE,
    PROFILES,
    RESOURCE_LIST_TYPE,
    SDS_PAYLOAD_TYPE,
    SDS_SIGNALLING_TYPE,
)
from iwf.mcx.regroup import REGROUP_TYPE
from iwf.model.identity import McService
from iwf.sip import Headers

__all__ = [
    "BODY_TYPES",
    "INFO_PACKAGE",
    "INFO_TYPES",
    "accept_contact",
    "contact_params",
    "for_short_data",
    "icsi",
    "is_focus",
    "names_service",
]

INFO_PACKAGE = "g.3gpp.mcptt-info"
BODY_TYPES = (
    *INFO_TYPES,
    *LOCATION_TYPES,
    RESOURCE_LIST_TYPE,
    PIDF_TYPE,
    FILTER_TYPE,
    REGROUP_TYPE,
    SDS_SIGNALLING_TYPE,
    SDS_PAYLOAD_TYPE,
)

# What surrounds a Contact's own parameters: quoted strings, and the URI in its brackets.
_QUOTED_OR_URI = re.compile(r'"(?:[^"\\]|\\.)*"?|<[^>]*>?')
_ISFOCUS = re.compile(r";\s*isfocus\s*(?:[;,]|$)", re.IGNORECASE)


def icsi(service: McService) -> str:
    """The service's identifier as P-Asserted-Service and P-Preferred-Service carry it."""
    return PROFILES[service].icsi


@cache
def _tags(service: McService) -> tuple[str, str]:
    return f";+{PROFILES[service].feature_tag}", f';+g.3gpp.icsi-ref="{quote(icsi(service))}"'


def accept_contact(service: McService, *, both: bool) -> list[tuple[str, str]]:
    """The line for the ICSI, after one for the service's feature tag if `both`."""
    feature_tag, icsi_tag = _tags(service)
    tags = [feature_tag, icsi_tag] if both else [icsi_tag]
    return [("Accept-Contact", f"*{tag};require;explicit") for tag in tags]


def for_short_data(headers: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Those of MCData, with the ICSI and the feature tag of its short data service (TS 24.282 9.2.2)."""
    of_service = ("Accept-Contact", "P-Asserted-Service", "P-Preferred-Service")
    return [
        (name, value.replace(".mcdata", ".mcdata.sds") if name in of_service else value)
        for name, value in headers
    ]


def contact_params(service: McService, *, focus: bool) -> str:
    """What follows the `>` of our Contact."""
    return "".join(_tags(service)) + (";isfocus" if focus else "")


def names_service(headers: Headers, service: McService) -> bool:
    """Whether Accept-Contact has the ICSI, however it is escaped, quoted or run together with others."""
    return any(icsi(service) in unquote(value).lower() for value in headers.values("Accept-Contact"))


def is_focus(headers: Headers) -> bool:
    """Whether the Contact is a controlling function's (RFC 4579)."""
    return any(_ISFOCUS.search(_QUOTED_OR_URI.sub("", value)) for value in headers.values("Contact"))
