"""What the reader needs to know about an attrs class."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, get_origin, get_type_hints

import attrs

NOT_A_KEY = "not a key"
"""In the metadata of a field that no file may set."""


@attrs.frozen
class RecordField:
    attribute: "attrs.Attribute[Any]"
    kind: Any

    @property
    def required(self) -> bool:
        return self.attribute.default is attrs.NOTHING

    @property
    def secret(self) -> bool:
        hidden = self.attribute.repr is False and self.kind is not Any
        return hidden or self.attribute.name.endswith(("password", "secret", "token"))


def is_record(kind: Any) -> bool:
    """Whether it is written as keys with values. A class with `parse` is written as one text."""
    return isinstance(kind, type) and attrs.has(kind) and not hasattr(kind, "parse")


def has_secrets(kind: Any) -> bool:
    return is_record(kind) and any(field.secret for field in fields_of(kind).values())


@lru_cache(maxsize=256)
def fields_of(kind: type) -> Mapping[str, RecordField]:
    """By YAML key."""
    hints = get_type_hints(kind, include_extras=True)
    return {
        attribute.alias: RecordField(attribute, hints.get(attribute.name, attribute.type or str))
        for attribute in attrs.fields(kind)
        if attribute.init and NOT_A_KEY not in attribute.metadata
    }


def draft(kind: type, values: Mapping[str, Any]) -> Any:
    """An instance that no validator has seen, with stand-ins for the values that it lacks."""
    instance: Any = object.__new__(kind)
    for key, field in fields_of(kind).items():
        value = values[key] if key in values else _stand_in(field)
        object.__setattr__(instance, field.attribute.name, value)
    return instance


def complaints(instance: Any, values: Mapping[str, Any]) -> Iterator[tuple[str, Exception]]:
    """What each field's converter and validator say. The constructor stops at the first complaint."""
    for key, value in values.items():
        attribute = fields_of(instance.__class__)[key].attribute
        converter: Any = attribute.converter
        try:
            converted = converter(value) if callable(converter) else value
            if attribute.validator:
                attribute.validator(instance, attribute, converted)
        except Exception as error:
            yield key, error


def message_of(error: Exception) -> str:
    # Several of attrs' validators pass the attribute and the value as further arguments.
    text = error.args[0] if error.args and isinstance(error.args[0], str) else str(error)
    return " ".join(text.split()) or type(error).__name__


def _stand_in(field: RecordField) -> Any:
    default: Any = field.attribute.default
    if hasattr(default, "factory"):
        return None if default.takes_self else default.factory()
    if not field.required:
        return default
    if is_record(field.kind):
        return draft(field.kind, {})
    return () if get_origin(field.kind) is tuple else None
