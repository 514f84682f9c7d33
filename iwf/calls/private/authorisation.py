"""Who may ask what of a private call (TS 24.379 6.3.3.1.13)."""

from attrs import evolve

from iwf.model.identity import Right, User
from iwf.model.signals import Cause, Commencement, Reply, Signal, refusal


def refuse_caller(caller: User, signal: Signal, commencement: Commencement | None) -> Reply | None:
    in_emergency = signal.emergency and caller.may(Right.EMERGENCY_PRIVATE_CALL)
    if not (caller.may(Right.PRIVATE_CALL) or in_emergency):
        return refusal(Cause.NO_PRIVATE_CALLS)
    if commencement is Commencement.FORCED and not caller.may(Right.FORCE_AUTO_ANSWER):
        return refusal(Cause.NO_FORCED_ANSWER)
    return None


def refuse_callee(callee: User) -> Reply | None:
    if callee.may(Right.PRIVATE_CALL) or callee.may(Right.PRIVATE_CALL_PARTICIPATION):
        return None
    return refusal(Cause.NOT_CALLABLE)


def grant(user: User, asked: Signal) -> Signal | Reply:
    """The part of a request that the user may have, or its refusal. The alert alone never fails it."""
    if asked.emergency:
        if not user.may(Right.EMERGENCY_PRIVATE_CALL):
            detail = "not authorised to make an emergency private call"
            return refusal(Cause.NOT_AUTHORISED, detail, emergency=False, alert=False)
        if asked.alert and not user.may(Right.ACTIVATE_EMERGENCY_ALERT):
            return evolve(asked, alert=False, location=None)
    elif asked.emergency is False:
        keeps_alert = asked.alert is False and not user.may(Right.CANCEL_EMERGENCY_ALERT)
        if not user.may(Right.CANCEL_PRIVATE_EMERGENCY_CALL):
            detail = "not authorised to cancel the call's emergency"
            return refusal(Cause.NOT_AUTHORISED, detail, emergency=True, alert=keeps_alert or None)
        if keeps_alert:
            return evolve(asked, alert=None, originated_by=None)
    return asked
