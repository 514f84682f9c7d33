"""The real `iwf run`, with its neighbours. All that is not set here has its default."""

import json
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from http.client import HTTPConnection
from typing import Any

from benchmarks.figures import require
from benchmarks.stage import kernel
from benchmarks.stage.hub import PASSWORD, PEER_ID, Hub
from benchmarks.stage.jsonl import Console
from benchmarks.stage.loop import PATIENCE
from benchmarks.stage.mcptt import Mcptt
from benchmarks.stage.profile import profiled
from benchmarks.stage.stage import Stage

Entry = Mapping[str, object]

OURS, THEIRS = "lmr.example.org", "mcptt.example.org"
JSONL, P25, ISSI = "quay", "trunk", "core"

_TOKEN = "the-benchmarks-own-token"
_HEADERS = {"Authorization": f"Bearer {_TOKEN}", "Content-Type": "application/json"}
_RIGHTS = ["activate-emergency-alert", "emergency-group-call", "private-call", "private-call-participation"]


def radio(unit: int | str, adapter: str = JSONL) -> str:
    return f"sip:{adapter}{unit}@{OURS}"


def user(number: int) -> str:
    return f"sip:user{number}@{THEIRS}"


def fleet(adapter: str) -> Entry:
    return {"id": radio("{unit}", adapter), "adapter": adapter, "units": "1-999999", "profile": "crew"}


def hosted(talkgroup: int, users: Iterable[int], adapter: str = JSONL) -> Entry:
    """A group homed in the IWF, to which these MCPTT users are affiliated."""
    return {**_group(talkgroup, adapter, OURS), "affiliated": [user(number) for number in users]}


def at_peer(talkgroup: int, adapter: str = JSONL) -> Entry:
    return _group(talkgroup, adapter, THEIRS)


def _group(talkgroup: int, adapter: str, domain: str) -> Entry:
    return {
        "id": f"sip:{adapter}-group{talkgroup}@{domain}",
        "talkgroups": {adapter: talkgroup},
        "members": "*",
    }


class Service:
    """`users` are the radios: by default a range on each adapter. `adapters` are further ones."""

    def __init__(
        self,
        stage: Stage,
        groups: Sequence[Entry],
        users: Sequence[Entry] = (),
        *,
        legs: int = 250,
        workers: int = 1,
        adapters: Mapping[str, Entry] | None = None,
        protection: Entry | None = None,
        recording: Entry | None = None,
    ) -> None:
        self.stage = stage
        self._adapters = adapters or {}
        self._recording = {"recording": recording} if recording else {}
        self._peer = {"affiliation": "static", "protection": protection or {}}
        self.mcptt, self.hub = Mcptt(stage), Hub(stage)
        self.sip_port, self._admin_port, self._jsonl_port = stage.take(), stage.take(), stage.take()
        first = stage.take(4 * legs)
        self._media = {"ports": f"{first}-{first + 4 * legs - 1}", "vocoder": "blip25", "workers": workers}
        self.folder = stage.folder / f"iwf-{self.sip_port}"
        self.folder.mkdir()
        self._file = self.folder / "iwf.yaml"
        self.configure(groups, users or [fleet(JSONL), fleet(P25)])

    def configure(self, groups: Sequence[Entry], users: Sequence[Entry]) -> None:
        host = self.stage.host
        next_hop, hub = (f"udp://{host}:{each.port.address[1]}" for each in (self.mcptt, self.hub))
        trunk = {"type": "p25-fne", "hub": hub, "peer_id": PEER_ID, "password": PASSWORD}
        # No radio's number, or that radio would be taken for an echo of our own bursts.
        trunk["default_unit"] = 9_000_000
        settings = {
            "domain": OURS,
            "sip": {"listen": f"udp://{host}:{self.sip_port}"},
            "admin": {
                "listen": f"tcp://{host}:{self._admin_port}",
                "tokens": {"bench": {"token": _TOKEN, "role": "operator"}},
            },
            "media": self._media,
            # A burst, and the silence between two, may last for a whole benchmark.
            "floor": {"t2": 600, "t4": 600},
            "peers": {"county": {"domains": THEIRS, "next_hop": next_hop, **self._peer}},
            "adapters": {
                JSONL: {"type": "jsonl", "listen": f"tcp://{host}:{self._jsonl_port}"},
                P25: {**trunk, "grant_demand": False, "announce": False},
                **self._adapters,
            },
            "profiles": {"crew": {"allow": _RIGHTS}},
            **self._recording,
        }
        lines = [f"{key}: {json.dumps(value)}" for key, value in settings.items()]
        everyone = [*users, {"id": f"sip:*@{THEIRS}", "profile": "crew"}]
        for key, entries in (("users", everyone), ("groups", groups)):
            lines += [f"{key}:", *(f"  - {json.dumps(entry)}" for entry in entries)]
        self._file.write_text("\n".join(lines) + "\n")

    def start(self, profile: str | None = None) -> float:
        """Returns the seconds from its launch until it serves."""
        loop, started = self.stage.loop, time.time()
        self.mcptt.forget()
        self.process = self.stage.spawn("iwf", "run", self._file)

        def until_serving() -> float:
            loop.until("the service serves", lambda: "Serving SIP" in self.process.output, 3 * PATIENCE)
            return time.time() - started

        if profile and self.stage.profiles:
            loop.pause(0.2)
            with self.profiled(profile):
                ready = until_serving()
        else:
            ready = until_serving()
        self.console = Console(self.stage, self._jsonl_port)
        loop.until("the adapters are up", lambda: all(each["up"] for each in self.get("adapters")), 20)
        loop.until(
            "the workers are up", lambda: all(each["up"] for each in self.get("service")["media_workers"])
        )
        return ready

    def start_afresh(self) -> None:
        for state in self.folder.glob("iwf.db*"):
            state.unlink()
        self.start()

    def stop(self) -> None:
        self.console.close()
        self.process.kill()

    def cpu(self) -> float:
        return self.process.cpu()

    def owes_nothing(self) -> bool:
        return not any(alert["untold"] or alert["delivery"] == "pending" for alert in self.get("alerts"))

    def dropped(self) -> int:
        """Datagrams that the kernel dropped because the service had not read the earlier ones."""
        return kernel.udp_drops_of(self.process.pid)

    def profiled(self, name: str) -> AbstractContextManager[None]:
        return profiled(self.stage, self.process.pid, name)

    def get(self, route: str, method: str = "GET") -> Any:
        def ask() -> Any:
            connection = HTTPConnection(self.stage.host, self._admin_port, timeout=PATIENCE)
            try:
                connection.request(method, f"/api/v1/{route}", None if method == "GET" else "{}", _HEADERS)
                response = connection.getresponse()
                require(response.status == 200, f"{route} is answered with {response.status}")
                return json.load(response)
            finally:
                connection.close()

        return self.stage.loop.beside(ask)
