"""The keys under a peer's `dialect`, and the presets that `like` names."""

from collections.abc import Mapping
from typing import Any, Literal

from attrs import evolve, frozen

from iwf.config.document import Node
from iwf.config.faults import FileLocation
from iwf.config.reader import Reader, Values
from iwf.mcx.floor import OptionalField
from iwf.mcx.info import ValueKind


@frozen(kw_only=True)
class Dialect:
    """How a peer departs from the standard, where we could not allow for that in every peer."""

    like: Literal["vectorcore", "mcop", "openmcx"] | None = None
    bare_values: tuple[ValueKind, ...] = ()
    omit_floor_fields: tuple[OptionalField, ...] = ()
    confirms_cancellation: bool = True
    cancels_for_others: bool = True
    reads_alerts_in_calls: bool = True
    floor_ssrc: bool = False
    reads_mikey_uids: bool = True


_PRESETS: Mapping[str | None, Mapping[str, Any]] = {
    "vectorcore": {
        "bare_values": ("booleans", "strings"),
        "confirms_cancellation": False,
        "cancels_for_others": False,
        "reads_alerts_in_calls": False,
    },
    "mcop": {"omit_floor_fields": ("alias", "location")},
    "openmcx": {"floor_ssrc": True, "reads_mikey_uids": False},
}


def read_dialect(reader: Reader, node: Node, place: FileLocation) -> Dialect:
    """A key that is written wins over the preset, even with its default value."""
    written: Values = {}
    dialect: Dialect = reader.record(Dialect, reader.entries(node, place), place, values=written)
    return evolve(dialect, **{**_PRESETS.get(dialect.like, {}), **written})
