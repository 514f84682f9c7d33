"""A CSV file or a workbook as rows of texts, and where among them the header is."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice

from attrs import frozen

from iwf.config import workbook
from iwf.config.files import Unreadable, decode, marked_encoding

MAX_ROWS = 500_000
"""In all the lists under `users`, or under `groups`."""

Row = tuple[int, list[str]]
"""The number that a spreadsheet shows beside a row, and its cells."""
Score = Callable[[list[str]], int]
"""How much a row looks like the header."""

_SEPARATORS = ",;\t|"
_MAX_ROWS_ABOVE_HEADER = 50
# A spreadsheet may write out every row and column that it has, although they are empty.
_MAX_LINES = 1 << 21
_MAX_COLUMNS = 1 << 14
_LONGEST_ROW = 1 << 20
_SEPARATOR_LINE = re.compile(r'"?sep=([^\r\n"])"?[,;\t ]*(\r\n|\r|\n)', re.IGNORECASE)
_LINE = re.compile(r"[^\r\n]+(?:\r\n|\r|\n)?|\r\n|\r|\n")
_FILLED_LINE = re.compile(r'[^\s,;|"][^\r\n]*')


class _TooWide(Unreadable):
    def __init__(self, number: int) -> None:
        super().__init__(
            number, f"has more than {_MAX_COLUMNS:,} cells or {_LONGEST_ROW:,} characters", "row"
        )


class Sheet:
    def __init__(self, text: str, separators: str, name: str | None = None, ascii_only: bool = False) -> None:
        self.text = text
        self._separators = separators
        self.name = name
        """Within a workbook."""
        self.ascii_only = ascii_only
        """Whether the encoding is unknown, so that only the ASCII characters can be trusted."""

    @cached_property
    def height(self) -> int:
        """The lines that are not blank, quickly, and no further than is needed to refuse them."""
        if max(self.text.count("\n"), self.text.count("\r")) > _MAX_LINES:
            return _MAX_LINES
        return sum(1 for _ in islice(_FILLED_LINE.finditer(self.text), 2 * MAX_ROWS))

    def table(self, score: Score) -> "HeadedSheet | None":
        found = [best for each in self._separators if (best := self._find_header(each, score))]
        if not found:
            return None
        _, above, separator = max(found, key=lambda header: (header[0], -header[1]))
        *titles, (number, header) = islice(self.rows(separator), above + 1)
        return HeadedSheet(self, separator, titles, number, header)

    def _find_header(self, separator: str, score: Score) -> tuple[int, int, str] | None:
        top: list[list[str]] = []
        try:
            top.extend(cells for _, cells in islice(self.rows(separator), _MAX_ROWS_ABOVE_HEADER))
        except _TooWide:
            raise
        except Unreadable:
            pass  # With the wrong separator, the quotes make no sense.
        for index, cells in enumerate(top):
            if points := score(cells):
                may_be_title = sum(map(bool, cells)) == 1 or cells[0].startswith("#")
                if not (may_be_title and any(map(score, top[index + 1 : index + 2]))):
                    return points, index, separator
        return None

    def rows(self, separator: str) -> Iterator[Row]:
        """Those that are not blank."""
        number = length = 0

        def lines() -> Iterator[str]:
            nonlocal length
            for line in _LINE.finditer(self.text):
                length += line.end() - line.start()
                if length > _LONGEST_ROW:
                    raise _TooWide(number + 1)
                yield line[0]

        try:
            for cells in csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=True):
                number, length = number + 1, 0
                if len(cells) > _MAX_COLUMNS:
                    raise _TooWide(number)
                if "".join(cells).strip():
                    yield number, cells
        except csv.Error:
            problem = 'a quote is not closed where its cell ends; write a quote inside a cell as ""'
            raise Unreadable(number + 1, problem, "row") from None


@frozen
class HeadedSheet:
    """A sheet whose header is known, and stands in row `number`."""

    sheet: Sheet
    separator: str
    above: list[Row]
    number: int
    header: list[str]

    def rows(self) -> Iterator[Row]:
        return islice(self.sheet.rows(self.separator), len(self.above) + 1, None)

    def column(self, index: int) -> Iterator[str]:
        """Its cells that are not empty, outside comments."""
        cells = (row[index].strip() for _, row in self.rows() if index < len(row) and row[0][:1] != "#")
        return filter(None, cells)


def read_sheets(data: bytes, code_page: str | None) -> list[Sheet]:
    """`code_page` is for a CSV file that is not Unicode."""
    if data.startswith(workbook.SIGNATURES):
        try:
            return [Sheet(text, ",", name) for name, text in workbook.sheets(data).items()]
        except ValueError as error:
            raise Unreadable(1, str(error)) from None
    text, ascii_only = _decoded(data, code_page)
    text, separators = text.rstrip("\x1a"), _SEPARATORS
    if declared := _SEPARATOR_LINE.match(text):
        separators, text = declared[1], text[declared.end() :]
    return [Sheet(text, separators, ascii_only=ascii_only)]


def _decoded(data: bytes, code_page: str | None) -> tuple[str, bool]:
    if marked := marked_encoding(data):
        return decode(data, marked), False
    with suppress(Unreadable):
        return decode(data, "utf-8"), False
    return decode(data, code_page or "latin-1"), code_page is None
