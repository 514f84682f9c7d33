"""What the tests of functional aliases share."""

import json

from iwf.model.identity import Radio
from tests.admin.support import OperatorCase


class AliasCase(OperatorCase):
    def state(self, unit=4):
        return self.status.radio(Radio("radio", unit))["alias_state"]

    def in_alert(self, unit=4):
        """The alias that the dispatcher gets with this radio's alert."""
        sent = self.peer.accepts("MESSAGE")
        self.assertOk(self.radio.ask("alert", unit, talkgroup=101))
        alias = sent[0].info.get("alias")
        self.assertOk(self.radio.ask("alert_cancel", unit, talkgroup=101))
        return alias

    def choose(self, unit, alias, **more):
        return self.post(f"radios/radio:{unit}/alias", json.dumps({"alias": alias, **more}).encode())

    def events(self):
        return [(each.event, each.user) for each in self.history() if each.event.startswith("alias")]
