"""A few keys of a configuration, for commands that must work while the rest of the file is being edited."""

import os
from contextlib import suppress
from pathlib import Path

from iwf.config.defaults import derived_defaults
from iwf.config.document import parse
from iwf.config.environment import Environment
from iwf.config.faults import Fault, FileLocation
from iwf.config.files import Unreadable, read_text
from iwf.config.loader import load
from iwf.config.reader import Reader, Values
from iwf.config.schema import Config


def excerpt(path: Path, *keys: str) -> Values:
    """None stands for a key that is left out. Raises `ConfigError` only if these keys cannot be read.

    Nor does the caller need the service's secrets: a token that cannot be read is None too.
    """
    with suppress(Unreadable):
        document, _ = parse(read_text(path))
        faults: list[Fault] = []
        place, folder = FileLocation(str(path), faults), path.absolute().parent
        values: Values = {}
        reader = Reader(Environment(os.environ), folder)
        reader.derived.update(derived_defaults(folder, values))
        reader.fill(values, Config, keys, reader.entries(document, place), place)
        if not any(_concerns(fault, keys) for fault in faults):
            return {key: values.get(key) for key in keys}
    config = load(path)
    return {key: getattr(config, key) for key in keys}


def _concerns(fault: Fault, keys: tuple[str, ...]) -> bool:
    return fault.key.partition(".")[0] in (*keys, "file") and not fault.key.startswith("admin.tokens.")
