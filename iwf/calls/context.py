"""What every call is given."""

import secrets

from attrs import frozen

from iwf.base.timing import Scheduler
from iwf.config.schema import Timers
from iwf.directory import Directory
from iwf.emergency.state import EmergencyState
from iwf.media.codec_pool import CodecPool
from iwf.model.floor import FloorSettings, Rank, Talker
from iwf.model.identity import User
from iwf.store import Store

MAX_QUEUED_REQUESTS = 8


@frozen
class CallContext:
    directory: Directory
    emergency_state: EmergencyState
    store: Store
    scheduler: Scheduler
    timers: Timers
    floor: FloorSettings
    codecs: CodecPool


def as_talker(user: User, rank: Rank) -> Talker:
    return Talker(user.id, user.floor_priority, rank, user.alias, user.org, user.radio)


def new_call_id() -> str:
    """For operators and the history. It is on no wire."""
    return secrets.token_hex(8)
