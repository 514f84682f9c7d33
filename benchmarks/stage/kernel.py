"""What Linux has counted."""

import os
import platform
import re
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

_PROC = Path("/proc")


def cpu(pid: int) -> float:
    """Seconds of user and system time, of all its threads, including those that have ended."""
    # The clock that clock_getcpuclockid(3) gives. /proc/PID/stat counts only in ticks of 10 ms.
    return time.clock_gettime(~pid << 3 | 2)


def family(pid: int) -> list[int]:
    """A process that leads a group, and then all others in that group."""
    found = []
    for entry in _PROC.iterdir():
        with suppress(ValueError, ProcessLookupError):
            if os.getpgid(int(entry.name)) == pid:
                found.append(int(entry.name))
    return sorted(found, key=lambda each: each != pid)


def megabytes(pid: int, field: str) -> float:
    """`VmRSS` is resident now, and `VmHWM` the peak of that."""
    [kibibytes] = re.findall(rf"{field}:\s+(\d+) kB", (_PROC / f"{pid}/status").read_text())
    return int(kibibytes) * 1024 / 1e6


def family_megabytes(pid: int, field: str) -> float:
    """With the workers' own memory. The pages of libraries, which they share, count once."""
    return megabytes(pid, field) + sum(megabytes(each, "RssAnon") for each in family(pid)[1:])


def udp_drops(host: str) -> dict[int, int]:
    """For each port that is bound on this address, the datagrams that found its buffer full."""
    prefix = f"{int.from_bytes(socket.inet_aton(host), sys.byteorder):08X}:"
    rows = _udp_sockets()
    return {int(row[1].removeprefix(prefix), 16): int(row[-1]) for row in rows if row[1].startswith(prefix)}


def udp_drops_of(pid: int) -> int:
    """The same for all the sockets that a process has open."""
    opened = set()
    for descriptor in (_PROC / f"{pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            opened.add(str(descriptor.readlink()))
    return sum(int(row[-1]) for row in _udp_sockets() if f"socket:[{row[9]}]" in opened)


def _udp_sockets() -> list[list[str]]:
    return [line.split() for line in (_PROC / "net/udp").read_text().splitlines()[1:]]


def file_system(folder: Path) -> str:
    return subprocess.check_output(["df", "--output=fstype", folder], text=True).split()[-1]


def stolen_seconds() -> float:
    """The processor time that the host of a virtual machine has withheld since it started."""
    return int((_PROC / "stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def machine(folder: Path) -> dict[str, object]:
    models = re.findall(r"model name\s*: (.*)", (_PROC / "cpuinfo").read_text())
    return {
        "processor": models[0] if models else platform.machine(),
        "cores": len(os.sched_getaffinity(0)),
        "Linux": platform.release(),
        "Python": platform.python_version(),
        "disk": file_system(folder),
        "load before": round(os.getloadavg()[0], 1),
    }
