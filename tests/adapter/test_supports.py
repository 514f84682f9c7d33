"""An adapter that declares `frozenset(Capability)`, as released ones do, takes on no later duty."""

from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import Adapter, Audio, Call, Capability, Hangup, RadioAdapter, Release, Supports, Talk
from iwf.adapter.framing import RadioSettings
from iwf.model.floor import FloorGranted, FloorRelease, FloorRequest
from tests.group.case import as_g711, words
from tests.support.world import DISPATCH, FIRE, MEDIC, WorldCase

RADIO = "sip:5001@lmr.example.org"


class Released(Adapter):
    """It answers nothing."""

    settings_type = RadioSettings
    capabilities = frozenset(Capability)
    unit_range = talkgroup_range = range(1, 2**16)

    def start(self):
        self.delivered = []
        type(self).running = self
        self.context.link_up()

    def stop(self):
        type(self).running = None

    def deliver(self, event):
        self.delivered.append(event)


class DeclarationTests(SynchronousTestCase):
    def test_the_capabilities_are_the_released_three(self):
        self.assertEqual({each.value for each in Capability}, {"alerts", "private-calls", "voice"})

    def test_nothing_is_supported_by_default(self):
        nothing = Supports(emergency_calls=False, floor_control=False, call_setup=False)
        self.assertEqual((Supports(), Released.supports, RadioAdapter.supports), (nothing,) * 3)


class DutyTests(WorldCase):
    plugins = {**WorldCase.plugins, "old": Released}

    def configure(self, config):
        config["adapters"]["old"] = {"type": "old"}
        radios = {"id": "sip:{unit}@lmr.example.org", "adapter": "old", "units": "5000-5999"}
        config["users"].append({**radios, "profile": "crew"})
        config["groups"][0]["talkgroups"]["old"] = 1001

    @property
    def adapter(self):
        return self.plugins["old"].running

    def test_a_talker_is_granted_and_heard_without_a_grant(self):
        leg = self.peer.calls_group(MEDIC, FIRE)
        leg.floor(FloorRequest())
        self.assertEqual(len(leg.floor_messages(FloorGranted)), 1)
        leg.speak(as_g711(words(5)))
        leg.floor(FloorRelease())
        self.advance(1)
        self.assertEqual([type(each) for each in self.adapter.delivered], [Talk, *[Audio] * 5, Release])
        self.assertIsNone(self.adapter.delivered[0].priority)

    def test_a_private_call_is_up_without_an_answer(self):
        leg = self.peer.calls_radio(DISPATCH, RADIO)
        self.assertEqual((leg.invite.status, [type(each) for each in self.adapter.delivered]), (200, [Call]))

    def test_a_radios_call_brings_it_no_ringing_and_no_refusal(self):
        self.adapter.context.submit(Call(unit=5001, to=91, manual=True))
        self.advance()
        invite = self.peer.take("INVITE")
        self.peer.respond(invite, 180)
        self.peer.respond(invite, 486)
        self.advance(1)
        self.assertEqual(
            [each for each in self.adapter.delivered if type(each) is not Hangup or each.refusal], []
        )


class ReleasedWithItsOwnSupports(Released):
    supports = "a name that was free to use"


class NameClashTests(DutyTests):
    plugins = {**WorldCase.plugins, "old": ReleasedWithItsOwnSupports}
