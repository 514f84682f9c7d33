"""Value types for configuration keys."""

from typing import Literal, Self
from urllib.parse import urlsplit

from attrs import frozen


@frozen
class SocketAddress:
    """A transport, host and port, such as `udp://127.0.0.1:5060` or `tcp://[::1]:7000`."""

    transport: Literal["udp", "tcp"]
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        problem = ValueError(
            f"{text!r} is not an address; write it like udp://127.0.0.1:5060 or tcp://[::1]:7000"
        )
        try:
            url = urlsplit(text.strip())
            host, port = url.hostname, url.port
        except ValueError:
            raise problem from None
        extras = url.path.strip("/") or url.query or url.fragment or "@" in url.netloc
        if url.scheme not in ("udp", "tcp") or not host or port is None or extras:
            raise problem
        return cls("udp" if url.scheme == "udp" else "tcp", host, port)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.transport}://{host}:{self.port}"
