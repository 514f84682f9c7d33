"""What is wrong with a configuration file, and where."""

import re
from collections.abc import Callable, Collection, Iterable
from difflib import get_close_matches
from itertools import islice

from attrs import evolve, frozen

_MAX_CHOICES_LISTED = 14
_MAX_CHOICES_COMPARED = 500
_LONGEST_QUOTE = 80
_MAX_FAULTS = 1000
_MAX_ROWS_ALIKE = 10_000
_MAX_ROWS_NAMED = 5
_PARTICULARS = re.compile(r"""^'.*?'(?= )|^".*?"(?= )|(?<=row )[0-9]+""")
_CREDENTIALS = re.compile(r"(?<=://).*@|(?<=password=).*", re.DOTALL)


@frozen
class Fault:
    file: str
    line: int
    key: str
    problem: str

    def __str__(self) -> str:
        return f"{self.file}:{self.line}: {self.key}: {self.problem}"


class ConfigError(Exception):
    """Every fault of a configuration, file by file and in the order of their lines."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = tuple(sorted(dict.fromkeys(faults), key=lambda fault: (fault.file, fault.line)))
        super().__init__("\n".join(map(str, self.faults)))


class FileLocation:
    """Where a value stands in the file. Indexed like the value itself: `place["users"][3]["unit"]`.

    Messages quote `shown` and never the value, so that nothing from the environment is printed.
    """

    __slots__ = (
        "_causes",
        "_children",
        "_faults",
        "_name",
        "_parent",
        "_row",
        "file",
        "find",
        "from_environment",
        "line",
        "secret",
        "unreadable",
        "value",
        "written",
    )

    def __init__(
        self,
        file: str,
        faults: list[Fault],
        line: int = 1,
        name: str = "",
        parent: "FileLocation | None" = None,
    ) -> None:
        self.file = file
        self._faults = faults
        self._causes: dict[tuple[str, ...], tuple[int, Fault, dict[int, None]]] = (
            parent._causes if parent else {}
        )
        """For each cause of faults in a list: its index among the faults, the first of them, and the rows."""
        self._name = name
        self._parent = parent
        self._children: dict[str | int, FileLocation] = {}
        self._row: bool = parent._row if parent else False
        self.find: Callable[[int], FileLocation | None] | None = None
        """Gives the place of a list's entry that was read without one."""
        self.line = line
        self.secret: bool = parent.secret if parent else False
        self.written: str | None = None
        self.value: object = None
        self.from_environment = False
        self.unreadable = False

    def enter(self, index: str | int, line: int, name: str | None = None) -> "FileLocation":
        """Record where a part of this value stands."""
        return self.adopt(index, self.part(index, line, name))

    def adopt(self, index: str | int, part: "FileLocation") -> "FileLocation":
        self._children[index] = part
        return part

    def part(self, index: str | int, line: int, name: str | None = None) -> "FileLocation":
        """A place within this one, which is not recorded."""
        if name is None:
            name = f"[{index}]" if isinstance(index, int) else f".{shorten(index)}"
        return FileLocation(self.file, self._faults, line, name, self)

    def row(self, file: str, number: int) -> "FileLocation":
        """A row of a fleet list, whose faults join ours."""
        place = FileLocation(file, self._faults, number)
        place._row, place._causes = True, self._causes
        return place

    def __getitem__(self, index: str | int) -> "FileLocation":
        if index in self._children:
            return self._children[index]
        if self.find and isinstance(index, int) and (found := self.find(index)):
            return self.adopt(index, found)
        return self.part(index, self.line)

    def __contains__(self, index: str | int) -> bool:
        return index in self._children

    def parts(self) -> list["FileLocation"]:
        return list(self._children.values())

    def release(self) -> None:
        """Let go of all parts, once nothing more is to be reported."""
        self.find = None
        while self._children:
            self._children.popitem()[1].release()

    @property
    def key(self) -> str:
        return (self._parent.key + self._name).removeprefix(".") if self._parent else ""

    @property
    def shown(self) -> str:
        """The value as the file has it, with any `${NAME}` left in."""
        if self.written is None or self.secret:
            return "the value"
        return repr(shorten(_CREDENTIALS.sub("...", self.written)))

    def seen_from(self, other: "FileLocation") -> str:
        """Where this is, for a fault at `other`."""
        if self._row:
            return f"row {self.line} of {self.file}"
        return f"{self.key} on line {self.line}" + (f" of {self.file}" if other._row else "")

    @property
    def sound(self) -> bool:
        """Whether this value and all its parts could be read."""
        return not self.unreadable and all(child.sound for child in self._children.values())

    def fault(self, problem: str) -> None:
        """Report a fault, unless it would only follow from one already reported here or further out."""
        place: FileLocation | None = self
        while place:
            if place.unreadable:
                return
            place = place._parent
        fault = Fault(self.file, self.line, self.key or ("row" if self._row else "file"), problem)
        if self._add(fault) >= _MAX_ROWS_ALIKE or len(self._faults) >= _MAX_FAULTS:
            raise ConfigError(
                [*self._faults, evolve(fault, problem="checking stopped here; more faults may follow")]
            )

    def _add(self, fault: Fault) -> int:
        """Rows that are wrong in the same way make one fault. Returns how many they are."""
        cause = fault.file, fault.key, _PARTICULARS.sub("", fault.problem)
        if not self._row or cause not in self._causes:
            self._causes[cause] = len(self._faults), fault, {}
            self._faults.append(fault)
            return 1
        index, first, rows = self._causes[cause]
        if fault.line != first.line:
            rows[fault.line] = None
            self._faults[index] = evolve(first, problem=f"{first.problem} (likewise {some_rows(rows)})")
        return len(rows) + 1

    def reject(self, problem: str) -> None:
        """Report that there is no usable value here."""
        self.fault(problem)
        self.unreadable = True

    def suggest(self, word: str, choices: Iterable[str], listing: bool = True) -> str:
        return suggestion("" if self.from_environment or self.secret else word, choices, listing)


def some_rows(numbers: Collection[int]) -> str:
    more = len(numbers) - _MAX_ROWS_NAMED
    named = ", ".join(map(str, islice(numbers, _MAX_ROWS_NAMED)))
    return f"row{'s' * (len(numbers) > 1)} {named}" + (f" and {more:,} more" if more > 0 else "")


def shorten(text: str) -> str:
    """Fit for one line of a terminal."""
    cut = text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."
    return cut if cut.isprintable() else ascii(cut)[1:-1]


def suggestion(word: str, choices: Iterable[str], listing: bool = True) -> str:
    """The end of a message: the choice that was probably meant, or else all of them if they are few."""
    known = list(islice(choices, _MAX_CHOICES_COMPARED))
    if close := get_close_matches(shorten(word).lower(), known, n=1, cutoff=0.7):
        return f"; did you mean {shorten(close[0])}?"
    if listing and 0 < len(known) <= _MAX_CHOICES_LISTED:
        return f"; choose from {', '.join(map(shorten, known))}"
    return ""
