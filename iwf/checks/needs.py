"""What adapters rely on and the configuration does not give them."""

from collections.abc import Iterator

from iwf.config.schema import Config
from iwf.directory import Directory
from iwf.model.identity import Radio, Talkgroup


def unmet_needs(config: Config, directory: Directory) -> Iterator[str]:
    """Warnings for an operator."""
    for name, adapter in config.adapters.items():
        needs = adapter.plugin.needs(adapter.settings)
        for unit, purpose in needs.units.items():
            if directory.user_for(Radio(name, unit)) is None:
                yield (
                    f"Adapter {name}: unit {unit} has no user, so {purpose} will be refused; "
                    "give it one, or set fallback_user"
                )
        for talkgroup, purpose in needs.talkgroups.items():
            if directory.group_on(Talkgroup(name, talkgroup)) is None:
                yield (
                    f"Adapter {name}: talkgroup {talkgroup} has no group, so {purpose} will be refused; "
                    "add it to a group's talkgroups"
                )
