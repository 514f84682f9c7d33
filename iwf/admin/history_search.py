"""What a person's search of the history asks for: the words, and the radio that a number stands for."""

import re

from attrs import evolve

from iwf.directory import Directory
from iwf.model.identity import Radio
from iwf.store import HistoryFilter, RadioFilter
from iwf.store.history import WORD

MAX_WORDS = 20

_NUMBER = "(?:0x)?[0-9a-f]{1,18}"
_UNIT = re.compile(rf'(?<!\S)unit[ =:]+({_NUMBER})(?!\S)(?=(?:[^"]*"[^"]*")*[^"]*$)', re.IGNORECASE)


def with_radio(
    where: HistoryFilter, unit: int | None, adapter: str | None, directory: Directory | None
) -> HistoryFilter:
    """A search for a number alone, or with `unit` before it, is for that radio. Raises `ValueError`.

    Without a `directory`, entries that lack their unit are found only beside those that have it.
    """
    text = (where.text or "").strip()
    if len(WORD.findall(text)) > MAX_WORDS:
        raise ValueError(f"a search may have {MAX_WORDS} words")
    if unit is not None:
        return evolve(where, radio=_filter(unit, adapter, directory))
    if (named := _UNIT.search(text)) and (radio := _numbered(named[1], adapter, directory)):
        return evolve(where, text=text[: named.start()] + text[named.end() :], radio=radio)
    if re.fullmatch(_NUMBER, text, re.IGNORECASE) and (radio := _numbered(text, adapter, directory)):
        return evolve(where, text=None, radio=radio if radio.users else evolve(radio, or_text=text))
    if adapter:
        raise ValueError("an adapter only narrows the search for a unit")
    return where


def _numbered(text: str, adapter: str | None, directory: Directory | None) -> RadioFilter | None:
    """The radio that shows this number, or else the one that has it in decimal."""
    hexadecimal = int(text, 16)
    if text[:2].lower() == "0x":
        return _filter(hexadecimal, adapter, directory)
    for name in _adapters(adapter, directory):
        radio = Radio(name, hexadecimal)
        is_known = directory and (directory.entries.numbered(name, hexadecimal) or not text.isdigit())
        if directory and is_known and directory.shown(radio).lstrip("0") == text.upper().lstrip("0"):
            return _filter(hexadecimal, adapter if hexadecimal < 10 else name, directory)
    return _filter(int(text), adapter, directory) if text.isdigit() else None


def _filter(unit: int, adapter: str | None, directory: Directory | None) -> RadioFilter:
    entries = (directory and directory.entries.numbered(name, unit) for name in _adapters(adapter, directory))
    return RadioFilter(unit, adapter, tuple(entry.id for entry in entries if entry))


def _adapters(adapter: str | None, directory: Directory | None) -> list[str]:
    return [adapter] if adapter else list(directory.adapters) if directory else []
