"""Which of the things that a member is owed must keep their order, and which overtake others."""

from collections.abc import Hashable, Iterable

from iwf.emergency.outbox_store import Member
from iwf.model.signals import Signal


def subjects_of(member: Member, signal: Signal, is_receipt: bool = False) -> list[Hashable]:
    """What must reach the member in order: one user's alert, or one group's emergency and peril."""
    scope = member, signal.group, is_receipt
    subjects: list[Hashable] = [] if signal.alert is None else [(*scope, signal.originator)]
    if signal.emergency is not None or signal.imminent_peril is not None:
        subjects.append(scope)
    return subjects


def unsuperseded(signal: Signal, later: Iterable[Signal]) -> list[bool]:
    """The values of those of its indicators that no later signal overtakes."""
    alert, emergency, peril = signal.alert, signal.emergency, signal.imminent_peril
    for each in later:
        if each.alert is not None and each.originator == signal.originator:
            alert = None
        if each.emergency is not None:
            emergency = None
        if each.imminent_peril is not None or each.emergency:
            peril = None
    return [value for value in (alert, emergency, peril) if value is not None]
