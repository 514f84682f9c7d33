"""`${NAME}` in a value, and files of such variables."""

import re
from collections.abc import Mapping
from pathlib import Path

from iwf.config.faults import ConfigError, Fault
from iwf.config.files import Unreadable, read_text

_REFERENCE = re.compile(r"\$\$\{|\$\{(?:([A-Za-z_][A-Za-z0-9_]*)\})?")
_UNSET = "the environment variable {} is not set"
_PIECE = re.compile(r"[\w.-]{4,}")

# The syntax of EnvironmentFile= in systemd.exec(5), and a shell's `export`.
_LINE = re.compile(
    r"""[ \t]*+(?:
        (?:[#;][^\n]*+)?
      | (?:export[ \t]++)?(?P<name>[A-Za-z_][A-Za-z0-9_]*+)[ \t]*+=[ \t]*+(?:
            '(?P<single>[^'\0]*+)'[ \t]*+
          | "(?P<double>(?:[^"\\\0]|\\[^\0])*+)"[ \t]*+
          | (?!['"])(?P<bare>(?:[^\\\n\0]|\\[^\0])*+)
        )
    )\n""",
    re.VERBOSE,
)
_ESCAPE_IN_QUOTES = re.compile(r'\\(?:\n|(["\\`$]))')
_BARE_ESCAPE_OR_PADDING = re.compile(r"\\(?:\n|(.))|(?<![ \t])[ \t]++\Z")


def read_variables(path: Path) -> dict[str, str]:
    """A file of `NAME=value` lines. Raises `ConfigError`, which quotes nothing, since they are secrets."""
    variables, position = {}, 0
    try:
        text = read_text(path).replace("\r\n", "\n") + "\n"
        while position < len(text):
            if not (line := _LINE.match(text, position)):
                problem = "write NAME=value, with any quotes around the whole value"
                raise Unreadable(text.count("\n", 0, position) + 1, problem)
            if line["name"]:
                variables[line["name"]] = (
                    line["single"]
                    or _ESCAPE_IN_QUOTES.sub(r"\1", line["double"] or "")
                    or _BARE_ESCAPE_OR_PADDING.sub(r"\1", line["bare"] or "")
                )
            position = line.end()
    except Unreadable as error:
        raise ConfigError([Fault(str(path), error.line, error.key, str(error))]) from None
    return variables


def is_unset(fault: Fault) -> bool:
    """Whether all that is wrong is a variable that is not set."""
    return re.fullmatch(_UNSET.format(r"\w+"), fault.problem) is not None


class Environment:
    """Fills in variables, and remembers their values to keep them out of messages."""

    def __init__(self, variables: Mapping[str, str]) -> None:
        self._variables = variables
        self._names: dict[str, str] = {}

    def expand(self, text: str) -> str:
        return _REFERENCE.sub(self._value, text) if "${" in text else text

    def hide(self, secret: str) -> None:
        """Conceal a secret that stands in the file itself, too. A very short one would match other words."""
        for form in filter(None, (repr(secret), *_PIECE.findall(secret))):
            self._names.setdefault(form.lower(), "")

    def conceal(self, message: str) -> str:
        """For messages that a plugin wrote, which may quote any of its settings, whole or in part."""
        if not self._names:
            return message
        values = "|".join(map(re.escape, sorted(self._names, key=len, reverse=True)))
        return re.sub(values, lambda found: self._name_of(found[0]), message, flags=re.IGNORECASE)

    def _name_of(self, value: str) -> str:
        name = self._names.get(value.lower())
        return "${" + name + "}" if name else "..."

    def _value(self, reference: re.Match[str]) -> str:
        if reference[0] == "$${":
            return "${"
        name = reference[1]
        if name is None:
            raise ValueError("write an environment variable as ${NAME}, or $${ for a literal ${")
        if name not in self._variables:
            raise ValueError(_UNSET.format(name))
        value = self._variables[name]
        for form in filter(None, (value, value.strip(), repr(value)[1:-1], *_PIECE.findall(value))):
            self._names[form.lower()] = name
        return value
