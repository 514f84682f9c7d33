"""What the history says of short data."""

from collections import Counter
from collections.abc import Sequence

from attrs import asdict

from iwf.base.timing import Scheduler
from iwf.model.short_data import Disposition, ShortMessage
from iwf.model.signals import Reply
from iwf.shortdata.outbox import Addressee
from iwf.store import Store

SUMMARY_INTERVAL = 1.0
LONGEST_REFUSED = 200
"""Characters that are kept of a text that is refused."""

_REPORTS = {
    Disposition.UNDELIVERED: "failed",
    Disposition.DELIVERED: "delivered",
    Disposition.READ: "read",
    Disposition.DELIVERED_AND_READ: "read",
    Disposition.PREVENTED: "unconfirmed",
}


class ShortDataLog:
    """A message's failures for one reason make one entry in each interval, however large its group."""

    def __init__(self, store: Store, scheduler: Scheduler) -> None:
        self._store = store
        self._failures = Counter[tuple[ShortMessage, str | None]]()
        self._first: dict[tuple[ShortMessage, str | None], Addressee] = {}
        self._summary = scheduler.timer(self.summarise)

    def accepted(self, message: ShortMessage, patched_to: Sequence[str]) -> None:
        self._note("sent", message, text=message.text, patched_to=[*patched_to] or None)

    def refused(self, message: ShortMessage, reply: Reply) -> None:
        self._note("refused", message, text=(message.text or "")[:LONGEST_REFUSED], reason=reply.reason)

    def failed(self, message: ShortMessage, addressee: Addressee, reply: Reply) -> None:
        self._failures[key := (message, reply.reason)] += 1
        self._first.setdefault(key, addressee)
        if not self._summary.running:
            self._summary.start(SUMMARY_INTERVAL)

    def reported(self, message: ShortMessage, report: ShortMessage) -> None:
        assert report.disposition
        self._note(_REPORTS[report.disposition], message, member=report.sender)

    def summarise(self) -> None:
        for (message, reason), count in self._failures.items():
            first = self._first[message, reason]
            event, others = "report-failed" if message.disposition else "failed", count - 1 or None
            self._note(event, message, member=str(first), others=others, reason=reason)
        self._failures.clear()
        self._first.clear()

    def _note(self, event: str, message: ShortMessage, **more: object) -> None:
        detail = {"to": message.to, "status": message.status, **more, "message_id": message.id}
        detail |= asdict(message.radio) if message.radio else {}
        self._store.note(
            f"{'text' if message.status is None else 'status'}-{event}",
            user=message.sender,
            group=message.group,
            **{name: value for name, value in detail.items() if value not in (None, "")},  # type: ignore[arg-type]
        )
