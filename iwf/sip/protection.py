"""Where bodies are protected: below every transaction, so that the layers above see only clear ones."""

from iwf.sip.message import AnyMessage, Request
from iwf.sip.trunk import Trunk


class BodyProtection:
    """An endpoint's, which here leaves all bodies as they are."""

    def protected(self, message: AnyMessage, trunk: Trunk) -> AnyMessage:
        """The message as it is to leave. If that is another, its `clear` is this one."""
        return message

    def opened(self, message: AnyMessage, trunks: tuple[Trunk, ...]) -> AnyMessage | None:
        """What the layers above get in the place of a message that has come from one of these trunks."""
        return None


def can_be_refused(request: Request) -> bool:
    """The sender of an ACK hears no answer, and one that ends something has gone whatever we say."""
    is_last = (request.headers.get("Subscription-State") or "").lower().startswith("terminated")
    return request.method not in ("ACK", "BYE", "CANCEL") and not (request.method == "NOTIFY" and is_last)
