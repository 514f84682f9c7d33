"""Digest authentication, as a server and as a client (RFC 3261 22, RFC 8760, RFC 7616 3.4)."""

import hashlib
import hmac
import re
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from iwf.base.caches import Recent
from iwf.sip.headers import Header
from iwf.sip.message import Message, Request, Response
from iwf.sip.syntax import quoted, split_list, unique, unquoted

ALGORITHMS = {"MD5": "md5", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}
CHALLENGES = (401, 407)
NONCE_LIFETIME = 60.0
MAX_USED_NONCES = 10_000
MAX_REALMS = 4
"""So many hops of one request may each ask for credentials."""

_ANSWERS = {"WWW-Authenticate": "Authorization", "Proxy-Authenticate": "Proxy-Authorization"}
_COUNT = re.compile(r"[0-9A-Fa-f]{1,8}")

Fields = Mapping[str, str]
Login = tuple[str, str]
"""A user name and its password."""


def request_digest(fields: Fields, password: str, method: str) -> str:
    """RFC 7616 3.4.1. Without `qop` it is the older form, which RFC 3261 22.4 keeps."""

    def hashed(*texts: str) -> str:
        return hashlib.new(ALGORITHMS[_algorithm(fields)], _encoded(":".join(texts))).hexdigest()

    counted = ("nonce", "nc", "cnonce", "qop") if "qop" in fields else ("nonce",)
    secret = hashed(fields.get("username", ""), fields.get("realm", ""), password)
    return hashed(secret, *(fields.get(name, "") for name in counted), hashed(method, fields.get("uri", "")))


class Verdict(NamedTuple):
    """The user that a request has proved to be; or else the headers of a 401; or neither, for a 403."""

    user: str | None = None
    challenges: Sequence[Header] = ()


class Verifier:
    """The server (22.2).

    A nonce is signed, and holds its time and the address that it went to. So a challenge leaves no state,
    and only a right answer takes a place in the table that stops it from being used twice.
    """

    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._began = now()
        self._key = secrets.token_bytes(32)
        self._counts = Recent[str, int](now, NONCE_LIFETIME, MAX_USED_NONCES)

    def check(
        self, request: Request, host: str, realm: str, passwords: Mapping[str, str], algorithms: Sequence[str]
    ) -> Verdict:
        """`algorithms` are offered in that order, and no other is taken."""
        for fields in _digests(request, "Authorization"):
            if fields.get("realm") != realm or _algorithm(fields) not in algorithms:
                continue
            user = fields.get("username", "")
            # An unknown user takes the same work and gets the same answer as a wrong password.
            expected = request_digest(fields, passwords.get(user, self._key.hex()), request.method)
            is_right = hmac.compare_digest(expected.encode(), _encoded(fields.get("response", "").lower()))
            if not is_right or user not in passwords:
                return Verdict()
            if self._use(fields, host):
                return Verdict(user)
            return self._challenge(host, realm, algorithms, ", stale=true")
        return self._challenge(host, realm, algorithms, "")

    def _challenge(self, host: str, realm: str, algorithms: Sequence[str], stale: str) -> Verdict:
        nonce = self._signed(f"{int(1000 * (self._now() - self._began))}-{unique()}", host)
        common = f'Digest realm={quoted(realm)}, nonce="{nonce}", qop="auth"{stale}'
        return Verdict(None, [("WWW-Authenticate", f"{common}, algorithm={each}") for each in algorithms])

    def _signed(self, text: str, host: str) -> str:
        return f"{text}-{hmac.digest(self._key, _encoded(f'{text} {host}'), 'sha256').hex()[:32]}"

    def _use(self, fields: Fields, host: str) -> bool:
        """Whether the nonce is ours, young, and new with this count. A count is signed only with qop."""
        nonce, count = fields.get("nonce", ""), fields.get("nc", "") if "qop" in fields else "1"
        if not hmac.compare_digest(_encoded(nonce), _encoded(self._signed(nonce.rpartition("-")[0], host))):
            return False
        age = self._now() - self._began - int(nonce.partition("-")[0]) / 1000
        if age >= NONCE_LIFETIME or not _COUNT.fullmatch(count):
            return False
        if int(count, 16) <= (self._counts.get(nonce) or 0):
            return False
        self._counts.put(nonce, int(count, 16))
        return True


class Authorization:
    """The client (22.2 and 22.3): the credentials of one request, as its challenges come."""

    def __init__(self, user: str, password: str, method: str, uri: str) -> None:
        self._user, self._password, self._method, self._uri = user, password, method, uri
        self._challenges: dict[tuple[str, str], Fields] = {}
        self._counts: dict[tuple[str, str], int] = {}
        self._renewed = False

    def answers(self, response: Response) -> bool:
        """Whether the request is worth sending again. A realm that asks twice has refused the password."""
        offered: dict[tuple[str, str], Fields] = {}
        for asking, answering in _ANSWERS.items() if response.status in CHALLENGES else ():
            for fields in filter(_is_answerable, _digests(response, asking)):
                # RFC 8760 2.4: the topmost that we support.
                offered.setdefault((answering, fields["realm"]), fields)
        if repeated := [fields for key, fields in offered.items() if key in self._challenges]:
            if self._renewed or any(fields.get("stale", "").lower() != "true" for fields in repeated):
                return False
            self._renewed = True
        self._challenges |= offered
        self._counts |= dict.fromkeys(offered, 0)
        return bool(offered) and len(self._challenges) <= MAX_REALMS

    def headers(self) -> list[Header]:
        """For the next try."""
        self._counts = {key: count + 1 for key, count in self._counts.items()}
        return [(key[0], self._answer(fields, self._counts[key])) for key, fields in self._challenges.items()]

    def _answer(self, challenge: Fields, count: int) -> str:
        copied = {name: challenge[name] for name in ("realm", "nonce", "opaque") if name in challenge}
        texts = {"username": self._user, **copied, "uri": self._uri}
        tokens = {"algorithm": _algorithm(challenge)}
        if "qop" in challenge:
            texts["cnonce"] = unique()
            tokens |= {"qop": "auth", "nc": f"{count:08x}"}
        texts["response"] = request_digest(texts | tokens, self._password, self._method)
        written = {name: quoted(text) for name, text in texts.items()} | tokens
        return "Digest " + ", ".join(f"{name}={value}" for name, value in written.items())


def _digests(message: Message, name: str) -> Iterator[Fields]:
    """7.3.1: these headers are never joined with commas, so each line is one challenge or answer."""
    for line in message.headers.lines(name):
        scheme, _, rest = line.replace("\t", " ").partition(" ")
        if scheme.lower() == "digest":
            pairs = (item.partition("=") for item in split_list(rest))
            yield {key.strip().lower(): unquoted(value.strip()) for key, _, value in pairs}


def _algorithm(fields: Fields) -> str:
    return fields.get("algorithm", "MD5").upper()


def _is_answerable(challenge: Fields) -> bool:
    has_auth = "auth" in split_list(challenge.get("qop", "auth").lower())
    return has_auth and _algorithm(challenge) in ALGORITHMS and {"realm", "nonce"} <= challenge.keys()


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")
