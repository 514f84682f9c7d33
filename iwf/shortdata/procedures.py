"""Who gets a short message, and the reports on it (TS 29.582 9.2.2 and 12.2, TS 24.282 9.2.2.4)."""

from collections.abc import Callable, Hashable
from itertools import count
from typing import Protocol

from attrs import evolve, frozen

from iwf.base.caches import Recent
from iwf.base.timing import Scheduler
from iwf.component import Component
from iwf.config.schema import Config
from iwf.directory import Directory
from iwf.model.identity import Group, Radio, Talkgroup, User
from iwf.model.short_data import Disposition, ReportsWanted, ShortMessage
from iwf.model.signals import ACCEPTED, NOT_STORED, Cause, Reply, refusal
from iwf.shortdata.affiliation import DataAffiliations
from iwf.shortdata.log import ShortDataLog
from iwf.shortdata.outbox import Addressee, ShortDataEdge, ShortDataOutbox
from iwf.store import Store

MINUTE = 60.0
REMEMBERED_FOR = 86400.0
MAX_REMEMBERED = 10_000

_QUEUE_FULL = refusal(Cause.NO_RESOURCES, "too many messages are waiting")


class RadioEdge(ShortDataEdge, Protocol):
    def obstacle(self, message: ShortMessage, target: Talkgroup | Radio, /) -> Reply | None:
        """Why these radios can never get it."""

    def can_confirm(self, radio: Radio, /) -> bool: ...


@frozen
class KnownMessage:
    """A message without its content: enough to know a duplicate, and to match a report."""

    message: ShortMessage
    since: float


