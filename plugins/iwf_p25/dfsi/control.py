"""The messages of the control service, version 1."""

import struct
from enum import IntEnum
from typing import NamedTuple

VERSION = 1


class Kind(IntEnum):
    CONNECT = 0
    HEARTBEAT = 1
    ACKNOWLEDGEMENT = 2
    SINGLE_BLOCK = 3
    SELECT_CHANNEL = 5
    REPORT_SELECTIONS = 8
    DISCONNECT = 9


class Code(IntEnum):
    """The result in an acknowledgement."""

    GOOD = 0
    REFUSED = 1
    CONNECTED_TO_ANOTHER_HOST = 2
    UNKNOWN_MANUFACTURER = 3
    UNKNOWN_VERSION = 4
    UNKNOWN_FUNCTION = 5
    BAD_PARAMETERS = 6
    BUSY = 7


HEARTBEAT = bytes([Kind.HEARTBEAT, VERSION])
HEAD = 3
"""Bytes of a request that its acknowledgement repeats: number, version and tag."""

_EXPLANATIONS = {code.value: code.name.lower().replace("_", " ") for code in Code}
_ACKNOWLEDGEMENT = struct.Struct(f"!BB{HEAD}sBB")
_CONNECT = struct.Struct("!HIBB")
_CONNECTED = struct.Struct("!xH")


class Acknowledgement(NamedTuple):
    head: bytes
    code: int
    data: bytes

    @property
    def explanation(self) -> str:
        return _EXPLANATIONS.get(self.code, f"result {self.code}")


def write_request(kind: Kind, tag: int, body: bytes = b"") -> bytes:
    return bytes([kind, VERSION, tag]) + body


def connect_body(voice_port: int, ssrc: int, heartbeat: int) -> bytes:
    return _CONNECT.pack(voice_port, ssrc, heartbeat, heartbeat)


def read_voice_port(data: bytes) -> int:
    """From the acknowledgement of a connect."""
    if len(data) < _CONNECTED.size or not (port := _CONNECTED.unpack_from(data)[0]):
        raise ValueError("a connection is accepted without a voice port")
    return int(port)


def write_acknowledgement(request: bytes, code: Code) -> bytes:
    return _ACKNOWLEDGEMENT.pack(Kind.ACKNOWLEDGEMENT, VERSION, request[:HEAD], code, 0)


def read_acknowledgement(message: bytes) -> Acknowledgement:
    if len(message) < _ACKNOWLEDGEMENT.size:
        raise ValueError("an acknowledgement is cut short")
    _, _, head, code, length = _ACKNOWLEDGEMENT.unpack_from(message)
    return Acknowledgement(head, code, message[_ACKNOWLEDGEMENT.size :][:length])
