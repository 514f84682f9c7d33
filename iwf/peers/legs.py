"""Where SIP legs are made, in each of our roles."""

from iwf.calls.legs import SESSION_PREFIX, GroupSession, Party
from iwf.calls.private.call import PrivateParty
from iwf.config.schema import Config
from iwf.model.identity import Group, User
from iwf.peers.leg import SipLeg
from iwf.peers.leg_media import MediaPlane
from iwf.peers.peer import Peers
from iwf.peers.role import LegRole
from iwf.sip import Uri
from iwf.sip.dialog import Stack
from iwf.sip.syntax import unique


class LegFactory:
    """The group calls' `Reachability`. Each remote ID has a peer, as the configuration's checks ensure."""

    def __init__(self, config: Config, peers: Peers, stack: Stack, plane: MediaPlane) -> None:
        self.plane = plane
        self._priorities = config.priorities
        self._participating = Uri.parse(config.sip.participating).user or "iwf"
        self._peers = peers
        self._stack = stack

    def private_leg(self, party: PrivateParty) -> SipLeg:
        focus = party.call.controlled_here
        name = SESSION_PREFIX + unique() if focus else self._participating
        return self._leg(party, party.user.id, party.user, focus, name, local=party.other.user.id)

    def member_leg(self, session: GroupSession, member: User, party: Party) -> SipLeg:
        return self._leg(party, member.id, member, True, session.name, session.group, session.broadcast)

    def controller_leg(self, group: Group, radio: User, party: Party) -> SipLeg:
        return self._leg(party, group.id, radio, False, self._participating, group, group.broadcast)

    def _leg(
        self,
        party: Party,
        homed_at_peer: str,
        user: User,
        focus: bool,
        contact_user: str,
        group: Group | None = None,
        broadcast: bool = False,
        local: str | None = None,
    ) -> SipLeg:
        peer = self._peers.home_of(homed_at_peer)
        assert peer is not None
        role = LegRole(
            peer=peer,
            focus=focus,
            user=user,
            contact_user=contact_user,
            priorities=self._priorities,
            local=local,
            group=group.id if group else None,
            chat=group is not None and group.chat,
            broadcast=broadcast,
        )
        return SipLeg(role, party, self._stack, self.plane, self._peers.turned_away)
