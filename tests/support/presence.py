"""What a simulated owner of groups or of aliases does with a SUBSCRIBE (RFC 6665)."""

from tests.support.agent import Dialog


class PresenceNotifier:
    """A subclass has `peer`, `watchers` by Call-ID, and `notify(call_id, state)`."""

    def take_subscription(self, request):
        if request.method != "SUBSCRIBE":
            return False
        if not request.tag("To"):
            self.watchers[request.call_id] = (
                request.info["calling_user"],
                Dialog.answering(self.peer, request),
            )
        elif request.call_id not in self.watchers:
            return self.peer.answer(request, 481)
        self.peer.answer(request, headers=[self.peer.contact(), ("Expires", request["Expires"])])
        self.notify(request.call_id, "active" if request["Expires"] != "0" else "terminated")
        return True
