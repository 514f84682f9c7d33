"""Keeping our users registered at one peer: in what order, how fast, and again after its restart."""

import math
from collections import OrderedDict
from collections.abc import Callable, Iterator
from enum import Enum, auto
from itertools import islice

from twisted.logger import Logger

from iwf.base.caches import Recent
from iwf.base.slices import Precedence
from iwf.base.timing import BackOff, Scheduler, spawn
from iwf.base.waiters import Waiters
from iwf.config.schema import Timers
from iwf.config.signalling import Register
from iwf.directory import Directory
from iwf.model.signals import Outcome, Reply
from iwf.peers.account import RegistrationCounts
from iwf.peers.peer import Peer
from iwf.peers.registration import Registration
from iwf.sip import Uri
from iwf.sip.dialog import Stack

MAX_USERS = 500_000
AT_ONCE = 32
"""Of those that wait for their turn. A user who has a request to send does not."""
TICK = 0.1
IDLE_FOR = 24 * 3600.0
"""After so long without a request, a user that nothing else needs is no longer registered."""
AFTER_REFUSAL = BackOff(30, 900)
SHOWN_FAILURES = 20
LOG_INTERVAL = 60.0

_log = Logger(namespace="iwf.peers")


class _Step(Enum):
    REGISTER = auto()
    CHECK = auto()
    LEAVE = auto()


class _Client:
    """One user's place. `due` is what is to be done once its turn has come, or its present step is over."""

    __slots__ = ("bound_until", "busy", "due", "failures", "registration", "timer", "used", "waiters")

    def __init__(
        self, registration: Registration, scheduler: Scheduler, expired: Callable[[str], None]
    ) -> None:
        self.registration = registration
        self.timer = scheduler.timer(lambda: expired(registration.user))
        self.due: _Step | None = None
        self.busy: _Step | None = None
        self.failures = 0
        self.bound_until = 0.0
        self.used = -math.inf
        self.waiters: Waiters[None] | None = None


