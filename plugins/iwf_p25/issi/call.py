"""What group and unit-to-unit calls have in common: legs, a floor, and a priority that we signal on them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection

from twisted.internet.defer import Deferred

from iwf.adapter import Emergency, EmergencyCancel, Event, Talk
from iwf_p25.issi.floor import HomeFloor, ServingFloor
from iwf_p25.issi.leg import Leg, Role
from iwf_p25.issi.local import LocalRfss
from iwf_p25.issi.packets import Packet
from iwf_p25.issi.peers import Peer


class IssiCall(ABC):
    """`over` is told when it has no leg and no talker left."""

    def __init__(
        self, local: LocalRfss, role: Role, talkgroup: int | None, to: int | None, over: Callable[[], None]
    ) -> None:
        self.talkgroup = talkgroup
        self.to = to
        self._local = local
        self._role = role
        self._over = over
        self._legs: dict[Peer, Leg] = {}
        self._is_closed = False
        self._problem = "no RFSS that is reachable has registered for the talkgroup"
        self._emergency = False
        self._untold: set[Leg] = set()
        """Legs that have yet to be offered `_emergency`. Each is offered it once."""
        self._waiting: list[Deferred[bool]] = []
        floor = HomeFloor if role in (Role.HOME, Role.CALLED_HOME) else ServingFloor
        self._floor = floor(local, self)

    @property
    def legs(self) -> Collection[Leg]:
        return self._legs.values()

    @abstractmethod
    def dial(self) -> None: ...

    @abstractmethod
    def unit_of(self, suid: int) -> int | None: ...

    @abstractmethod
    def report_emergency(self, leg: Leg, unit: int | None, talk: Talk | None) -> Talk | None: ...

    @abstractmethod
    def emergency_signalled(self, leg: Leg) -> None: ...

    def takes_emergency(self, leg: Leg) -> bool:
        return False

    def why_unreachable(self) -> str:
        return self._problem

    def deliver(self, event: Event) -> None:
        if isinstance(event, Emergency | EmergencyCancel):
            self._declare(isinstance(event, Emergency))
            self._settle()
            return
        if isinstance(event, Talk) and event.emergency:
            self._declare(True, dial=False)
        self._floor.deliver(event)
        if isinstance(event, Talk) or not self._legs:
            self._settle()

    def has_taken(self) -> Deferred[bool]:
        """Whether an RFSS has accepted the priority that we last signalled."""
        self._waiting.append(taken := Deferred[bool]())
        self._settle()
        return taken

    def peer_lost(self, peer: Peer) -> None:
        if leg := self._legs.get(peer):
            leg.fail(peer.reason)

    def close(self) -> None:
        self._is_closed = True
        self._floor.close()
        while self._legs:
            self._legs.popitem()[1].hang_up()
        self._settle()

    def leg_changed(self, leg: Leg) -> None:
        self._tell(leg)
        self._floor.leg_changed(leg)
        self._settle()

    def leg_ended(self, leg: Leg, reason: str) -> None:
        self._problem = f"{leg.peer.name}: {reason}"
        self._local.context.log.info("A call's leg has ended: {problem}", problem=self._problem)
        self._forget(leg)
        self._settle()

    def packet_received(self, leg: Leg, packet: Packet, sequence: int) -> None:
        self._floor.received(leg, packet, sequence)

    def _new_leg(self, peer: Peer, emergency: bool = False) -> Leg:
        """It takes the place of any that the peer has. Raises `OSError` if no RTP port is free."""
        leg, before = (
            Leg(self._local, peer, self._role, self, emergency or self._emergency),
            self._legs.get(peer),
        )
        self._legs[peer] = leg
        if self._emergency:
            self._untold.add(leg)
        if before:
            before.hang_up()
            self._forget(before)
        return leg

    def _forget(self, leg: Leg) -> None:
        if self._legs.get(leg.peer) is leg:
            del self._legs[leg.peer]
        self._untold.discard(leg)
        self._floor.leg_changed(leg)

    def _declare(self, emergency: bool, dial: bool = True, but: Leg | None = None) -> None:
        if emergency != self._emergency:
            self._answer_waiting(False)
        self._emergency, self._untold = emergency, {leg for leg in self.legs if leg is not but}
        self._floor.active_at = self._local.scheduler.now()
        for leg in list(self.legs):
            self._tell(leg)
        if emergency and dial:
            self.dial()

    def _tell(self, leg: Leg) -> None:
        if leg in self._untold and leg.is_established and not leg.offered:
            self._untold.remove(leg)
            if leg.emergency != self._emergency:
                leg.reinvite(self._emergency)

    def _settle(self) -> None:
        if self._waiting:
            settled = [leg for leg in self.legs if leg.is_established and not leg.offered]
            if any(leg.emergency == self._emergency for leg in settled):
                self._answer_waiting(True)
            elif len(settled) == len(self._legs):
                # An emergency's priority ends with its call.
                self._answer_waiting(not (self._emergency or self._legs))
        if not self._legs and not self._floor.is_busy:
            self._is_closed = True
            self._over()

    def _answer_waiting(self, has_taken: bool) -> None:
        waiting, self._waiting = self._waiting, []
        for each in waiting:
            each.callback(has_taken)
