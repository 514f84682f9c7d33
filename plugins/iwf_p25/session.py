"""The messages that a peer and the hub exchange about themselves."""

import json
from enum import IntEnum
from hashlib import sha256

EMPTY = b"\x00"
"""The whole of a ping, and of a leave."""

ACTIVE_TALKGROUPS = 2
UNAUTHORISED = 3
PASSING_REFUSALS = (0, 2)
"""These are about one packet, and leave the login as it is."""

_REFUSALS = (
    "it gives no reason",
    "P25 is switched off there",
    "it found a packet illegal",
    "we are not authorised",
    "it has lost track of our login",
    "it does not accept our configuration",
    "it has reset this peer",
    "this peer_id is not on its list",
    "it is full",
    "this peer_id is logged in already",
)
_STOP = 1


class Announcement(IntEnum):
    """Sub-functions."""

    AFFILIATION = 0
    REGISTRATION = 1


def login(peer_id: int) -> bytes:
    return b"RPTL" + peer_id.to_bytes(4)


def authentication(peer_id: int, salt: bytes, password: str) -> bytes:
    return b"RPTK" + peer_id.to_bytes(4) + sha256(salt + password.encode()).digest()


def configuration(identity: str, software: str) -> bytes:
    described = json.dumps({"identity": identity, "software": software}, separators=(",", ":"))
    return b"RPTC" + bytes(4) + described.encode()


def registration(unit: int) -> bytes:
    return unit.to_bytes(3)


def affiliation(unit: int, talkgroup: int) -> bytes:
    return unit.to_bytes(3) + talkgroup.to_bytes(3)


def stop(site: int, destination: int) -> bytes:
    """In-call control, REJECT_TRAFFIC. The last byte is DMR's slot."""
    return bytes(6) + site.to_bytes(4) + bytes([_STOP]) + destination.to_bytes(3) + bytes(1)


def read_salt(message: bytes) -> bytes:
    return _field(message, 6, 4)


def read_refusal(message: bytes) -> int:
    return int.from_bytes(_field(message, 10, 2))


def explain_refusal(reason: int) -> str:
    return _REFUSALS[reason] if reason < len(_REFUSALS) else f"reason {reason}"


def read_list(kind: int, message: bytes) -> list[int]:
    """The IDs of radios or of talkgroups. A talkgroup's entry ends in a byte of flags."""
    size = 4 if kind < ACTIVE_TALKGROUPS else 5
    entries = _field(message, 10, size * int.from_bytes(_field(message, 6, 4)))
    return [int.from_bytes(entries[at : at + 4]) for at in range(0, len(entries), size)]


def read_stop(message: bytes) -> int | None:
    """The destination to which we must stop transmitting. None for any other command."""
    command = _field(message, 10, 4)
    return int.from_bytes(command[1:]) if command[0] == _STOP else None


def _field(message: bytes, offset: int, size: int) -> bytes:
    if len(message) < offset + size:
        raise ValueError("the hub's message is cut short")
    return message[offset : offset + size]
