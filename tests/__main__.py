"""`python -m tests` is trial, with its arguments and exit status. It ends by saying what was not checked."""

from collections import Counter, defaultdict

from twisted.scripts import trial
from twisted.trial.reporter import TreeReporter


def not_checked(skips):
    """A reason is "why" or "why: what". Without the second part, the test's module stands for it."""
    causes = defaultdict(Counter)
    for test, reason in skips:
        why, _, what = str(reason).partition(": ")
        causes[why][what or test.id().rsplit(".", 2)[0]] += 1
    for why, subjects in sorted(causes.items()):
        yield f"Not checked, because {why}:"
        for what, count in sorted(subjects.items()):
            yield f"  - {what}: {count} test{'s' * (count > 1)}"


class Reporter(TreeReporter):
    def done(self):
        super().done()
        print("", *(list(not_checked(self.skips)) or ["No test was skipped."]), sep="\n")


class Options(trial.Options):
    def postOptions(self):
        super().postOptions()
        if self["reporter"] is TreeReporter:
            self["reporter"] = Reporter


if __name__ == "__main__":
    trial.Options = Options
    trial.run()
