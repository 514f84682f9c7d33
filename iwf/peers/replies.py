"""Replies as SIP responses, and back."""

from collections.abc import Collection

from iwf.mcx.info import Info, UnreadableBody, ValueKind, read_info
from iwf.mcx.warnings import warning, warning_codes, warning_text
from iwf.model.identity import McService
from iwf.model.signals import ACCEPTED, Cause, Outcome, Reply
from iwf.sip import Header, IncomingRequest, Malformed, Part, Response
from iwf.sip.addresses import host_port

PARTIAL_GRANT = 149

_STATUS_AND_WARNING = {
    Cause.NOT_AUTHORISED: (403, None),
    Cause.NOT_A_MEMBER: (403, 116),
    Cause.NOT_AFFILIATED: (403, 120),
    Cause.UNKNOWN_USER: (404, 141),
    Cause.UNKNOWN_GROUP: (404, 163),
    Cause.NO_SUCH_CALL: (404, 137),
    Cause.NO_PRIVATE_CALLS: (403, 107),
    Cause.NOT_CALLABLE: (403, 127),
    Cause.NO_FORCED_ANSWER: (403, 143),
    Cause.INVALID_INDICATORS: (403, 150),
    Cause.BUSY: (486, None),
    Cause.TOO_MANY_PARTICIPANTS: (486, 122),
    Cause.DECLINED: (480, 110),
    Cause.NOBODY_THERE: (480, 112),
    Cause.NO_MEDIA: (488, None),
    Cause.NO_RESOURCES: (500, None),
    Cause.NOT_STORED: (500, None),
}
_CAUSES = {code: cause for cause, (_, code) in _STATUS_AND_WARNING.items() if code}


def indicators(service: McService, reply: Reply, bare: Collection[ValueKind]) -> list[Part]:
    """The body that carries a reply's indicators, if it has any."""
    if (reply.alert, reply.emergency, reply.imminent_peril) == (None, None, None):
        return []
    info = Info(
        service=service, alert=reply.alert, emergency=reply.emergency, imminent_peril=reply.imminent_peril
    )
    return [info.to_part(bare)]


def refusal_of(
    reply: Reply, service: McService, incoming: IncomingRequest, bare: Collection[ValueKind]
) -> tuple[int, list[Header], list[Part]]:
    status, code = _STATUS_AND_WARNING.get(reply.cause or Cause.REMOTE, (480, None))
    headers = explanation(incoming, status, code)
    if status == 500:
        headers.append(("Retry-After", "2"))
    return status, headers, indicators(service, reply, bare)


def explanation(incoming: IncomingRequest, status: int, code: int | None) -> list[Header]:
    """The Warning of a refusal. RFC 3261 13.3.1.3 asks one of every 488."""
    if status == 488 and not code:
        agent = host_port(incoming.path.listener.advertised.host, None)
        return [("Warning", f'305 {agent} "Incompatible media format"')]
    return [warning_for(incoming, code)] if code else []


def warning_for(incoming: IncomingRequest, code: int) -> Header:
    return warning(code, incoming.path.listener.advertised.host)


def reply_of(response: Response) -> Reply:
    """A timeout, a transport failure, 408 and 5xx are worth another try. Any other failure is final."""
    if response.ok and not response.body and "Warning" not in response.headers:
        return ACCEPTED
    try:
        info = read_info(response.parts) or Info(service=McService.MCPTT)
    except (Malformed, UnreadableBody):
        info = Info(service=McService.MCPTT)
    codes = warning_codes(response.headers)
    said = {"alert": info.alert, "emergency": info.emergency, "imminent_peril": info.imminent_peril}
    if response.ok:
        return Reply(Outcome.ACCEPTED, None, None, partial=PARTIAL_GRANT in codes, **said)
    transient = response.status == 408 or 500 <= response.status < 600
    cause = next((_CAUSES[code] for code in codes if code in _CAUSES), Cause.REMOTE)
    outcome = Outcome.UNAVAILABLE if transient else Outcome.REFUSED
    return Reply(outcome, cause, _reason(response), partial=False, **said)


def _reason(response: Response) -> str:
    if response.local:
        return response.reason
    text = warning_text(response.headers)
    reason = f"{response.status} {response.reason}" + (f" ({text})" if text else "")
    return "".join(character for character in reason[:200] if character.isprintable())
