"""Whether tests can use ::1."""

import socket


def lack_of_ipv6():
    """The reason to skip a test that needs it, or None."""
    try:
        with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as probe:
            probe.bind(("::1", 0))
    except OSError:
        return "this machine has no address ::1"
    return None
