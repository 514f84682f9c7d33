"""Too much of everything, under a memory cap. Each is refused, and alerts pass during it and afterwards."""

import itertools
import json
import resource
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from benchmarks.figures import Failed, require
from iwf.sip.limits import SipLimits
from tests.interop.endurance import traffic
from tests.interop.endurance.floods import (
    answer_to,
    answer_to_datagram,
    crowd,
    endless,
    status_of,
    until_closed,
)
from tests.interop.endurance.rig import Rig, http_get
from tests.support import wire
from tests.support.mcptt import CONTROLLING

ROOM = 128
"""The megabytes by which the service's data may grow. `trace.memory` and `limits.unsent` may take half."""

_INFO = wire.INFO.format("mcptt")
_ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
_LAUGHS = f'<!DOCTYPE a [<!ENTITY e0 "ha">{_ENTITIES}]><a>&e12;</a>'
_numbers = itertools.count()


def run(stage, quick):
    limits = {"connections": 40, "slow_message": 3, "unsent": 1 << 20, "lag": 60} if quick else {}
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    rig, limits = Rig(stage, limits=limits), SipLimits(**limits)
    rig.start()
    _alerts_pass(rig)
    sip, jsonl, http = ((stage.host, port) for port in (rig.sip_port, rig.jsonl_port, rig.admin_port))
    yield f"{rig.megabytes():.0f} MB resident at the start"
    yield _cap(rig, ROOM)
    for case in (*_sip_cases(sip, limits, quick), *_jsonl_cases(jsonl), *_http_cases(http, quick)):
        yield _try(rig, *case)
    yield f"Peak: {rig.megabytes('VmHWM'):.0f} MB resident"
    # This much is a peer's by right, until limits.slow_message. Python's buffers are an eighth too large.
    yield _cap(rig, ROOM + limits.connections * limits.message_size * 1.125 / 1e6)
    count, size = limits.connections * 3 // 2, limits.message_size - 1000
    unfinished = _head(f"Content-Length: {size}\r\n\r\n") + b"a" * (size - 1)
    name = f"SIP, {count:,} connections that each stop just short of {size:,} bytes"
    yield _try(rig, name, "closed", partial(crowd, sip, count, unfinished, 0))
    yield f"Peak: {rig.megabytes('VmHWM'):.0f} MB resident"


def _cap(rig, room):
    most = rig.megabytes("VmData") + room
    resource.prlimit(rig.process.pid, resource.RLIMIT_DATA, (int(most * 1e6), resource.RLIM_INFINITY))
    return f"RLIMIT_DATA is now {most:.0f} MB, which leaves {room:.0f} MB"


def _try(rig, name, expected, flood):
    def timed():
        started = time.time()
        return flood(), time.time() - started

    with ThreadPoolExecutor(1) as pool:
        future, slowest = pool.submit(timed), _alerts_pass(rig)
        while not rig.loop.wait(future.done, 0.2):
            slowest = max(slowest, _alerts_pass(rig))
    try:
        outcome, seconds = future.result()
    except (OSError, Failed) as error:
        raise Failed(f"{name}: {error}") from error
    require(outcome == expected, f"{name}: {outcome} instead of {expected}")
    _alerts_pass(rig)
    meanwhile = f"two alerts and their cancellations took up to {slowest:.2f} s"
    return f"{name}: {outcome} after {seconds:.2f} s; {meanwhile}; {rig.megabytes():.0f} MB"


def _alerts_pass(rig):
    started = time.time()
    traffic.radio_alerts(rig)
    traffic.user_alerts(rig)
    rig.peer.forget()
    return time.time() - started


