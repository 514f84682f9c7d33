"""What a plugin may import, call and subclass, and how it is found."""

import ast
import inspect
import sys
import textwrap
from enum import Enum
from importlib.metadata import distribution
from types import NoneType, UnionType
from typing import TypeVar, Union, get_args, get_origin, get_type_hints

import attrs
from twisted.trial.unittest import SynchronousTestCase

from iwf import adapter
from iwf.adapter import testing
from tests.released.pins import assert_kept, released

EXPORTED = {name: getattr(module, name) for module in (adapter, testing) for name in module.__all__}
RELEASED = {*released("adapter.txt"), *released("adapter_testing.txt")}
NAMES = {value: name for name, value in EXPORTED.items() if {f"{name}: class", f"{name}: enum"} & RELEASED}
SPECIAL_METHODS = {"__call__", "__contains__", "__getitem__", "__iter__", "__len__", "__bool__"}


def is_ours(kind):
    return isinstance(kind, type) and kind.__module__.partition(".")[0] == "iwf"


def type_name(kind):
    """Without modules. A class of ours that was not exported has no name to keep, and is `?`."""
    if isinstance(kind, list):
        return f"[{', '.join(map(type_name, kind))}]"
    if get_origin(kind) in (Union, UnionType):
        return " | ".join(sorted(map(type_name, get_args(kind))))
    if get_origin(kind):
        return type_name(get_origin(kind)) + type_name(list(get_args(kind)))
    if isinstance(kind, TypeVar):
        return "T"
    if is_ours(kind):
        return NAMES.get(kind, "?")
    return "None" if kind is NoneType else getattr(kind, "__name__", repr(kind))


def hints_of(function):
    """A module may import an exported name only for the type checker."""
    return get_type_hints(function, localns=EXPORTED | inspect.unwrap(function).__globals__)


def value_text(value):
    if isinstance(value, Enum):
        return f"{type_name(type(value))}.{value.name}"
    if isinstance(value, set | frozenset):
        return f"{{{', '.join(sorted(map(value_text, value)))}}}"
    if isinstance(value, NoneType | int | float | str | bytes | tuple | list | dict | range):
        return repr(value)
    return "a callable" if callable(value) else f"{type_name(type(value))}(...)"


def unexported(path, kind, seen):
    """What a plugin is handed without being able to import it goes by the way that it is reached."""
    if is_ours(kind) and kind not in NAMES and kind not in seen:
        yield from members(path, kind, {*seen, kind})
    for argument in get_args(kind):
        yield from unexported(path, argument, seen)


def arguments(path, function, bound, fields=()):
    hints = hints_of(function)
    factories = {each.alias: each.default for each in fields if hasattr(each.default, "factory")}
    for index, each in enumerate(list(inspect.signature(function).parameters.values())[bound:]):
        here, is_variadic = f"{path}({each.name})", each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        yield f"{here}: {type_name(hints.get(each.name, object))}"
        if is_variadic:
            yield f"{here}: {each.kind.description}"
        elif each.kind is not each.KEYWORD_ONLY:
            yield f"{here}: position {index}"
        if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"{here}: keyword"
        if each.default is not each.empty:
            default = factories.get(each.name, each.default)
            if each.name in factories:
                varies = default.takes_self or default.factory() != default.factory()
                default = default.factory if varies else default.factory()
            yield f"{here}: default {value_text(default)}"
        elif not is_variadic:
            yield f"{path} requires argument {each.name}"


def routine(path, sort, function, bound, seen):
    returned = hints_of(function).get("return", object)
    yield f"{path}: {'async ' * inspect.iscoroutinefunction(function)}{sort} -> {type_name(returned)}"
    yield from arguments(path, function, bound)
    yield from unexported(f"{path}()", returned, seen)


def assigned(kind):
    """The attributes that the methods of a class set on `self`, each with its annotation if it has one."""
    found = {}
    for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(kind)))):
        match node:
            case ast.AnnAssign(target=ast.Attribute(value=ast.Name(id="self"), attr=name)) if name[0] != "_":
                found[name] = eval(ast.unparse(node.annotation), vars(sys.modules[kind.__module__]))
            case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store()):
                found.setdefault(name, None)
    return found


def members(path, kind, seen):
    ours = [base for base in reversed(kind.__mro__) if is_ours(base)]
    hints = get_type_hints(kind)
    attributes = {name: hint for base in ours for name, hint in assigned(base).items()} | hints
    declared = {name: value for base in ours for name, value in vars(base).items()}
    for name in sorted({*attributes, *declared}):
        here, value = f"{path}.{name}", declared.get(name)
        if name.startswith("_") and name not in SPECIAL_METHODS:
            continue
        if isinstance(value, classmethod | staticmethod):
            yield from routine(here, type(value).__name__, value.__func__, type(value) is classmethod, seen)
        elif inspect.isfunction(value):
            yield from routine(here, "method", value, 1, seen)
        else:
            is_property = isinstance(value, property)
            hint = hints_of(value.fget)["return"] if is_property else attributes.get(name)
            yield f"{here}: attribute"
            if hint:
                yield f"{here}: {type_name(hint)}"
                yield from unexported(here, hint, seen)
            if name in declared and not inspect.isdatadescriptor(value):
                yield f"{here}: value {value_text(value)}"
            elif name in hints and name not in declared and not attrs.has(kind):
                yield f"{path} requires attribute {name}"


def described(name, value):
    if isinstance(value, type) and issubclass(value, Enum):
        yield f"{name}: enum"
        yield from (f"{name}: is a {base.__name__}" for base in (str, int) if issubclass(value, base))
        yield from (f"{name}.{each.name}: {each.value!r}" for each in value)
    elif isinstance(value, type):
        yield f"{name}: class"
        yield from (f"{name}: is a {NAMES[base]}" for base in value.__mro__[1:] if base in NAMES)
        if parameters := getattr(value, "__parameters__", ()):
            yield f"{name}: generic in {len(parameters)}"
        if attrs.has(value):
            yield f"{name}: attrs"
            if value.__hash__:
                yield f"{name}: hashable"
        if any(is_ours(base) and "__init__" in vars(base) for base in value.__mro__):
            yield from arguments(name, value.__init__, 1, attrs.fields(value) if attrs.has(value) else ())
        for method in sorted(getattr(value, "__abstractmethods__", ())):
            yield f"{name} requires method {method}"
        yield from members(name, value, set())
    elif inspect.isfunction(value):
        yield from routine(name, "function", value, 0, set())
    else:
        yield f"{name}: value {value_text(value)}"


def surface(module):
    return [line for name in module.__all__ for line in described(name, getattr(module, name))]


class PluginApiTests(SynchronousTestCase):
    def test_adapter(self):
        assert_kept(self, "adapter.txt", surface(adapter))

    def test_adapter_testing(self):
        assert_kept(self, "adapter_testing.txt", surface(testing))

    def test_entry_points(self):
        bases = {"iwf.adapters": adapter.Adapter, "iwf.vocoders": adapter.Vocoder}
        lines = []
        for point in distribution("iwf").entry_points:
            loaded = point.load()
            if issubclass(loaded, bases[point.group]) if point.group in bases else callable(loaded):
                lines.append(f"{point.group}: {point.name}")
        assert_kept(self, "entry_points.txt", lines)
