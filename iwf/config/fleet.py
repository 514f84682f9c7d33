"""An entry under `users` that includes a CSV file. Each row becomes what a YAML entry would be."""

import csv
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from difflib import get_close_matches
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

from iwf.config.document import Pairs
from iwf.config.faults import FileLocation
from iwf.config.files import Unreadable, decode, marked_encoding, read_bytes
from iwf.config.reader import Reader, is_null
from iwf.config.scalars import whole_number
from iwf.config.schema import FleetEntry, UserEntry
from iwf.config.texts import UNIT

Row = tuple[int, list[str]]
"""The number that a spreadsheet shows beside a row, and its cells."""

_SEPARATORS = ",;\t|"
_MAX_ROWS_ABOVE_HEADER = 50
_SEPARATOR_LINE = re.compile(r'"?sep=([^\r\n"])"?[,;\t ]*(\r\n|\r|\n)', re.IGNORECASE)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Sheet:
    def __init__(self, data: bytes, code_page: str | None) -> None:
        """`code_page` is for a file that is not Unicode."""
        if data.startswith(_WORKBOOKS):
            raise Unreadable(1, "this is a workbook, such as .xlsx or .ods; save the sheet as CSV UTF-8")
        self.ascii_only = False
        """Whether the encoding is unknown, so that only the ASCII characters can be trusted."""
        text = self._decoded(data, code_page).rstrip("\x1a")
        self._separators = _SEPARATORS
        if declared := _SEPARATOR_LINE.match(text):
            self._separators, text = declared[1], text[declared.end() :]
        self._text = text

    def table(self, score: Callable[[list[str]], int]) -> tuple[list[Row], Row, Iterator[Row]] | None:
        """The rows above the header, the header and the rest. `score` counts a row's column names."""
        found = [header for each in self._separators if (header := self._find_header(each, score))]
        if not found:
            return None
        _, above, separator = max(found, key=lambda header: (header[0], -header[1]))
        rows = self._rows(separator)
        return list(islice(rows, above)), next(rows), rows

    def _find_header(self, separator: str, score: Callable[[list[str]], int]) -> tuple[int, int, str] | None:
        top: list[list[str]] = []
        # With the wrong separator, the quotes make no sense.
        with suppress(Unreadable):
            top.extend(cells for _, cells in islice(self._rows(separator), _MAX_ROWS_ABOVE_HEADER))
        scores = [*map(score, top), 0]
        for index, cells in enumerate(top):
            is_title = sum(map(bool, cells)) == 1 and scores[index + 1]
            if scores[index] and not is_title:
                return scores[index], index, separator
        return None

    def _rows(self, separator: str) -> Iterator[Row]:
        """Those that are not blank."""
        lines = (line[0] for line in re.finditer(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", self._text))
        number = 0
        try:
            for number, cells in enumerate(
                csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True), 1
            ):
                if "".join(cells).strip():
                    yield number, cells
        except csv.Error:
            problem = 'a quote is not closed where its cell ends; write a quote inside a cell as ""'
            raise Unreadable(number + 1, problem, "row") from None

    def _decoded(self, data: bytes, code_page: str | None) -> str:
        if marked := marked_encoding(data):
            return decode(data, marked)
        with suppress(Unreadable):
            return decode(data, "utf-8")
        self.ascii_only = code_page is None
        return decode(data, code_page or "latin-1")


KEYS = ("id", "adapter", "unit", "units", "profile", "org", "alias")
IDENTIFYING = ("unit", "units", "id")

_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_KEPT_AS_TEXT = re.compile('="(.*)"|\'(.*)')
_GROUPED = re.compile("[1-9][0-9]{0,2}([\u00a0\u202f\u2009'\u2019][0-9]{3})+")
# Three zeros after up to three digits could be thousands.
_NO_FRACTION = re.compile("(?![0-9]{1,3}[.,]000$)([0-9]+)[.,]0+")
_FAILED_FORMULA = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+)|Err:[0-9]{3}")
_FILLERS = re.compile("radio|subscriber|user|mcptt|sip|uri|functional|name|number|no$|nr$|(?<=.)id$")
_OTHER_WORDS = {"organisation": "org", "organization": "org"}


def heading(cell: str) -> str:
    return re.sub(r"[\s_]", "", _INVISIBLE.sub("", cell)).casefold()