def _sip_cases(address, limits, quick):
    def stream(start, filler):
        return lambda: status_of(until_closed(address, endless(start, filler)))

    def whole(transport, message):
        if transport == "UDP":
            return lambda: status_of(answer_to_datagram(address, message))
        return lambda: status_of(answer_to(address, [message], b"\r\n\r\n"))

    huge = f"Content-Length: {2**31 - 1}\r\n\r\n"
    yield "SIP by TCP, a body of 2 GiB", "413", stream(_head(huge), b"a")
    yield "SIP by TCP, endless headers", "513", stream(_head(), b"X: y\r\n")
    yield "SIP by TCP, one endless header", "513", stream(_head("X: "), b"y")
    yield "SIP by TCP, an endless first line", "closed", stream(b"", b"A")
    yield "SIP by UDP, a length of 2 GiB", "400", whole("UDP", _head(huge, "UDP"))
    yield "SIP by UDP, 10,000 headers", "513", whole("UDP", _head("X: y\r\n" * 10_000 + "\r\n", "UDP"))
    for transport, scale in (("TCP", 4), ("UDP", 1)):
        count, depth = 1500 * scale, 8000 * scale
        for name, status, parts in (
            (f"{count:,} parts", "413", [("a/b", "c")] * count),
            (f"XML {depth:,} deep", "400", [(_INFO, "<a>" * depth + "</a>" * depth)]),
            ("entities that expand to 2 TB", "400", [(_INFO, _LAUGHS)]),
        ):
            yield f"SIP by {transport}, {name}", status, whole(transport, _request(transport, parts))
    times = 2 if quick else 600
    yield f"SIP by TCP, one endless header, {times} times", "513", _again(times, stream(_head("X: "), b"y"))

    def never_reads():
        # Each response repeats its request's long Via.
        return _never_reads(address, (_request(method="OPTIONS", padding=30_000) for _ in range(8000)))

    times = 2 if quick else 12
    yield f"SIP, a client that never reads, {times} times", "closed", _again(times, never_reads)
    count = limits.connections * 3 // 2
    yield (
        f"SIP, {count:,} idle connections",
        "closed",
        partial(crowd, address, count, b"", limits.connections),
    )


def _jsonl_cases(address):
    def lines(pieces):
        """The connection must still work afterwards."""
        answer = answer_to(address, itertools.chain(pieces, [b'\n{"type": "auth"}\n']), b'"auth"')
        kinds = [json.loads(line)["type"] for line in answer.split(b"\n")[:-1]]
        return " and ".join(kind for kind in kinds if kind in ("error", "result"))

    yield "jsonl, a line of 256 MiB", "error and result", partial(lines, endless(b'{"type": "', b"a"))
    yield "jsonl, JSON 16,000 deep", "error and result", partial(lines, [b"[" * 16_000])
    yield "jsonl, a client that never reads", "closed", partial(_never_reads, address, endless(b"", b"?\n"))
    yield "jsonl, 200 idle connections", "closed", partial(crowd, address, 200, b"", 64)


def _http_cases(address, quick):
    def stream(start, filler):
        return lambda: status_of(until_closed(address, endless(start, filler)))

    get = http_get("/").removesuffix(b"\r\n")
    post = get.replace(b"GET /", b"POST /api/v1/reload") + b"Content-Type: application/json\r\n"
    chunk = b"400\r\n" + b" " * 0x400 + b"\r\n"
    yield "HTTP, endless headers", "431", stream(get, b"X: %b\r\n" % (b"y" * 100))
    yield "HTTP, one endless header", "431", stream(get + b"X: ", b"y")
    yield "HTTP, a body of 1 TB", "413", stream(post + b"Content-Length: 1000000000000\r\n\r\n", b" ")
    yield "HTTP, endless chunks", "413", stream(post + b"Transfer-Encoding: chunked\r\n\r\n", chunk)
    yield "HTTP, 300 slow connections", "closed", partial(crowd, address, 300, get, 100 if quick else 0)
    if not quick:
        requests = endless(b"", http_get("/"))
        yield "HTTP, a client that never reads", "closed", partial(_never_reads, address, requests)


def _again(times, flood):
    """What one leaves behind must not add up."""
    return lambda: " or ".join(sorted({flood() for _ in range(times)}))


def _never_reads(address, pieces):
    until_closed(address, pieces)
    return "closed"


def _request(transport="TCP", parts=(), method="MESSAGE", padding=1):
    number = next(_numbers)
    headers = {
        "Via": f"SIP/2.0/{transport} 127.0.0.1;rport;branch=z9hG4bKflood{number};x={'y' * padding}",
        "Max-Forwards": 70,
        "From": "<sip:server@mcptt.example.org>;tag=1",
        "To": f"<{CONTROLLING}>",
        "Call-ID": f"flood{number}",
        "CSeq": f"1 {method}",
    }
    return wire.compose(f"{method} {CONTROLLING} SIP/2.0", [*headers.items(), *wire.accept_contact()], parts)


def _head(rest="", transport="TCP"):
    return _request(transport).partition(b"Content-Length")[0] + rest.encode()
