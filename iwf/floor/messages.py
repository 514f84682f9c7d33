"""Core values as floor messages put them, and back."""

from functools import cache

from iwf.floor.roles import FloorChannel
from iwf.model.floor import DenyCause, FloorAck, FloorMessage, Indicator, Rank, RevokeCause, Source
from iwf.model.signals import Cause

DENY_CAUSES = {
    Cause.FLOOR_TAKEN: DenyCause.TAKEN,
    Cause.ALONE: DenyCause.ALONE,
    Cause.TOO_SOON: DenyCause.TOO_SOON,
    Cause.LISTEN_ONLY: DenyCause.LISTEN_ONLY,
    Cause.NO_RESOURCES: DenyCause.NO_RESOURCES,
    Cause.QUEUE_FULL: DenyCause.QUEUE_FULL,
}
REVOKE_CAUSES = {
    Cause.ALONE: RevokeCause.ALONE,
    Cause.TALKED_TOO_LONG: RevokeCause.TOO_LONG,
    Cause.PRE_EMPTED: RevokeCause.PRE_EMPTED,
    Cause.NO_RESOURCES: RevokeCause.NO_RESOURCES,
}
_RANK_BITS = {Rank.EMERGENCY: Indicator.EMERGENCY, Rank.IMMINENT_PERIL: Indicator.IMMINENT_PERIL}


def why_denied(number: int | None) -> Cause:
    return next((cause for cause, known in DENY_CAUSES.items() if known == number), Cause.REMOTE)


def why_revoked(number: int | None) -> Cause:
    return next((cause for cause, known in REVOKE_CAUSES.items() if known == number), Cause.REMOTE)


@cache
def indicator(rank: Rank, broadcast: bool, queueing: bool) -> Indicator:
    bits = _RANK_BITS.get(rank, Indicator(0))
    if broadcast:
        bits |= Indicator.BROADCAST
    return (bits or Indicator.NORMAL) | (Indicator.QUEUEING if queueing else 0)


def rank_in(bits: Indicator) -> Rank:
    return next((rank for rank, bit in _RANK_BITS.items() if bit in bits), Rank.NORMAL)


def acknowledge(channel: FloorChannel, message: FloorMessage, source: Source) -> None:
    if message.wants_ack:
        channel.send_message(FloorAck(source=source, acknowledged=message.subtype, track=message.track))
