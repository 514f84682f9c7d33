"""What the packets of one transmission from the radios have told so far."""

from collections.abc import Callable, Sequence

from attrs import evolve

from iwf.adapter import Keying
from iwf_dmr import bursts, control, embedded
from iwf_dmr.homebrew import DmrData
from iwf_dmr.link import Remote
from iwf_dmr.slots import SlotRank

SUPERFRAMES_IN_HAND = 2


class HeardCall:
    """Its addresses are the outer header's, which a hub may have rewritten, or else the link control's."""

    def __init__(self, packet: DmrData, origin: Remote | None, cut: Callable[["HeardCall"], None]) -> None:
        self.latest = packet
        self.origin = origin
        self.keying: Keying | None = None
        self.reported = self.ended = self.revoked = self.has_advanced = False
        self.held: tuple[Sequence[bytes | None], int] | None = None
        """The frames and number of a first voice packet with no header before it, which may be a stray."""
        self._cut = cut
        self._superframes: dict[int, dict[int, int]] = {}

    @property
    def rank(self) -> SlotRank:
        return SlotRank.REVOKED if self.revoked else SlotRank.of(self.keying)

    def cut_off(self) -> None:
        self._cut(self)

    def has_made_way_for(self, packet: DmrData, link_control: bytes | None) -> bool:
        """Whether it is over, and its stream ID now carries other parties or a new emergency."""
        known, told = self.keying, link_control and control.keying_of(link_control)
        if not self.ended or known is None:
            return False
        if told and told.emergency and not known.emergency:
            return True
        parties = (packet.source, packet.destination)
        return all(parties) and parties != (known.unit, control.destination_of(known))

    def follow(self, packet: DmrData) -> None:
        if packet.source and packet.destination:
            self.keying = known = self.keying or control.addressed(
                packet.source, packet.destination, packet.private
            )
            if packet.source != known.unit:
                raise ValueError("a stream has changed its talker")
        self.has_advanced = not self.reported or 0 < (packet.sequence - self.latest.sequence) % 256 < 128
        if self.has_advanced:
            self.latest = packet

    def learn(self, link_control: bytes) -> None:
        """Neither an emergency nor privacy is ever unlearnt."""
        told, known = control.keying_of(link_control), self.keying
        if told is None:
            return
        if known is None:
            self.keying = told if told.emergency or (told.unit and control.destination_of(told)) else None
        elif told.unit == known.unit or control.destination_of(told) == control.destination_of(known):
            emergency, encrypted = known.emergency or told.emergency, known.encrypted or told.encrypted
            self.keying = evolve(known, emergency=emergency, encrypted=encrypted)
            self.revoked &= emergency == known.emergency

    def learn_privacy(self) -> None:
        self.keying = self.keying and evolve(self.keying, encrypted=True)

    def collect(self, packet: DmrData) -> bytes | None:
        """The embedded link control, if this voice burst completes it, in whatever order the four came."""
        fragment = bursts.fragment_of(packet.burst, packet.kind)
        if fragment is None:
            return None
        start = (packet.sequence - packet.kind) % 256
        fragments = self._superframes.setdefault(start, {})
        fragments[packet.kind] = fragment
        if len(fragments) == 4:
            del self._superframes[start]
            return embedded.decode([fragments[position] for position in sorted(fragments)])
        if len(self._superframes) > SUPERFRAMES_IN_HAND:
            del self._superframes[next(iter(self._superframes))]
        return None
