"""Our radios' functional aliases: activation, deactivation and take-over (TS 24.379 9A.2.2.2)."""

from collections import defaultdict
from collections.abc import Callable
from enum import StrEnum
from functools import partial
from itertools import chain

from attrs import asdict, evolve, frozen

from iwf.affiliation.alias_holders import AliasHolders
from iwf.affiliation.publisher import AffiliationPublisher, GroupOwner, probe_in_rotation
from iwf.base.slices import Precedence
from iwf.base.timing import Scheduler, nothing, spawn
from iwf.component import Component, Reconfiguration
from iwf.config.schema import Config, Timers, UserEntry
from iwf.directory import Directory
from iwf.model.identity import Radio, operator_actor
from iwf.model.signals import ACCEPTED, NOT_STORED, Cause, Reply, refusal
from iwf.store import Store

MAX_ACTIVATIONS = 100_000


class AliasState(StrEnum):
    """A radio's requests have its alias only while that is `ACTIVATED` or `ASSUMED`."""

    ACTIVATING = "activating"
    ACTIVATED = "activated"
    ASSUMED = "assumed"
    """Its owner is a peer that is not asked, or that does not seem to know the procedure."""
    INACTIVE = "inactive"
    """Refused, taken over or withdrawn. It is asked for again from time to time."""
    DEACTIVATING = "deactivating"


_IN_USE = (AliasState.ACTIVATED, AliasState.ASSUMED)
_EVENTS = {
    AliasState.ACTIVATED: "alias-activated",
    AliasState.ASSUMED: "alias-assumed",
    AliasState.INACTIVE: "alias-inactive",
}


@frozen
class Activation:
    """Stored only for an alias that has to be asked for."""

    user: str
    alias: str
    state: AliasState
    reason: str | None = None


@frozen
class AliasChoice:
    """An operator's choice. It stands until the user's `alias` is no longer the one `configured` then."""

    user: str
    alias: str | None
    configured: str | None


class AliasPublisher(AffiliationPublisher):
    """Activation is affiliation with the alias in the group's place, but only a NOTIFY confirms it.

    `settled` gets each verdict of the owner. Its cause is `UNSUPPORTED` if there is none in `timers.receipt`.
    """

    def __init__(
        self,
        owner: GroupOwner,
        scheduler: Scheduler,
        timers: Timers,
        ended: Callable[[Reply | None], None],
        settled: Callable[[Reply], None],
    ) -> None:
        super().__init__(owner, scheduler, timers, ended, nothing)
        self._settled = settled
        silent = refusal(Cause.UNSUPPORTED, "its owner has accepted the request, but does not confirm it")
        self._silence = scheduler.timer(lambda: self._settle(silent))

    def told(self, affiliated: bool) -> None:
        self._silence.stop()
        self._settle(ACCEPTED if affiliated else refusal(Cause.REMOTE, "its owner does not list this user"))
        super().told(affiliated)

    async def _watch(self) -> None:
        if not self._silence.running:
            self._silence.start(self._timers.receipt)
        await super()._watch()

    def _settle(self, verdict: Reply) -> None:
        if self._wanted and not self._retired:
            self._settled(verdict)


