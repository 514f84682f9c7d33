"""What Twisted's UDP ports do not offer."""

import socket
from contextlib import suppress


def handle_of(port: object) -> socket.socket | None:
    """The system's socket, which a simulated port lacks."""
    get_handle = getattr(port, "getHandle", None)
    return get_handle() if get_handle else None


def widen_buffer(handle: socket.socket | None, size: int) -> None:
    """Make room for datagrams that come while the reactor is busy. Linux grants up to `net.core.rmem_max`."""
    with suppress(OSError):
        if handle and handle.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) < size:
            handle.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
