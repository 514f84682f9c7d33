"""Floor control datagrams."""

from attrs import fields_dict

from iwf.mcx.floor import decode, encode
from iwf.model.floor import FloorMessage, Indicator
from iwf.model.signals import Position

_VALUES = {
    "indicator": Indicator.EMERGENCY,
    "track": b"\1\4crew\0\0\0\7",
    "user": "sip:a@example.org",
    "alias": "sip:b@example.org",
    "text": "Müller",
    "may_request": True,
    "wants_ack": False,
    "location": Position(53.54, 9.97),
}


def run(data):
    for received in decode(data):
        written = encode(received.message, received.ssrc)
        assert len(written) % 4 == 0
        [again] = decode(written)
        # Only a reason phrase may change, since bytes that made no character are replaced and take more room.
        assert again == received or "\N{REPLACEMENT CHARACTER}" in received.message.text
        assert decode(written + written) == [again, again]


def seeds():
    kinds = [kind for kind in FloorMessage.__subclasses__() if "__attrs_attrs__" in vars(kind)]
    messages = [kind(**{name: _VALUES.get(name, 3) for name in fields_dict(kind)}) for kind in kinds]
    datagrams = sorted({encode(message, 7) for message in messages})
    return [*datagrams, b"".join(datagrams)]
