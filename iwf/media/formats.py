"""The speech formats that we can carry, and their names in SDP (RFC 4867 8, RFC 3551 6)."""

import re
from enum import StrEnum
from typing import NamedTuple


class Codec(StrEnum):
    AMR_WB = "AMR-WB"
    PCMU = "PCMU"
    PCMA = "PCMA"


class SpeechFormat(NamedTuple):
    """A codec and, for AMR-WB, its packing and the modes allowed (None allows all)."""

    codec: Codec
    octet_aligned: bool = False
    modes: frozenset[int] | None = None

    @property
    def clock_rate(self) -> int:
        return 16000 if self.codec is Codec.AMR_WB else 8000

    @property
    def rtpmap(self) -> str:
        return f"{self.codec}/{self.clock_rate}/1"

    @property
    def fmtp(self) -> str | None:
        if self.codec is not Codec.AMR_WB:
            return None
        parameters = ["octet-align=1"] if self.octet_aligned else []
        if self.modes is not None:
            parameters.append(f"mode-set={','.join(map(str, sorted(self.modes)))}")
        return ";".join([*parameters, "mode-change-capability=2", "max-red=0"])


# By payload type, in our order of preference.
OFFERED = {97: SpeechFormat(Codec.AMR_WB), 0: SpeechFormat(Codec.PCMU), 8: SpeechFormat(Codec.PCMA)}

_STATIC = {0: Codec.PCMU, 8: Codec.PCMA}
_DYNAMIC = range(96, 128)
# RFC 8866 6.6: encoding-name "/" clock-rate [ "/" channels ]
_RTPMAP = re.compile(r"(AMR-WB)/16000(?:/1)?|(PCM[UA])/8000(?:/1)?")
# RFC 4867 8.1: a comma-separated list of the modes 0 to 8
_MODE_SET = re.compile(r"[0-8](,[0-8])*")


def read_format(payload_type: int, rtpmap: str | None, fmtp: str | None) -> SpeechFormat | None:
    """What a payload type stands for, or None if we cannot carry it."""
    if rtpmap is None:
        # Some servers leave out the map of the one codec that MCPTT makes mandatory.
        codec = Codec.AMR_WB if payload_type in _DYNAMIC else _STATIC.get(payload_type)
    else:
        match = _RTPMAP.fullmatch(rtpmap.strip().upper())
        codec = Codec(match[1] or match[2]) if match else None
    if codec is Codec.AMR_WB:
        return _read_amr_wb(fmtp or "")
    return SpeechFormat(codec) if codec else None


def _read_amr_wb(fmtp: str) -> SpeechFormat | None:
    parameters = {}
    for parameter in "".join(fmtp.lower().split()).split(";"):
        name, _, value = parameter.partition("=")
        parameters[name] = value or "1"
    if "interleaving" in parameters or "1" in (parameters.get("crc"), parameters.get("robust-sorting")):
        return None
    modes = parameters.get("mode-set")
    if modes is not None and not _MODE_SET.fullmatch(modes):
        return None
    return SpeechFormat(
        Codec.AMR_WB,
        octet_aligned=parameters.get("octet-align") == "1",
        modes=None if modes is None else frozenset(map(int, modes.split(","))),
    )
