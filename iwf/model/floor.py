"""Floor control values: who talks, the messages of TS 24.380 8.2, and the timers of clause 11."""

from enum import IntEnum, IntFlag
from typing import ClassVar

from attrs import field, frozen
from attrs.validators import ge, gt, le

from iwf.model.identity import Radio
from iwf.model.signals import Position


class Rank(IntEnum):
    """The urgency of a call or a talker. A higher rank pre-empts; priority only orders those who wait."""

    NORMAL = 0
    IMMINENT_PERIL = 1
    EMERGENCY = 2


@frozen
class Talker:
    user: str
    priority: int = 0
    rank: Rank = Rank.NORMAL
    alias: str | None = None
    org: str | None = None
    radio: Radio | None = None
    patched: bool = False
    """It talks in another group, and is heard through a patch."""
    shares_position: bool = False
    """Whether the listeners may know where it is."""
    position: Position | None = field(default=None, eq=False)


@frozen(kw_only=True)
class FloorSettings:
    """The keys under `floor`. Timers are in seconds, and a counter includes the first transmission."""

    t1: float = field(default=4, validator=[gt(0), le(6)])
    """The talker has sent no speech."""
    t2: float = field(default=30, validator=[ge(1), le(65535)])
    """The longest burst."""
    t3: float = field(default=3, validator=ge(0))
    """A revoked talker may finish."""
    t4: float = field(default=30, validator=gt(0))
    """Nobody has talked, so the call may end."""
    t7: float = field(default=1, validator=gt(0))
    """Repeat Floor Idle."""
    c7: int = field(default=10, validator=ge(1))
    t8: float = field(default=1, validator=gt(0))
    """Repeat Floor Revoke."""
    c8: int = field(default=3, validator=ge(1))
    t9: float = field(default=5, validator=ge(0))
    """Someone who talked too long may not ask again."""
    t20: float = field(default=1, validator=gt(0))
    """Repeat a Floor Granted that the requester is not about to ask for again."""
    c20: int = field(default=3, validator=ge(1))
    t100: float = field(default=1, validator=gt(0))
    """Repeat Floor Release."""
    c100: int = field(default=3, validator=ge(1))
    t101: float = field(default=1, validator=gt(0))
    """Repeat Floor Request."""
    c101: int = field(default=3, validator=ge(1))
    t103: float = field(default=4, validator=gt(0))
    """Incoming speech has stopped."""
    t104: float = field(default=1, validator=gt(0))
    """Repeat Floor Queue Position Request."""
    c104: int = field(default=3, validator=ge(1))
    t132: float = field(default=2, validator=gt(0))
    """A grant that came from the queue, or for an INVITE, has not been taken up."""
    queue: int = field(default=10, validator=[ge(0), le(253)])
    """How many requests may wait for one floor."""
    grace: float = field(default=0.2, validator=[ge(0), le(2)])
    """Speech that the Floor Release or Floor Idle overtook is still played."""
    wait: float = field(default=15, validator=gt(0))
    """A radio's held speech waits for its call and its grant."""


class Indicator(IntFlag):
    """The Floor Indicator field."""

    NORMAL = 0x8000
    BROADCAST = 0x4000
    SYSTEM = 0x2000
    EMERGENCY = 0x1000
    IMMINENT_PERIL = 0x0800
    QUEUEING = 0x0400
    DUAL_FLOOR = 0x0200
    TEMPORARY_GROUP = 0x0100
    MULTI_TALKER = 0x0080


class DenyCause(IntEnum):
    TAKEN = 1
    SERVER_ERROR = 2
    ALONE = 3
    TOO_SOON = 4
    LISTEN_ONLY = 5
    NO_RESOURCES = 6
    QUEUE_FULL = 7
    OTHER = 255


class RevokeCause(IntEnum):
    ALONE = 1
    TOO_LONG = 2
    NO_PERMISSION = 3
    PRE_EMPTED = 4
    NO_RESOURCES = 6
    BY_USER = 7
    OTHER = 255


class Source(IntEnum):
    """Who sends a Floor Ack."""

    PARTICIPANT = 0
    PARTICIPATING = 1
    CONTROLLING = 2
    NON_CONTROLLING = 3


NOT_QUEUED = 254
"""A queue position."""


@frozen(kw_only=True)
class FloorMessage:
    """A floor control message (8.2). None is an absent field. `track` is Track Info, which is only copied."""

    subtype: ClassVar[int]

    wants_ack: bool = False
    indicator: Indicator | None = None
    track: bytes | None = None


@frozen(kw_only=True)
class FloorRequest(FloorMessage):
    subtype = 0

    priority: int | None = None
    user: str | None = None
    alias: str | None = None
    location: Position | None = None


@frozen(kw_only=True)
class FloorGranted(FloorMessage):
    subtype = 1

    duration: int | None = None
    priority: int | None = None
    ssrc: int | None = None


@frozen(kw_only=True)
class FloorTaken(FloorMessage):
    subtype = 2

    user: str | None = None
    alias: str | None = None
    location: Position | None = None
    may_request: bool | None = None
    sequence: int | None = None
    ssrc: int | None = None


@frozen(kw_only=True)
class FloorDeny(FloorMessage):
    subtype = 3

    cause: int | None = None
    text: str | None = None


@frozen(kw_only=True)
class FloorRelease(FloorMessage):
    subtype = 4

    user: str | None = None


@frozen(kw_only=True)
class FloorIdle(FloorMessage):
    subtype = 5

    sequence: int | None = None


@frozen(kw_only=True)
class FloorRevoke(FloorMessage):
    subtype = 6

    cause: int | None = None
    text: str | None = None


@frozen(kw_only=True)
class QueuePositionRequest(FloorMessage):
    subtype = 8

    user: str | None = None


@frozen(kw_only=True)
class QueuePositionInfo(FloorMessage):
    subtype = 9

    position: int | None = None
    priority: int | None = None


@frozen(kw_only=True)
class FloorAck(FloorMessage):
    subtype = 10

    source: int | None = None
    acknowledged: int | None = None


@frozen(kw_only=True)
class MediaFlowControl(FloorMessage):
    """Unicast Media Flow Control, which is read only so that it can be acknowledged."""

    subtype = 11


@frozen(kw_only=True)
class QueuedFloorRequests(FloorMessage):
    """Queued Floor Requests, which is read only so that it can be acknowledged."""

    subtype = 14
