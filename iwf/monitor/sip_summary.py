"""The little that a ladder needs to know of a SIP message."""

from contextlib import suppress
from sys import intern, maxsize

from attrs import define

from iwf.mcx.info import Info, read_info
from iwf.mcx.presence import read_presence
from iwf.mcx.resource_list import read_recipients
from iwf.model.identity import canonical
from iwf.peers.request import sender_by_headers
from iwf.sip import Request
from iwf.sip.limits import SipLimits
from iwf.sip.parser import parse_datagram

LONGEST_TEXT = 256

# What is in the trace has been through the configured limits already.
_ANY_SIZE = SipLimits(message_size=maxsize, headers=maxsize, body_parts=maxsize - 1)


@define(eq=False)
class SipSummary:
    """One SIP message in brief.

    `status` is None for a request. Only a request has the fields after `reason`.
    """

    call_id: str
    number: int
    method: str
    status: int | None = None
    reason: str = ""
    in_dialog: bool = False
    info: Info | None = None
    sender: str | None = None
    """As the headers have it."""
    target: str | None = None
    """A group or a user."""


def gist_of(wire: bytes) -> SipSummary | None:
    """None for our answer to a request that was itself unreadable."""
    try:
        message = parse_datagram(wire, _ANY_SIZE)
    except ValueError:
        return None
    sip_summary = SipSummary(message.call_id, message.cseq.number, intern(message.cseq.method))
    if isinstance(message, Request):
        _read_request(message, sip_summary)
    else:
        sip_summary.status, sip_summary.reason = message.status, message.reason[:LONGEST_TEXT]
    return sip_summary


def _read_request(request: Request, sip_summary: SipSummary) -> None:
    sip_summary.sender = sender_by_headers(request) or None
    sip_summary.in_dialog = bool(request.to.tag)
    target = request.uri
    # A request that was refused for its body is shown with as much as can be read.
    with suppress(ValueError):
        sip_summary.info = info = read_info(request.parts)
        if info and (addressed := info.request_uri or info.called_party):
            target = addressed
        elif recipients := read_recipients(request.parts):
            target = recipients[0]
        elif presence := read_presence(request.parts):
            target = presence.group
    sip_summary.target = canonical(target)[:LONGEST_TEXT]
