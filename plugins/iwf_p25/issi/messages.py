"""What the ISSI adds to SIP: the Priority header, warnings, parameter bodies and its one codec."""

import re
from enum import Enum
from typing import NamedTuple

from iwf.adapter import SdpAudio, SipMessage
from iwf_p25.issi.packets import PAYLOAD_TYPE

PARAMETERS, SDP, _UNTYPED = "application/x-tia-p25-issi", "application/sdp", "text/plain"
BODY_TYPES = (SDP, PARAMETERS, _UNTYPED)
BOUNDARY = "P25 ISSI body boundary"
"""NIST's emulator splits a body at these words, whatever its Content-Type says."""
ACCEPT = ("Accept", f"{SDP};level=1,{PARAMETERS}")

FORMATS = {PAYLOAD_TYPE: "X-TIA-P25-IMBE/8000"}
_FULL_RATE = ("x-tia-p25-imbe", "x-tia-p25-fullrate", "")

Bodies = list[tuple[str, bytes]]

_LONG_NAMES = {"r-f": "r-force", "c-prf": "c-pref"}
_WARNING = re.compile(r'TIA-P25-ISSI-([0-9A-F]{1,2})\s*:\s*([^"]*)', re.IGNORECASE)


class Priority(NamedTuple):
    """Of a call. Of two INVITEs that cross, the greater stands."""

    emergency: bool
    level: int = 4

    @classmethod
    def of(cls, message: SipMessage) -> "Priority | None":
        if (text := message.header("Priority")) is None:
            return None
        level, *flags = [each.strip().lower() for each in text.split(";")]
        return cls("e" in flags, int(level)) if re.fullmatch("[0-9]{1,2}", level) else cls("e" in flags)

    @property
    def header(self) -> tuple[str, str]:
        return "Priority", f"{self.level};{'e' if self.emergency else 'a'}"


def is_emergency(message: SipMessage) -> bool:
    return bool((priority := Priority.of(message)) and priority.emergency)


class Cause(Enum):
    """A refusal: its status, the code in its Warning header, and our words for it."""

    NO_RTP = 606, 0x0A, "No RTP resource"
    CALLER_NOT_ALLOWED = 403, 0x16, "Calling unit not allowed"
    UNIT_MAY_NOT_REGISTER = 403, 0x18, "Unit may not register"
    GROUP_NOT_REGISTERED = 403, 0x19, "Group not registered"
    UNKNOWN_CALLED_UNIT = 404, 0x1F, "Unknown called unit"
    UNKNOWN_GROUP = 404, 0x21, "Unknown target group"
    CALLED_NOT_REGISTERED = 403, 0x15, "Called unit not registered"
    CALLED_NOT_HERE = 404, 0x23, "Called unit not registered here"
    COLLISION = 603, 0x28, "Colliding call"
    BUSY = 486, 0x29, "Called unit busy"
    DECLINED = 486, 0x2A, "Called unit refuses the call"

    @classmethod
    def of(cls, response: SipMessage) -> "Cause | None":
        match = _WARNING.search(response.header("Warning") or "")
        return next((cause for cause in cls if match and cause.value[1] == int(match[1], 16)), None)

    @property
    def status(self) -> int:
        return self.value[0]

    def header(self, rfss: str) -> tuple[str, str]:
        return "Warning", f'399 {rfss} "TIA-P25-ISSI-{self.value[1]:X}:{self.value[2]}"'


def explain(response: SipMessage) -> str:
    """A refusal, for the operator."""
    if response.source is None:
        return "no answer"
    match = _WARNING.search(response.header("Warning") or "")
    return f"{response.status} {response.reason}" + (f" ({match[1]}: {match[2].strip()})" if match else "")


def read_parameters(message: SipMessage) -> dict[str, str]:
    """By their long names, for those that we use."""
    body = message.body(PARAMETERS) or message.body(_UNTYPED) or b""
    lines = (line.partition(":") for line in body.decode("latin-1").lower().splitlines())
    return {
        _LONG_NAMES.get(name.strip(), name.strip()): value.strip() for name, colon, value in lines if colon
    }


def parameters(*lines: str) -> Bodies:
    return [(PARAMETERS, "".join(f"{line}\r\n" for line in lines).encode())]


def read_audio(message: SipMessage) -> SdpAudio | None:
    """None without SDP. Raises `ValueError` if it has no full-rate speech."""
    untyped = message.body(_UNTYPED) or b""
    if not (sdp := message.body(SDP) or (untyped if untyped.startswith(b"v=") else None)):
        return None
    audio = SdpAudio.read(sdp)
    name = audio.formats.get(PAYLOAD_TYPE)
    if audio.port and (name is None or name.partition("/")[0].lower() not in _FULL_RATE):
        raise ValueError(f"the SDP has no full-rate speech as payload type {PAYLOAD_TYPE}")
    return audio


def expires_of(message: SipMessage) -> int | None:
    text = (message.header("Expires") or "").strip()
    return int(text) if re.fullmatch("[0-9]{1,10}", text) else None
