from tests.support import sds, wire
from tests.support.mcptt import CONTROLLING, PARTICIPATING
from tests.support.world import DISPATCH, ENGINE, FIRE, OPS, WorldCase


class ShortDataCase(WorldCase):
    def sends(self, uri, text, *more, head=None, **info):
        content = text if text is None or isinstance(text, bytes) else sds.payload(text)
        self.head = head or sds.signalling()
        return self.peer.request("MESSAGE", uri, sds.parts(self.head, content, *more, **info), sds.HEADERS)

    def to_group(self, text, sender=DISPATCH, group=FIRE, **options):
        """As a participating function, to our controller."""
        info = {"request_type": "group-sds", "request_uri": group, "calling_user": sender}
        return self.sends(CONTROLLING, text, **info, **options)

    def from_group(self, text, member=ENGINE, sender=DISPATCH, group=OPS, **options):
        """As the group's controller."""
        info = {"request_uri": member, "calling_user": sender, "calling_group": group}
        return self.sends(PARTICIPATING, text, request_type="group-sds", **info, **options)

    def to_radio(self, text, *more, radio=ENGINE, sender=DISPATCH, **options):
        info = {"request_type": "one-to-one-sds", "request_uri": radio, "calling_user": sender}
        return self.sends(PARTICIPATING, text, *more, **info, **options)

    def reports(self, result, about, reporter, to, group=None):
        """As the reporter's participating function."""
        head = sds.notification(result, about, reporter)
        return self.sends(
            CONTROLLING, None, wire.recipients(to), head=head, calling_user=reporter, calling_group=group
        )

    def texts(self, radios=None):
        self.advance(0.1)
        return [line["text"] for line in (radios or self.radio).events("message")]

    def noted(self, event):
        self.advance(1.5)
        return [entry for entry in self.history() if entry.event == event]

    def assertAnswered(self, exchange, status, warning=None):
        self.assertEqual(exchange.status, status)
        self.assertIn(str(warning or ""), exchange.response["Warning"] or "")
