"""The metrics that a node has whether or not it is the active one."""

from collections import Counter
from collections.abc import Sequence

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from iwf.store import ClusterNode


def node_metrics(name: str, role: str, nodes: Sequence[ClusterNode]) -> bytes:
    registry = CollectorRegistry()
    own = Gauge("iwf_node_role", "1 for this node's role.", ["node", "role"], registry=registry)
    for each in ("active", "standby"):
        own.labels(name, each).set(each == role)
    if counts := Counter[str](node.role for node in nodes):
        seen = Gauge("iwf_nodes", "This shard's nodes, by role.", ["role"], registry=registry)
        for each in ("active", "standby", "absent"):
            seen.labels(each).set(counts[each])
    return generate_latest(registry)
