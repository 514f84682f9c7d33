"""Whether the groups' calls fit in the media ports, and the ports in the limit on open files."""

from collections import defaultdict
from collections.abc import Iterator
from heapq import nlargest

from iwf.config import Config
from iwf.config.schema import GroupEntry
from iwf.config.user_index import Patterns, Selections
from iwf.directory import Directory
from iwf.media.ports import first_ports, legs_within


def resource_warnings(config: Config, directory: Directory, files: int) -> Iterator[str]:
    """`files` is the limit on open files. Only the members whom the configuration names can be counted."""
    legs = len(first_ports(config.media.ports))
    if legs > legs_within(files):
        yield (
            f"The limit of {files:,} open files leaves room for {legs_within(files):,} call legs, and "
            f"media.ports is for {legs:,}; raise the hard limit, as with LimitNOFILE"
        )
        legs = legs_within(files)
    largest = nlargest(2, _sizes(config, directory))
    if largest and largest[0][0] > legs:
        size, group = largest[0]
        yield (
            f"A call in {group} may have {size:,} MCPTT members, and the media ports allow only {legs:,} "
            f"call legs; give media.ports at least {4 * size:,} ports, and more for other calls"
        )
    elif (both := sum(size for size, _ in largest)) > legs:
        yield (
            f"Calls in {largest[0][1]} and {largest[1][1]} at once may have {both:,} MCPTT members, and the "
            f"media ports allow only {legs:,} call legs; give media.ports at least {4 * both:,} ports"
        )


def _sizes(config: Config, directory: Directory) -> Iterator[tuple[int, str]]:
    """A call in a peer's group takes one leg."""
    users = [each for each in config.users if not each.adapter and _is_one_remote(directory, each.id)]
    patterns = Patterns(member for group in config.groups for member in group.patterns if "*" in member)
    selections = Selections(each for group in config.groups for each in group.selections)
    matching: defaultdict[object, set[str]] = defaultdict(set)
    for user in users:
        for member in (*patterns.wildcards_for(user.id), *selections.matching(user)):
            matching[member].add(user.id)

    def size(group: GroupEntry) -> int:
        named = {each for each in group.patterns if _is_one_remote(directory, each)}
        matched = max((matching[each] for each in group.members if each in matching), key=len, default=set())
        named.update(*(matching[each] for each in group.selections if matching[each] is not matched))
        return len(matched) + len(named - matched)

    for group in config.groups:
        if group.service == "mcptt":
            yield (size(group) if directory.is_local(group.id) else 1), group.id


def _is_one_remote(directory: Directory, identity: str) -> bool:
    return "*" not in identity and directory.peer_of(identity) is not None
