"""An entry under `adapters`: the plugin that its `type` names, and that plugin's own settings."""

from collections.abc import Mapping
from importlib.metadata import entry_points
from inspect import isabstract
from typing import Any

from iwf.adapter import ENTRY_POINT_GROUP, Adapter
from iwf.config import records
from iwf.config.document import Node
from iwf.config.faults import FileLocation
from iwf.config.reader import Reader, Values
from iwf.config.schema import AdapterConfig, Plugin

_NOT_KEYS = ("plugin", "settings")
_DECLARATIONS = ("settings_type", "capabilities", "unit_range", "talkgroup_range")


class AdapterReader:
    def __init__(self, reader: Reader, plugins: Mapping[str, Plugin] | None) -> None:
        self._reader = reader
        self._plugins = plugins

    def __call__(self, node: Node, place: FileLocation) -> AdapterConfig | None:
        entries = self._reader.entries(node, place)
        common = [key for key in records.fields_of(AdapterConfig) if key not in _NOT_KEYS]
        values: Values = {}
        self._reader.fill(values, AdapterConfig, common, entries, place)
        plugin = self._plugin(values["type"], place["type"]) if "type" in values else None
        if plugin is None:
            place.unreadable = True
            return None
        settings = self._reader.record(plugin.settings_type, entries, place, common)
        config: AdapterConfig = self._reader.build(
            AdapterConfig, {**values, "plugin": plugin, "settings": settings}, place
        )
        return config

    def _plugin(self, name: str, place: FileLocation) -> Plugin | None:
        installed = entry_points(group=ENTRY_POINT_GROUP)
        names = sorted(installed.names if self._plugins is None else self._plugins)
        if name not in names:
            place.reject(f"no adapter of the type {place.shown} is installed{place.suggest(name, names)}")
            return None
        try:
            return _checked(installed[name].load() if self._plugins is None else self._plugins[name])
        except (Exception, SystemExit) as error:
            reason = "" if place.from_environment else ": " + " ".join(str(error).split())
            place.reject(f"the adapter {place.shown} cannot be loaded ({type(error).__name__}{reason})")
            return None


def _checked(plugin: Any) -> Plugin:
    if not isinstance(plugin, type) or not issubclass(plugin, Adapter) or isabstract(plugin):
        raise TypeError("it is not a complete subclass of iwf.adapter.Adapter")
    if missing := [name for name in _DECLARATIONS if not hasattr(plugin, name)]:
        raise TypeError(f"it does not declare {', '.join(missing)}")
    records.fields_of(plugin.settings_type)
    return plugin
