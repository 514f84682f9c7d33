"""The fmtp of a floor control stream (TS 24.380 14)."""

import re
from typing import NamedTuple

# The prose allows priorities up to 255, but the grammar has two digits and starts at 1.
_PRIORITIES_READ = range(256)
_HIGHEST_PRIORITY_SENT = 99
_SSRCS = range(2**32)
_PARAMETER = re.compile(r"(mc_\w+)(?:\s*=\s*([0-9]{1,10})\b)?")


class FloorParameters(NamedTuple):
    """One side's floor control fmtp.

    `ssrc` is for our RTP, and `floor_ssrc` for our floor messages.
    """

    queueing: bool = False
    priority: int | None = None
    granted: bool = False
    implicit_request: bool = False
    ssrc: int | None = None
    floor_ssrc: int | None = None

    @classmethod
    def read(cls, fmtp: str) -> "FloorParameters":
        """Whatever separates the parameters. Unknown and unreadable ones are ignored."""
        found = dict(_PARAMETER.findall(fmtp.lower()))

        def number(name: str, allowed: range) -> int | None:
            return int(found[name]) if found.get(name) and int(found[name]) in allowed else None

        return cls(
            queueing="mc_queueing" in found,
            priority=number("mc_priority", _PRIORITIES_READ),
            granted="mc_granted" in found,
            implicit_request="mc_implicit_request" in found,
            ssrc=number("mc_ssrc", _SSRCS),
            floor_ssrc=number("mc_floor_ssrc", _SSRCS),
        )

    def answer(self, highest_priority: int) -> "FloorParameters":
        """Our answer to these as an offer: nothing that they lack, and no grant or accepted request."""
        return FloorParameters(queueing=self.queueing).asking(min(self.priority or 0, highest_priority))

    def asking(self, priority: int) -> "FloorParameters":
        return self._replace(priority=min(priority, _HIGHEST_PRIORITY_SENT) or None)

    @property
    def fmtp(self) -> str | None:
        flags = {
            "queueing": self.queueing,
            "granted": self.granted,
            "implicit_request": self.implicit_request,
        }
        numbers = {"priority": self.priority, "ssrc": self.ssrc, "floor_ssrc": self.floor_ssrc}
        parameters = [f"mc_{name}" for name, present in flags.items() if present]
        parameters += [f"mc_{name}={number}" for name, number in numbers.items() if number is not None]
        return ";".join(parameters) or None
