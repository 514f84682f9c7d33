"""A request and its answer, apart from how they travel."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any
from urllib.parse import parse_qsl, urlencode

from attrs import field, frozen

from iwf.base import exact_json
from iwf.base.clock import iso_time as iso_time
from iwf.config.admin import Role
from iwf.model.identity import canonical

API = "/api/v1"
JSON = "application/json"
RETRY_SOON = {"Retry-After": "2"}

Row = dict[str, Any]

_LATEST_TIME = 253_402_214_400  # The last day of the year 9999.
_MARKUP = ((b"<", rb"\u003c"), (b">", rb"\u003e"), (b"&", rb"\u0026"))


def encode(value: object) -> bytes:
    """JSON on one line of ASCII, which stays text even where something takes it for HTML."""
    encoded = exact_json.dumps(value).encode()
    for character, escape in _MARKUP:
        encoded = encoded.replace(character, escape)
    return encoded


def parse_time(text: str) -> float:
    """ISO 8601, in UTC unless it names an offset, or seconds since 1970. Raises `ValueError`."""
    try:
        moment = datetime.fromisoformat(text) if "-" in text or not _is_number(text) else None
    except ValueError:
        raise ValueError("is not a time; write it like 2026-03-01T14:30:00Z") from None
    seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() if moment else float(text)
    if not 0 <= seconds <= _LATEST_TIME:
        raise ValueError("must lie between the years 1970 and 9999")
    return seconds


def _is_number(text: str) -> bool:
    with suppress(ValueError):
        return math.isfinite(float(text))
    return False


@frozen
class ApiResponse:
    body: bytes
    status: int = 200
    content_type: str = JSON
    headers: Mapping[str, str] = field(factory=dict)


def json_answer(value: object, status: int = 200, headers: Mapping[str, str] | None = None) -> ApiResponse:
    return ApiResponse(encode(value) + b"\n", status, JSON, headers or {})


class ApiError(Exception):
    def __init__(self, status: int, error: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(error)
        self.answer = json_answer({"error": error}, status, headers)


@frozen
class ApiCaller:
    """Who makes a request. `name` is that of the token, and None where there are no tokens."""

    name: str | None
    role: Role


class Query:
    """A request's query. Unknown names are refused, or a mistyped filter would pass for none."""

    def __init__(self, query: bytes, known: Collection[str]) -> None:
        try:
            pairs = [(name, value.strip()) for name, value in parse_qsl(query.decode(), errors="strict")]
        except ValueError:
            raise ApiError(400, "the query is not UTF-8") from None
        self._values = {name: value for name, value in pairs if value}
        if any(name not in known for name, _ in pairs):
            raise ApiError(400, f"unknown parameter; this route takes {', '.join(known) or 'none'}")
        if len(dict(pairs)) < len(pairs):
            raise ApiError(400, "a parameter is given twice")
        if any("\0" in value for value in self._values.values()):
            raise ApiError(400, "a parameter holds a NUL character")

    def text(self, name: str) -> str | None:
        return self._values.get(name)

    def identity(self, name: str) -> str | None:
        return canonical(self._values[name]) if name in self._values else None

    def number(self, name: str, least: int = 0) -> int | None:
        if (text := self.text(name)) is None:
            return None
        if not (text.isascii() and text.isdigit() and len(text) <= 18 and int(text) >= least):
            raise ApiError(400, f"{name} must be a whole number, {least} or more")
        return int(text)

    def time(self, name: str) -> float | None:
        try:
            return parse_time(self._values[name]) if name in self._values else None
        except ValueError as error:
            raise ApiError(400, f"{name} {error}") from None

    def next_page(self, path: str, **changes: int | str) -> dict[str, str]:
        """The header of RFC 8288."""
        return {"Link": f'<{path}?{urlencode({**self._values, **changes})}>; rel="next"'}


@frozen(kw_only=True)
class ApiCall:
    """A request that has been let in. `target` is the `{id}` in its path."""

    caller: ApiCaller
    path: str
    target: str
    query: Query
    body: Row
