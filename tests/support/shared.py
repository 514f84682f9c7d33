"""Reference data (3GPP schemas, other implementations' messages), kept in a folder beside the checkout."""

from pathlib import Path

from twisted.trial.unittest import SkipTest

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
ABSENT = "../shared is absent"


def shared(relative, checks):
    """The path of a reference file. Without the folder, skips the calling test and says what it `checks`."""
    if not SHARED.is_dir():
        raise SkipTest(f"{ABSENT}: {checks}")
    return SHARED / relative
