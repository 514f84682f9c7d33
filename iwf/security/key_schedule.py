"""Which of a group's delivered keys are in force at a time (TS 33.180 5.7, E.6)."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from iwf.security.key_parameters import KeyParameters, KeyStatus
from iwf.security.keys import Key
from iwf.security.kms import written_time

GRACE = 60
"""Seconds for which an expired key is still received under, since clocks differ."""
NOTICE = 7 * 86400
"""Seconds before keys run out from which operators are warned. A usual key period is only 30 days."""


class KeysInForce(NamedTuple):
    sending: Key | None = None
    accepted: tuple[Key, ...] = ()


class KeySchedule:
    """One key document's keys. Of two with the same activation, the later in the document is the newer.

    Alea's GMKs have the status 0, which means revoked. So it is believed only beside a key with another.
    """

    def __init__(self, delivered: Iterable[tuple[Key, KeyParameters]] = ()) -> None:
        keys = sorted(delivered, key=lambda each: each[1].activation)
        self._lacks_status = bool(keys) and not any(parameters.status for _, parameters in keys)
        revoked = {
            key.id for key, about in keys if not (self._lacks_status or about.status & KeyStatus.VALID)
        }
        self.keys = [(key, parameters) for key, parameters in keys if key.id not in revoked]

    def at(self, now: float) -> KeysInForce:
        """We send under the newest that is active, and receive under any that has not expired."""
        active = [key for key, about in self.keys if about.activation <= now < about.expiry]
        accepted = [key for key, about in reversed(self.keys) if now < about.expiry + GRACE]
        return KeysInForce(active[-1] if active else None, tuple(accepted))

    def next_change(self, now: float) -> float:
        times = (at for _, each in self.keys for at in (each.activation, each.expiry, each.expiry + GRACE))
        return min((at for at in times if at > now), default=math.inf)

    def covered_until(self, now: float) -> float:
        """The first time from now on at which there is no key to send under."""
        for _, about in self.keys:
            if about.activation <= now < about.expiry:
                now = about.expiry
        return now

    def warnings(self, now: float) -> Iterator[str]:
        """Each follows the group's name."""
        if (until := self.covered_until(now)) == now:
            yield "has no key in force, so no speech is sent to its MCPTT users"
        elif until < now + NOTICE:
            yield f"has no key from {written_time(until)}; get a new key document before then"
        if self._lacks_status:
            yield "has keys with the status 0, which may mean revoked; they are used, so ask their sender"
