"""JSON whose whole numbers survive a reader that holds them as doubles, as a browser does (RFC 7493 2.2)."""

import json
import re
from typing import Any

LARGEST_NUMBER = 2**53 - 1

_LONG_NUMBER = re.compile(r"(?:^|[ \[])-?[0-9]{16}")


def exact(value: Any) -> Any:
    """The same JSON value, with each larger number, such as a P25 SUID, as a string of its digits."""
    match value:
        case int() if abs(value) > LARGEST_NUMBER:
            return str(value)
        case dict():
            return {name: exact(each) for name, each in value.items()}
        case list() | tuple():
            return list(map(exact, value))
    return value


def dumps(value: object) -> str:
    text = json.dumps(value)
    # Searching the text costs far less than walking the value, and such numbers are rare.
    return json.dumps(exact(value)) if _LONG_NUMBER.search(text) else text
