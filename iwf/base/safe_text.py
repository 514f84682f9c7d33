"""Text from users, made safe for terminals and spreadsheets."""

import json
import re

# Also after a semicolon, where some locales start a cell, and in the full-width forms of others.
_FORMULA = re.compile(r'(^|;)(?=[ "]*[-=+@\uff0d\uff1d\uff0b\uff20])')


def inert(value: object) -> str:
    """Control and direction characters are spelled out, so that they neither act nor hide."""
    text = str(value)
    return (
        text
        if text.isprintable()
        else "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)
    )


def spreadsheet_cell(value: object) -> object:
    """Numbers stay numbers, even negative ones. No text is taken for a formula."""
    if value is None or isinstance(value, int | float):
        return value
    return _FORMULA.sub(r"\1'", inert(value if isinstance(value, str) else json.dumps(value)))
