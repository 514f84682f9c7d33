"""The state machines of TS 24.379 annex G, and their printed names."""

from enum import IntEnum

from iwf.model.identity import McService


class AlertState(IntEnum):
    """MEA, MVEA and MPEA."""

    NO_ALERT = 1
    CONFIRM_PENDING = 2
    INITIATED = 3
    CANCEL_PENDING = 4


class PriorityState(IntEnum):
    """MEG, MVEG, MIG, MVIG and MEPP. Unlike the alert machines, these number confirm-pending last."""

    NONE = 1
    IN_PROGRESS = 2
    CANCEL_PENDING = 3
    CONFIRM_PENDING = 4


class CallState(IntEnum):
    """MEGC, MVEGC and MEPC."""

    CAPABLE = 1
    REQUESTED = 2
    GRANTED = 3


_ALERT = (
    "no-alert",
    "emergency-alert-confirm-pending",
    "emergency-alert-initiated",
    "emergency-alert-cancel-pending",
)
_EMERGENCY = ("no-emergency", "in-progress", "cancel-pending", "confirm-pending")
_NAMES = {
    "MEA": _ALERT,
    "MPEA": _ALERT,
    "MEG": _EMERGENCY,
    "MEPP": _EMERGENCY,
    "MIG": ("no-imminent-peril", *_EMERGENCY[1:]),
    "MEGC": ("emergency-gc-capable", "emergency-call-requested", "emergency-call-granted"),
    "MEPC": ("emergency-pc-capable", "emergency-pc-requested", "emergency-pc-granted"),
}
_PREFIX = {McService.MCPTT: "M", McService.MCVIDEO: "MV"}


def state_name(machine: str, state: IntEnum, service: McService = McService.MCPTT) -> str:
    """For example `MEA 1: no-alert`. `machine` is the MCPTT name, whatever the service."""
    return f"{_PREFIX[service]}{machine[1:]} {state.value}: {_NAMES[machine][state - 1]}"
