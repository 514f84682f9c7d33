"""A simulated fixed station, with radios on its channel. It shares no code with the adapter.

It fails the test on anything that a host must not send. What it has transmitted for the host is in `heard`,
and the host's control messages are in `requests` and `answers`. Nothing here moves the clock.
"""

import struct
from functools import cache

from twisted.internet.protocol import DatagramProtocol

from iwf.adapter import Keying
from iwf.adapter.testing import FarEnd

PORT, VOICE_PORT, NAC = 50006, 50008, 0x293
SILENCE = bytes.fromhex("040cfd7bfb7df27b3d9e45")
CLEAR, AES = 0x80, 0x84
END, ACKNOWLEDGE = (0x8A, b""), (0x8E, b"")

_WORD_BYTES = (0, 0, 4, 4, 4, 4, 4, 4, 3) * 2


def _multiply(a, b):
    product = 0
    for bit in range(6):
        product ^= a if b >> bit & 1 else 0
        a = a << 1 ^ (0x43 if a & 0x20 else 0)
    return product


@cache
def symbols_of(data, checks):
    """The data in symbols of six bits, and their Reed-Solomon parity from a shift register."""
    taps, root = [1], 1
    for _ in range(checks):
        root = _multiply(root, 2)
        taps = [high ^ _multiply(low, root) for high, low in zip([*taps, 0], [0, *taps], strict=True)]
    bits = "".join(f"{byte:08b}" for byte in data)
    symbols, register = [int(bits[at : at + 6], 2) for at in range(0, len(bits), 6)], [0] * checks
    for symbol in symbols:
        feedback = symbol ^ register[0]
        shifted = zip([*register[1:], 0], taps[1:], strict=True)
        register = [held ^ _multiply(feedback, tap) for held, tap in shifted]
    return bytes(symbols + register)


