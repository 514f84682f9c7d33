"""What Twisted's UDP ports do not offer."""

import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from iwf.base.slices import SLICE


def handle_of(port: object) -> socket.socket | None:
    """The system's socket, which a simulated port lacks."""
    get_handle = getattr(port, "getHandle", None)
    return get_handle() if get_handle else None


def widen_buffer(handle: socket.SocketType | None, size: int) -> None:
    """Make room for datagrams that come while the reactor is busy. Linux grants up to `net.core.rmem_max`."""
    with suppress(OSError):
        if handle and handle.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) < size:
            handle.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)


def read_in_slices(port: Any, now: Callable[[], float]) -> None:
    """Twisted would read a quarter of a megabyte in one turn, however long each datagram takes."""
    if not handle_of(port):
        return
    read, received, deadline = port.doRead, port.protocol.datagramReceived, 0.0

    def read_for_a_slice() -> None:
        nonlocal deadline
        deadline, port.maxThroughput = now() + SLICE, type(port).maxThroughput
        read()

    def receive(datagram: bytes, address: object) -> None:
        received(datagram, address)
        if now() > deadline:
            port.maxThroughput = 0

    port.doRead, port.protocol.datagramReceived = read_for_a_slice, receive
