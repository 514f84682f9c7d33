"""Profiles: NAME.folded has the stacks, as flame graph tools read them, and NAME.txt the top."""

import signal
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from benchmarks.figures import require
from benchmarks.stage.stage import Stage

_RATE = 200
_TOP = 30


@contextmanager
def profiled(stage: Stage, pid: int, name: str) -> Iterator[None]:
    """The recordings of one name, such as its rounds, are added together."""
    if stage.profiles is None:
        yield
        return
    recording, collected = stage.folder / "recording", stage.folder / f"{name}.folded"
    recording.write_text("")
    options = [
        "--rate",
        _RATE,
        "--format",
        "raw",
        "--function",
        "--nonblocking",
        "--subprocesses",
        "--output",
        recording,
    ]
    options += ["--gil"] if stage.gil else []
    spy = stage.spawn("py-spy", "record", "--pid", pid, *options, lasting=False)
    stage.loop.until("py-spy samples", lambda: spy.ended() or "Sampling" in spy.output)
    require(not spy.ended(), f"py-spy cannot attach: {spy.output}")
    yield
    spy.child.send_signal(signal.SIGINT)
    stage.loop.until("py-spy ends", spy.ended)
    with collected.open("a") as stacks:
        stacks.write(recording.read_text())
    stage.profiles.mkdir(parents=True, exist_ok=True)
    (stage.profiles / collected.name).write_text(collected.read_text())
    (stage.profiles / f"{name}.txt").write_text(_top(collected.read_text()))


def _top(folded: str) -> str:
    own: Counter[str] = Counter()
    within: Counter[str] = Counter()
    for line in folded.splitlines():
        stack, _, count = line.rpartition(" ")
        frames = stack.split(";")
        own[frames[-1]] += int(count)
        within.update(dict.fromkeys(frames, int(count)))
    total = own.total()
    lines = [f"{total} samples"]
    for title, counts, most in (
        ("In the function itself", own, _TOP),
        ("With its callees", within, 3 * _TOP),
    ):
        lines += ["", title, *(f"{count / total:6.1%}  {frame}" for frame, count in counts.most_common(most))]
    return "\n".join(lines) + "\n"
