"""A repeater and a hub with radios behind them, on any reactor. They send at the pace of the air.

They take no more from the adapter than DMRGateway and MMDVMHost would. They send more: radios with any ID,
and a radio's traffic during a call from the network, both of which MMDVMHost holds back.
"""

import hashlib
import itertools

from attrs import define, field
from twisted.internet.protocol import DatagramProtocol

from iwf.adapter import Keying, Voice
from iwf.adapter.testing import FarEnd
from iwf_dmr import bursts, control, embedded
from iwf_dmr.bursts import DataType
from iwf_dmr.control import Csbk
from iwf_dmr.homebrew import DmrData, RepeaterDescription
from iwf_dmr.transmission import DmrTransmission
from tests.dmr.air import AirSlot

PASSWORD = "testpass"
PERIOD = 0.06
RETRY = 10
PREAMBLE = 0x3D
SLOTS = {b"1": (1,), b"2": (2,), b"3": (1, 2), b"4": (2,)}
SILENCE = Voice.AMBE2.silence

_stream_ids = itertools.count(0x1000)


def numbered(count, start=1):
    """AMBE+2 frames that are all different."""
    return [(number * 0x9E3779B97F4A7 % 2**49 << 7).to_bytes(7) for number in range(start, start + count)]


def fix(lat, lon):
    longitude, latitude = round(lon * 2**25 / 360) % 2**25, round(lat * 2**24 / 180) % 2**24
    return longitude.to_bytes(4) + latitude.to_bytes(3)


def call(unit, talkgroup, frames, *, to=None, slot=1, position=None, **flags):
    """A whole call's packets. `flags` are `emergency` and `encrypted`; `position` fills superframe two."""
    stream = DmrTransmission(
        Keying(unit=unit, talkgroup=talkgroup, to=to, **flags), slot, next(_stream_ids), 1
    )
    frames = [*frames, *[SILENCE] * (-len(frames) % 18)]
    packets = [stream.header()]
    for at in range(0, len(frames), 3):
        gps = bytes([control.GPS, 0]) + fix(*position) if position and at == 18 else None
        packets.append(stream.voice(frames[at : at + 3], gps))
    return [*packets, stream.terminator()]


def data(unit, talkgroup, data_type, payload, slot=1):
    stream = DmrTransmission(Keying(unit=unit, talkgroup=talkgroup), slot, next(_stream_ids), 1)
    return stream.data(data_type, payload)


def alarm(unit, talkgroup, slot=1):
    return data(unit, talkgroup, DataType.CSBK, bytes(Csbk.alarm(unit, talkgroup)), slot)


@define
class HeardCall:
    """`keying` is from the latest link control. `pattern` has H for a header, A to F, and T."""

    slot: int
    keying: Keying | None = None
    header: Keying | None = None
    embedded: list = field(factory=list)
    frames: list = field(factory=list, repr=False)
    times: list = field(factory=list, repr=False)
    pattern: str = ""
    fragments: list = field(factory=list, repr=False)

    @property
    def speech(self):
        return [frame for frame in self.frames if frame != SILENCE]

    @property
    def terminated(self):
        return self.pattern.endswith("T")


class Peer(FarEnd, DatagramProtocol):
    """What it has got is in `calls`, `alarms` (unit, talkgroup), `acknowledged` (units) and `datagrams`.

    Traffic that it would not take is in `refused`. `air` has, for each slot, what its radios got to hear.
    """

    noisy = False

    def __init__(self, reactor, host, port, password, repeater_id, slots=b"3"):
        super().__init__(reactor)
        self.slots, self.refused = slots, []
        self.air = {slot: AirSlot(reactor.seconds, duplex=slots != b"4") for slot in SLOTS[slots]}
        self.password, self.id = password, repeater_id
        self.remote = None
        self.logged_in = False
        self.calls, self.alarms, self.datagrams, self.packets = [], [], [], []
        self._calls = {}
        self.socket = reactor.listenUDP(port, self, host)

    def talk(self, unit, talkgroup, frames, *, header=True, terminator=True, **options):
        """Starts a call, with the options of `call`, and returns the seconds that it will take."""
        packets = call(unit, talkgroup, frames, **options)
        return self.play(packets[0 if header else 1 : None if terminator else -1])

    def play(self, packets):
        self.pace(packets, PERIOD, self.send)
        return len(packets) * PERIOD

    def alarm(self, unit, talkgroup, slot=1):
        self.send(alarm(unit, talkgroup, slot))

    def locate(self, unit, lat, lon):
        self.write(b"DMRG" + self.id.to_bytes(4) + unit.to_bytes(3) + fix(lat, lon))

    def send(self, packet):
        if packet.slot in self.air:
            self.air[packet.slot].from_radio(packet.is_data, packet.kind)
        self.forward(packet.pack(self.id))

    def forward(self, datagram):
        self.write(datagram)

    def write(self, datagram):
        self.transport.write(datagram, self.remote)

    def send_alarm(self, unit, talkgroup):
        self.alarm(unit, talkgroup)

    def send_burst(self, keying, frames, terminated):
        options = {"to": keying.to, "emergency": keying.emergency, "terminator": terminated}
        self.talk(keying.unit, keying.talkgroup, frames, **options)

    def datagramReceived(self, datagram, addr):
        self.datagrams.append(datagram)
        if not datagram.startswith(b"DMRD"):
            self.signalled(datagram, addr)
            return
        packet = DmrData.parse(datagram)
        if len(datagram) != 55 or packet.slot not in self.air or not self.takes(datagram, addr):
            self.refused.append(datagram)
            return
        self.packets.append(packet)
        things, is_preamble = [], False
        if not packet.is_data:
            things = [frame for frame in self._voice(packet, self._call_of(packet)) if frame != SILENCE]
        elif packet.kind in (DataType.VOICE_HEADER, DataType.TERMINATOR):
            self._link_control(packet, self._call_of(packet))
        elif packet.kind == DataType.CSBK:
            block = Csbk.parse(bursts.payload_of(packet.burst))
            is_preamble = block.opcode == PREAMBLE
            if block.opcode == control.ALARM:
                self.alarms.append((block.source, block.destination))
                things = [("alarm", block.source)]
            elif (block.opcode, block.argument) == (control.ACKNOWLEDGEMENT, 0xA7):
                self.acknowledged.append(block.destination)
                things = [("acknowledgement", block.destination)]
        self.air[packet.slot].from_network(packet.is_data, packet.kind, things, is_preamble)

    def _call_of(self, packet):
        if packet.stream_id not in self._calls:
            self._calls[packet.stream_id] = HeardCall(packet.slot)
            self.calls.append(self._calls[packet.stream_id])
        return self._calls[packet.stream_id]

    def _link_control(self, packet, heard):
        heard.keying = control.keying_of(control.recover(bursts.payload_of(packet.burst), packet.kind))
        self.hear(packet.stream_id, heard.keying)
        if packet.kind == DataType.VOICE_HEADER:
            heard.header = heard.keying
            heard.pattern += "H"
        else:
            heard.pattern += "T"
            self.hear_end(packet.stream_id)

    def _voice(self, packet, heard):
        frames = bursts.frames_of(packet.burst)
        heard.frames += frames
        heard.times.append(self.reactor.seconds())
        heard.pattern += "ABCDEF"[packet.kind]
        heard.fragments.append(bursts.fragment_of(packet.burst, packet.kind))
        if heard.pattern.endswith("BCDE") and (link_control := embedded.decode(heard.fragments[-4:])):
            heard.embedded.append(control.keying_of(link_control))
            heard.keying = heard.embedded[-1] or heard.keying
        self.hear(packet.stream_id, None, frames)
        return frames

    def _key(self, salt):
        return hashlib.sha256(salt + self.password.encode()).digest()


