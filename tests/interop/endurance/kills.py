"""kill -9 at random moments under load. What was acknowledged must hold, and reach every member."""

import random
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from benchmarks.figures import require
from benchmarks.stage import kernel
from benchmarks.stage.loop import PATIENCE
from tests.interop.endurance.episodes import RADIOS, Phase, RadioEpisode, UserEpisode
from tests.interop.endurance.rig import AT_PEER, MEMBERS, Rig
from tests.support.world import FIRE

_TICK = 0.02
_LOAD = (0.2, 1.5)
_MAX_WAITING, _STANDING = 8, 8
_AWAY = 0.15


class Load:
    def __init__(self, rig, chance):
        self.episodes, self.counts = {}, Counter()
        self._rig, self._chance = rig, chance
        rig.peer.rules.insert(0, self._member_is_away)

    def of(self, phase):
        return [each for each in self.episodes.values() if each.phase is phase]

    def waiting(self):
        return [each for each in self.episodes.values() if each.is_waiting]

    def resume(self):
        """Before anything is repeated, which could hide a loss."""
        self.check()
        self.counts["checks of an acknowledged alert after a kill"] += len(self.of(Phase.ACKNOWLEDGED))
        self.counts["requests cut off by a kill, and repeated"] += len(self.waiting())
        self._thin_out()
        for episode in self.waiting():
            episode.ask()

    def check(self):
        standing = self._rig.alerting()
        for episode in self.episodes.values():
            episode.check(standing)

    def run(self, seconds):
        end = time.time() + seconds
        while time.time() < end:
            self.collect()
            if len(self.waiting()) < _MAX_WAITING:
                self._start_something()
            self._rig.loop.pause(self._chance.uniform(0, 2 * _TICK))

    def collect(self):
        peer, radios = self._rig.peer, self._rig.radios
        for episode in self.waiting():
            episode.collect()
        for body in peer.told:
            if not body.get("received"):
                self._note(body["calling_user"], body["request_uri"], body["alert"])
        for line in radios.lines:
            if line["type"] in ("alert", "alert_cancel") and "to" not in line:
                self._note(line["user"], RADIOS, line["type"] == "alert")
        for heard in (peer.told, peer.wire, radios.lines):
            heard.clear()

    def untold(self):
        self.collect()
        return [lack for each in self.episodes.values() for lack in each.untold()]

    def _thin_out(self):
        """An alert affiliates its sender, so the group would grow without end."""
        [fire] = [group for group in self._rig.get("groups") if group["id"] == FIRE]
        for user in fire["affiliated"]:
            episode = self.episodes.get(user)
            if isinstance(episode, UserEpisode) and episode.phase is Phase.CANCELLED:
                self._rig.peer.granted(self._rig.peer.publishes(user, FIRE, expires="0"))

    def _note(self, user, member, alert):
        episode = self.episodes[user]
        if member in episode.members:
            self.counts["repeated notifications"] += alert in episode.told[member]
            self.counts["alerts repeated after their cancellation"] += alert and False in episode.told[member]
            episode.told[member].append(alert)

    def _start_something(self):
        standing, chance = self.of(Phase.ACKNOWLEDGED), self._chance
        if chance.random() < len(standing) / (2 * _STANDING):
            chance.choice(standing).cancel()
        else:
            episode = chance.choice([RadioEpisode, UserEpisode])(self._rig, hosted=chance.random() < 0.5)
            self.episodes[episode.user] = episode
            episode.ask()

    def _member_is_away(self, request):
        """So that notifications are still owed when the service dies."""
        if request.method == "MESSAGE" and self._chance.random() < _AWAY:
            return request.info["request_uri"] in MEMBERS and self._rig.peer.answer(request, 480)
        return False


def run(stage, cycles, seed):
    rig, chance = Rig(stage, timers={"retry_first": 0.2, "retry_max": 1}), random.Random(seed)
    load, started = Load(rig, chance), time.time()
    rig.start()
    start_up = time.time() - started
    rig.radios.do("affiliate", 4, talkgroup=AT_PEER)
    for cycle in range(cycles):
        load.run(chance.uniform(*_LOAD))
        rig.kill()
        load.collect()
        load.counts["kills under load"] += 1
        if cycle % 3 == 0:
            _kill_while_starting(rig, chance, start_up, load.counts)
        rig.start()
        load.resume()
    rig.loop.until("every request is answered", lambda: load.collect() or not load.waiting())
    rig.loop.wait(lambda: not load.untold(), PATIENCE)
    untold = load.untold()
    require(not untold, f"{len(untold)} notifications never came, such as {untold[:5]}")
    rig.until_empty("undelivered")
    load.collect()
    load.check()
    require(load.of(Phase.CANCELLED), "no alert was cancelled")
    yield from (f"{count:,} {name}" for name, count in load.counts.items())
    yield f"{len(load.episodes):,} alerts acknowledged, and {len(load.of(Phase.CANCELLED)):,} cancellations"
    yield "No alert was lost or came back, and every member heard of each, with its cancellation last"
    yield f"{time.time() - started:.0f} s, with the state on {kernel.file_system(stage.folder)}"


def _kill_while_starting(rig, chance, start_up, counts):
    """Most of the start-up is imports, so the moments after the state file is opened get a larger share."""
    rig.launch()
    if chance.random() < 0.25:
        rig.loop.pause(chance.uniform(0, start_up))
    else:
        rig.loop.until("the state file is open", lambda: _has_state_open(rig.process.pid))
        rig.loop.pause(chance.uniform(0, 0.05))
    opened = _has_state_open(rig.process.pid)
    rig.process.kill()
    when = "just after it" if rig.is_serving() else "with the state file open" if opened else "early"
    counts[f"kills at start-up, {when}"] += 1


def _has_state_open(pid):
    with suppress(FileNotFoundError):
        return any(each.readlink().name == "iwf.db" for each in Path(f"/proc/{pid}/fd").iterdir())
    return False