class ShortDataProcedures(Component):
    """One procedure for both roles: a peer's controller is the addressee of our radios' group messages."""

    def __init__(
        self,
        config: Config,
        directory: Directory,
        store: Store,
        scheduler: Scheduler,
        affiliations: DataAffiliations,
        peers: ShortDataEdge,
        radios: RadioEdge,
        help_is_waiting: Callable[[], bool],
    ) -> None:
        self.outbox = ShortDataOutbox(
            directory, store, scheduler, config.timers, peers, radios, help_is_waiting, self._settled
        )
        self._limits = config.limits
        self._directory = directory
        self._store = store
        self._scheduler = scheduler
        self._affiliations = affiliations
        self._radios = radios
        self._log = ShortDataLog(store, scheduler)
        self._known = store.table("short-message", KnownMessage, lambda known: known.message.id)
        self._attempts = Recent[Hashable, "count[int]"](scheduler.now, MINUTE)
        self._refused = Recent[Hashable, Reply](scheduler.now, MINUTE)
        self._reported = Recent[Hashable, bool](scheduler.now, REMEMBERED_FOR, 10 * MAX_REMEMBERED)

    async def start(self) -> None:
        self.outbox.start()

    async def stop(self) -> None:
        self._log.summarise()

    async def submit(self, message: ShortMessage) -> Reply:
        """It is accepted once it is stored. A peer's controller sends a copy for each affiliated radio."""
        key = (message.id, message.group, message.to)
        known = self._find(message.id)
        if known and (known.id, known.group, known.to) == key:
            return await self._once_stored()
        if reply := self._refused.get(key) or self._check_rate(message):
            return reply
        if isinstance(addressees := self._addressees(message), Reply):
            return self._refuse(message, addressees)
        self._remember(message)
        self._log.accepted(message)
        self.outbox.post(message, addressees)
        return await self._once_stored()

    def refuse(self, message: ShortMessage, reply: Reply) -> Reply:
        """It counts towards the sender's rate, which so bounds the entries in the history too."""
        return self._check_rate(message) or self._refuse(message, reply)

    async def report(self, report: ShortMessage) -> Reply:
        """A report goes on to the message's sender. A radio cannot be told, so there it is only noted."""
        message = self._find(report.id)
        if not message or not self._may_report(report, message):
            return refusal(Cause.NO_SUCH_MESSAGE)
        if self.outbox.is_full:
            return _QUEUE_FULL
        self._pass_on(report, message)
        return await self._once_stored()

    async def confirmed(self, user: User, id: str) -> Reply:
        """A radio has the message. This is the only way to a report of delivery in a radio's name."""
        if not (message := self._find(id)):
            return refusal(Cause.NO_SUCH_MESSAGE)
        return await self.report(self._report_on(message, user.id, Disposition.DELIVERED, user.radio))

    def _refuse(self, message: ShortMessage, reply: Reply) -> Reply:
        """The same answer awaits a radio's repeats, and a controller's copies for other radios."""
        if reply is not _QUEUE_FULL and (message.radio or not message.controlled_here):
            self._refused.put((message.id, message.group, message.to), reply)
        self._log.refused(message, reply)
        return reply

    def _check_rate(self, message: ShortMessage) -> Reply | None:
        sender, most = message.radio or message.sender, self._limits.texts
        if not (attempts := self._attempts.get(sender)):
            self._attempts.put(sender, attempts := count())
        if (earlier := next(attempts)) < most:
            return None
        reply = refusal(Cause.TOO_FREQUENT, f"more than {most} messages in a minute")
        if earlier == most:
            self._log.refused(message, reply)
        return reply

    def _addressees(self, message: ShortMessage) -> list[Addressee] | Reply:
        """Those who can get it. If there is nobody, it is refused for the first one's reason."""
        if message.size > (most := self._limits.text_size):
            return refusal(Cause.TOO_LARGE, f"it has {message.size} bytes, and the limit is {most}")
        if self.outbox.is_full:
            return _QUEUE_FULL
        if message.group is None:
            candidates = self._receiver(message)
        elif group := self._directory.group(message.group):
            candidates = self._members(message, group)
        else:
            candidates = refusal(Cause.UNKNOWN_GROUP)
        if isinstance(candidates, Reply):
            return candidates
        obstacles = {each: reply for each in candidates if (reply := self._obstacle(message, each))}
        if len(obstacles) == len(candidates):
            return next(iter(obstacles.values()), refusal(Cause.NOBODY_THERE))
        for addressee, reply in obstacles.items():
            self._log.failed(message, addressee, reply)
        return [each for each in candidates if each not in obstacles]

    def _receiver(self, message: ShortMessage) -> list[Addressee] | Reply:
        """One of the two is a radio: the peers' users need no IWF to reach each other."""
        receiver = self._directory.user(message.to or "")
        is_remote = self._directory.peer_of(receiver.id) is not None
        if not (receiver.radio or (message.radio and is_remote)):
            return refusal(Cause.UNKNOWN_USER)
        if not message.radio and self._directory.user(message.sender).blocked:
            return refusal(Cause.NOT_AUTHORISED)
        if is_remote and receiver.blocked:
            return refusal(Cause.NOT_AUTHORISED, "the user is blocked")
        return [receiver.id]

    def _members(self, message: ShortMessage, group: Group) -> list[Addressee] | Reply:
        """The radios on the sender's own system have had it on the air."""
        sender, radio = message.sender, message.radio
        talkgroups = [each for each in group.talkgroups if not (radio and radio.adapter == each.adapter)]
        if (radio or not group.peer) and not self._directory.is_member(sender, group.id):
            return refusal(Cause.NOT_A_MEMBER)
        if group.peer:
            return [*talkgroups, *([group.id] if radio else [])]
        if not radio and not self._affiliations.includes(sender, group):
            return refusal(Cause.NOT_AFFILIATED)
        return [*talkgroups, *(user for user in self._affiliations.users(group) if user != sender)]

    def _obstacle(self, message: ShortMessage, addressee: Addressee) -> Reply | None:
        if not self.outbox.has_room_for(addressee):
            return _QUEUE_FULL
        if isinstance(addressee, Talkgroup):
            return self._radios.obstacle(message, addressee)
        radio = None if message.group else self._directory.user(addressee).radio
        return self._radios.obstacle(message, radio) if radio else None

    def _settled(self, message: ShortMessage, addressee: Addressee, failure: Reply | None) -> None:
        """To have transmitted is no delivery. The sender is told if none can ever be reported."""
        if failure:
            self._log.failed(message, addressee, failure)
        if message.group or message.disposition or message.radio or not message.wanted:
            return
        radio = self._directory.user(to := message.to or "").radio
        if failure:
            self.outbox.post(self._report_on(message, to, Disposition.UNDELIVERED), [message.sender])
        elif not (radio and message.wanted & ReportsWanted.DELIVERY and self._radios.can_confirm(radio)):
            self._pass_on(self._report_on(message, to, Disposition.PREVENTED), message)

    def _may_report(self, report: ShortMessage, message: ShortMessage) -> bool:
        """Only one to whom the message went."""
        if report.group not in (None, message.group):
            return False
        if not (group := self._directory.group(message.group or "")):
            return report.sender == message.to
        if radio := report.radio:
            is_echo = message.radio is not None and message.radio.adapter == radio.adapter
            is_member = self._directory.is_member(report.sender, group.id)
            return is_member and not is_echo and group.talkgroup_on(radio.adapter) is not None
        if group.peer:
            return message.radio is not None
        return self._directory.is_member(report.sender, group.id)

    def _pass_on(self, report: ShortMessage, message: ShortMessage) -> None:
        if self._reported.get(key := (report.id, report.sender, report.disposition)):
            return
        self._reported.put(key, True)
        is_ours = report.signalling is None
        if is_ours or message.radio:
            self._log.reported(message, report)
        is_unasked = report.radio and not message.wanted & ReportsWanted.DELIVERY
        if message.wanted and not message.radio and not is_unasked:
            addressed = evolve(
                report, to=message.sender, group=message.group, controlled_here=message.controlled_here
            )
            self.outbox.post(addressed, [message.sender])

    def _report_on(
        self, message: ShortMessage, reporter: str, disposition: Disposition, radio: Radio | None = None
    ) -> ShortMessage:
        return ShortMessage(
            id=message.id,
            conversation=message.conversation,
            sent=int(self._scheduler.date()),
            sender=reporter,
            group=message.group,
            to=message.sender,
            disposition=disposition,
            controlled_here=message.controlled_here,
            radio=radio,
        )

    def _find(self, id: str) -> ShortMessage | None:
        known = self._known.get(id)
        return known.message if known else None

    def _remember(self, message: ShortMessage) -> None:
        now = self._scheduler.date()
        self._known.put(KnownMessage(evolve(message, text=None, signalling=None, payload=None), now))
        while oldest := next(iter(self._known.values()), None):
            if now - oldest.since < REMEMBERED_FOR and len(self._known) <= MAX_REMEMBERED:
                break
            self._known.discard(oldest.message.id)

    async def _once_stored(self) -> Reply:
        return ACCEPTED if await self._store.durable() else NOT_STORED
