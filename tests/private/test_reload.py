"""A reload while a private call lasts."""

from tests.support.world import WorldCase


class ReloadTests(WorldCase):
    def setUp(self):
        super().setUp()
        self.peer.takes_calls()
        self.assertOk(self.radio.ask("call", 4, to=91))

    def test_new_rights_apply_to_the_next_request(self):
        self.reload(lambda config: config["users"][0].update(profile="novice"))
        self.assertRefused(self.radio.ask("emergency", 4, to=91), "not authorised")
        self.reload(lambda config: config["users"][0].update(profile="crew"))
        self.assertOk(self.radio.ask("emergency", 4, to=91))

    def test_a_changed_entry_is_still_the_same_party(self):
        self.reload(lambda config: config["users"][0].update(org="Rescue", id="sip:e4@lmr.example.org"))
        self.assertRefused(self.radio.ask("call", 4, to=91), "already in a call")
        self.assertNotIn("no such call", str(self.radio.ask("talk", 4, to=91)))
        self.assertOk(self.radio.ask("hangup", 4, to=91))
        self.assertEqual(self.calls(), [])
