"""What has happened on one leg's media."""

from attrs import define, field


@define
class MediaCounters:
    """One leg's counts.

    Times are in seconds. The `remote_` figures are None until the other side has reported on us.
    """

    packets_sent: int = 0
    octets_sent: int = 0
    frames_unsendable: int = 0
    """Frames that were not in the agreed format, as just after a re-INVITE."""

    packets_received: int = 0
    octets_received: int = 0
    packets_lost: int = 0
    packets_late: int = 0
    """Duplicates, and packets that came after they had been given up."""
    jitter: float = 0

    malformed: int = 0
    wrong_source: int = 0
    not_speech: int = 0
    """Packets that were empty, or of a payload type that was not agreed."""

    rejected: dict[str, int] = field(factory=dict)
    """Protected packets, by the names in `REJECTED`."""

    reports_sent: int = 0
    reports_received: int = 0
    remote_lost: int | None = None
    remote_fraction_lost: float | None = None
    remote_jitter: float | None = None
    round_trip: float | None = None
