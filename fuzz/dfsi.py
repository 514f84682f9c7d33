"""What a station sends to the `p25-dfsi` adapter, which is connected. Most steps get good headers."""

from fuzz.inputs import MAX_STEPS, fitted, play, script
from fuzz.radios import IWF, TALKGROUP, running
from iwf.adapter import SocketAddress
from iwf.adapter.testing import Network
from iwf_p25.dfsi import DfsiAdapter
from iwf_p25.dfsi.settings import DfsiSettings
from iwf_p25.tsdu import with_crc
from tests.dfsi.station import END, PORT, SILENCE, Station, over, payload_of, speech, tsbk, word_of
from tests.support.shared import SHARED

STATION = "10.0.0.6"
CONTROL, RTP, PAYLOAD, WORD, BLOCK, RESTART, SETTLE, KEY = range(8)


class LenientStation(Station):
    def _voice_received(self, datagram, source):
        """It need not understand an adapter that forged answers have misled."""


def run(data):
    """The first byte says whether the station is like dvmhost, and picks some settings."""
    network, choice = Network(), fitted(data, 1)[0]
    station = LenientStation(network.reactor(STATION), STATION)
    station.like_dvmhost = bool(choice & 1)
    settings = DfsiSettings(
        listen=SocketAddress("udp", IWF, 50010),
        station=SocketAddress("udp", STATION, PORT),
        talkgroup=TALKGROUP,
        selective=bool(choice & 2),
        channel=1 if choice & 4 else None,
    )

    def word(content):
        frames = speech([SILENCE] * 18, word_of(fitted(content, 9)), word_of(fitted(content[9:], 12)))
        station.send_payload(payload_of(*frames))

    def block(content):
        station.ask(3, with_crc(fitted(content, 10)))

    with running(network, DfsiAdapter, settings) as radio:
        assert radio.context.up
        packets = (station.send_control, station.send_rtp, station.send_payload, word, block)
        play(data[1:], network, (*packets, lambda _: station.restart(), radio.settle, radio.key))


def seeds():
    for choice, kind in enumerate(({}, {"emergency": True}, {"encrypted": True}, {"to": 91})):
        steps = [
            (PAYLOAD, payload_of(block)) for block in (*over(5001, TALKGROUP, [SILENCE] * 18, **kind), END)
        ]
        yield bytes([choice]) + script(*steps[:12], (SETTLE, b""), (KEY, b"on"), *steps[12:], pause=0.02)
    yield b"\0" + script((WORD, bytes.fromhex("0000840003e9001389") + bytes(9) + b"\x80"), (SETTLE, b""))
    yield b"\4" + script((RESTART, b""), (KEY, b"on"), (CONTROL, b"\x09\1\1"), (KEY, b""), pause=2.5)
    for opcode, start in ((0x27, bytes(3)), (0x23, b"\xa7\0\0")):
        yield b"\0" + script((BLOCK, tsbk(opcode, start, TALKGROUP, 5001)), (SETTLE, b""))
    for path in sorted(SHARED.glob("reference/transcripts/dfsi-*")):
        rows = [line.split() for line in path.read_text().splitlines() if not line.startswith("#")]
        steps = [
            (RTP if row[2] == "rtp" else CONTROL, bytes.fromhex(row[3])) for row in rows if row[1] == "DVM>T"
        ]
        for at in range(0, len(steps), MAX_STEPS):
            yield b"\4" + script(*steps[at : at + MAX_STEPS], pause=0.02)