class Registrations:
    """An `iwf.peers.account.Registrar`.

    `is_needed` says whether a user stays registered although it sends nothing. `lost` is told when the peer
    turns out to have forgotten its clients.
    """

    def __init__(
        self,
        peer: Peer,
        register: Register,
        stack: Stack,
        directory: Directory,
        timers: Timers,
        is_needed: Callable[[str], bool],
        lost: Callable[[], None],
    ) -> None:
        self.peer = peer
        self._register = register
        self._stack = stack
        self._scheduler = scheduler = stack.scheduler
        self._directory = directory
        self._timers = timers
        self._is_needed = is_needed
        self._lost = lost
        self._clients: dict[str, _Client] = {}
        self._registered: OrderedDict[str, None] = OrderedDict()
        self._failures: dict[str, str] = {}
        self._first: OrderedDict[str, None] = OrderedDict()
        self._later: OrderedDict[str, None] = OrderedDict()
        self._is_open = True
        self._under_way = 0
        self._allowance = 0.0
        self._lists_bindings: bool | None = None
        self._logged = Recent[str, bool](scheduler.now, LOG_INTERVAL, SHOWN_FAILURES)
        self._tick = scheduler.timer(self._take_turns)
        self._check = scheduler.timer(self._check_one)
        self._check.start(timers.affiliation)

    @property
    def counts(self) -> RegistrationCounts:
        registered, failed = len(self._registered), len(self._failures)
        shown = list(islice(self._failures.items(), SHOWN_FAILURES))
        return RegistrationCounts(registered, len(self._clients) - registered - failed, failed, shown)

    @property
    def users(self) -> list[str]:
        return list(self._clients)

    def add(self, user: str, *, first: bool, is_active: bool = False) -> None:
        """Register it in its turn, unless that is done or has failed. Activity counts as a request does."""
        client = self._client(user)
        if client and is_active:
            client.used = self._scheduler.now()
        if client and (client.due or self._is_new(client)) and client.due is not _Step.CHECK:
            self._queue(client, _Step.REGISTER, first=first)

    def add_ahead(self, user: str) -> None:
        """For a radio that is waiting now."""
        self.add(user, first=True, is_active=True)
        if user in self._first:
            self._first.move_to_end(user, last=False)

    def review(self, user: str) -> None:
        """Follow a change in whether it is wanted, or in its settings."""
        if not (client := self._clients.get(user)):
            return
        published = client.registration.answers_manually
        if not self._is_wanted(client):
            self._queue(client, _Step.LEAVE, first=False)
        elif published not in (None, self._directory.user(user).answers_manually):
            self._queue(client, _Step.REGISTER, first=False)

    def follow(self, register: Register | None) -> None:
        """Without `register` nobody is wanted any more, as each `review` will find."""
        is_new = register is not None and (register != self._register or not self._is_open)
        self._register, self._is_open = register or self._register, register is not None
        if is_new:
            self._lists_bindings = None
            self.renew()

    def use(self, user: str) -> bool:
        if not (client := self._client(user)):
            return False
        client.used = self._scheduler.now()
        if user not in self._registered and user not in self._failures:
            self._hurry(client)
        return user in self._registered

    async def register_now(self, user: str, *, again: bool) -> str | None:
        if not (client := self._client(user)):
            return self._why_no_place
        if again or user not in self._registered:
            self._registered.pop(user, None)
            self._hurry(client)
            await self._scheduler.at_most(self._timers.failover, self._outcome(client))
        return None if user in self._registered else self._failures.get(user, "there is no answer yet")

    async def in_turn(self, user: str) -> str | None:
        self.add(user, first=True, is_active=True)
        if not (client := self._clients.get(user)):
            return self._why_no_place
        if user not in self._registered and user not in self._failures:
            await self._outcome(client)
        return None if client.bound_until > self._scheduler.now() else self._failures.get(user, "it has left")

    def renew(self) -> None:
        """Register everyone again."""
        self._registered.clear()
        self._scheduler.slices.run(self._renewals(), Precedence.ORDINARY)

    def were_lost(self) -> None:
        _log.warn("{peer} has lost our registrations; registering again", peer=self.peer.name)
        self.renew()
        self._lost()

    def close(self) -> None:
        """Send nothing more. The bindings are left to expire."""
        self._is_open = False
        self._check.close()
        self._tick.close()
        for client in list(self._clients.values()):
            client.due = None
            client.timer.close()
            self._wake(client)

    def _renewals(self) -> Iterator[None]:
        now = self._scheduler.now()
        for user in self.users:
            if (client := self._clients.get(user)) and client.due is not _Step.LEAVE:
                client.failures = 0
                if user not in self._registered:
                    self._queue(client, _Step.REGISTER, first=now - client.used < IDLE_FOR)
            yield

    @property
    def _why_no_place(self) -> str:
        return f"at most {MAX_USERS:,} users can be registered" if self._is_open else "registering has ended"

    def _client(self, user: str) -> _Client | None:
        if not self._is_open:
            return None
        if not (client := self._clients.get(user)) and len(self._clients) < MAX_USERS:
            registration = Registration(user, self.peer, self._stack)
            client = self._clients[user] = _Client(registration, self._scheduler, self._expired)
        elif not client:
            self._warn(user, self._why_no_place)
        return client

    def _is_new(self, client: _Client) -> bool:
        return client.busy is _Step.LEAVE or not (client.busy or client.timer.running)

    def _is_wanted(self, client: _Client) -> bool:
        user, is_used = client.registration.user, self._scheduler.now() - client.used < IDLE_FOR
        return self._is_open and ((is_used and self._directory.knows(user)) or self._is_needed(user))

    async def _outcome(self, client: _Client) -> None:
        client.waiters = client.waiters or Waiters()
        await client.waiters.add()

    def _expired(self, user: str) -> None:
        client = self._clients[user]
        step = _Step.REGISTER if self._is_wanted(client) else _Step.LEAVE
        self._queue(client, step, first=user in self._registered)

    def _queue(self, client: _Client, step: _Step, *, first: bool) -> None:
        user, client.due = client.registration.user, step
        if first:
            self._later.pop(user, None)
        (self._first if first or user in self._first else self._later)[user] = None
        if not self._tick.running:
            self._tick.start(0)

    def _take_turns(self) -> None:
        share = self._register.rate * TICK
        self._allowance = min(self._allowance + share, share + 1)
        while self._allowance >= 1 and self._under_way < AT_ONCE and (queue := self._first or self._later):
            self._allowance -= 1
            self._begin(self._clients[queue.popitem(last=False)[0]])
        if self._first or self._later or self._allowance < 1:
            self._tick.start(TICK)

    def _hurry(self, client: _Client) -> None:
        if client.busy is not _Step.REGISTER:
            client.due = _Step.REGISTER
            self._begin(client)

    def _begin(self, client: _Client) -> None:
        self._unqueue(client.registration.user)
        if not client.busy:
            spawn(self._work(client))

    def _unqueue(self, user: str) -> None:
        self._first.pop(user, None)
        self._later.pop(user, None)

    async def _work(self, client: _Client) -> None:
        steps = {_Step.REGISTER: self._bind, _Step.CHECK: self._verify, _Step.LEAVE: self._leave}
        user = client.registration.user
        self._under_way += 1
        try:
            while client.due and user not in self._first and user not in self._later:
                client.busy, client.due = client.due, None
                await steps[client.busy](client)
        finally:
            client.busy = None
            self._under_way -= 1

    async def _bind(self, client: _Client) -> None:
        registration, user, began = client.registration, client.registration.user, self._scheduler.now()
        client.timer.stop()
        reply = await registration.bind(self._register)
        if reply.outcome is not Outcome.UNAVAILABLE:
            client.bound_until = began + registration.lifetime
        what = "REGISTER"
        if reply.accepted:
            reply = await registration.publish_settings(self._directory.user(user).answers_manually)
            what = "PUBLISH of its settings"
        if self._clients.get(user) is not client:
            return
        if reply.accepted:
            self._succeeded(client)
        else:
            self._failed(client, what, reply)
        self._wake(client)

    def _succeeded(self, client: _Client) -> None:
        user, client.failures = client.registration.user, 0
        self._registered[user] = None
        self._registered.move_to_end(user)
        if self._failures.pop(user, None) and not self._failures:
            _log.info("No registration at {peer} fails any more", peer=self.peer.name)
        client.timer.start(max(client.registration.lifetime / 2, self._timers.retry_first))
        if self._lists_bindings is None and not client.due:
            # Only now can we learn what the registrar says of a binding that it has.
            self._lists_bindings, client.due = False, _Step.CHECK

    def _failed(self, client: _Client, what: str, reply: Reply) -> None:
        user, client.failures = client.registration.user, client.failures + 1
        self._registered.pop(user, None)
        self._failures[user] = reason = f"{what}: {reply.reason}"
        self._warn(user, reason)
        back_off = self._timers.back_off() if reply.outcome is Outcome.UNAVAILABLE else AFTER_REFUSAL
        client.timer.start(back_off.wait_after(client.failures))

    def _check_one(self) -> None:
        """One user in rotation: a restart loses them all, so any one shows it."""
        self._check.start(self._timers.affiliation)
        if self._is_open and (user := next(iter(self._registered), None)):
            self._registered.move_to_end(user)
            if not (client := self._clients[user]).due and not client.busy:
                client.due = _Step.CHECK
                self._begin(client)

    async def _verify(self, client: _Client) -> None:
        registration = client.registration
        is_bound = await registration.is_bound(self._register)
        self._lists_bindings = self._lists_bindings or bool(is_bound)
        is_lost = is_bound is False and self._lists_bindings
        is_lost = is_lost or (not client.due and await registration.has_lost_settings())
        if is_lost and registration.user in self._registered:
            self.were_lost()

    async def _leave(self, client: _Client) -> None:
        user, leaving = client.registration.user, self.peer.account.leaving
        client.timer.stop()
        self._registered.pop(user, None)
        if client.bound_until > self._scheduler.now():
            client.bound_until = 0
            if login := self._register.login(Uri.parse(user).user or ""):
                leaving[user] = login
            await client.registration.unbind(self._register)
            leaving.pop(user, None)
        if client.due is not _Step.REGISTER:
            self._drop(client)

    def _drop(self, client: _Client) -> None:
        user, client.due = client.registration.user, None
        client.timer.close()
        self._unqueue(user)
        for table in (self._clients, self._registered, self._failures):
            table.pop(user, None)
        self._wake(client)

    def _wake(self, client: _Client) -> None:
        waiters, client.waiters = client.waiters, None
        if waiters:
            waiters.answer(None)

    def _warn(self, user: str, reason: str) -> None:
        """A whole fleet may fail for one reason."""
        if not self._logged.get(reason):
            self._logged.put(reason, True)
            _log.warn("{user} is not registered at {peer}: {why}", user=user, peer=self.peer.name, why=reason)
