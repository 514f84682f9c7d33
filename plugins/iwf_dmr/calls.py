"""What the packets of one transmission from the radios have told so far."""

from collections.abc import Callable, Sequence

from attrs import evolve

from iwf.adapter import Keying
from iwf_dmr import bursts, control, embedded
from iwf_dmr.homebrew import DmrData
from iwf_dmr.link import Remote
from iwf_dmr.slots import SlotRank
from iwf_dmr.talker_alias import HeardAlias

SUPERFRAMES_IN_HAND = 2
LATEST = 0.5
"""Seconds by which a packet may be late and still belong to its call."""
PAUSE = 0.15
"""Seconds without a packet after which another talker needs no header."""


class HeardCall:
    """Its addresses are the outer header's, which a hub may have rewritten, or else the link control's."""

    def __init__(self, packet: DmrData, origin: Remote | None, cut: Callable[["HeardCall"], None]) -> None:
        self.latest = packet
        self.origin = origin
        self.keying: Keying | None = None
        self.reported = self.ended = self.revoked = self.has_advanced = False
        self.held: tuple[Sequence[bytes | None], int] | None = None
        """The frames and number of a first voice packet with no header before it, which may be a stray."""
        self.alias = HeardAlias()
        self._cut = cut
        self._header_at = self._heard_at = float("inf")
        self._superframes: dict[int, dict[int, int]] = {}

    @property
    def rank(self) -> SlotRank:
        return SlotRank.REVOKED if self.revoked else SlotRank.of(self.keying)

    def cut_off(self) -> None:
        self._cut(self)

    def has_made_way_for(
        self, packet: DmrData, origin: Remote | None, link_control: bytes | None, is_header: bool, now: float
    ) -> bool:
        """Whether its stream ID now carries another call: it may be reused, and a terminator may be lost."""
        known, told = self.keying, link_control and control.keying_of(link_control)
        if known is None:
            return False
        silence, is_new_emergency = now - self._heard_at, bool(told and told.emergency > known.emergency)
        parties = (packet.source, packet.destination)
        if all(parties) and parties != (known.unit, control.destination_of(known)):
            return self.ended or is_new_emergency or silence > PAUSE or (is_header and origin == self.origin)
        if is_header and now - self._header_at >= LATEST:
            return True
        return self.ended and (is_new_emergency or silence >= LATEST)

    def follow(self, packet: DmrData, is_header: bool, now: float) -> None:
        if packet.source and packet.destination:
            self.keying = known = self.keying or control.addressed(
                packet.source, packet.destination, packet.private
            )
            if packet.source != known.unit:
                raise ValueError("a stream has changed its talker")
        self._header_at = now if is_header else min(self._header_at, now)
        self._heard_at = self._heard_at if self.ended else now
        self.has_advanced = not self.reported or 0 < (packet.sequence - self.latest.sequence) % 256 < 128
        if self.has_advanced:
            self.latest = packet

    def learn(self, link_control: bytes) -> None:
        """Neither an emergency nor privacy is ever unlearnt."""
        told, known = control.keying_of(link_control), self.keying
        if told is None:
            return
        if known is None:
            self.keying = told if told.emergency or control.destination_of(told) else None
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
