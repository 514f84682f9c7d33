"""What the HTTP API needs of the service."""

from typing import Literal, Protocol

from attrs import frozen

from iwf.admin.status import Status
from iwf.affiliation.aliases import RadioAliases
from iwf.affiliation.patches import Patches
from iwf.base.workers import Worker
from iwf.calls.operator import Operator
from iwf.config import Config
from iwf.config.changes import Reload
from iwf.lmr.blocking import BlockedRadios
from iwf.media.pool import WorkerPool
from iwf.monitor import Monitor
from iwf.notify.paging import Paging
from iwf.recording.recorder import Recorder
from iwf.store import Store


@frozen
class ActiveBackend:
    """The part of the service that exists only while this node is the active one."""

    status: Status
    operator: Operator
    monitor: Monitor
    store: Store
    blocks: BlockedRadios
    aliases: RadioAliases
    patches: Patches
    paging: Paging
    recorder: Recorder
    jobs: Worker
    """For decoding speech, and for writing reports."""


class Backend(Protocol):
    config: Config
    """As it is in force. A reload replaces it."""
    node: str
    is_rehearsal: bool
    store: Store
    media: WorkerPool
    serving: bool
    started: float
    last_reload: Reload | None

    @property
    def role(self) -> Literal["active", "standby"]: ...

    @property
    def active(self) -> ActiveBackend | None: ...

    async def reload(self, actor: str) -> Reload: ...
