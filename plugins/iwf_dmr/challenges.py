"""Logins that have begun. Anyone can begin one, so they are few, short-lived and kept apart."""

import hmac
import secrets
from collections.abc import Callable

from attrs import define, field

from iwf_dmr.homebrew import digest
from iwf_dmr.link import Remote

LIFETIME = 10.0
MOST = 1024
MAX_FROM_A_HOST = 64


@define
class Challenge:
    repeater_id: int
    until: float
    salt: bytes = field(factory=lambda: secrets.token_bytes(4), repr=False)
    passed: bool = False


class Challenges:
    """One for each address. A host that floods us displaces only its own."""

    def __init__(self, now: Callable[[], float], password: str) -> None:
        self._now = now
        self._password = password
        self._hosts: dict[str, dict[int, Challenge]] = {}
        self._oldest_first: dict[Remote, None] = {}

    def __len__(self) -> int:
        return len(self._oldest_first)

    def issue(self, remote: Remote, repeater_id: int) -> bytes:
        """The salt. A request that was duplicated on its way gets the same one."""
        if known := self.find(remote, repeater_id):
            return known.salt
        self.forget(remote)
        host, port = remote
        if len(self._hosts.get(host, ())) >= MAX_FROM_A_HOST:
            self.forget((host, next(iter(self._hosts[host]))))
        elif len(self) >= MOST:
            self.forget(next(iter(self._oldest_first)))
        challenge = self._hosts.setdefault(host, {})[port] = Challenge(repeater_id, self._now() + LIFETIME)
        self._oldest_first[remote] = None
        return challenge.salt

    def find(self, remote: Remote, repeater_id: int) -> Challenge | None:
        found = self._current(remote)
        return found if found and found.repeater_id == repeater_id else None

    def has_begun(self, remote: Remote) -> bool:
        return self._current(remote) is not None

    def answer(self, remote: Remote, challenge: Challenge, key: bytes) -> bool:
        """Each salt allows one guess."""
        challenge.passed = hmac.compare_digest(key, digest(challenge.salt, self._password))
        if not challenge.passed:
            self.forget(remote)
        return challenge.passed

    def forget(self, remote: Remote) -> None:
        if remote in self._oldest_first:
            host, port = remote
            del self._oldest_first[remote], self._hosts[host][port]
            if not self._hosts[host]:
                del self._hosts[host]

    def _current(self, remote: Remote) -> Challenge | None:
        found = self._hosts.get(remote[0], {}).get(remote[1])
        return found if found and self._now() < found.until else None
