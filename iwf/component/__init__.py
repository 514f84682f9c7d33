"""What a part of the active node does at start, at a reload and at stop."""

from attrs import frozen

from iwf.config import Config
from iwf.config.certificates import SipCertificates
from iwf.directory import Directory


@frozen(kw_only=True)
class Reconfiguration:
    """What a reload changes. The directory that every component holds is the new one already."""

    config: Config
    earlier: Directory
    certificates: SipCertificates
    groups: frozenset[str]
    """Those that are new, changed or gone."""
    peers: frozenset[str]
    """Those that are new, changed or gone, or for which a certificate has changed."""
    moved_peers: frozenset[str]
    """Those of them that may be another system now."""
    lost_adapters: frozenset[str]
    """Those that are gone, or are of another type now."""


class Component:
    """The protocol of a part with a life cycle. Each step does nothing unless the part overrides it.

    `Wiring.components` has the one order. `start` and `reloaded` follow it, and the others reverse it.
    """

    async def start(self) -> None:
        """Bind, and take up the stored work."""

    def reconfigure(self, change: Reconfiguration) -> None:
        """Follow a reload. All components do so in one reactor turn, so that no request sees a mix."""

    async def reloaded(self, change: Reconfiguration) -> None:
        """The part of a reload that may take time."""

    def end_calls(self) -> None:
        """The node is leaving service. Answers to what is sent now are still taken."""

    async def stop(self) -> None:
        """Close every socket, whether or not `start` has run."""
