"""What a controller does with an alert cancellation (TS 24.379 12.1.3.2), as a pure function."""

from attrs import frozen

from iwf.emergency.records import GroupState


@frozen(kw_only=True)
class Decision:
    """The answer to a cancellation.

    `alert` and `emergency` go back to the sender: in the confirmation if accepted, else in the 403.
    """

    accepted: bool
    alert: bool
    emergency: bool | None = None
    ends_emergency: bool = False
    others_outstanding: bool = False


def decide_cancellation(
    *,
    may_cancel_alert: bool,
    asks_to_end_emergency: bool,
    may_end_emergency: bool,
    in_emergency: bool,
    others_outstanding: bool,
) -> Decision:
    match may_cancel_alert, asks_to_end_emergency, may_end_emergency, in_emergency:
        case False, True, True, True:  # 1 b), with its viii)
            return Decision(accepted=True, alert=True, emergency=False, ends_emergency=True)
        case False, True, False, True:  # 1 a) i) and ii)
            return Decision(accepted=False, alert=True, emergency=True)
        case (
            False,
            _,
            _,
            _,
        ):  # 1 a) i); also a request to end an emergency that is over, on which the text is silent
            return Decision(accepted=False, alert=True)
        case True, True, True, True if others_outstanding:  # 2 c), h) and j) ii); rule 12
            return Decision(accepted=True, alert=False, emergency=True, others_outstanding=True)
        case True, True, True, _:  # 2 d), h) and j) i)
            return Decision(accepted=True, alert=False, emergency=False, ends_emergency=in_emergency)
        case True, True, False, True:  # 2 c), h) and j) iii)
            return Decision(accepted=True, alert=False, emergency=True)
        case _:  # 2 c) and h); also a refused request to end an emergency that is over
            return Decision(accepted=True, alert=False)


def others_outstanding(state: GroupState, user: str) -> bool:
    """Whether the emergency outlasts this user's part in it. A repeated request must not end the others'."""
    return len(state.in_emergency) > 1 or user in state.withdrawn
