"""One of our users as a peer's client: its binding and its service settings (TS 24.379 7.2)."""

import re

from iwf.config.signalling import Register
from iwf.mcx.headers import contact_params
from iwf.mcx.info import Info
from iwf.mcx.settings import SETTINGS_EVENT, settings_part
from iwf.model.identity import McService
from iwf.model.signals import ACCEPTED, Cause, Outcome, Reply, client_id_of
from iwf.peers.bodies import reply_of
from iwf.peers.peer import Peer
from iwf.sip import Contact, Destination, Dialog, Response, Uri
from iwf.sip.dialog import Stack
from iwf.sip.registration import Binding
from iwf.sip.subscription import FOREVER
from iwf.sip.syntax import TOKEN, number

_ENTITY_TAG = re.compile(rf"(?=.{{1,256}}$){TOKEN}")
_NO_SUCH_PUBLICATION = 412
_TAKES_NO_SETTINGS = (405, 489, 501)


class Registration:
    """One user's requests to the registrar and for its settings. They must be made one at a time."""

    __slots__ = ("_binding", "_entity_tag", "_peer", "_stack", "answers_manually", "lifetime", "user")

    def __init__(self, user: str, peer: Peer, stack: Stack) -> None:
        self.user = user
        self.lifetime = 0
        """Seconds for which the binding and the settings hold."""
        self.answers_manually: bool | None = None
        """As last published."""
        self._peer = peer
        self._stack = stack
        self._binding = Binding()
        self._entity_tag: str | None = None

    async def bind(self, register: Register) -> Reply:
        response, self.lifetime = await self._register(register, register.expires)
        if response.ok and not self.lifetime:
            return Reply(Outcome.REFUSED, Cause.REMOTE, "the registrar granted no time")
        return reply_of(response)

    async def unbind(self, register: Register) -> None:
        """The settings end with the registration."""
        await self._register(register, 0)

    async def is_bound(self, register: Register) -> bool | None:
        destination = self._destination(register)
        return await self._binding.is_listed(self._stack, destination, self._name, register.expires)

    async def publish_settings(self, answers_manually: bool) -> Reply:
        self.answers_manually = answers_manually
        response = await self._publish()
        if response.status == _NO_SUCH_PUBLICATION:
            response = await self._publish()
        if response.ok:
            self.lifetime = min(self.lifetime, number(response.headers.get("Expires")) or FOREVER)
        return ACCEPTED if response.status in _TAKES_NO_SETTINGS else reply_of(response)

    async def has_lost_settings(self) -> bool:
        """RFC 3903 6: a server that has restarted no longer knows the entity-tag."""
        return self._entity_tag is not None and (await self._publish()).status == _NO_SUCH_PUBLICATION

    @property
    def _name(self) -> str:
        return Uri.parse(self.user).user or "iwf"

    def _destination(self, register: Register) -> Destination:
        function = Uri.parse(self._peer.config.participating)
        domain = register.registrar or self._peer.config.domains[0]
        uri = f"{'sips' if function.scheme == 'sips' else 'sip'}:{domain}"
        return Destination(uri=uri, from_=self.user, to=self.user, hops=self._peer.hops)

    async def _register(self, register: Register, expires: int) -> tuple[Response, int]:
        instance = f';+sip.instance="<{client_id_of(self.user)}>"'
        contact = Contact(self._name, contact_params(McService.MCPTT, focus=False) + instance)
        return await self._binding.register(self._stack, self._destination(register), contact, expires)

    async def _publish(self) -> Response:
        """Always with the body, since some servers store a refresh's emptiness."""
        peer, client = self._peer, client_id_of(self.user)
        destination, headers = peer.from_client(self.user, McService.MCPTT)
        headers += [("Event", SETTINGS_EVENT), ("Expires", str(FOREVER))]
        headers += [("SIP-If-Match", self._entity_tag)] if self._entity_tag else []
        info = Info(service=McService.MCPTT, request_uri=self.user, client_id=client)
        parts = [
            info.to_part(peer.bare_values),
            settings_part(client, answers_manually=bool(self.answers_manually)),
        ]
        response = await Dialog.towards(self._stack, destination, None).send("PUBLISH", headers, parts)
        if response.ok or response.status == _NO_SUCH_PUBLICATION:
            tag = response.headers.get("SIP-ETag") if response.ok else None
            self._entity_tag = tag if tag and _ENTITY_TAG.fullmatch(tag) else None
        return response
