"""What an application knows that lets a refused request be sent again."""

from typing import Protocol

from iwf.sip.digest import Login
from iwf.sip.message import Request, Response


class Account(Protocol):
    """Our standing with a peer, for `iwf.sip.retries`."""

    @property
    def has_password(self) -> bool: ...

    def login(self, request: Request) -> Login | None: ...

    def has_domain(self, name: str) -> bool:
        """Whether a request may be redirected to this domain."""

    def sending(self, request: Request) -> bool:
        """A request is about to leave. Returns whether its sender is believed to be registered."""

    def is_disowned(self, request: Request, response: Response) -> bool:
        """Whether the refusal may mean that the sender is not registered."""

    async def readmit(self, request: Request, was_registered: bool) -> Response | None:
        """Register the sender. Returns the request's failure, if that cannot be done."""

    def was_forgotten(self) -> None:
        """A sender that was believed to be registered got through only by registering again."""