class RadioAliases(Component):
    """Each of our users has one alias at most: an operator's choice, or else the configured one."""

    def __init__(
        self,
        config: Config,
        directory: Directory,
        store: Store,
        scheduler: Scheduler,
        holders: AliasHolders,
        owner: Callable[[str, str, bool], GroupOwner],
    ) -> None:
        """`owner` takes the user, an alias at a peer, and whether to ask for a take-over."""
        self._config = config
        self._directory = directory
        self._store = store
        self._scheduler = scheduler
        self._holders = holders
        self._owner = owner
        self._choices = store.table("alias-choice", AliasChoice, lambda each: each.user)
        self._table = store.table("alias-activation", Activation, lambda each: (each.user, each.alias))
        self._wanted: dict[str, str] = {}
        self._users: defaultdict[str, dict[str, None]] = defaultdict(dict)
        """By the alias that they want."""
        self._publishers: defaultdict[str, dict[tuple[str, str], AffiliationPublisher]] = defaultdict(dict)
        self._probe = scheduler.timer(self._probe_peers)
        self._retry = scheduler.timer(self._review_all)
        holders.observers.append(self._displaced)

    async def start(self) -> None:
        self._probe.start(self._config.timers.affiliation)
        self._review_all()

    def reconfigure(self, change: Reconfiguration) -> None:
        self._config = change.config
        for peer in change.peers:
            for publisher in self._publishers.pop(peer, {}).values():
                publisher.detach()
                self._scheduler.soon(partial(publisher.retire, False))

    async def reloaded(self, change: Reconfiguration) -> None:
        self._review_all()

    def in_use(self, entry: UserEntry) -> str | None:
        """What the user's requests say, which never wait for an activation."""
        if not (entry.alias or self._choices):
            return None
        if not self._directory.is_local(entry.id):
            return entry.alias
        activation = self.activation_of(entry)
        return activation.alias if activation and activation.state in _IN_USE else None

    def activation_of(self, entry: UserEntry) -> Activation | None:
        if not (alias := self._alias_of(entry)):
            return None
        if self._must_ask(alias):
            stored = self._table.get((entry.id, alias))
            return stored or Activation(entry.id, alias, AliasState.ACTIVATING)
        if self._directory.is_local(alias):
            return Activation(entry.id, alias, AliasState.ACTIVATED)
        return Activation(entry.id, alias, AliasState.ASSUMED, "its owner is not asked")

    def holders_of(self, alias: str) -> list[str]:
        """Our users who have it in use and, if we own it, the peers' users."""
        ours = [user for user in self._users.get(alias, ()) if self._directory.user(user).alias == alias]
        return list(dict.fromkeys([*ours, *self._holders.of(alias)]))

    def heard(self, radio: Radio, _: object = None) -> None:
        """A range may hold millions of units, so each gets its alias when it is first heard."""
        entry = self._directory.entries.numbered(radio.adapter, radio.unit)
        if entry and entry.alias and entry.id not in self._wanted:
            self._review(entry.id)

    async def choose(self, operator: str, radio: Radio, alias: str | None, take_over: bool) -> Reply:
        """Give a radio this alias, or none, in the place of its present one, and wait for the verdict."""
        if not (entry := self._directory.entries.numbered(radio.adapter, radio.unit)):
            return refusal(Cause.UNKNOWN_USER, f"{radio} has no entry of its own under users")
        if alias and not (self._directory.is_local(alias) or self._directory.peer_of(alias)):
            return refusal(Cause.UNKNOWN_USER, "the alias is neither in our domain nor in a peer's")
        if entry.id not in self._choices and len(self._choices) >= MAX_ACTIVATIONS:
            return refusal(Cause.NO_RESOURCES)
        self._choices.put(AliasChoice(entry.id, alias, entry.alias))
        actor = operator_actor(operator)
        self._store.note(
            "alias-chosen", user=entry.id, actor=actor, alias=alias, take_over=take_over, **asdict(radio)
        )
        if (
            alias
            and (earlier := self._table.get((entry.id, alias)))
            and earlier.state is not AliasState.ACTIVATED
        ):
            self._retire(entry.id, alias)
            self._table.discard((entry.id, alias))
        self._review(entry.id, take_over)
        if alias and (publisher := self._publishers_at(alias).get((entry.id, alias))):
            await publisher.confirmed()
        if not await self._store.durable():
            return NOT_STORED
        match self.activation_of(entry):
            case Activation(state=AliasState.INACTIVE, reason=reason):
                return refusal(Cause.REMOTE, f"{reason}; the IWF will ask again, without a take-over")
            case Activation(state=AliasState.ACTIVATING):
                return refusal(
                    Cause.STILL_TRYING, "its owner has not confirmed it yet; the IWF is still trying"
                )
            case Activation(state=AliasState.ASSUMED, reason=reason):
                return evolve(ACCEPTED, detail=f"it is only assumed to be active: {reason}")
        return ACCEPTED

    def _alias_of(self, entry: UserEntry) -> str | None:
        choice = self._choices.get(entry.id)
        return choice.alias if choice and choice.configured == entry.alias else entry.alias

    def _must_ask(self, alias: str) -> bool:
        if self._directory.is_local(alias):
            entry = self._directory.alias(alias)
            return bool(entry and entry.holders)
        peer = self._config.peers.get(self._directory.peer_of(alias) or "")
        return peer is not None and peer.activates_aliases

    def _review_all(self) -> None:
        """Also asks again for those that are not activated."""
        self._retry.start(10 * self._config.timers.affiliation)
        directory, slices = self._directory, self._scheduler.slices
        configured = (
            each.id for each in self._config.users if each.alias and directory.entries.is_single(each.id)
        )
        users = dict.fromkeys(
            chain((user for user, _ in self._table), configured, self._choices, self._wanted)
        )
        slices.each(list(self._table), self._withdraw_if_unwanted, Precedence.RELEASE)
        slices.each(filter(directory.is_local, users), self._review, Precedence.RELEASE)

    def _withdraw_if_unwanted(self, key: tuple[str, str]) -> None:
        entry, alias = self._directory.entries.named(key[0]), key[1]
        if not entry or alias != self._alias_of(entry) or not self._must_ask(alias):
            self._deactivate(*key)

    def _review(self, user: str, take_over: bool = False) -> None:
        entry, choice = self._directory.entries.named(user), self._choices.get(user)
        if choice and (not entry or entry.alias != choice.configured or entry.alias == choice.alias):
            self._choices.discard(user)
        alias, earlier = self._alias_of(entry) if entry else None, self._wanted.get(user)
        if earlier and earlier != alias:
            del self._wanted[user], self._users[earlier][user]
            if not self._users[earlier]:
                del self._users[earlier]
            self._deactivate(user, earlier)
        if alias and (user in self._wanted or len(self._wanted) < MAX_ACTIVATIONS):
            self._wanted[user], self._users[alias][user] = alias, None
            if self._must_ask(alias):
                self._activate(user, alias, take_over)

    def _activate(self, user: str, alias: str, take_over: bool) -> None:
        stored = self._table.get((user, alias))
        if not stored or stored.state is AliasState.DEACTIVATING:
            self._table.put(Activation(user, alias, AliasState.ACTIVATING))
        if self._directory.is_local(alias):
            self._settled(user, alias, self._holders.activate(user, alias, take_over))
        else:
            self._publisher(user, alias, take_over).want(True)

    def _deactivate(self, user: str, alias: str) -> None:
        if not (stored := self._table.get((user, alias))):
            return
        if stored.state in _IN_USE and self._must_ask(alias):
            self._note("alias-deactivated", stored)
        if self._must_ask(alias) and not self._directory.is_local(alias):
            self._table.put(Activation(user, alias, AliasState.DEACTIVATING))
            self._publisher(user, alias, False).want(False)
        else:
            self._table.discard((user, alias))
            self._holders.deactivate(user, alias)

    def _publishers_at(self, alias: str) -> dict[tuple[str, str], AffiliationPublisher]:
        return self._publishers[self._directory.peer_of(alias) or ""]

    def _publisher(self, user: str, alias: str, take_over: bool) -> AffiliationPublisher:
        publishers = self._publishers_at(alias)
        if (user, alias) not in publishers:
            publishers[user, alias] = AliasPublisher(
                self._owner(user, alias, take_over),
                self._scheduler,
                self._config.timers,
                partial(self._ended, user, alias),
                partial(self._settled, user, alias),
            )
        return publishers[user, alias]

    def _retire(self, user: str, alias: str) -> None:
        if publisher := self._publishers_at(alias).pop((user, alias), None):
            publisher.detach()
            publisher.retire(False)

    def _ended(self, user: str, alias: str, refused: Reply | None) -> None:
        self._publishers_at(alias).pop((user, alias), None)
        if refused:
            self._settled(user, alias, refused)
        else:
            self._table.discard((user, alias))

    def _displaced(self, alias: str, user: str, reason: str | None) -> None:
        if reason and self._must_ask(alias):
            self._settled(user, alias, refusal(Cause.REMOTE, reason))

    def _settled(self, user: str, alias: str, verdict: Reply) -> None:
        """An owner that has once given a verdict on this alias knows the procedure."""
        if not (earlier := self._table.get((user, alias))):
            return
        peer = self._config.peers.get(self._directory.peer_of(alias) or "")
        match earlier.state, verdict.cause:
            case _, None:
                state = AliasState.ACTIVATED
            case AliasState.ACTIVATING | AliasState.ASSUMED, Cause.UNSUPPORTED if (
                peer and peer.aliases == "auto"
            ):
                state = AliasState.ASSUMED
            case _:
                state = AliasState.INACTIVE
        if state is not earlier.state:
            self._table.put(activation := Activation(user, alias, state, verdict.reason))
            self._note(_EVENTS[state], activation)
        if not verdict.accepted:
            self._retire(user, alias)

    def _note(self, event: str, activation: Activation) -> None:
        radio = self._directory.user(activation.user).radio
        where = asdict(radio) if radio else {}
        self._store.note(
            event, user=activation.user, alias=activation.alias, reason=activation.reason, **where
        )

    def _probe_peers(self) -> None:
        self._probe.start(self._config.timers.affiliation)
        for publishers in self._publishers.values():
            spawn(probe_in_rotation(publishers))