def score(cells: list[str]) -> int:
    """How much a row looks like the header."""
    names = set(map(heading, cells))
    return 0 if names.isdisjoint(IDENTIFYING) else len(names.intersection(KEYS))


def rough_score(cells: list[str]) -> int:
    """The same for a header whose names are not quite right."""
    return sum(heading(cell) in KEYS or _resembles(cell, {}) is not None for cell in cells)


def find_columns(cells: list[str]) -> dict[str, int]:
    return {
        name: index for index, cell in reversed(list(enumerate(cells))) if (name := heading(cell)) in KEYS
    }


def doubts(cells: list[str], columns: Mapping[str, int]) -> Iterator[tuple[str, str]]:
    """Headings that cannot safely be taken for a column of notes, each with the reason."""
    for index, cell in enumerate(cells):
        if (name := heading(cell)) in KEYS:
            if columns[name] != index:
                yield name, f"heads both column {columns[name] + 1} and column {index + 1}; rename one"
        elif key := _resembles(cell, columns):
            meant = "unit or id" if key == "id" else key
            yield cell.strip(), f"is this {meant}? Name the column exactly so, or else quite differently"


def _resembles(cell: str, present: Mapping[str, int]) -> str | None:
    name = re.sub(r"\W", "", heading(cell))
    core = _FILLERS.sub("", name) or ("id" if name.endswith("id") else "")
    if (key := _OTHER_WORDS.get(core, core)) in KEYS:
        # "Unit name" beside "Unit" is another matter. "Radio ID" is as often the unit as the ID.
        return None if key in present else key
    swapped = [key for key in KEYS if sorted(key) == sorted(name)]
    return next(iter(swapped or get_close_matches(name, KEYS, n=1, cutoff=0.8)), None)


def tidy(key: str, cell: str) -> str:
    """The text as it would be written in YAML. What is ambiguous is left for the reader to refuse."""
    text = (cell if cell.isascii() else _INVISIBLE.sub("", cell)).strip()
    if key == "unit" and not text.isdigit():
        text = _plain_number(text)
    if text.startswith(("#", "Err:")) and _FAILED_FORMULA.fullmatch(text):
        raise ValueError(f"{text!r} is a spreadsheet's error, not a value")
    # Whoever edits the list must not be able to read the service's environment through it.
    return text.replace("${", "$${")


def _plain_number(text: str) -> str:
    if kept := _KEPT_AS_TEXT.fullmatch(text):
        text = kept[1] or kept[2] or ""
    if whole := _NO_FRACTION.fullmatch(text):
        return whole[1]
    return re.sub("[^0-9]", "", text) if _GROUPED.fullmatch(text) else text


_UNKNOWN_ENCODING = (
    "the file is not Unicode, so these letters are uncertain; save it as CSV UTF-8,"
    " or give its code page beside csv, like encoding: windows-1252"
)
_TOO_WIDE = "has more cells than the header; put quotes around a value that holds the separator"


