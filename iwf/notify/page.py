"""A page: one event for the receivers of one type, as the outbox stores it."""

from collections.abc import Mapping, Sequence
from typing import Any
from uuid import uuid4

from attrs import frozen

from iwf.base.clock import iso_time
from iwf.config.notify import PageEvent
from iwf.outbox import Posting, Topic, Urgency

Body = Mapping[str, Any]
"""An event, as the JSON object that a webhook gets."""

TEST = "test"
CALLS_FOR_HELP = frozenset(
    (
        PageEvent.HELP_OVERDUE,
        PageEvent.ALARM_TURNED_AWAY,
        PageEvent.ALERT_RAISED,
        PageEvent.EMERGENCY_STARTED,
        PageEvent.IMMINENT_PERIL_STARTED,
    )
)


def new_body(event: str, at: float, fields: Body) -> dict[str, Any]:
    """The ID is random, so that neither another shard nor a restored state repeats it."""
    return {"id": f"msg_{uuid4().hex}", "event": str(event), "at": iso_time(at), **fields}


@frozen(kw_only=True)
class PagePosting(Posting):
    """Renaming a field here needs a store migration."""

    receivers: tuple[str, ...]
    topic: str
    body: dict[str, Any]

    @property
    def recipients(self) -> Sequence[str]:
        return self.receivers

    @property
    def topics(self) -> Sequence[Topic]:
        return (Topic(self.topic),)

    @property
    def urgency(self) -> Urgency:
        return Urgency.URGENT if self.body["event"] in CALLS_FOR_HELP else Urgency.NORMAL
