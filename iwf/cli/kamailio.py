"""The files that config/kamailio-shards.cfg reads: a dispatcher list, and tables for db_text."""

import re
from collections.abc import Iterable, Iterator, Sequence
from zlib import crc32

from attrs import frozen

from iwf.config.signalling import SipAddress
from iwf.directory.shards import Claims, Numbered
from iwf.sip.addresses import host_port

MAX_IDS = 750_000
"""With room for the nodes, below the example's `max_result_rows`."""

_DIALPLAN_VERSION = 2
_DIALPLAN_COLUMNS = (
    "dpid(int) pr(int) match_op(int) match_exp(string) match_len(int)"
    " subst_exp(string,null) repl_exp(string,null) attrs(string)"
)


@frozen
class Shard:
    name: str
    claims: Claims
    nodes: list[SipAddress]

    @property
    def set_id(self) -> int:
        """From the name alone, so that files of different ages never send a request to the wrong shard."""
        return crc32(self.name.encode()) % 999_999_999 + 1


def files(shards: Sequence[Shard]) -> dict[str, Iterable[str]]:
    """Each file's lines. The first shard gets the requests that are nobody's."""
    return {
        "version": ["table_name(string) table_version(int)", _row("patterns", _DIALPLAN_VERSION)],
        "dispatcher.list": _dispatcher(shards),
        "patterns": _patterns(shards),
        "ids": _ids(shards),
    }


def _dispatcher(shards: Sequence[Shard]) -> Iterator[str]:
    for shard in shards:
        yield f"# {shard.name}"
        for node in shard.nodes:
            yield f"{shard.set_id} {_uri(node)}"


def _ids(shards: Sequence[Shard]) -> Iterator[str]:
    yield "key_name(string) key_type(int) value_type(int) key_value(string)"
    yield _row("default", 0, 0, shards[0].set_id)
    for shard in shards:
        yield _row(f"nodes {shard.set_id}", 0, 0, "|".join(map(_uri, shard.nodes)))
        addresses = {f"at {host_port(node.host, node.port)}" for node in shard.nodes}
        values = _row(0, 0, shard.set_id)
        for key in sorted(shard.claims.exact | addresses):
            yield f"{_row(key)}:{values}"


def _patterns(shards: Sequence[Shard]) -> Iterator[str]:
    """In the service's own order: ranges, and then the wildcards with the most literal characters."""
    yield _DIALPLAN_COLUMNS
    rules = [(0, 0, _range(each), shard.set_id) for shard in shards for each in shard.claims.ranges]
    rules += [
        (1, -len("".join(pieces)), ".*".join(map(re.escape, pieces)), shard.set_id)
        for shard in shards
        for pieces in shard.claims.wildcards
    ]
    for priority, (*_, expression, set_id) in enumerate(sorted(rules)):
        yield _row(1, priority, 1, f"^{expression}$", 0, "", "", set_id)


def _range(numbered: Numbered) -> str:
    units = "|".join(digits + "[0-9]" * free for digits, free in numbered.blocks())
    return f"{re.escape(numbered.before)}(?:{units}){re.escape(numbered.after)}"


def _uri(node: SipAddress) -> str:
    return f"sip:{host_port(node.host, node.port)};transport={node.transport}"


def _row(*values: object) -> str:
    return ":".join(str(value).replace("\\", "\\\\").replace(":", "\\:") for value in values)
