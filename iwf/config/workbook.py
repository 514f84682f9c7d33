"""The sheets of a workbook, as CSV.

This file also runs as a program of its own. A small workbook can make its parser ask for any amount of
memory, and that must not end a service that is reloading. It therefore imports nothing of `iwf`.
"""

import csv
import io
import json
import resource
import subprocess
import sys
import zipfile

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_UNPACKED_MIB = 256
_TEXT_MIB = 64
_MEMORY_MIB = 1024
_SECONDS = 60
_TOO_LARGE = "the workbook is too large to read; delete stray cells far from the list, or save it as CSV"
_DAMAGED = "this is no workbook that can be read, or it has a password; save the sheet as CSV UTF-8"


def sheets(data: bytes) -> dict[str, str]:
    """By name. Raises `ValueError` with the reason."""
    if data.startswith(b"PK") and _unpacked_size(data) > _UNPACKED_MIB << 20:
        raise ValueError(f"the workbook unpacks to more than {_UNPACKED_MIB} MiB")
    try:
        done = subprocess.run(
            [sys.executable, "-P", __file__], input=data, capture_output=True, timeout=_SECONDS, check=False
        )
    except subprocess.TimeoutExpired:
        raise ValueError(_TOO_LARGE) from None
    except OSError as error:
        raise ValueError(f"the reader of workbooks cannot be started: {error.strerror}") from None
    if b"ModuleNotFoundError" in done.stderr:
        raise ValueError("reading a workbook needs the package python-calamine; install it")
    if done.returncode:
        is_large = any(word in done.stderr for word in (b"MemoryError", b"memory allocation", b"Cell limit"))
        raise ValueError(_TOO_LARGE if is_large else _DAMAGED)
    found: dict[str, str] = json.loads(done.stdout)
    return found


def _unpacked_size(data: bytes) -> int:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OverflowError):
        raise ValueError(_DAMAGED) from None


def _text(cell: object) -> str:
    # A workbook keeps 15 digits. A longer number keeps its fraction or exponent, and so is refused.
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return f"{cell:.15g}"
    return str(getattr(cell, "value", cell))


def _convert(data: bytes) -> dict[str, str]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    texts, room = {}, _TEXT_MIB << 20
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            writer = csv.writer(text := io.StringIO())
            for row in book.get_sheet_by_name(about.name).to_python(False, preserve_errors=True):
                room -= writer.writerow(map(_text, row))
                if room < 0:
                    raise MemoryError
            texts[about.name] = text.getvalue()
    return texts


if __name__ == "__main__":
    for limit, most in ((resource.RLIMIT_AS, _MEMORY_MIB << 20), (resource.RLIMIT_CORE, 0)):
        if not 0 <= resource.getrlimit(limit)[0] <= most:
            resource.setrlimit(limit, (most, most))
    json.dump(_convert(sys.stdin.buffer.read()), sys.stdout)
