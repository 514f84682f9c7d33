"""Blocked radios as rows, and the `{id}` that names a radio in a route."""

import re

from iwf.admin.exchange import ApiError, Row, iso_time
from iwf.config.schema import UserEntry
from iwf.lmr.blocking import Block
from iwf.model.identity import Radio
from iwf.monitor.view import NodeView


def blocked_items(view: NodeView) -> list[Block | UserEntry]:
    """The operators' blocks, newest first, and then the configuration's other entries with `blocked`."""
    blocks = view.blocks.by_operators
    return [
        *reversed(list(blocks.values())),
        *(entry for entry in view.blocks.configured if _radio_of(entry) not in blocks),
    ]


def blocked_row(view: NodeView, item: Block | UserEntry) -> Row:
    block = item if isinstance(item, Block) else None
    radio = item.radio if isinstance(item, Block) else _radio_of(item)
    entry = (
        view.directory.entries.numbered(item.radio.adapter, item.radio.unit)
        if isinstance(item, Block)
        else item
    )
    units = entry.units if entry else None
    attempted = view.blocks.attempted.get(radio) if radio else None
    adapter = radio.adapter if radio else entry and entry.adapter
    return {
        "id": f"{radio.adapter}:{radio.unit}" if radio else None,
        "adapter": adapter,
        "unit": radio.unit if radio else None,
        "units": f"{units[0]}-{units[-1]}" if units else None,
        "user": entry.id if entry else None,
        "operator": block.operator if block else None,
        "since": iso_time(block.since) if block else None,
        "configured": not block or view.blocks.is_configured(block.radio),
        "in_force": not block or adapter in view.links,
        "attempted": None if attempted is None else iso_time(attempted),
    }


def radio_named(target: str) -> Radio:
    if not (match := re.fullmatch("(.+):([0-9]{1,20})", target)):
        raise ApiError(400, "name the radio as ADAPTER:UNIT, like trunk:1004")
    return Radio(match[1], int(match[2]))


def check_possible(view: NodeView, radio: Radio) -> None:
    """A mistake must not pass for a block. 0 stands for the talkers whom a radio system does not name."""
    if radio.adapter not in view.links:
        raise ApiError(400, f"no such adapter; there are {', '.join(view.links) or 'none'}")
    units = view.links[radio.adapter].config.plugin.unit_range
    if radio.unit and radio.unit not in units:
        raise ApiError(400, f"the units of {radio.adapter} go from {units[0]} to {units[-1]}")


def _radio_of(entry: UserEntry) -> Radio | None:
    return None if entry.adapter is None or entry.unit is None else Radio(entry.adapter, entry.unit)
