from twisted.trial.unittest import SynchronousTestCase

from iwf.base.caches import LONGEST_TEXT, MAX_TEXTS, memoised


class MemoTests(SynchronousTestCase):
    def setUp(self):
        self.asked = []
        self.number = memoised(lambda text: self.asked.append(text) or int(text))

    def test_a_result_is_remembered_and_a_failure_is_not(self):
        for _ in range(2):
            self.assertEqual(self.number("7"), 7)
            self.assertRaises(ValueError, self.number, "x")
        self.assertEqual(self.asked, ["7", "x", "x"])

    def test_neither_long_texts_nor_many_are_kept(self):
        long = "1" * (LONGEST_TEXT + 1)
        for text in (long, long, *map(str, range(MAX_TEXTS + 1)), "0"):
            self.number(text)
        self.assertEqual((self.asked.count(long), self.asked.count("0")), (2, 2))
