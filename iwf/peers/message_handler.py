"""Which handler gets a peer's MESSAGE: a table by body type."""

from collections.abc import Mapping

from attrs import define

from iwf.mcx.profiles import SDS_SIGNALLING_TYPE
from iwf.model.identity import McService
from iwf.peers.request import PeerRequest
from iwf.peers.router import Handler


@define(eq=False, repr=False)
class MessageHandler:
    """A MESSAGE goes to the first row whose body type it has. An emergency indicator outranks every row."""

    _emergencies: Handler
    """It also refuses a MESSAGE that matches no row."""
    _by_body_type: Mapping[str, Handler]

    async def handle(self, peer_request: PeerRequest) -> None:
        await self._handler_of(peer_request)(peer_request)

    def _handler_of(self, peer_request: PeerRequest) -> Handler:
        info = peer_request.info
        if info.service is McService.MCDATA:
            # Whatever its indicators, which must end nothing in MCPTT.
            return self._by_body_type[SDS_SIGNALLING_TYPE]
        if info.alert_received or (info.alert, info.emergency, info.imminent_peril) != (None, None, None):
            return self._emergencies
        types = {part.content_type for part in peer_request.request.parts}
        return next((row for kind, row in self._by_body_type.items() if kind in types), self._emergencies)
