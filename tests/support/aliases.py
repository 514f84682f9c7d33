"""Functional alias documents as a peer writes them, and a peer that owns an alias."""

from lxml import etree

from tests.support import wire
from tests.support.presence import PresenceNotifier

DUTY = "sip:duty@mcptt.example.org"


def document(alias, *users, publication="p1", take_over=False):
    more = "<fa:take-over>true</fa:take-over>" * take_over
    tuples = "".join(
        f'<tuple id="{user}"><status><fa:functionalAlias user="{user}"/>{more}</status></tuple>'
        for user in users
    )
    spaces = 'xmlns="urn:ietf:params:xml:ns:pidf" xmlns:fa="urn:3gpp:ns:mcpttPresInfoFA:1.0"'
    named = f"<fa:p-id-fa>{publication}</fa:p-id-fa>" if publication else ""
    return wire.PIDF, f'<presence {spaces} entity="{alias}">{tuples}{named}</presence>'


def read(message):
    root = etree.fromstring(message.parts[wire.PIDF])
    return {
        "entity": root.get("entity"),
        "named": root.xpath("//@user | //@functionalAliasID"),
        "take_over": root.xpath("string(//*[local-name()='take-over'])") == "true",
        "publication": root.xpath("string(//*[local-name()='p-id-fa'])"),
    }


class AliasOwner(PresenceNotifier):
    """The peer as the owner of `DUTY`, which has one `holder` at most. `forget` is its restart."""

    def __init__(self, peer):
        self.peer, self.publications = peer, []
        self.forget()
        peer.rules.insert(0, self.handle)

    def forget(self):
        self.holder, self.watchers = None, {}

    def give_to(self, user):
        self.holder = user
        for call_id in self.watchers:
            self.notify(call_id)

    def handle(self, request):
        if request.method == "PUBLISH":
            user, said = request.info["calling_user"], read(request)
            self.publications.append((user, request["Expires"] != "0", said["take_over"]))
            if said["named"] and self.holder not in (None, user) and not said["take_over"]:
                return self.peer.answer(request, 403)
            self.peer.answer(request, headers=[("Expires", request["Expires"])])
            if said["named"] or self.holder == user:
                self.give_to(user if said["named"] else None)
            return True
        return self.take_subscription(request)

    def notify(self, call_id, state="active"):
        user, dialog = self.watchers[call_id] if state == "active" else self.watchers.pop(call_id)
        headers = [("Event", "presence"), ("Subscription-State", state), self.peer.contact()]
        listed = document(DUTY, *[user] * (self.holder == user), publication=None)
        dialog.request("NOTIFY", [listed], headers, settle=False)
