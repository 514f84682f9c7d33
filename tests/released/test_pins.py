"""The rule that every pin is compared by."""

from twisted.trial.unittest import SynchronousTestCase

from tests.released.pins import breaches

RELEASED = ["f: function", "f(a): int", "f requires a"]


class RuleTests(SynchronousTestCase):
    def test_what_is_optional_or_wholly_new_may_be_added(self):
        self.assertEqual(breaches(RELEASED, [*RELEASED, "f(b): int", "g: function", "g requires a"]), [])

    def test_what_was_required_may_become_optional(self):
        self.assertEqual(breaches(RELEASED, RELEASED[:2]), [])

    def test_nothing_may_change(self):
        self.assertEqual(breaches(RELEASED, ["f: function", "f(a): str"]), ["lost: f(a): int"])

    def test_nothing_more_may_be_required(self):
        self.assertEqual(breaches(RELEASED, [*RELEASED, "f requires b"]), ["new: f requires b"])