class Repeater(Peer):
    """DMRGateway (2a3306de): every 10 s it pings or logs in, and a refusal starts those 10 s again.

    It forwards nothing until it is logged in, unless it is `heedless`.
    """

    def __init__(
        self,
        reactor,
        server=("127.0.0.1", 62031),
        password=PASSWORD,
        repeater_id=310001,
        host="",
        port=0,
        slots=b"3",
        heedless=False,
    ):
        super().__init__(reactor, host, port, password, repeater_id, slots)
        self.remote, self.heedless = server, heedless
        self._step = self._tick = None

    def takes(self, datagram, addr):
        return self.logged_in and addr == self.remote

    def forward(self, datagram):
        if self.logged_in or self.heedless:
            self.write(datagram)

    def come_up(self):
        self.log_in()

    def log_in(self):
        self.logged_in = False
        self._keep_alive()
        return self

    def go_silent(self):
        if self._tick and self._tick.active():
            self._tick.cancel()

    def log_out(self):
        self.go_silent()
        self.logged_in = False
        self._request(b"RPTCL")

    def signalled(self, datagram, addr):
        if datagram.startswith((b"MSTNAK", b"MSTCL")):
            self.logged_in, self._step = False, None
            if self._tick and self._tick.active():
                self._tick.reset(RETRY)
        elif datagram.startswith(b"RPTACK") and self._step == b"RPTL":
            self._request(b"RPTK", self._key(datagram[6:]))
        elif datagram.startswith(b"RPTACK") and self._step == b"RPTK":
            description = bytes(RepeaterDescription(callsign="TEST"))
            self._request(b"RPTC", description[:89] + self.slots + description[90:])
        elif datagram.startswith(b"RPTACK") and self._step == b"RPTC":
            self.logged_in = True

    def _keep_alive(self):
        self.go_silent()
        self._tick = self.reactor.callLater(RETRY, self._keep_alive)
        self._request(b"RPTPING" if self.logged_in else b"RPTL")

    def _request(self, command, rest=b""):
        self._step = command
        self.write(command + self.id.to_bytes(4) + rest)


class Hub(Peer):
    """Serves one repeater. It leaves the commands in `ignores` unanswered, and counts `logins`."""

    def __init__(self, reactor, address=("127.0.0.1", 62031), password=PASSWORD):
        super().__init__(reactor, *address, password, 999)
        self.ignores = ()
        self.logins = 0
        self._passed = False
        self._salt = self._repeater = b""

    def takes(self, datagram, addr):
        return self.logged_in and (addr, datagram[11:15]) == (self.remote, self._repeater)

    def restart(self):
        """Forget the login without a word."""
        self.logged_in = self._passed = False

    def signalled(self, datagram, addr):
        if datagram.startswith(self.ignores):
            return
        repeater = datagram[4:8]
        if datagram.startswith(b"RPTL"):
            self.restart()
            self.remote, self._repeater, self._salt = addr, repeater, next(_stream_ids).to_bytes(4)
            self.write(b"RPTACK" + self._salt)
        elif datagram.startswith(b"RPTCL"):
            self.restart()
        elif datagram.startswith(b"RPTPING"):
            known = self.logged_in and addr == self.remote
            self.transport.write((b"MSTPONG" if known else b"MSTNAK") + datagram[7:], addr)
        elif addr == self.remote:
            if datagram.startswith(b"RPTK"):
                self._passed = datagram[8:] == self._key(self._salt)
            elif datagram.startswith(b"RPTC") and self._passed:
                self.logged_in = self._passed = len(datagram) == 302
                self.logins += 1
            self.write((b"RPTACK" if self._passed else b"MSTNAK") + repeater)
