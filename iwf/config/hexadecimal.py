"""Numbers as radios with hexadecimal IDs show them, which an entry asks for with `base: 16`."""

import re

from iwf.config.document import Node, Null, Pairs

_NUMBERED = ("unit", "units", "talkgroups")
_START_OF_NUMBER = re.compile(r"(^|[-\u2013])\s*(?:0[xX])?")


def shown(number: int, base: int) -> str:
    return f"{number:04X}" if base == 16 else str(number)


def prefixed(entry: Node) -> Node:
    """The entry with `0x` before its numbers, if it has `base: 16`."""
    if not (isinstance(entry, Pairs) and "base" in entry.keys):
        return entry
    if str(entry.nodes[entry.keys.index("base")]).strip() != "16":
        return entry
    pairs = zip(entry.keys, entry.nodes, strict=True)
    return Pairs(
        entry.keys, [_marked(node) if key in _NUMBERED else node for key, node in pairs], entry.lines
    )


def marked(numbers: str) -> str:
    """One number or a range, with `0x`."""
    return _START_OF_NUMBER.sub(r"\g<1>0x", numbers)


def _marked(node: Node) -> Node:
    if isinstance(node, Pairs):
        return Pairs(node.keys, [_marked(each) for each in node.nodes], node.lines)
    return marked(node) if isinstance(node, str) and not isinstance(node, Null) else node
