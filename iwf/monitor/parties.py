"""Whom and what a request or a state change is about, in the same terms for every kind."""

from attrs import evolve, frozen

from iwf.adapter import (
    Affiliate,
    Alert,
    AlertCancel,
    Call,
    Deaffiliate,
    Emergency,
    EmergencyCancel,
    Event,
    ImminentPeril,
    ImminentPerilCancel,
    Talk,
)
from iwf.directory import Directory
from iwf.lmr.link import RadioTraffic
from iwf.lmr.requests import NO_UNIT
from iwf.mcx.info import Info
from iwf.model.identity import McService, Radio, Talkgroup, User
from iwf.monitor.sip_summary import SipSummary
from iwf.peers.observers import LegName
from iwf.store import Note

NO_INFO = Info(service=McService.MCPTT)

_ABOUT_AN_ALERT = ("alert", "alarm", "notification", "confirmation")
_INDICATORS = {
    "alert-raised": {"alert": True},
    "emergency-started": {"emergency": True},
    "emergency-ended": {"emergency": False},
    "imminent-peril-started": {"imminent_peril": True},
}


@frozen(kw_only=True)
class Parties:
    """The users and the group that a record concerns.

    Without a `group`, `other` is the second party. `originator` says whose alert, if it is about one.
    """

    sender: str | None = None
    group: str | None = None
    other: str | None = None
    originator: str | None = None
    alert: bool | None = None
    emergency: bool | None = None
    imminent_peril: bool | None = None
    may_start_call: bool = False
    affiliation: bool = False

    @property
    def calls_for_help(self) -> bool:
        return bool(self.alert or self.emergency or self.imminent_peril)


def alert_in(info: Info) -> bool | None:
    """Beside `emergency` true, `alert` false says only that no alert comes with it (TS 24.379 6.3.3.1.17)."""
    return None if info.emergency and not info.alert else info.alert


def of_leg(leg: LegName, sent: bool, directory: Directory) -> Parties:
    """Of a message on the leg that does not say whom it is from."""
    if sent == directory.is_local(leg.user):
        return Parties(sender=leg.user, group=leg.group, other=leg.local)
    return Parties(sender=leg.local, group=leg.group, other=leg.user if leg.local else None)


def of_request(
    sip_summary: SipSummary, sent: bool, leg: LegName | None, directory: Directory, asked: str | None
) -> Parties:
    """`asked` counts as a group even if the configuration has no such group."""
    info, target = sip_summary.info or NO_INFO, sip_summary.target or ""
    if leg:
        parties = of_leg(leg, sent, directory)
        if leg.group and info.calling_user:
            parties = evolve(parties, sender=info.calling_user)
    else:
        group = info.calling_group or (target if target == asked or directory.group(target) else None)
        if info.alert_received:
            parties = Parties(sender=target, group=group)
        else:
            sender = info.calling_user or sip_summary.sender
            parties = Parties(sender=sender, group=group, other=None if group else target)
    alert = alert_in(info)
    return evolve(
        parties,
        originator=None if alert is None else (None if alert else info.originated_by) or parties.sender,
        alert=alert,
        emergency=info.emergency,
        imminent_peril=info.imminent_peril,
        may_start_call=sip_summary.method == "INVITE" and not sip_summary.in_dialog,
        affiliation=sip_summary.method in ("PUBLISH", "SUBSCRIBE", "NOTIFY"),
    )


def of_radio(traffic: RadioTraffic, directory: Directory) -> Parties:
    adapter, event = traffic.adapter, traffic.event

    def user_of(unit: int | None, acts: bool = False) -> str | None:
        if unit is None:
            return None
        dialled: User | None = None if acts else directory.dialled(adapter, unit)
        user = dialled or directory.user_for(Radio(adapter, unit))
        return user.id if user else None

    sender = event.user
    if traffic.inbound:
        sender = user_of(NO_UNIT if event.unit is None else event.unit, acts=True)
    group = None if event.talkgroup is None else directory.group_on(Talkgroup(adapter, event.talkgroup))
    alert, emergency, peril = _indicators(event)
    named = None if traffic.inbound else getattr(event, "originator_user", None)
    return Parties(
        sender=sender,
        group=group.id if group else None,
        other=user_of(event.to) if event.talkgroup is None else None,
        originator=None if alert is None else named or user_of(getattr(event, "originator", None)) or sender,
        alert=alert,
        emergency=emergency,
        imminent_peril=peril,
        may_start_call=traffic.inbound and isinstance(event, Call | Talk),
        affiliation=isinstance(event, Affiliate | Deaffiliate),
    )


def of_note(note: Note) -> Parties:
    to = note.detail.get("to")
    return Parties(
        sender=note.user,
        group=note.group,
        other=to if isinstance(to, str) else None,
        originator=note.user if note.event.startswith(_ABOUT_AN_ALERT) else None,
        affiliation="affiliat" in note.event,
        **_INDICATORS.get(note.event, {}),
    )


def _indicators(event: Event) -> tuple[bool | None, bool | None, bool | None]:
    match event:
        case Alert():
            return True, None, None
        case AlertCancel():
            return False, False if event.end_emergency else None, None
        case Call() | Talk():
            return event.alert or None, event.emergency or event.alert or None, None
        case Emergency():
            return event.alert or None, True, None
        case EmergencyCancel():
            return False if event.alert else None, False, None
        case ImminentPeril() | ImminentPerilCancel():
            return None, None, isinstance(event, ImminentPeril)
    return None, None, None
