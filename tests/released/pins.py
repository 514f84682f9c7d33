"""A surface as lines of text, one fact to a line, and the rule for comparing two of them."""

from pathlib import Path

FOLDER = Path(__file__).parent
REQUIRES = " requires "


def released(name):
    return (FOLDER / name).read_text().splitlines()


def breaches(past, present):
    """A fact may come and not go. `X requires Y` is the reverse: it may go, and comes only with a new X."""
    past, present = set(past), set(present)
    subjects = {line.partition(": ")[0] for line in past}
    lost = {line for line in past - present if REQUIRES not in line}
    demanded = {line for line in present - past if line.partition(REQUIRES)[0] in subjects}
    return [f"lost: {line}" for line in sorted(lost)] + [f"new: {line}" for line in sorted(demanded)]


def assert_kept(case, name, present):
    case.assertTrue(released(name))
    if found := breaches(released(name), present):
        case.fail("\n".join([f"{name} is not kept:", *found]))
