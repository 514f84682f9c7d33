from fnmatch import fnmatchcase

from hypothesis import given, settings
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from iwf.config.user_index import Patterns


class PatternTests(SynchronousTestCase):
    @settings(max_examples=150, deadline=None, database=None, derandomize=True)
    @given(st.lists(st.text("ab*", max_size=5), unique=True), st.text("ab", max_size=5))
    def test_the_index_finds_what_trying_every_pattern_finds(self, patterns, name):
        matching = [each for each in patterns if "*" in each and fnmatchcase(name, each)]
        matching.sort(key=lambda each: -len(each.replace("*", "")))
        self.assertEqual(Patterns(patterns).wildcards_for(name), matching)
