"""The lists of config/county.yaml at any size. `python -m tests.support.county FOLDER` writes them."""

import csv
import shutil
import sys
from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "config" / "county.yaml"
AGENCIES = (
    ("FD", "County Fire"),
    ("SO", "Sheriff"),
    ("EMS", "County EMS"),
    ("PD", "City Police"),
    ("DPW", "Public Works"),
)


def _agencies(count):
    """For each row: its index, its number within its agency, and that agency's short and full name."""
    return ((n, n // len(AGENCIES) + 1, *AGENCIES[n % len(AGENCIES)]) for n in range(count))


def _radios(count):
    yield "Serial Number", "Radio ID", "Radio ID (Hex)", "Radio Alias", "Agency", "Model", "Status"
    for n, own, short, agency in _agencies(count):
        unit = 7_100_001 + n % len(AGENCIES) * 100_000 + own
        name = "E1 Capt. O'Brien" if n == 0 else f"{short} Portable {own}"
        status = "Disabled" if n % 100 == 13 else "Enabled"
        yield f"PX{52_000 + 7 * n}", unit, f"{unit:06X}", name, agency, "Portable", status


def _users(count):
    yield "MCPTT ID", "Display Name", "Agency", "Role", "Device"
    for n, own, short, agency in _agencies(count):
        name, role = (f"{short} Desk", "dispatcher") if own == 1 else (f"{short} Phone {own}", "responder")
        yield f"sip:+1555{2_000_000 + n}@mcptt.carrier.example", name, agency, role, "Handset"


def _talkgroups(count):
    yield "Decimal", "Hex", "Alpha Tag", "Mode", "Description", "Agency", "Homed"
    for n, own, short, agency in _agencies(count):
        name = f"{short.replace('FD', 'FIRE')} TAC {own}"
        home = "carrier" if n % 8 == 7 else "here"
        yield 2001 + n, f"{2001 + n:03x}", name, "D", f"{agency}, tactical {own}", agency, home


def write_lists(folder, radios, users, talkgroups):
    for name, rows in (
        ("radios", _radios(radios)),
        ("mcptt", _users(users)),
        ("talkgroups", _talkgroups(talkgroups)),
    ):
        with Path(folder, f"county-{name}.csv").open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file).writerows(rows)


def write_county(folder, radios=3000, users=800, talkgroups=123):
    """The example, unedited, beside lists of that size. Returns its path."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    write_lists(folder, radios, users, talkgroups)
    return Path(shutil.copy(EXAMPLE, folder))


if __name__ == "__main__":
    print(write_county(sys.argv[1]))
