"""A YAML file as a tree of texts with their lines. What a text means is left to the field that takes it."""

import re
from array import array
from collections.abc import Iterator, Sequence
from sys import intern
from typing import Any

import yaml
from attrs import define

from iwf.config.files import Unreadable

_DEEPEST = 32
_MAX_REPEATED_VALUES = 2_000_000
_NULLS = frozenset(("", "~", "null", "Null", "NULL"))
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_ODD_SPACE = re.compile("^[ -]*([a-z0-9_]+:)?[\u00a0\u2000-\u200b\u202f\u3000]", re.MULTILINE)


class Null(str):
    """A text that YAML takes for no value."""


@define
class Items:
    nodes: "list[Node]"
    lines: Sequence[int]


@define
class Pairs:
    keys: tuple[str, ...] = ()
    nodes: "Sequence[Node]" = ()
    lines: Sequence[int] = ()


Node = str | Items | Pairs


def parse(text: str) -> tuple[Node, int]:
    """The root, and its line."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        parser = _LOADER(_Blocks(text.lstrip("\ufeff")))
        return _Composer(iter(parser.get_event, None)).document()
    except yaml.MarkedYAMLError as error:
        raise _explain(error, text.split("\n")) from None
    except yaml.YAMLError:
        raise Unreadable(1, "this is not YAML text") from None


class _Blocks:
    """Checks the text as the parser asks for it. One search through all of it would hold the GIL too long."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._start = 0

    def read(self, size: int = 4096) -> str:
        end = self._text.find("\n", self._start + size) + 1 or len(self._text)
        block = self._text[self._start : end]
        if found := _UNPRINTABLE.search(block):
            raise self._misplaced(found, "remove it, and save the file as UTF-8")
        if not block.isascii() and (found := _ODD_SPACE.search(block)):
            raise self._misplaced(found, "use ordinary spaces")
        self._start = end
        return block

    def _misplaced(self, found: re.Match[str], advice: str) -> Unreadable:
        line = self._text.count("\n", 0, self._start + found.end()) + 1
        return Unreadable(line, f"the character U+{ord(found[0][-1]):04X} cannot stand here; {advice}")


def _explain(error: yaml.MarkedYAMLError, lines: list[str]) -> Unreadable:
    index = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    # Without libyaml, PyYAML quotes from the line, which may hold a secret.
    problem = "not valid YAML: " + re.sub(r" '[^' <]*\w[^' >]*'", "", error.problem or "")
    if error.context and error.context_mark and error.context_mark.line != index:
        problem += f" ({error.context} that starts on line {error.context_mark.line + 1})"
    if "\t" in lines[index]:
        problem += "; use spaces instead of tabs"
    elif lines[index].startswith("```"):
        problem += "; remove the Markdown fence"
    elif re.search(r"\$\{|\{unit\}|\*|://\[|::", lines[index]):
        problem += "; put quotes around a value that holds ${NAME}, {unit}, * or an IPv6 address"
    return Unreadable(index + 1, problem)


class _Composer:
    """Builds the tree from parser events, with bounds that PyYAML's own composer lacks."""

    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[Node, int]] = {}
        self._values = 0
        self._repeated = 0
        self._plain_keys: dict[tuple[Any, ...], tuple[str, ...]] = {}

    def document(self) -> tuple[Node, int]:
        root: tuple[Node, int] | None = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                line = event.start_mark.line + 1 if event.start_mark else 1
                if isinstance(node := self._node(event, line, 0), Null):
                    continue
                if root:
                    raise Unreadable(line, "a second document starts here; remove the --- before it")
                root = node, line
        if root is None:
            raise Unreadable(1, "the file is empty; it needs at least domain and sip.listen")
        return root

    def _node(self, event: Any, line: int, depth: int) -> Node:
        kind = type(event)
        if kind is yaml.AliasEvent:
            return self._repeat(event.anchor, line)
        if depth > _DEEPEST:
            raise Unreadable(line, f"values are nested more than {_DEEPEST} deep")
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            raise Unreadable(
                line, "YAML tags are not supported; put quotes around a value that starts with !"
            )
        before = self._values
        node: Node
        if kind is yaml.ScalarEvent:
            null = event.value in _NULLS and not event.style and not event.tag
            node = Null(event.value) if null else event.value
        elif kind is yaml.SequenceStartEvent:
            node = Items(*self._children(depth))
        else:
            node = self._pairs(*self._children(depth))
        # Recorded only when complete, so that no value can contain itself.
        if event.anchor:
            self._anchors[event.anchor] = node, self._values - before + 1
        return node

    def _children(self, depth: int) -> tuple[list[Node], Sequence[int]]:
        nodes: list[Node] = []
        lines = array("I")
        scalar, end = yaml.ScalarEvent, yaml.CollectionEndEvent
        for event in self._events:
            line = event.start_mark.line + 1
            if type(event) is scalar and not (event.anchor or event.tag or event.value in _NULLS):
                # Keys, names and IDs recur, in the file and at each reload. One copy of each is kept.
                nodes.append(intern(event.value))
            elif isinstance(event, end):
                break
            else:
                nodes.append(self._node(event, line, depth + 1))
            lines.append(line)
        self._values += len(nodes)
        return nodes, lines

    def _pairs(self, nodes: list[Node], lines: Sequence[int]) -> Pairs:
        keys: tuple[Any, ...] = tuple(nodes[::2])
        try:
            return Pairs(self._plain_keys[keys], tuple(nodes[1::2]), lines[::2])
        except (KeyError, TypeError):
            pairs = Pairs(keys, nodes[1::2], lines[::2])
        for key, line in zip(keys, pairs.lines, strict=True):
            if not isinstance(key, str):
                raise Unreadable(line, "a key must be plain text")
        if "<<" in keys:
            return _merged(pairs)
        self._plain_keys[keys] = keys
        return pairs

    def _repeat(self, anchor: str, line: int) -> Node:
        if anchor not in self._anchors:
            # The name is left out: it may be a password that starts with a star.
            raise Unreadable(
                line,
                "an alias refers to itself, or to no anchor above it;"
                " put quotes around a value that starts with *",
            )
        node, size = self._anchors[anchor]
        self._values += size
        self._repeated += size
        if self._repeated > _MAX_REPEATED_VALUES:
            raise Unreadable(line, f"aliases repeat more than {_MAX_REPEATED_VALUES} values")
        return node


def _merged(pairs: Pairs) -> Pairs:
    """With `<<` replaced by what it brings. An entry's own keys win, and then the first source's."""
    _refuse_repeats(pairs)
    own = {key: (node, line) for key, node, line in zip(pairs.keys, pairs.nodes, pairs.lines, strict=True)}
    sources, merge_line = own.pop("<<")
    for source in sources.nodes if isinstance(sources, Items) else (sources,):
        if not isinstance(source, Pairs):
            raise Unreadable(merge_line, "<< takes keys and values, such as an alias of another entry")
        _refuse_repeats(source)
        for key, node, line in zip(source.keys, source.nodes, source.lines, strict=True):
            own.setdefault(key, (node, line))
    return Pairs(
        tuple(own), [node for node, _ in own.values()], array("I", [line for _, line in own.values()])
    )


def _refuse_repeats(pairs: Pairs) -> None:
    first: dict[str, int] = {}
    for key, line in zip(pairs.keys, pairs.lines, strict=True):
        if key in first:
            raise Unreadable(line, f"given twice; the first is on line {first[key]}", key)
        first[key] = line
