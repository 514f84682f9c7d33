"""What a talker costs on the ISSI, beside one on the FNE's protocol, in the same service."""

from collections.abc import Iterator, Sequence

from benchmarks.figures import Figure
from benchmarks.stage.rfss import Rfss
from benchmarks.stage.service import ISSI, P25, Service, fleet, hosted
from benchmarks.stage.stage import Stage
from benchmarks.stage.talkers import (
    IssiRadio,
    IssiUser,
    Radio,
    Talker,
    User,
    set_up_calls,
    set_up_issi_calls,
    talking,
)

TALKERS = 50
TARGET = 1.2
TURNS = 2
"""Of each kind of talker in a round. Short turns share out whatever else the machine is doing."""


def _concealed(service: Service) -> int:
    """What the adapters have missed. A listener gets packets in its place all the same."""
    counters = [adapter["counters"] for adapter in service.get("adapters")]
    return sum(each.get(name, 0) for each in counters for name in ("frames-lost", "packets-lost"))


def _cost(service: Service, talkers: Sequence[Talker], seconds: float, profile: str) -> float:
    """The CPU for one whole burst from each. In a window, a worker that lags would leave work uncounted."""
    before = service.cpu()
    with talking(service, talkers), service.profiled(profile):
        service.stage.loop.pause(seconds)
    return service.cpu() - before


def run(stage: Stage) -> Iterator[Figure]:
    count = stage.pick(TALKERS, TALKERS, 2)
    on_fne, on_issi = range(1, 1 + count), range(101, 101 + count)
    rfss = Rfss(stage, 4 * count)
    groups = [hosted(each, [each], P25) for each in on_fne] + [hosted(each, [each], ISSI) for each in on_issi]
    service = Service(stage, groups, [fleet(P25), fleet(ISSI)], adapters={ISSI: rfss.adapter})
    service.start()
    set_up_calls(service, on_fne, on_fne)
    set_up_issi_calls(service, rfss, on_issi)
    kinds: dict[str, Sequence[Talker]] = {
        "from-fne": [Radio(service, each) for each in on_fne],
        "from-issi-3": [IssiRadio(service, each, rfss.legs[each], 3) for each in on_issi],
        "from-issi-1": [IssiRadio(service, each, rfss.legs[each], 1) for each in on_issi],
        "to-fne": [User(service, each) for each in on_fne],
        "to-issi": [IssiUser(service, each, rfss.legs[each]) for each in on_issi],
    }
    for number in stage.rounds:
        cpu, frames = dict.fromkeys(kinds, 0.0), dict.fromkeys(kinds, 0)
        lost, fillers = -_concealed(service), 0
        for turn in range(stage.pick(TURNS, 1, 1)):
            # There and back, so that a drift in the machine's speed favours none.
            for kind in reversed(kinds) if (number + turn) % 2 else kinds:
                cpu[kind] += _cost(service, kinds[kind], stage.pick(2, 2, 0), f"issi-{kind}")
                frames[kind] += sum(len(talker.due) for talker in kinds[kind])
                lost += sum(talker.missing() for talker in kinds[kind])
            fillers += sum(not packet.frames for talker in kinds["to-issi"] for packet in talker.heard())
        for name, ours, theirs in (
            ("ISSI to AMR-WB, 3 frames to a packet", "from-issi-3", "from-fne"),
            ("ISSI to AMR-WB, 1 frame to a packet", "from-issi-1", "from-fne"),
            ("AMR-WB to ISSI", "to-issi", "to-fne"),
        ):
            cost, baseline = (1e6 * cpu[kind] / frames[kind] for kind in (ours, theirs))
            yield Figure(f"{name}, CPU per frame", cost, "µs", "FNE", baseline, target=TARGET)
        # More than a few mean that the worker has lagged, and that the last ratio is too high.
        yield Figure("AMR-WB to ISSI, packets of silence per 100 frames", 100 * fillers / frames["to-issi"])
        yield Figure("Frames lost", lost + _concealed(service), target=0)
