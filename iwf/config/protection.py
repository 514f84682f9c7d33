"""The keys under a peer's `protection`, and a group's `gmk`."""

import re
from functools import partial
from typing import Annotated, Literal

from attrs import field, frozen

from iwf.config.scalars import InvalidSecret
from iwf.security.keys import ID_SIZE, KEY_SIZE, Key

MAX_GROUP_KEYS = 16


def _hex(octets: int, text: str) -> str:
    digits = re.sub(r"[\s:]", "", text).lower().removeprefix("0x")
    if not re.fullmatch(f"[0-9a-f]{{{2 * octets}}}", digits):
        raise InvalidSecret(f"must be {2 * octets} hexadecimal digits")
    return digits


@frozen(kw_only=True)
class KeyEntry:
    key: Annotated[str, partial(_hex, KEY_SIZE)] = field(repr=False)
    id: Annotated[str, partial(_hex, ID_SIZE)]
    rand: Annotated[str, partial(_hex, KEY_SIZE)] = field(repr=False)

    @property
    def value(self) -> Key:
        return Key(key=bytes.fromhex(self.key), id=bytes.fromhex(self.id), rand=bytes.fromhex(self.rand))


def check_group_keys(_: object, __: object, keys: tuple[KeyEntry, ...]) -> None:
    if len(keys) > MAX_GROUP_KEYS:
        raise ValueError(f"must have at most {MAX_GROUP_KEYS} keys")
    if len({key.id for key in keys}) < len(keys):
        raise ValueError("must have a different id for each key")


@frozen(kw_only=True)
class Protection:
    """What is protected between us and one peer (TS 33.180 9)."""

    spk: KeyEntry | None = None
    xml: tuple[Literal["encrypt", "sign"], ...] = ("encrypt", "sign")
    floor: bool = True
    our_id: str | None = None
    """Whose ID enters the XML keys of what we send. By default, the identity that sends it."""
    their_id: str | None = None
