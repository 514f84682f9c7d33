"""`iwf reload`: have the running service read its configuration again, and say what came of it."""

import argparse
import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

from iwf.admin.connections import ANSWER_LIMIT
from iwf.admin.exchange import Row
from iwf.cli.client import ApiClient
from iwf.cli.command import CommandError, cell
from iwf.config import load

_POLL_INTERVAL = 0.1
_PROC = Path("/proc")
_LISTENING = "0A"


def reload(options: argparse.Namespace) -> None:
    load(options.config)
    client = ApiClient(options, acting=True)
    outcome = client.post("reload", {}).value if client.service["tokens"] else _by_signal(client)
    if outcome["faults"]:
        print(*map(cell, outcome["faults"]), sep="\n", file=sys.stderr)
        raise CommandError("the service refused its configuration, and nothing has changed", 2)
    print(f"Reloaded. Changed: {cell(outcome['changed']) or 'nothing'}.")
    if outcome["needs_restart"]:
        print(f"Not in force until a restart: {cell(outcome['needs_restart'])}.")
    # A service of an earlier version gives neither.
    for warning in outcome.get("warnings", ()):
        print(f"warning: {cell(warning)}", file=sys.stderr)
    if failed := outcome.get("failed_to_start"):
        raise CommandError(f"the configuration is in force, but the adapter {cell('; '.join(failed))}")


def _by_signal(client: ApiClient) -> Row:
    """Without tokens the API only reads, and the kernel decides who may reload."""
    before = client.service
    pid = before["pid"]
    try:
        if not _listens(pid, client.address.port):
            raise CommandError(
                f"the service is not process {cell(pid)} here; in a container, send it SIGHUP there"
            )
        os.kill(pid, signal.SIGHUP)
    except OSError as error:
        problem = f"cannot signal process {pid}: {error.strerror}"
        raise CommandError(f"{problem}; run this as the service's user, or as root") from error
    deadline = time.monotonic() + ANSWER_LIMIT
    while time.monotonic() < deadline:
        outcome: Row | None = client.get("service")["reload"]
        # One that began before our signal may have read an older file.
        if outcome and outcome != before["reload"] and outcome["at"] >= before["now"]:
            return outcome
        time.sleep(_POLL_INTERVAL)
    raise CommandError(f"the service has reported no outcome in {ANSWER_LIMIT} s; see its log")


def _listens(pid: object, port: int) -> bool:
    """Whether that process has the port. SIGHUP ends most programs, so it must not reach a wrong one."""
    if not isinstance(pid, int) or pid < 1:
        return False
    if not (_PROC / "net/tcp").exists():
        return pid > 1
    sockets = {
        f"socket:[{fields[9]}]"
        for table in _PROC.glob("net/tcp*")
        for fields in map(str.split, table.read_text().splitlines())
        if fields[3:4] == [_LISTENING] and fields[1].endswith(f":{port:04X}")
    }
    with suppress(FileNotFoundError):
        for descriptor in (_PROC / f"{pid}/fd").iterdir():
            with suppress(FileNotFoundError):
                if str(descriptor.readlink()) in sockets:
                    return True
    return False
