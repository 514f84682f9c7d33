"""Floor control (TS 24.380, as TS 29.380 uses it)."""

from iwf.floor.controlled import ControlledFloor
from iwf.floor.interface import FloorConnection, TalkerOf
from iwf.floor.open import OpenFloor
from iwf.floor.remote import RemoteFloor
from iwf.floor.roles import Floor, FloorChannel, FloorHandle, LmrParticipant

__all__ = [
    "ControlledFloor",
    "Floor",
    "FloorChannel",
    "FloorConnection",
    "FloorHandle",
    "LmrParticipant",
    "OpenFloor",
    "RemoteFloor",
    "TalkerOf",
]
