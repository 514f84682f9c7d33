"""Entries of the history as CSV, for `iwf history` and the API."""

import csv
from collections.abc import Iterator
from itertools import chain, islice
from typing import TextIO

from iwf.admin.exchange import Row
from iwf.base.safe_text import spreadsheet_cell

FIELDS = ("at", "event", "user", "group", "actor")
_DETAILS = ("to", "call", "adapter", "unit", "talkgroup", "lat", "lon", "seconds", "state", "reason")
"""What a reviewer sorts and filters by, and so gets a column in CSV."""
_NAMED = {"name": "user", "group_name": "group", "to_name": "to", "actor_name": "actor"}
_SHOWN = ("shown_unit", "shown_talkgroup")
"""These and the names come last in CSV, since scripts count on the places of the other columns."""


def write_csv(entries: Iterator[Row], output: TextIO) -> None:
    first = list(islice(entries, 1))
    writer = csv.writer(output)
    writer.writerow(["id", *FIELDS, *_DETAILS, "detail", *_NAMED, *_SHOWN])
    for entry in chain(first, entries):
        detail = dict(entry["detail"])
        values = [
            entry["id"],
            *(entry[name] for name in FIELDS),
            *(detail.pop(name, None) for name in _DETAILS),
        ]
        fields = entry["detail"] | entry
        names = [entry.get("names", {}).get(fields.get(field)) for field in _NAMED.values()]
        writer.writerow(map(spreadsheet_cell, [*values, detail or None, *names, *map(entry.get, _SHOWN)]))
