"""A CSV file as spreadsheets save it: its encoding, its separator and where its header is."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice

from iwf.config.files import Unreadable, decode, marked_encoding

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
