"""Short data (TS 24.282 9.2.2, 12.2), apart from how it travels."""

from enum import IntEnum, IntFlag

from attrs import frozen

from iwf.model.identity import Radio


class Disposition(IntEnum):
    """What a report says (15.2.5). `PREVENTED` is the IWF's own: the radio system cannot tell."""

    UNDELIVERED = 1
    DELIVERED = 2
    READ = 3
    DELIVERED_AND_READ = 4
    PREVENTED = 5


class ReportsWanted(IntFlag):
    """15.2.3."""

    DELIVERY = 1
    READ = 2


@frozen(kw_only=True)
class ShortMessage:
    """A text or a status, for a `group` or the user `to`; or, with a `disposition`, a report on one.

    A report has that message's IDs and group, and goes `to` its sender. `status` is the ID of an enhanced
    status. With neither that nor a `text`, it holds nothing that a radio could show.
    """

    id: str
    conversation: str
    sent: int
    sender: str
    group: str | None = None
    to: str | None = None
    text: str | None = None
    status: int | None = None
    is_call_alert: bool = False
    """Its `text` says so, for those who have no call alerts."""
    is_for_program: bool = False
    wanted: int = 0
    """`ReportsWanted`."""
    disposition: Disposition | None = None
    controlled_here: bool = True
    is_protected: bool = False
    """Its group had a key when it was accepted."""
    radio: Radio | None = None
    size: int = 0
    """Of its content, in bytes."""
    signalling: bytes | None = None
    """With `payload`, a peer's own parts in clear, which a controller passes on unchanged."""
    payload: bytes | None = None
