"""`iwf explain`: what happens if this radio presses its button on this talkgroup."""

import argparse
from collections.abc import Iterator

from iwf.adapter import Capability
from iwf.checks.explanation import Explanation, explain
from iwf.cli.choosing import (
    radio_number,
)
from iwf.cli.command import CommandError, Commands, labelled
from iwf.config import Config, load
from iwf.directory import Directory
from iwf.directory.names import name_and_id, naming, shown_otherwise, who_and_where
from iwf.model.identity import Group, Radio, Right, Talkgroup
from iwf.model.signals import Cause, Reply


def add_commands(commands: Commands) -> None:
    parser = commands.add("explain", "say what a radio's emergency button does, and who is told", _explain)
    parser.add_argument("--unit", metavar="N", type=radio_number, required=True, help="like 1004 or 0x3EC")
    parser.add_argument("--talkgroup", metavar="N", type=radio_number, required=True, help="where it is")
    parser.add_argument("--adapter", metavar="NAME", help="its radio system; by default each that fits best")


def _explain(options: argparse.Namespace) -> None:
    config = load(options.config)
    directory = Directory(config)
    texts = (_described(config, directory, *each) for each in _meant(config, directory, options))
    print(*texts, "This is from the file alone, without operators' blocks and patches.", sep="\n\n")


def _meant(
    config: Config, directory: Directory, options: argparse.Namespace
) -> list[tuple[Radio, Talkgroup]]:
    """Where both are known; or else the unit; or else the talkgroup; or else on every adapter."""
    if options.adapter is not None and options.adapter not in config.adapters:
        raise CommandError(f"there is no such adapter; there are {', '.join(config.adapters) or 'none'}", 2)
    fits = {}
    for name in [options.adapter] if options.adapter else config.adapters:
        radio = Radio(name, options.unit.if_hexadecimal)
        if not (directory.entries.numbered(name, radio.unit) and shown_otherwise(directory, radio)):
            radio = Radio(name, int(options.unit))
        talkgroup = Talkgroup(name, options.talkgroup.if_hexadecimal)
        if not shown_otherwise(directory, talkgroup):
            talkgroup = Talkgroup(name, int(options.talkgroup))
        plugin = config.adapters[name].plugin
        if radio.unit in plugin.unit_range and talkgroup.number in plugin.talkgroup_range:
            is_listed = directory.entries.numbered(name, radio.unit) is not None
            fits[radio, talkgroup] = is_listed, directory.group_on(talkgroup) is not None
    if not fits:
        raise CommandError("no radio system can have both this unit and this talkgroup", 2)
    return [each for each, fit in fits.items() if fit == max(fits.values())]


def _described(config: Config, directory: Directory, radio: Radio, talkgroup: Talkgroup) -> str:
    found = explain(directory, radio, talkgroup)
    user, group = found.user, found.group
    row: dict[str, object] = {
        "user": user and user.id,
        "group": group and group.id,
        "talkgroup": talkgroup.number,
    }
    row |= {"adapter": radio.adapter, "unit": radio.unit}
    is_fallback = directory.entries.numbered(radio.adapter, radio.unit) is None
    who = f"as {'the fallback user ' * is_fallback}{user.id}" if user else "which has no user"
    home = f"at {group.peer}" if group and group.peer else "here"
    facts = {
        "Radio": [f"unit {directory.shown(radio)} on {radio.adapter}, {who}"],
        "Talkgroup": [
            f"{directory.shown(talkgroup)} is " + (f"{group.id}, homed {home}" if group else "in no group")
        ],
        "Alert": [_verdict(found.alert, group), *_lacking(directory, found)],
        "Told": list(_told(directory, found)),
        "Not told": [f"{_named(directory, each)}, which cannot carry an alert" for each in found.not_carried],
        "Acknowledged": [_acknowledgement(group) if group and found.alert.accepted else "never"],
        "Emergency call": [_verdict(found.emergency_call, group)],
        "Cancelling": [_verdict(found.cancellation, group)] if found.alert.accepted else [],
        "Warning": list(_warnings(config, radio, found)),
    }
    return labelled(who_and_where(row | naming(directory, row)), facts)


def _verdict(reply: Reply, group: Group | None) -> str:
    if not reply.accepted:
        return f"REFUSED: {reply.reason}"
    return f"allowed here, and then {group.peer} decides" if group and group.peer else "allowed"


def _lacking(directory: Directory, found: Explanation) -> Iterator[str]:
    """What to change in the file, for an alert that is not authorised."""
    user, group = found.user, found.group
    if not (user and group and found.alert.cause is Cause.NOT_AUTHORISED):
        return
    if not directory.is_member(user.id, group.id):
        yield "it is not among the group's members"
    if not user.may(Right.ACTIVATE_EMERGENCY_ALERT):
        yield f"it has no profile that allows {Right.ACTIVATE_EMERGENCY_ALERT}"
    if user.alert_groups is not None and group.id not in user.alert_groups:
        yield "the group is not among its profile's alert_groups"


def _told(directory: Directory, found: Explanation) -> Iterator[str]:
    if not (found.group and found.alert.accepted):
        yield "only operators, who see the alarm as turned away"
        return
    if peer := found.group.peer:
        yield f"{peer}, which tells the members who are affiliated there"
        yield from (
            f"{_named(directory, each)}, once {peer} notifies one of our users" for each in found.talkgroups
        )
    else:
        yield from (name_and_id(directory.user(id).name, id) for id in found.users)
        if found.needs_dispatcher:
            yield f"any {'other ' * bool(found.users)}MCPTT member who has affiliated"
        yield from (_named(directory, each) for each in found.talkgroups)
    yield "operators, in the console"


def _named(directory: Directory, talkgroup: Talkgroup) -> str:
    return f"talkgroup {directory.shown(talkgroup)} on {talkgroup.adapter}"


def _acknowledgement(group: Group) -> str:
    if group.peer:
        return f"once {group.peer} has accepted the alert, and that is stored"
    return "once the alert is stored" + " and delivered" * group.acknowledges_delivery


def _warnings(config: Config, radio: Radio, found: Explanation) -> Iterator[str]:
    if Capability.ALERTS not in config.adapters[radio.adapter].plugin.capabilities:
        yield f"{radio.adapter} carries no alarm, so only an emergency key-up can raise this alert"
    if not (found.group and found.alert.accepted) or found.group.peer or found.users:
        return
    if found.needs_dispatcher:
        yield (
            "no dispatcher is always affiliated; while none has affiliated, "
            f"the alert is overdue after {config.timers.overdue:g} s"
        )
    else:
        yield "the group has no MCPTT member, so no dispatcher is told"
