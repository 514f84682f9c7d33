"""Each fuzzing target passes on its seeds, so that it still fits the code that it is for."""

import importlib

from twisted.trial.unittest import SynchronousTestCase

from fuzz import TARGETS, inputs, sip_messages
from tests.support.shared import shared
from tests.support.world import FIRE, MEDIC, WorldCase


def _test_of(name):
    def test(self):
        target = importlib.import_module(f"fuzz.{name}")
        seeds = list(target.seeds())
        self.assertTrue(seeds)
        for data in [b"", *seeds]:
            target.run(data)

    return test


class SeedTests(WorldCase):
    def test_the_service_acts_on_the_sip_seeds(self):
        self.peer.send(sip_messages.messages()[0])
        self.assertEqual(self.alerts(), [(MEDIC, FIRE, "MEA 3")])

    def test_other_implementations_are_among_the_seeds(self):
        shared("reference", "the fuzzing targets on seeds from other implementations (ours were run)")
        self.assertLessEqual({*inputs.dialects("*.sip")}, {*sip_messages.messages()})
        self.assertTrue(inputs.dialects("*.sip") and inputs.dialects("*.xml"))
        self.assertTrue(any(inputs.transcripts("*", "S>A")))


TargetTests = type(
    "TargetTests", (SynchronousTestCase,), {f"test_{name}": _test_of(name) for name in TARGETS}
)
TargetTests.__module__ = __name__
