"""Which of our users are registered, at the peers that have `mode: client` and `register`."""

from collections.abc import Callable, Iterator
from functools import partial

from iwf.affiliation import RadioAffiliations
from iwf.base.slices import Precedence
from iwf.component import Component, Reconfiguration
from iwf.config.schema import Config
from iwf.directory import Directory
from iwf.emergency.state import EmergencyState
from iwf.model.identity import Group, User
from iwf.peers.peer import Peer, Peers
from iwf.peers.registrations import Registrations
from iwf.sip.dialog import Stack

SURVEY_INTERVAL = 3600.0
"""Between two looks at who is still needed."""


class ClientMode(Component):
    """Registers each radio that is named singly, each stand-in, and whoever has a group or an alert.

    A range may be millions of units long, so its radios are registered as they appear. `restarted` is told
    the name of a peer that has forgotten its clients.
    """

    def __init__(
        self,
        config: Config,
        directory: Directory,
        peers: Peers,
        stack: Stack,
        affiliations: RadioAffiliations,
        emergency_state: EmergencyState,
        restarted: Callable[[str], None],
    ) -> None:
        self._config = config
        self._directory = directory
        self._peers = peers
        self._stack = stack
        self._affiliations = affiliations
        self._emergency_state = emergency_state
        self._restarted = restarted
        self._at: dict[Peer, Registrations] = {}
        self._active: dict[str, None] = {}
        self._named: dict[str, None] = {}
        self._survey = stack.scheduler.timer(self._review_soon)
        affiliations.observers.append(self._affiliation_changed)

    async def start(self) -> None:
        self._follow()

    def reconfigure(self, change: Reconfiguration) -> None:
        self._config = change.config
        self._follow()
        for peer in [peer for peer in self._at if peer.name in change.moved_peers]:
            self.may_have_restarted(peer)

    def end_calls(self) -> None:
        """The bindings stay, since we or a standby will soon be back."""
        self._survey.close()
        for registrations in self._at.values():
            registrations.close()

    def may_have_restarted(self, peer: Peer) -> None:
        if peer.config.registers and peer in self._at:
            self._at[peer].renew()

    def _follow(self) -> None:
        for gone in self._at.keys() - set(self._peers.values()):
            self._at.pop(gone).close()
        for peer in self._peers.values():
            register = peer.config.register if peer.config.registers else None
            if register and peer not in self._at:
                needed, lost = partial(self._is_needed, peer), partial(self._lost, peer)
                self._at[peer] = Registrations(
                    peer, register, self._stack, self._directory, self._config.timers, needed, lost
                )
            if registrations := self._at.get(peer):
                peer.account.registrar = registrations if register else None
                registrations.follow(register)
        if self._at:
            # By then the stored selections have been taken up.
            self._survey.start(0)

    def _review_soon(self) -> None:
        self._survey.start(SURVEY_INTERVAL)
        self._stack.scheduler.slices.run(self._review(), Precedence.ORDINARY)

    def _review(self) -> Iterator[None]:
        active: dict[str, None] = {}
        named: dict[str, None] = {}
        for user in self._active_users():
            active[user] = None
            yield
        for entry in self._config.users:
            if entry.adapter and entry.unit is not None:
                named[entry.id] = None
            yield
        named |= {each.fallback_user: None for each in self._config.adapters.values() if each.fallback_user}
        self._active, self._named = active, named
        for peer, registrations in list(self._at.items()):
            for users, first in ((_stand_ins(peer), True), (list(active), True), (named, False)):
                for user in users:
                    registrations.add(user, first=first)
                    yield
            for user in registrations.users:
                registrations.review(user)
                yield

    def _active_users(self) -> Iterator[str]:
        alerted = [key.user for key in self._emergency_state.alerts]
        yield from filter(self._directory.is_local, alerted)
        for group in self._directory.groups:
            yield from self._affiliations.identities(group)

    def _is_needed(self, peer: Peer, user: str) -> bool:
        return user in self._named or user in self._active or user in _stand_ins(peer)

    def _affiliation_changed(self, group: Group, user: User, affiliated: bool) -> None:
        for registrations in self._at.values() if affiliated else ():
            registrations.add_ahead(user.id)

    def _lost(self, peer: Peer) -> None:
        self._affiliations.renew(peer.name)
        self._restarted(peer.name)


def _stand_ins(peer: Peer) -> list[str]:
    return [each for each in (peer.config.gateway_user, peer.config.operator_user) if each]
