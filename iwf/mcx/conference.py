"""Conference state documents (RFC 4575 5, TS 24.379 6.3.3.4). We write them, and read none."""

from collections.abc import Iterable
from xml.sax.saxutils import quoteattr

from iwf.mcx import documents
from iwf.sip import Part

CONFERENCE_EVENT = "conference"
CONFERENCE_TYPE = "application/conference-info+xml"
_NAMESPACE = "urn:ietf:params:xml:ns:conference-info"


def user_element(user: str, *, is_present: bool) -> str:
    """A participant has exactly one endpoint. One who has left is named only in a partial document."""
    entity = f"entity={quoteattr(user)}"
    if not is_present:
        return f'<user {entity} state="deleted"/>'
    return f"<user {entity}><endpoint {entity}><status>connected</status></endpoint></user>"


def conference_part(group: str, version: int, users: Iterable[str], *, is_full: bool) -> Part:
    """`users` are from `user_element`, so that each is written once for all the subscribers."""
    state = "full" if is_full else "partial"
    content = f'<users state="{state}">{"".join(users)}</users>'
    attributes = f' entity={quoteattr(group)} state="{state}" version="{version}"'
    return Part(CONFERENCE_TYPE, documents.written(_NAMESPACE, "conference-info", content, attributes))
