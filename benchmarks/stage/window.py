"""The service's CPU over a stretch of steady speech."""

import time
from collections.abc import Sequence

from attrs import frozen

from benchmarks.figures import require
from benchmarks.stage import kernel
from benchmarks.stage.service import Service
from benchmarks.stage.talkers import Talker, talking


@frozen
class Window:
    seconds: float
    cpu_by_process: list[float]
    """The service's own, and then each media worker's."""
    frames: int
    """Those that the other side got within it."""

    @property
    def cpu_per_frame(self) -> float:
        return sum(self.cpu_by_process) / self.frames


def measure(service: Service, talkers: Sequence[Talker], seconds: float, profile: str) -> Window:
    processes = kernel.family(service.process.pid)

    def reading() -> tuple[list[float], float]:
        return list(map(kernel.cpu, processes)), time.time()

    with talking(service, talkers), service.profiled(profile):
        cpu, start = reading()
        service.stage.loop.pause(seconds)
        later_cpu, end = reading()
    frames = sum(talker.frames_between(start, end) for talker in talkers)
    require(frames, "no speech arrived while the CPU was measured")
    return Window(
        end - start, [later - earlier for earlier, later in zip(cpu, later_cpu, strict=True)], frames
    )
