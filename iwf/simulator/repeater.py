"""The demo's DMR repeater. It logs in to the `dmr` adapter, and has one radio with one thing to say."""

from hashlib import sha256

from twisted.internet.protocol import DatagramProtocol

from iwf.simulator.ladder import PrintedLadder

PASSWORD = "demo"
UNIT = 5001

_ID = (310001).to_bytes(4)
_STATION = b"DEMO".ljust(294)
# Ready-made, because the burst coding is the plugin's and the service imports no plugin.
_POSITION = bytes.fromhex("01926fb83755ae")
_ALARM = bytes.fromhex(
    "444d52440000138900012f0004baf1230000100042f48759094619cc2d601ae0"
    "04cdff57d75df5dacb4301b023481e640e190011300000"
)
_PRIVATE_CONTROL_BLOCK = 0x63


class SimulatedRepeater(DatagramProtocol):
    def __init__(self, ladder: PrintedLadder, server: tuple[str, int]) -> None:
        self.logged_in = self.acknowledged = False
        self._ladder = ladder
        self._server = server
        self._step = b""

    def log_in(self) -> None:
        self._ladder.radio("repeater logs in", to_iwf=True)
        self._request(b"RPTL", b"")

    def raise_alarm(self) -> None:
        self._ladder.radio(f"GPS position ({UNIT})", to_iwf=True)
        self._request(b"DMRG", UNIT.to_bytes(3) + _POSITION)
        self._ladder.radio(f"alarm CSBK ({UNIT})", to_iwf=True)
        self._write(_ALARM)

    def datagramReceived(self, datagram: bytes, addr: tuple[str, int]) -> None:
        if datagram.startswith(b"RPTACK") and self._step == b"RPTL":
            self._request(b"RPTK", sha256(datagram[6:] + PASSWORD.encode()).digest())
        elif datagram.startswith(b"RPTACK") and self._step == b"RPTK":
            self._request(b"RPTC", _STATION)
        elif datagram.startswith(b"RPTACK"):
            self.logged_in = True
            self._ladder.radio("login accepted", to_iwf=False)
        elif datagram.startswith(b"DMRD") and datagram[8:11] == UNIT.to_bytes(3):
            self.acknowledged = datagram[15] & 0x7F == _PRIVATE_CONTROL_BLOCK
            self._ladder.radio(f"acknowledgement CSBK ({UNIT})", to_iwf=False)

    def _request(self, command: bytes, rest: bytes) -> None:
        self._step = command
        self._write(command + _ID + rest)

    def _write(self, datagram: bytes) -> None:
        assert self.transport is not None
        self.transport.write(datagram, self._server)