def word_of(data):
    """Link control or encryption sync, with its parity."""
    return int("".join(f"{each:06b}" for each in symbols_of(data, 24 - len(data) * 4 // 3)), 2).to_bytes(18)


def link_control(unit, talkgroup, to=None, emergency=False, encrypted=False):
    options = 4 + 0x80 * emergency + 0x40 * encrypted
    return word_of(bytes([3 if to else 0, 0, options]) + (to or talkgroup).to_bytes(3) + unit.to_bytes(3))


def sync(algorithm=CLEAR):
    return word_of(bytes(9) + bytes([algorithm, 0, algorithm != CLEAR]))


def start(data_unit=0, nac=NAC):
    return 0x89, bytes([nac >> 4, nac << 4 & 0xF0 | data_unit, 0])


def header(talkgroup, algorithm=CLEAR):
    symbols = symbols_of(bytes(10) + bytes([algorithm, 0, algorithm != CLEAR]) + talkgroup.to_bytes(2), 16)
    return [(0x86, b"\x60" + symbols[:18] + bytes(3)), (0x87, b"\x61" + symbols[18:] + bytes(3))]


def speech(frames, control, sync_word=None, first=0):
    """IMBE blocks, from the `first` frame of a transmission on."""
    words = (control, sync_word or sync())
    found = []
    for number, frame in enumerate(frames, first):
        half, at = divmod(number % 18, 9)
        extra = words[half][3 * at - 6 :][:3] if 2 <= at <= 7 else b""
        status = bytes([0, number // 18 % 4 * 4 + 2])
        found.append(
            (0x80, bytes([0x62 + number % 18]) + frame + status + extra.ljust(_WORD_BYTES[at], b"\0"))
        )
    return found


def over(unit, talkgroup, frames, **kind):
    """The blocks of one transmission, without its end. `kind` is as for `link_control`."""
    algorithm = AES if kind.get("encrypted") else CLEAR
    spoken = speech(frames, link_control(unit, talkgroup, **kind), sync(algorithm))
    return [start(), *header(talkgroup or 0, algorithm), *spoken]


def payload_of(*blocks):
    return bytes([0x40 + len(blocks), *(kind for kind, _ in blocks)]) + b"".join(data for _, data in blocks)


def blocks_in(payload):
    """Only those that a host has reason to send."""
    assert payload[0] >> 6 == 1, "not compact"
    count = payload[0] & 63
    found, rest = [], payload[1 + count :]
    for kind in payload[1 : 1 + count]:
        if kind == 0x80:
            assert 0x62 <= rest[0] <= 0x73, "not a frame type of the DFSI"
            size = 14 + _WORD_BYTES[rest[0] - 0x62]
        else:
            size = {0x86: 22, 0x87: 22, 0x89: 3, 0x8A: 0, 0x8E: 0}[kind]
        assert len(rest) >= size, "a block is cut short"
        found.append((kind, rest[:size]))
        rest = rest[size:]
    assert found and not rest, "no blocks, or bytes behind them"
    return found


def tsbk(opcode, start, talkgroup, unit):
    content = bytes([0x80 | opcode, 0]) + start + talkgroup.to_bytes(2) + unit.to_bytes(3)
    remainder = int.from_bytes(content) << 16
    while remainder >> 16:
        remainder ^= 0x11021 << remainder.bit_length() - 17
    return content + (remainder ^ 0xFFFF).to_bytes(2)


class _Port(DatagramProtocol):
    def __init__(self, reactor, host, port, received):
        self.datagramReceived = received
        reactor.listenUDP(port, self, host)


class Station(FarEnd):
    def __init__(self, reactor, host="127.0.0.1", port=PORT, voice_port=VOICE_PORT, nac=NAC):
        super().__init__(reactor)
        self.nac = nac
        self.like_dvmhost = False
        """It never changes its sequence number, sends a start behind every block, and ends only once."""
        self.echo = None
        """Set it to the seconds after which the host's speech comes back."""
        self.results = {}
        """By message number, a result to give in place of 0, or None for no answer."""
        self.acknowledges_starts = True
        self.host = self.host_voice = self.channel = None
        self.requests, self.answers, self.payloads = [], [], []
        self.starts_acknowledged = 0
        """By the host."""
        self._voice_port = voice_port
        self._sequence = self._tag = 0
        self._timers = {}
        self._forget_stream()
        self.control = _Port(reactor, host, port, self._control_received)
        self.voice = _Port(reactor, host, voice_port, self._voice_received)

    def talk(self, unit, talkgroup, frames, *, terminated=True, **kind):
        """A radio's transmission at the pace of speech. `kind` has `to`, `emergency` and `encrypted`."""
        self.play(over(unit, talkgroup, frames, **kind), terminated)

    def play(self, blocks, terminated=True):
        """One block in each packet period. None is one that is lost."""
        self.pace(blocks, 0.02, self.send_block)
        for repeat in range(terminated * (1 if self.like_dvmhost else 4)):
            self.reactor.callLater(len(blocks) * 0.02 + repeat * 0.1, self.send_block, END)

    def send_block(self, block):
        if block is None:
            self._sequence += not self.like_dvmhost
        elif self.like_dvmhost and block[0] in (0x80, 0x86, 0x87):
            data_unit = 0 if block[0] != 0x80 else 5 if block[1][0] < 0x6B else 10
            self.send_payload(payload_of(block, start(data_unit, self.nac)))
        else:
            self.send_payload(payload_of(block))

    def send_payload(self, payload, payload_type=100):
        self._sequence += not self.like_dvmhost
        timestamp = round(self.reactor.seconds() * 8000) % 2**32
        self.send_rtp(
            struct.pack("!BBHII", 0x80, payload_type, self._sequence % 2**16, timestamp, 7) + payload
        )

    def send_rtp(self, datagram):
        if self.host:
            self.voice.transport.write(datagram, self.host_voice)

    def send_control(self, message):
        if self.host:
            self.control.transport.write(message, self.host)

    def ask(self, number, body=b""):
        """Returns the message."""
        self._tag = (self._tag + 1) % 256
        self.send_control(message := bytes([number, 1, self._tag]) + body)
        return message

    def alarm(self, unit, talkgroup):
        """The layout is a guess: the NAC, and then the block."""
        return self.ask(3, self.nac.to_bytes(2) + tsbk(0x27, bytes(3), talkgroup, unit))

    def cancel(self, unit, talkgroup):
        return self.ask(3, self.nac.to_bytes(2) + tsbk(0x23, b"\xa7\0\0", talkgroup, unit))

    def results_of(self, message):
        return [answer[5] for answer in self.answers if answer[2:5] == message[:3]]

    def restart(self):
        """It forgets its host and its channel, and says nothing."""
        self.host = self.channel = None
        self._forget_stream()
        for timer in self._timers.values():
            if timer.active():
                timer.cancel()

    def send_alarm(self, unit, talkgroup):
        self.alarm(unit, talkgroup)

    def send_burst(self, keying, frames, terminated):
        self.talk(keying.unit, keying.talkgroup, frames, terminated=terminated, emergency=keying.emergency)

    def _after(self, seconds, action):
        if (timer := self._timers.get(action)) and timer.active():
            timer.cancel()
        self._timers[action] = self.reactor.callLater(seconds, action)

    def _beat(self):
        self.send_control(b"\1\1\0" if self.like_dvmhost else b"\1\1")
        self._after(self._own_period, self._beat)

    def _control_received(self, message, source):
        number = message[0]
        assert message[1] == 1, "not version 1"
        assert len(message) == {0: 11, 1: 2, 2: 7, 5: 5, 8: 3, 9: 3}[number], message.hex()
        (self.answers if number == 2 else self.requests).append(message)
        result = self.results.get(number, 0)
        if number == 0 and self.host not in (None, source):
            result = 2
        if result is None or (number and source != self.host) or number == 2:
            return
        data = b"" if result else self._obey(number, message[3:], source)
        if number not in (1, 9):
            self.control.transport.write(b"\2\1" + message[:3] + bytes([result, len(data)]) + data, source)

    def _obey(self, number, body, source):
        if number == 0:
            self.restart()
            port, self._ssrc, self._own_period, self._host_period = struct.unpack("!HIBB", body)
            assert port and min(self._own_period, self._host_period) >= 5
            self.host, self.host_voice = source, (source[0], port)
            self._after(self._own_period, self._beat)
        if number in (0, 1):
            self._after(2 * self._host_period + 0.1, self.restart)
        elif number == 5:
            self.channel = tuple(body)
        elif number == 9:
            self.restart()
        selections = bytes([1, 1, *(self.channel or (0, 0)), 0])
        return {0: b"\1" + self._voice_port.to_bytes(2), 8: selections}.get(number, b"")

    def _forget_stream(self):
        self._last_sequence = self._frames = self._last_timestamp = None

    def _voice_received(self, datagram, source):
        if not self.host:
            return
        flags, payload_type, sequence, timestamp, ssrc = struct.unpack_from("!BBHII", datagram)
        assert (source, flags, payload_type, ssrc) == (self.host_voice, 0x80, 100, self._ssrc)
        assert self._last_sequence is None or 0 < (sequence - self._last_sequence) % 2**16 < 100
        self._last_sequence = sequence
        self.payloads.append(datagram[12:])
        blocks = blocks_in(datagram[12:])
        for kind, data in sorted(blocks, key=lambda block: block[0] != 0x89):
            self._transmit(kind, data, timestamp)
        if self.echo is not None and blocks[0] != ACKNOWLEDGE:
            self.reactor.callLater(self.echo, self.send_block, blocks[0])

    def _transmit(self, kind, data, timestamp):
        if kind == 0x8E:
            self.starts_acknowledged += 1
        elif kind == 0x8A:
            assert not self._frames or len(self._frames) % 9 == 0, "it ends within an LDU"
            self._frames = None
            self.hear_end(0)
        elif kind == 0x89:
            assert data in [start(unit, self.nac)[1] for unit in (0, 5, 10)], "another NAC, or a bad start"
            if self._frames is None:
                self._frames, self._halves, self._last_timestamp = [], [], None
                self._open.clear()
            if self.acknowledges_starts:
                self.send_block(ACKNOWLEDGE)
        elif kind == 0x80:
            assert self._frames is not None, "speech without a start"
            assert self._last_timestamp in (None, (timestamp - 160) % 2**32), "a timestamp is off"
            self._last_timestamp = timestamp
            self._frames.append(data)
            self.hear(0, self._check_ldu(), [data[1:12]])
        elif self._frames is not None:
            assert not self._frames, "a header within speech"
            self._halves.append((kind, data))

    def _check_ldu(self):
        """Returns who talks, at the end of each word of link control."""
        count, block = len(self._frames), self._frames[-1]
        assert (block[0], block[12], block[13] >> 2) == (0x62 + (count - 1) % 18, 0, (count - 1) // 18 % 4)
        word = b"".join(each[14:17] for each in self._frames[-6:])
        assert count % 18 != 17 or word == sync(), "the encryption sync is not that of clear speech"
        if count % 18 != 8:
            return None
        target, unit = int.from_bytes(word[3:6]), int.from_bytes(word[6:9])
        talkgroup, to = (None, target) if word[0] == 3 else (target, None)
        assert unit and target and word == link_control(unit, talkgroup, to, word[2] > 127), (
            "bad link control"
        )
        assert self._halves in ([], header(talkgroup or 0)), "the header does not fit the link control"
        return Keying(unit=unit, talkgroup=talkgroup, to=to, emergency=word[2] > 127)
