"""Where the state is kept, if not in a file: the keys `state` and `shard`."""

import re
from typing import Self

from attrs import field, frozen

from iwf.config.faults import FileLocation
from iwf.config.scalars import InvalidSecret

# libpq's grammar, but stricter: there, a bare / or @ in a password makes the rest of it a host or a
# database name, which error messages then quote.
_HOST = r"(?:\[[0-9A-Za-z:.%]+\]|[\w.%-]*)(?::[0-9]{0,5})?"
_PARAMETER = r"[a-z_]+=[^&=]*"
_URL = re.compile(
    rf"(?P<scheme>postgres(?:ql)?://)(?:(?P<user>[^:@/?]*)(?::[^@/]*)?@)?"
    rf"(?P<database>{_HOST}(?:,{_HOST})*(?:/[^@/?]*|(?!.*@)))"
    rf"(?:\?(?P<query>(?:{_PARAMETER}(?:&{_PARAMETER})*)?))?"
)
_BAD_CHARACTER = re.compile(r"[\s\x00-\x1f\ud800-\udfff]|%(?![0-9A-Fa-f]{2})|%00")
_PUBLIC_PARAMETERS = ("host=", "hostaddr=", "port=", "dbname=", "user=", "service=")


@frozen
class DatabaseUrl:
    """A libpq URL. Only `url` holds the password."""

    url: str = field(repr=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        if not text.startswith(("postgresql://", "postgres://")):
            raise InvalidSecret("give the path of a SQLite file, or a URL like postgresql://iwf@db/iwf")
        if _BAD_CHARACTER.search(text) or not _URL.fullmatch(text):
            raise InvalidSecret(
                "write the URL like postgresql://user:password@db1:5432,db2:5432/iwf,"
                " with any space or % @ / & = in the password percent-encoded"
            )
        return cls(text)

    def __str__(self) -> str:
        """Only the parts that say which database it is."""
        parts = _URL.fullmatch(self.url)
        if parts is None:
            return "postgresql://..."
        user = f"{parts['user']}@" if parts["user"] else ""
        query = "&".join(
            pair for pair in (parts["query"] or "").split("&") if pair.startswith(_PUBLIC_PARAMETERS)
        )
        return f"{parts['scheme']}{user}{parts['database']}?{query}".removesuffix("?")


def check_shard(state: object, shard: str | None, place: FileLocation) -> None:
    if shard is not None and not isinstance(state, DatabaseUrl) and place["state"].sound:
        place["shard"].fault("shards share a database, so state must be a postgresql:// URL")
