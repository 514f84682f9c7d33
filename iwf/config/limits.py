"""The keys under `limits`."""

from attrs import frozen

from iwf.config.faults import FileLocation
from iwf.sip import limits

_DAY = 86400
# Below these, an emergency would not fit, or no reserve could be kept for one.
_RANGES = {
    "message_size": (8192, 16 << 20),
    "headers": (32, 10_000),
    "body_parts": (8, 1000),
    "xml_depth": (8, 100),
    "connections": (4, 1_000_000),
    "handshake": (1, _DAY),
    "slow_message": (1, _DAY),
    "idle": (1, 366 * _DAY),
    "unsent": (65536, 1 << 32),
    "transactions": (20, 100_000_000),
    "dialogs": (5, 100_000_000),
    "subscriptions": (1, 100_000_000),
    "calls": (1, 100_000_000),
    "event_backlog": (65536, 1 << 32),
    "event_stall": (1, _DAY),
    "lag": (0.02, _DAY),
}


@frozen(kw_only=True)
class LimitsConfig(limits.SipLimits):
    calls: int = 10_000
    event_backlog: int = 1 << 20
    event_stall: float = 10


def check_limits(values: LimitsConfig, place: FileLocation) -> None:
    for key, (least, most) in _RANGES.items():
        if not least <= getattr(values, key) <= most:
            place[key].fault(f"{place[key].shown} must be from {least} to {most}")
