"""Every request from a peer gets an answer, whatever goes wrong with it."""

from collections.abc import Awaitable, Callable

from twisted.logger import Logger

from iwf.base.timing import spawn
from iwf.mcx.info import EncryptedBody, Info, UnreadableBody, read_info, read_leniently
from iwf.mcx.presence import read_presence
from iwf.peers.bodies import LONGEST_TEXT, warning_for
from iwf.peers.request import PeerRequest
from iwf.sip import Header, IncomingRequest, Malformed, Request
from iwf.sip.body import salvage
from iwf.sip.syntax import split_params

_MAY_CALL_FOR_HELP = ("MESSAGE", "INVITE", "UPDATE")

_log = Logger(namespace="iwf.peers")


def guarded(
    incoming: IncomingRequest,
    handle: Callable[[PeerRequest], Awaitable[None]],
    record_refusal: Callable[[Info, str], None],
) -> None:
    """A body that cannot be read is refused, and never taken for one that is absent.

    If it may have been a call for help, `record_refusal` gets what can be seen of it, and the reason.
    """

    async def run() -> None:
        try:
            await handle(PeerRequest(incoming))
        except (UnreadableBody, Malformed) as error:
            incoming.respond(*_refusal(incoming, error))
            note_refusal(incoming.request, str(error), record_refusal)
        except Exception:
            request = incoming.request
            _log.failure("{method} could not be handled", method=request.method, call_id=request.call_id)
            if not incoming.answered:
                incoming.respond(500)
                note_refusal(request, "it could not be handled", record_refusal)

    spawn(run())


def note_refusal(request: Request, problem: str, record_refusal: Callable[[Info, str], None]) -> None:
    if seen := possible_call_for_help(request):
        record_refusal(seen, f"this may be a call for help, but {problem[:LONGEST_TEXT]}")


def possible_call_for_help(request: Request) -> Info | None:
    """What can be seen of a request that cannot be taken, unless that shows it to be something else."""
    if request.method not in _MAY_CALL_FOR_HELP:
        return None
    try:
        seen = read_leniently(request.parts)
    except Malformed:
        seen = read_leniently(salvage(request.headers, request.body, request.limits))
    return seen if seen.calls_for_help and not seen.alert_received else None


def objection_to(incoming: IncomingRequest) -> tuple[int, list[Header]] | None:
    """The refusal of an INFO or a NOTIFY that cannot be read. The end of a subscription needs no body."""
    request = incoming.request
    if split_params(request.headers.get("Subscription-State") or "")[0] == "terminated":
        return None
    try:
        (read_presence if request.method == "NOTIFY" else read_info)(request.parts)
    except UnreadableBody as error:
        return _refusal(incoming, error)
    return None


def _refusal(incoming: IncomingRequest, error: Exception) -> tuple[int, list[Header]]:
    method, call_id = incoming.request.method, incoming.request.call_id
    _log.warn("{method} is unreadable: {reason}", reason=str(error), method=method, call_id=call_id)
    return (403, [warning_for(incoming, 140)]) if isinstance(error, EncryptedBody) else (400, [])