class Fleet:
    def __init__(self, reader: Reader, node: Pairs, place: FileLocation) -> None:
        self._reader = reader
        self._place = place
        entries = reader.entries(node, place)
        self._entry: FleetEntry = reader.record(FleetEntry, entries, place)
        if self._entry.id and UNIT not in self._entry.id:
            place["id"].reject('needs {unit} to serve many rows, like "sip:{unit}@lmr.example.org"')
        self._defaults = {
            key: text
            for key, text in entries.items()
            if key in KEYS and key not in ("unit", "units") and isinstance(text, str) and not is_null(text)
        }
        self._columns: dict[str, int] = {}
        self._ascii_only = False
        self._shared = lru_cache(maxsize=256)(tuple)
        self._tidy = {key: lru_cache(maxsize=1024)(partial(tidy, key)) for key in KEYS}
        self.complete = place.sound
        """Whether `rows` has left nothing out."""

    def rows(self) -> Iterator[tuple[int, Pairs]]:
        if not self.complete:
            return
        try:
            data = read_bytes(self._entry.csv)
        except Unreadable as error:
            self.complete = False
            self._place["csv"].reject(f"{self._place['csv'].shown} {error}")
            return
        try:
            yield from self._read(Sheet(data, self._entry.encoding))
        except Unreadable as error:
            self._fault(error.line, error.key, str(error))

    def reread(self, node: Any, number: int) -> tuple[UserEntry, FileLocation]:
        here = self._place.row(self._name, number)
        user = self._reader.read(UserEntry, Pairs(node.keys, node.nodes, [number] * len(node.keys)), here)
        if here["unit"].unreadable and UNIT in (user.id or ""):
            here["id"].unreadable = True
        for key in ("adapter", "profile"):
            # A wrong default is one fault, where it is written, and not one in each row.
            if key in self._defaults and here[key].written == self._defaults[key]:
                here.adopt(key, self._place[key])
        return user, here

    @property
    def _name(self) -> str:
        """The path as short as the configuration's own was given."""
        written = self._place["csv"]
        if written.from_environment or not self._entry.csv.is_relative_to(self._reader.folder):
            return str(written.written).strip()
        return os.fspath(Path(written.file).parent / self._entry.csv.relative_to(self._reader.folder))

    def _read(self, sheet: Sheet) -> Iterator[tuple[int, Pairs]]:
        table = sheet.table(score) or sheet.table(rough_score)
        if table is None:
            raise Unreadable(1, "no header was found; it needs a column named unit or id")
        above, (header_number, header), rows = table
        self._columns, self._ascii_only = find_columns(header), sheet.ascii_only
        self._check_header(above, header_number, header)
        if not self.complete:
            return
        named = max(index for index, cell in enumerate(header) if cell.strip()) + 1
        number = 0
        for number, cells in rows:
            if len(cells) > len(header) and ("".join(cells[named:]).strip() or self._splits_unit(cells)):
                self._fault(number, "row", _TOO_WIDE)
            elif node := self._node(number, cells):
                yield number, node
        if not number:
            raise Unreadable(header_number, "there are no rows below the header")

    def _check_header(self, above: list[Row], number: int, header: list[str]) -> None:
        for name, doubt in doubts(header, self._columns):
            self._fault(number, name, doubt)
        identifying = [self._columns[key] for key in IDENTIFYING if key in self._columns]
        if not self.complete:
            return
        if not identifying:
            self._fault(number, "row", "the header needs a column named unit or id")
        elif "id" not in self._columns and "id" not in self._defaults:
            self._fault(number, "id", 'no such column; add one, or give id: "sip:{unit}@..." beside csv')
        for earlier, cells in above:
            # Sorting a sheet can move its header down among the radios.
            texts = (cells[index].strip() for index in identifying if index < len(cells))
            if any(re.fullmatch(r"[0-9]+([.,]0+|-[0-9]+)?|(?i:sips?):\S+", text) for text in texts):
                self._fault(earlier, "row", f"looks like a user, but stands above the header in row {number}")

    def _splits_unit(self, cells: list[str]) -> bool:
        """Whether 1,004 may have been typed without quotes."""
        at = self._columns.get("unit", len(cells))
        return bool(re.fullmatch("[0-9]{1,3},[0-9]{3}", ",".join(cells[at : at + 2])))

    def _node(self, number: int, cells: list[str]) -> Pairs | None:
        texts = self._defaults.copy()
        for key, index in self._columns.items():
            cell = cells[index] if index < len(cells) else ""
            try:
                # Around anything but free text, a hard space is the only thing that the byte A0 can be.
                if self._ascii_only and not (cell if key == "org" else cell.replace("\xa0", "")).isascii():
                    raise ValueError(_UNKNOWN_ENCODING)
                if text := self._tidy[key](cell):
                    texts[key] = text
            except ValueError as error:
                self._fault(number, key, str(error))
                return None
        if UNIT in texts.get("id", "") and "units" not in texts:
            if "unit" not in texts:
                self._fault(number, "unit", "missing; give the radio's number, or empty the whole row")
                return None
            texts["id"] = texts["id"].replace(UNIT, self._decimal(texts["unit"]))
        return Pairs(self._shared(tuple(texts)), tuple(texts.values()))

    def _decimal(self, unit: str) -> str:
        """As a range would write it. A faulty unit gets its own fault, and need not spoil the ID."""
        try:
            return str(whole_number(unit))
        except ValueError:
            return UNIT

    def _fault(self, number: int, key: str, problem: str) -> None:
        self.complete = False
        self._place.row(self._name, number).part(key, number).fault(problem)
