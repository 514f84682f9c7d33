"""Recorded ISSI traffic: captures of four real makes, and NIST's emulator."""

import json
import re
from collections import namedtuple

from tests.support.shared import SHARED, shared

Line = namedtuple("Line", "at sender receiver kind data")


def recordings(pattern="issi-*", needed=True):
    """The lines of each recording, by its file's name and its place in the file."""
    if needed:
        shared("reference/transcripts", "the ISSI against captures of real subsystems and NIST's emulator")
    found = {}
    for path in sorted(SHARED.glob(f"reference/transcripts/{pattern}.txt")):
        for index, text in enumerate(re.split(r"^# ---.*$", path.read_text(), flags=re.MULTILINE)):
            if lines := [_line(line) for line in text.splitlines() if line and not line.startswith("#")]:
                found[path.stem, index] = lines
    return found


def _line(text):
    at, parties, kind, payload = text.split(" ", 3)
    data = json.loads(payload).encode("latin-1") if kind == "sip" else bytes.fromhex(payload)
    return Line(float(at), *parties.split(">"), kind, data)
