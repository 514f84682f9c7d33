"""10,000 radios in 500 groups, and ten times that, each radio on a line of its own: in YAML, or in CSV."""

import csv
import shutil
import signal
import time
from collections.abc import Iterator, Sequence

from attrs import evolve

from benchmarks.figures import Figure, require
from benchmarks.stage import kernel
from benchmarks.stage.jsonl import request
from benchmarks.stage.loop import PATIENCE
from benchmarks.stage.service import JSONL, P25, Entry, Service, hosted, radio
from benchmarks.stage.stage import Size, Stage
from benchmarks.stage.talkers import Radio, User, set_up_calls, talking

RADIOS_IN_A_GROUP = 20
ONE_AFFILIATED_IN = 4
AT_ONCE = 50
TALKING = (1, 2)
# What a listener with the service's own default `media.jitter` would wait for.
LONGEST_GAP = 60
SHEET = "fleet.csv"


class Fleet:
    """Each group lists its radios, and has one MCPTT user. Targets apply only to the larger fleet."""

    def __init__(self, stage: Stage, radios: int, larger: bool, in_csv: bool = False) -> None:
        self._stage, self._larger, self._in_csv = stage, larger, in_csv
        self._label = f"{radios:,} radios" + (" in CSV" if in_csv else "")
        self._profile = f"growth-{radios}" + ("-csv" if in_csv else "")
        self._units, self._talkgroups = range(radios), radios // RADIOS_IN_A_GROUP
        self._users = [_listed(unit, JSONL) for unit in self._units] + [_listed(n, P25) for n in TALKING]
        self._groups = [hosted(number, [number], P25) for number in TALKING]
        for n in range(self._talkgroups):
            members = [radio(unit) for unit in self._units[n :: self._talkgroups]]
            self._groups.append({**hosted(n, [n + 10]), "members": members})
        self._service = Service(stage, self._groups)
        self._configure(self._users)
        self._saved = self._service.folder.with_suffix(".saved")
        self._alerted = 0
        self.alert_cost = 0.0

    def round(self) -> Iterator[Figure]:
        service, stage = self._service, self._stage
        yield self._figure("ready", self._start(), "s", 5)
        stage.loop.until("the service has nothing left to do", self._is_idle, 3 * PATIENCE)
        pid = service.process.pid
        yield self._figure("resident memory", kernel.family_megabytes(pid, "VmRSS"), "MB", 300)
        self._alerted, count, standing = 0, stage.pick(200, 100, 5), stage.pick(1000, 1000, 20)
        self._alert_cost(5)
        with service.profiled(f"{self._profile}-alert"):
            self.alert_cost = self._alert_cost(count)
        yield self._figure("CPU per alert", self.alert_cost, "µs")
        while self._alerted < standing:
            self._alert(min(standing - self._alerted, AT_ONCE))
        with service.profiled(f"{self._profile}-alert-standing"):
            cost = self._alert_cost(count)
        crowded = self._figure(f"CPU per alert, {standing:,} standing", cost, "µs")
        yield evolve(crowded, versus="few standing", baseline=self.alert_cost)
        yield from self._reload()
        yield self._figure("peak memory, with the reload", kernel.family_megabytes(pid, "VmHWM"), "MB", 300)
        service.stop()

    def _configure(self, users: Sequence[Entry]) -> None:
        if self._in_csv:
            with (self._service.folder / SHEET).open("w", newline="") as file:
                sheet = csv.DictWriter(file, list(users[0]))
                sheet.writeheader()
                sheet.writerows(users)
        self._service.configure(self._groups, [{"csv": SHEET}] if self._in_csv else users)

    def _is_idle(self) -> bool:
        """It works out its warnings after it has begun to serve, which is no cost of an alert."""
        before = self._service.cpu()
        self._stage.loop.pause(0.5)
        return self._service.cpu() - before < 0.025

    def _start(self) -> float:
        """On a state that holds the affiliations, except that a quick run times only its first start."""
        service, profile = self._service, f"{self._profile}-start"
        affiliated = self._units[: len(self._units) // ONE_AFFILIATED_IN]
        if not self._saved.exists():
            ready = service.start(profile)
            service.console.do([request("affiliate", unit, unit % self._talkgroups) for unit in affiliated])
            self._stage.loop.pause(0.3)
            if self._stage.size is not Size.FULL and len(self._stage.rounds) == 1:
                return ready
            service.stop()
            shutil.copytree(service.folder, self._saved)
        shutil.rmtree(service.folder)
        shutil.copytree(self._saved, service.folder)
        ready = service.start(profile)
        known = sum(len(group["affiliated"]) for group in service.get("groups?limit=10"))
        require(known > 10, "the affiliations have not survived the restart")
        return ready

    def _alert(self, count: int) -> None:
        units = self._units[self._alerted : self._alerted + count]
        self._alerted += count
        self._service.console.do([request("alert", unit, unit % self._talkgroups) for unit in units])
        senders = {message.sender for message in self._service.mcptt.take(count)}
        require(senders == set(map(radio, units)), "an alert has not reached its member")

    def _alert_cost(self, count: int) -> float:
        """Microseconds, one alert at a time."""
        self._stage.loop.pause(0.2)
        before = self._service.cpu()
        for _ in range(count):
            self._alert(1)
        self._stage.loop.pause(0.1)
        return 1e6 * (self._service.cpu() - before) / count

    def _reload(self) -> Iterator[Figure]:
        service, loop = self._service, self._stage.loop
        self._configure([*self._users, _listed(len(self._units), JSONL)])
        set_up_calls(service, TALKING, TALKING)
        talkers = [Radio(service, TALKING[0]), User(service, TALKING[1])]

        def reloaded() -> object:
            loop.pause(0.05)
            return service.get("service")["reload"]

        with talking(service, talkers), service.profiled(f"{self._profile}-reload"):
            started = time.time()
            service.process.child.send_signal(signal.SIGHUP)
            loop.until("the reload is over", reloaded, 3 * PATIENCE)
            took = time.time() - started
            loop.pause(0.4)
        outcome = service.get("service")["reload"]
        require(outcome["changed"] and not outcome["faults"], f"the reload has changed nothing: {outcome}")
        gap = max(late for talker in talkers for late in talker.lateness())
        yield self._figure("reload", took, "s")
        yield self._figure("frames lost in the reload", sum(talker.missing() for talker in talkers), "", 0)
        yield self._figure("longest gap in speech in the reload", 1000 * gap, "ms", LONGEST_GAP)

    def _figure(self, name: str, value: float, unit: str, target: float | None = None) -> Figure:
        return Figure(f"{self._label}: {name}", value, unit, target=target if self._larger else None)


def _listed(unit: int, adapter: str) -> Entry:
    return {"id": radio(unit, adapter), "adapter": adapter, "unit": unit, "profile": "crew"}


def run(stage: Stage) -> Iterator[Figure]:
    radios = stage.pick(10_000, 10_000, 200)
    smaller, larger = Fleet(stage, radios, larger=False), Fleet(stage, 10 * radios, larger=True)
    from_csv = Fleet(stage, 10 * radios, larger=True, in_csv=True)
    for _ in stage.rounds:
        yield from smaller.round()
        yield from larger.round()
        name = "CPU per alert in the larger fleet"
        yield Figure(name, larger.alert_cost, "µs", "the smaller", smaller.alert_cost, target=1)
        yield from from_csv.round()
