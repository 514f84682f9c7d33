"""The ISSI's names for subsystems, groups and units, and the IWF's numbers for them."""

import re
from enum import Enum
from typing import NamedTuple

from iwf.adapter import Context, SipUri

DOMAIN = "p25dr"
UNIT_BITS, GROUP_BITS, SYSTEM_BITS = 24, 16, 32
UNITS = range(1, 1 << SYSTEM_BITS + UNIT_BITS)
TALKGROUPS = range(1, 1 << SYSTEM_BITS + GROUP_BITS)

_RFSS = re.compile(rf"[0-9a-f]{{2}}\.([0-9a-f]{{3}})\.([0-9a-f]{{5}})\.{DOMAIN}")
_DIGITS = re.compile(r"[0-9a-fA-F]+")


def system_of(rfss: str) -> int:
    """The WACN and the system, as they begin a SUID or an SGID."""
    if not (match := _RFSS.fullmatch(rfss)):
        raise ValueError(
            f"{rfss!r} is not the name of an RFSS; write RFSS, system and WACN in hex, "
            f"like 01.002.abcde.{DOMAIN}"
        )
    return int(match[2] + match[1], 16)


class Kind(Enum):
    """With the `user` parameter of its URIs, and the hex digits of its IDs."""

    GROUP = "TIA-P25-SG", 12
    UNIT = "TIA-P25-SU", 14


class Party(NamedTuple):
    """A group by its SGID, or a unit by its SUID."""

    kind: Kind
    id: int

    @classmethod
    def read(cls, uri: SipUri | None) -> "Party | None":
        """None for any other address, such as one for supplementary data."""
        if uri and uri.user and _DIGITS.fullmatch(uri.user):
            for kind in Kind:
                user, digits = kind.value
                if len(uri.user) == digits and (uri.params.get("user") or user).upper() == user:
                    return cls(kind, int(uri.user, 16))
        return None

    def uri(self, rfss: str = DOMAIN) -> str:
        user, digits = self.kind.value
        return f"sip:{self.id:0{digits}x}@{rfss};user={user}"


class Numbering:
    """A plain number belongs to the WACN and system of `home`. Any other is a whole SUID or SGID."""

    def __init__(self, context: Context, home: str, default_unit: int) -> None:
        self._context = context
        self._system = system_of(home)
        self._default_unit = default_unit

    def group(self, talkgroup: int) -> Party:
        return Party(Kind.GROUP, self._whole(talkgroup, GROUP_BITS))

    def unit(self, number: int | None) -> Party:
        known = number if number is not None and number in UNITS else self._default_unit
        return Party(Kind.UNIT, self._whole(known, UNIT_BITS))

    def talkgroup_of(self, sgid: int) -> int:
        return sgid if sgid in self._context.talkgroups else self._plain(sgid, GROUP_BITS)

    def number_of(self, suid: int) -> int | None:
        """None for unit 0, which names nobody."""
        if not suid % (1 << UNIT_BITS):
            return None
        return suid if self._context.knows(suid) else self._plain(suid, UNIT_BITS)

    def _whole(self, number: int, bits: int) -> int:
        return number if number >> bits else self._system << bits | number

    def _plain(self, whole: int, bits: int) -> int:
        return whole % (1 << bits) if whole >> bits == self._system else whole
