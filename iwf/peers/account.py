"""What the SIP layer asks of a peer when a request is challenged, redirected or not recognised."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from iwf.config.signalling import PeerConfig, SipConfig
from iwf.mcx.settings import SETTINGS_EVENT
from iwf.mcx.warnings import warning_codes
from iwf.sip import Request, Response
from iwf.sip.digest import CHALLENGES, Login

# TS 24.379 4.4.2: service authorisation failed, and user unknown to the participating function.
_NOT_KNOWN = {101, 141}


class RegistrationCounts(NamedTuple):
    """How far our users are registered at one peer. `failures` are the first few users, with the reasons."""

    registered: int
    pending: int
    failed: int
    failures: list[tuple[str, str]]


class Registrar(Protocol):
    """Our users' registrations at one peer."""

    @property
    def counts(self) -> RegistrationCounts: ...

    def use(self, user: str) -> bool:
        """Whether it is registered. If not, it now will be."""

    async def register_now(self, user: str, *, again: bool) -> str | None:
        """Without waiting for its turn. Returns why it is not registered."""

    async def in_turn(self, user: str) -> str | None:
        """Wait until it has a binding. Returns why it has none."""

    def were_lost(self) -> None: ...


class PeerAccount:
    """An `iwf.sip.account.Account`. It has a `registrar` while we register at this peer."""

    def __init__(self, config: Callable[[], PeerConfig], own: SipConfig) -> None:
        self.registrar: Registrar | None = None
        self.leaving: dict[str, Login] = {}
        """For the users whose bindings are being removed, perhaps since `register` itself has gone."""
        self._config = config
        self._functions = (own.participating, own.controlling)

    @property
    def has_password(self) -> bool:
        register = self._config().register
        return bool(self.leaving or (register and register.password))

    def login(self, request: Request) -> Login | None:
        config, sender = self._config(), request.from_.uri
        if not config.register:
            return self.leaving.get(sender.text)
        if config.registers and config.register.names_each_user and sender.text in self._functions:
            return None
        return config.register.login(sender.user or "")

    def has_domain(self, name: str) -> bool:
        return name in self._config().domains

    def sending(self, request: Request) -> bool:
        user = self._client(request)
        return bool(user and self.registrar and self.registrar.use(user))

    def is_disowned(self, request: Request, response: Response) -> bool:
        """A refusal that gives another reason, in a warning or a body, is from a server that knows us."""
        if not self._client(request) or response.status not in (*CHALLENGES, 403, 404):
            return False
        codes = set(warning_codes(response.headers))
        return bool(codes & _NOT_KNOWN) or not (codes or response.body)

    async def readmit(self, request: Request, was_registered: bool) -> Response | None:
        """The failure is a passing one, so that an alert is sent again until the cause is mended."""
        user = request.from_.uri.text
        failure = await self.registrar.register_now(user, again=was_registered) if self.registrar else None
        return Response.made_up(503, f"{user} is not registered: {failure}") if failure else None

    def was_forgotten(self) -> None:
        if self.registrar:
            self.registrar.were_lost()

    def _client(self, request: Request) -> str | None:
        """The user whose registration a request needs. The settings are part of registering."""
        if not self.registrar or "P-Preferred-Identity" not in request.headers or request.to.tag:
            return None
        return None if request.headers.get("Event") == SETTINGS_EVENT else request.from_.uri.text
