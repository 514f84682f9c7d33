"""A radio system on the `jsonl` adapter."""

import json
import socket
import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

from benchmarks.figures import require
from benchmarks.stage.loop import PATIENCE
from benchmarks.stage.stage import Stage

_WINDOW = 500


def request(kind: str, unit: int, talkgroup: int, **fields: object) -> bytes:
    position = {"lat": 53.54, "lon": 9.97} if kind in ("alert", "emergency") else {}
    return (
        json.dumps({"type": kind, "unit": unit, "talkgroup": talkgroup, **position, **fields}).encode()
        + b"\n"
    )


class Console:
    def __init__(self, stage: Stage, port: int) -> None:
        self.results: list[dict[str, Any]] = []
        self.events: Counter[str] = Counter()
        self._loop = stage.loop
        self._unread = b""
        self._socket = stage.cleanup.enter_context(socket.create_connection((stage.host, port), PATIENCE))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        stage.loop.add(self._socket, self._read)

    def close(self) -> None:
        self._socket.close()

    def send(self, lines: bytes) -> float:
        """Returns the time just before."""
        now = time.time()
        self._socket.sendall(lines)
        return now

    def do(self, requests: Sequence[bytes]) -> float:
        """Each must succeed. Returns when the last of them was sent."""
        self.results.clear()
        for first in range(0, len(requests), _WINDOW):
            sent = self.send(b"".join(requests[first : first + _WINDOW]))
            self._until_results(min(first + _WINDOW, len(requests)))
        refused = [result for result in self.results if not result["ok"]]
        require(not refused, f"{len(refused)} requests were refused, such as {refused[:1]}")
        return sent

    def _until_results(self, count: int) -> None:
        self._loop.until("the radios have their results", lambda: len(self.results) >= count)

    def _read(self) -> None:
        data = self._socket.recv(1 << 16)
        require(data, "the service has closed the jsonl connection")
        *lines, self._unread = (self._unread + data).split(b"\n")
        for line in map(json.loads, lines):
            require(line["type"] != "error", f"the jsonl adapter objects: {line}")
            if line["type"] == "result":
                self.results.append(line)
            else:
                self.events[line["type"]] += 1
