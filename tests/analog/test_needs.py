"""A channel whose configuration leaves its radios unheard says so."""

from iwf.checks.advice import start_warnings
from tests.analog.gateway import UsrpGateway
from tests.analog.world import ChannelCase
from tests.support.speech import vowel


class NeedsTests(ChannelCase):
    gateway_type = UsrpGateway

    def change(self, **keys):
        self.restart(lambda config: config["adapters"].update(vhf=UsrpGateway.settings(**keys)))

    def warnings(self):
        return [each for each in start_warnings(self.service.wiring.config) if each.startswith("Adapter")]

    def test_a_fallback_user_or_a_user_of_its_own_serves_the_unidentified_talker(self):
        self.assertEqual(self.warnings(), [])
        self.change(unit=5999)
        self.assertEqual(self.warnings(), [])

    def test_with_neither_there_is_a_warning_and_the_refusals_are_counted(self):
        self.change()
        [warning] = self.warnings()
        self.assertIn("Adapter vhf: unit 65535 has no user, so talkers without an ID will be", warning)
        self.gateway.talk(vowel(25))
        self.advance(1)
        self.assertEqual(self.service.wiring.links["vhf"].counters.values["talks-refused"], 1)

    def test_a_talkgroup_that_only_another_adapter_has_mapped_gets_a_warning(self):
        self.change(unit=5999, talkgroup=101)
        [warning] = self.warnings()
        self.assertIn("Adapter vhf: talkgroup 101 has no group", warning)
