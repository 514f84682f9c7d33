"""The binary parts of short data."""

from contextlib import suppress

from attrs import evolve

from iwf.mcx.documents import UnreadableBody
from iwf.mcx.sds import read_signalling, with_payload, write_payload, write_signalling
from tests.support import sds

_BLANK = read_signalling(sds.signalling())


def run(data):
    for coding in ("digits", "binary"):
        if message := _read(with_payload, _BLANK, data[:10_000], coding):
            again = with_payload(_BLANK, write_payload(evolve(message, payload=None), coding), coding)
            assert again.status == message.status
            assert again.text == message.text or message.status is not None
    if message := _read(read_signalling, data):
        again = read_signalling(write_signalling(evolve(message, signalling=None)))
        assert (again.id, again.sender, again.disposition) == (
            message.id,
            message.sender,
            message.disposition,
        )


def _read(read, *arguments):
    with suppress(UnreadableBody):
        return read(*arguments)


def seeds():
    optional = b"\x21" + bytes(16) + b"\x22\1" + sds.BOTH + sds.element(0x51, b"sip:a@example.org")
    return [
        sds.signalling(optional),
        sds.notification(sds.DELIVERED, sds.signalling(), "sip:a@example.org"),
        sds.payload("Müller", b"\x0a\3\xe8\0\xe9"),
        sds.payload(b"\x0612"),
    ]
