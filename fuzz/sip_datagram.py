"""One SIP message in a datagram. What we have read, we can write and read again."""

from contextlib import suppress

from fuzz import sip_messages
from iwf.mcx.headers import is_focus, names_service
from iwf.mcx.warnings import warning_codes, warning_text
from iwf.model.identity import McService
from iwf.sip import Malformed
from iwf.sip.addresses import Address, Via
from iwf.sip.parser import parse_datagram

WORDS = (*sip_messages.WORDS, b'\r\nWarning: 399 a "140 b"')
seeds = sip_messages.messages


def run(data):
    try:
        message = parse_datagram(data)
    except Malformed:
        return
    with suppress(Malformed):
        assert isinstance(message.parts, list)
    headers = message.headers
    is_focus(headers), names_service(headers, McService.MCPTT), warning_codes(headers), warning_text(headers)
    head = message.wire.partition(b"\r\n\r\n")[0]
    assert head.count(b"\r") == head.count(b"\n") == len(headers.without("Content-Length")) + 1
    try:
        again = parse_datagram(message.wire)
    except Malformed as error:
        assert error.status == 513, "only the Content-Length that we add may be one header too many"
        return
    assert (again.wire, again.body, again.cseq) == (message.wire, message.body, message.cseq)
    assert Via.parse(str(message.via)) == message.via
    for address in (message.from_, message.to, *message.addresses("Contact")):
        assert Address.parse(str(address)) == address
