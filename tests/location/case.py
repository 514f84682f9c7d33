"""A service in which the crew's radios share their positions, and the dispatcher may ask for them."""

from tests.support import location, wire
from tests.support.mcptt import PARTICIPATING
from tests.support.world import DISPATCH, ENGINE, WorldCase


class LocationCase(WorldCase):
    def configure(self, config):
        config["profiles"]["crew"]["allow"] += ["share-location", "location-info-when-talking"]
        config["profiles"]["control"]["allow"] += ["request-location", "configure-location"]

    def setUp(self):
        super().setUp()
        self.messages = self.peer.accepts("MESSAGE")

    def order(self, part, *users, asker=DISPATCH):
        """The response."""
        listed = wire.recipients(*(users or [ENGINE]))
        return self.peer.message(PARTICIPATING, listed, part, calling_user=asker).response

    def locate(self, unit=4, **place):
        self.assertOk(self.radio.ask("locate", unit, **(place or location.PARIS)))

    def reports(self):
        """Those since the last call, each with whose position it is."""
        self.advance()
        found = [each for each in self.messages if location.TYPE in each.parts and not each.indicators]
        self.messages.clear()
        return [{"user": each.info["calling_user"], **location.report(each)} for each in found]

    def triggers(self):
        return [each["triggers"] for each in self.reports()]
