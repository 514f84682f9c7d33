"""Every request from a peer gets an answer, whatever goes wrong with it."""

from collections.abc import Awaitable, Callable

from twisted.logger import Logger

from iwf.base.timing import spawn
from iwf.mcx.info import EncryptedBody, UnreadableBody, read_info
from iwf.mcx.presence import read_presence
from iwf.mcx.warnings import NOT_DECRYPTED
from iwf.peers.bodies import warning_for
from iwf.peers.request import PeerRequest
from iwf.sip import Header, IncomingRequest, Malformed
from iwf.sip.syntax import split_params

_log = Logger(namespace="iwf.peers")


def guarded(incoming: IncomingRequest, handle: Callable[[PeerRequest], Awaitable[None]]) -> None:
    """A body that cannot be read is refused, and never taken for one that is absent."""

    async def run() -> None:
        try:
            await handle(PeerRequest(incoming))
        except (UnreadableBody, Malformed) as error:
            incoming.reason, incoming.about = str(error), None
            incoming.respond(*_refusal(incoming, error))
        except Exception:
            request = incoming.request
            _log.failure("{method} could not be handled", method=request.method, call_id=request.call_id)
            incoming.reason = "it could not be handled"
            incoming.respond(500)

    spawn(run())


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
    return (403, [warning_for(incoming, NOT_DECRYPTED)]) if isinstance(error, EncryptedBody) else (400, [])
