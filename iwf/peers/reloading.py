"""What a reload means for the peers, and for the dialogs that they have."""

from collections.abc import Callable
from functools import partial

from attrs import define

from iwf.base.slices import Precedence
from iwf.component import Component, Reconfiguration
from iwf.peers.leg import SipLeg
from iwf.peers.peer import Peer
from iwf.peers.router import RequestRouter
from iwf.sip import Notifier, Session, Subscriber
from iwf.sip.dialog import Usage

SETTLING = 0.05


@define(eq=False, repr=False)
class PeerReloads(Component):
    """Brings the peers up to date before any other component uses them, so it is the last of all.

    A dialog is ended only if the new configuration leaves it no way. `changed` is given each peer that is
    new, changed or gone, and whether that may lack our radios' calls for help now. `hurry` is given it
    again, once the requests that were written for its old settings have failed.
    """

    _router: RequestRouter
    _changed: Callable[[str, bool], None]
    _hurry: Callable[[str], None]

    def reconfigure(self, change: Reconfiguration) -> None:
        stack = self._router.endpoint.stack
        former = self._router.follow(change.config, change.certificates)
        by_trunk = {peer.hops: peer for peer in former}
        lost: list[Usage] = []
        kept: list[SipLeg] = []
        interrupted = set(change.moved_peers)
        for usage in stack.usages.values() if former else ():
            if not (peer := by_trunk.get(usage.dialog.trunk)):
                continue
            leg = _leg_of(usage)
            if self._has_lost_its_way(usage, peer):
                # Its last request goes by the old rules, so that the far end hears of the end.
                usage.dialog.trunk = former[peer]
                lost.append(usage)
                interrupted.update([peer.name] if leg else [])
            elif leg:
                kept.append(leg)
        steps: list[Callable[[], None]] = [partial(_end, usage) for usage in lost]
        steps += [partial(self._changed, name, name in interrupted) for name in change.peers]
        steps += [leg.follow_peer for leg in kept]
        steps += [
            partial(stack.scheduler.timer(partial(self._hurry, name)).start, SETTLING)
            for name in change.peers
        ]
        # Once the other components have followed the reload too.
        stack.scheduler.soon(
            lambda: stack.scheduler.slices.each(steps, lambda step: step(), Precedence.RELEASE)
        )

    def _has_lost_its_way(self, usage: Usage, peer: Peer) -> bool:
        neighbour, leg = usage.dialog.neighbour, _leg_of(usage)
        if peer.hops.retired or (neighbour and not peer.hops.carries(neighbour)):
            return True
        return leg is not None and self._router.peers.home_of(leg.homed_at_peer) is not peer


def _leg_of(usage: Usage) -> SipLeg | None:
    return usage.listener if isinstance(usage, Session) and isinstance(usage.listener, SipLeg) else None


def _end(usage: Usage) -> None:
    if leg := _leg_of(usage):
        leg.lose_way()
    elif isinstance(usage, Notifier):
        # RFC 6665 4.1.3: this asks for a new subscription.
        usage.terminate("deactivated")
    elif isinstance(usage, Subscriber):
        usage.give_up()
