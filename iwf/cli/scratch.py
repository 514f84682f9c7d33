"""The folder of a running rehearsal, where the other commands find its address and its token."""

import argparse
import fcntl
import json
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from tempfile import gettempdir
from typing import NamedTuple

from iwf.cli.command import CommandError

_CONTACT = "contact.json"


class RehearsalContact(NamedTuple):
    port: int
    token: str
    jsonl_ports: dict[str, int]
    """By adapter."""


@contextmanager
def rehearsal_folder(config: Path) -> Iterator[Path]:
    """Empty, also after a rehearsal that was killed. A user has one for each file."""
    folder = _folder(config)
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        _check_owner(folder)
        lock = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise CommandError(f"{folder} cannot be made: {error.strerror}") from None
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CommandError(f"a rehearsal of {config} is running already") from None
        for left in folder.iterdir():
            shutil.rmtree(left) if left.is_dir() else left.unlink()
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    finally:
        os.close(lock)


def write_contact(folder: Path, contact: RehearsalContact) -> None:
    (folder / _CONTACT).write_text(json.dumps(contact))


def read_contact(config: Path) -> RehearsalContact:
    try:
        _check_owner(folder := _folder(config))
        return RehearsalContact(*json.loads((folder / _CONTACT).read_text()))
    except (OSError, ValueError):
        raise CommandError(f"no rehearsal of {config} is running; start one with iwf simulate") from None


def add_rehearsal_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--rehearsal", action="store_true", help="reach `iwf simulate CONFIG` instead of the real service"
    )


def _folder(config: Path) -> Path:
    digest = sha256(os.fsencode(config.resolve())).hexdigest()[:16]
    return Path(gettempdir(), f"iwf-rehearsal-{os.getuid()}-{digest}")


def _check_owner(folder: Path) -> None:
    """Anyone can work out its name, and make it first."""
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise CommandError(f"{folder} is not a folder that only you can use; remove it, or set TMPDIR")
