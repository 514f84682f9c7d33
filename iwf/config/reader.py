"""The tree of texts as typed values, led by the field types of attrs classes."""

import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

from iwf.config import records
from iwf.config.document import Items, Node, Null, Pairs
from iwf.config.environment import Environment
from iwf.config.faults import FileLocation, suggestion
from iwf.config.scalars import InvalidValue, converter

Values = dict[str, Any]
Entries = dict[str, Node]

_STRAY_WORD = (
    "has a stray word, not shown since it may be part of a secret;"
    " put a space after each colon, and quotes around a value that holds a comma"
)
_LIKE_A_KEY = re.compile("[0-9a-fA-F]{16}")


class Reader:
    """Converts the tree to values. It reads on after a fault, so that one run finds them all."""

    def __init__(self, environment: Environment, folder: Path) -> None:
        self.environment = environment
        self.folder = folder
        self.special: dict[Any, Callable[[Node, FileLocation], Any]] = {}
        """Types with a reader of their own."""
        self.derived: dict[tuple[type, str], Callable[[Values], Any]] = {}
        """Defaults that follow from the values read before them in the same record."""

    def read(self, kind: Any, node: Node, place: FileLocation) -> Any:
        if kind in self.special:
            return self.special[kind](node, place)
        origin, arguments = get_origin(kind), get_args(kind)
        if origin in (Union, UnionType):
            options = [option for option in arguments if option is not NoneType]
            if isinstance(node, Pairs):
                options = list(filter(records.is_record, options)) or options
            elif len(options) > 1:
                options = [option for option in options if not records.is_record(option)]
            if len(options) == 1:
                return self.read(options[0], node, place)
            return self._scalar(options, node, place)
        if isinstance(origin, type):
            if issubclass(origin, Mapping):
                return self._mapping(arguments[0], arguments[1], node, place)
            if issubclass(origin, Collection):
                return self._collection(origin, arguments, node, place)
        if records.is_record(kind):
            return self.record(kind, self.entries(node, place), place)
        return self._scalar([kind], node, place)

    def entries(self, node: Node, place: FileLocation) -> Entries:
        if not isinstance(node, Pairs):
            if not is_null(node):
                place.reject(f"expected keys with values (key: value), but found {_shape(node)}")
            return {}
        entries: Entries = {}
        for key, value, line in zip(node.keys, node.nodes, node.lines, strict=True):
            if key in entries:
                place.part(key, line).fault(f"given twice; the first is on line {place[key].line}")
            place.enter(key, line)
            entries[key] = value
        return entries

    def record(
        self,
        kind: type,
        entries: Entries,
        place: FileLocation,
        others: Collection[str] = (),
        values: Values | None = None,
    ) -> Any:
        """`others` are keys of this mapping that belong to another class. `values` is filled as we go."""
        fields = records.fields_of(kind)
        known = [*fields, *others]
        for key, node in entries.items():
            if key not in known and not self._is_stray(key, node, kind, place, known):
                place[key].fault("unknown key" + suggestion(key, known))
        values = {} if values is None else values
        self.fill(values, kind, fields, entries, place)
        return self.build(kind, values, place)

    def fill(
        self, values: Values, kind: type, keys: Collection[str], entries: Entries, place: FileLocation
    ) -> None:
        for key in keys:
            field = records.fields_of(kind)[key]
            if key in entries and not is_null(entries[key]):
                place[key].secret |= field.secret
                value = self.read(field.kind, entries[key], place[key])
            elif not field.required:
                continue
            else:
                here = place[key] if key in place else place.enter(key, place.line)
                value = self._absent(kind, key, values, here)
            if not place[key].unreadable:
                values[key] = value

    def build(self, kind: type, values: Values, place: FileLocation) -> Any:
        failure = None
        if place.sound:
            try:
                return kind(**values)
            except Exception as error:
                failure = records.message_of(error)
        draft = records.draft(kind, values)
        for key, complaint in records.complaints(draft, values):
            if place[key].sound:
                self._refuse(place[key], complaint)
                failure = None
        if failure:
            place.reject(self.environment.conceal(failure))
        return draft

    def _is_stray(
        self, key: str, node: Node, kind: Any, place: FileLocation, known: Collection[str] = ()
    ) -> bool:
        """Reports what YAML makes of `{password: half,other}` or `{token:secret}`: a key without a value."""
        stray = (is_null(node) and records.has_secrets(kind)) or bool(known and _LIKE_A_KEY.search(key))
        if stray:
            place.part(key, place[key].line, "").fault(_STRAY_WORD + suggestion(key, known, listing=False))
        return stray

    def _absent(self, kind: type, key: str, values: Values, place: FileLocation) -> Any:
        wanted = records.fields_of(kind)[key].kind
        if derive := self.derived.get((kind, key)):
            try:
                return derive(values)
            except ValueError as error:
                place.reject(f"missing; {error}")
        elif records.is_record(wanted):
            return self.read(wanted, Pairs(), place)
        else:
            place.reject("missing; this key needs a value")
        return None

    def _mapping(self, key_kind: Any, kind: Any, node: Node, place: FileLocation) -> dict[Any, Any]:
        mapping = {}
        for name, child in self.entries(node, place).items():
            if self._is_stray(name, child, kind, place):
                continue
            here = place[name]
            here.written = name
            key = self._convert([key_kind], name, here)
            if key in mapping:
                here.fault("given twice")
            value = self.read(kind, child, here)
            if not here.unreadable:
                mapping[key] = value
        return mapping

    def _collection(self, origin: type, kinds: tuple[Any, ...], node: Node, place: FileLocation) -> Any:
        items = as_items(node, place)
        nodes = items.nodes
        fixed = origin is tuple and kinds[-1] is not ...
        if fixed and len(nodes) != len(kinds):
            place.reject(f"expected a list of {len(kinds)} values")
            return ()
        values: list[Any] = []
        for index, child in enumerate(nodes):
            name = f"[{index}]" if isinstance(node, Items) else ""
            here = place.enter(len(values), items.lines[index], name)
            value = self.read(kinds[index if fixed else 0], child, here)
            if here.unreadable:
                # Filed under another index, as places must line up with the values that remain.
                place.enter(-1 - index, here.line, name).unreadable = True
            else:
                values.append(value)
        return origin(values) if origin in (list, set, frozenset) else tuple(values)

    def _scalar(self, kinds: list[Any], node: Node, place: FileLocation) -> Any:
        if not isinstance(node, str) or is_null(node):
            place.reject(f"expected a single value, but found {_shape(node)}")
            return None
        place.written = node
        try:
            text = self.environment.expand(node)
        except ValueError as error:
            place.reject(str(error))
            return None
        place.from_environment = text != node
        if place.secret:
            self.environment.hide(text)
        place.value = self._convert(kinds, text, place)
        return place.value

    def _convert(self, kinds: list[Any], text: str, place: FileLocation) -> Any:
        try:
            return converter(kinds[0], self.folder)(text)
        except Exception as error:
            for kind in kinds[1:]:
                with suppress(Exception):
                    return converter(kind, self.folder)(text)
            self._refuse(place, error)
        return None

    def _refuse(self, place: FileLocation, error: Exception) -> None:
        if isinstance(error, InvalidValue):
            place.reject(error.about(place))
        elif any(part.from_environment for part in (place, *place.parts())):
            place.reject(f"{place.shown} is not valid here; check what the environment holds")
        else:
            place.reject(self.environment.conceal(records.message_of(error)))


def is_null(node: Node) -> bool:
    return isinstance(node, Null)


def as_items(node: Node, place: FileLocation) -> Items:
    """A single value counts as a list of one."""
    return node if isinstance(node, Items) else Items([node], [place.line])


def _shape(node: Node) -> str:
    if isinstance(node, str):
        return "nothing" if is_null(node) else "a single value"
    return "a list" if isinstance(node, Items) else "keys with values"
