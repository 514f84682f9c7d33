"""From a file to a `Config`, or to all its faults."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from traceback import clear_frames

from iwf.base.bulk import bulk_work
from iwf.config.adapters import AdapterReader
from iwf.config.defaults import derived_defaults
from iwf.config.document import Node, parse
from iwf.config.environment import Environment
from iwf.config.faults import ConfigError, Fault, FileLocation, shorten
from iwf.config.files import Unreadable, read_text
from iwf.config.identity_checks import check_identities
from iwf.config.listing import ListReader
from iwf.config.network_checks import check_network
from iwf.config.reader import Reader, Values
from iwf.config.schema import AdapterConfig, Config, GroupEntry, Plugin, UserEntry
from iwf.config.state import check_shard
from iwf.config.unit_checks import check_units


def load(path: str | os.PathLike[str], plugins: Mapping[str, Plugin] | None = None) -> Config:
    """`plugins` maps each adapter `type` to its class. By default, the installed entry points do."""
    with _reading(path):
        return _configure(*parse(read_text(Path(path))), path, plugins)


def loads(text: str, path: str | os.PathLike[str], plugins: Mapping[str, Plugin] | None = None) -> Config:
    """`path` names the file in faults, and relative paths start from its folder."""
    with _reading(path):
        return _configure(*parse(text), path, plugins)


@contextmanager
def _reading(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        with bulk_work():
            yield
    except Unreadable as error:
        clear_frames(error.__traceback__)
        raise ConfigError([Fault(os.fspath(path), error.line, shorten(error.key), str(error))]) from None
    except ConfigError as error:
        # Whoever keeps the error would keep all that was read.
        clear_frames(error.__traceback__)
        raise


def _configure(
    document: Node, line: int, path: str | os.PathLike[str], plugins: Mapping[str, Plugin] | None
) -> Config:
    faults: list[Fault] = []
    place = FileLocation(os.fspath(path), faults, line)
    top: Values = {}
    reader = Reader(Environment(os.environ), Path(path).absolute().parent)
    reader.derived.update(derived_defaults(reader.folder, top))
    users, groups = ListReader(UserEntry, reader), ListReader(GroupEntry, reader)
    reader.special[AdapterConfig] = AdapterReader(reader, plugins)
    reader.special[tuple[UserEntry, ...]] = users
    reader.special[tuple[GroupEntry, ...]] = groups
    try:
        config: Config = reader.record(Config, reader.entries(document, place), place, values=top)
        for check in (check_network, check_identities, check_units):
            check(config, place)
        check_shard(config.state, config.shard, place)
    finally:
        # These form cycles, which would stay in memory until the next full collection.
        users.release()
        groups.release()
        reader.special.clear()
        place.release()
    if faults:
        raise ConfigError(faults)
    return config
