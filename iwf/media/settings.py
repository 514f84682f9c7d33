"""What an operator may tune in the media plane."""

from attrs import field, frozen
from attrs.validators import ge, gt, le, optional


@frozen(kw_only=True)
class MediaSettings:
    """The keys under `media` that tune speech. Times are in seconds."""

    jitter: float = field(default=0.06, validator=[ge(0), le(1)])
    """The longest wait for a missing packet."""

    hold: float = field(default=10, validator=[gt(0), le(120)])
    """The most speech that is held back while a call or the floor is awaited."""

    dscp: int = field(default=46, validator=[ge(0), le(63)])

    amr_wb_mode: int = field(default=8, validator=[ge(0), le(8)])
    """The mode we encode in, where the other side allows it: 0 is 6.60 kbit/s and 8 is 23.85."""

    dtx: bool = False
    """Whether our AMR-WB encoder replaces silence by occasional comfort noise frames."""

    frames_per_packet: int = field(default=1, validator=[ge(1), le(12)])

    report_interval: float = field(default=5, validator=[ge(1), le(3600)])
    """The mean time between RTCP reports."""

    workers: int | None = field(default=None, validator=optional([ge(0), le(256)]))
    """Media processes. By default one for each core beyond the first; 0 is the service's own."""

    vocoder: str | None = None
    """The vocoder to prefer. By default `blip25` serves only a voice that no other does."""
