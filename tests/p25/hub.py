"""A simulated FNE hub, with radios behind it, for one peer.

What the peer sent is in `heard` (calls), `alerts`, `acknowledged`, `cancels_acknowledged`, `affiliations`
and, whatever it was, `received`. What the hub refused to pass on is in `dropped`. The radios talk at `site`,
and `far_site` only listens. Nothing here moves the clock: advance it after `talk` or `alarm`.
"""

import itertools
from contextlib import suppress
from hashlib import sha256

from attrs import evolve
from twisted.internet.protocol import DatagramProtocol

from iwf.adapter import Keying, Voice
from iwf.adapter.testing import FarEnd
from iwf_p25 import ldu
from iwf_p25.envelope import P25_MODE, UNNUMBERED, Envelope, Function, read_envelope
from iwf_p25.message import Control, DataUnit, Header, System, read_header, read_tsdu, write_tdu, write_tsdu
from iwf_p25.reed_solomon import ENCRYPTION_SYNC, LINK_CONTROL
from iwf_p25.tsbk import Block
from tests.p25 import sites

HUB_ID, SITE_ID, PEER_ID = 9000100, 1000002, 1000001
PORT = 62031
PASSWORD = "hub-secret"
PERIOD = 0.18
SILENCE = Voice.IMBE.silence
AES = 0x84

_WORD_AT = [at + offset for at in (61, 78, 95, 112, 129, 146) for offset in range(3)]


def imbe(count, start=0):
    """Frames that are all different."""
    return [number.to_bytes(2) + b"\x5a" * 9 for number in range(start, start + count)]


def speech_in(frames):
    return [frame for frame in frames if frame != SILENCE]


def word_of(message):
    """An LDU's link control or encryption sync, with its parity."""
    return bytes(message[at] for at in _WORD_AT)


def with_word(message, word):
    changed = bytearray(message)
    for at, byte in zip(_WORD_AT, word, strict=True):
        changed[at] = byte
    return bytes(changed)


def call_header(unit, talkgroup=None, to=None, data_unit=DataUnit.TDU, control=Control.NONE):
    if to is not None:
        control |= Control.PRIVATE
    opcode = 0 if to is None else 3
    return Header(
        data_unit=data_unit, opcode=opcode, source=unit, destination=to or talkgroup, control=control
    )


def ldus(unit, talkgroup, frames, *, to=None, emergency=False, encrypted=False):
    """The messages of one transmission, with silence to fill the last."""
    frames = [*frames, *[SILENCE] * (-len(frames) % 9)]
    messages = []
    for index in range(len(frames) // 9):
        header = call_header(unit, talkgroup, to, DataUnit.LDU2 if index % 2 else DataUnit.LDU1)
        message = ldu.write_ldu(header, System(), frames[9 * index : 9 * index + 9], emergency=emergency)
        if encrypted and index % 2:
            message = with_word(message, ENCRYPTION_SYNC.protect(b"indicator" + bytes([AES, 0, 1])))
        elif encrypted:
            word = word_of(message)
            message = with_word(message, LINK_CONTROL.protect(word[:2] + bytes([word[2] | 0x40]) + word[3:9]))
        messages.append(message)
    return messages


def _contents(message):
    """Its signalling block, and its frames."""
    if message[22] == sites.TSDU:
        return read_tsdu(message), []
    is_speech = message[22] in (sites.LDU1, sites.LDU2)
    return None, [message[at : at + 11] for at in (34, 47, 65, 82, 99, 116, 133, 150, 166) if is_speech]


class Hub(FarEnd, DatagramProtocol):
    def __init__(self, reactor, host="127.0.0.1", port=PORT, password=PASSWORD):
        super().__init__(reactor)
        self.password = password
        self.talkgroups = None
        """Set it to have the hub list its active talkgroups after a login."""
        self.peer = self.peer_id = None
        self.logged_in = False
        self.alerts = []
        """(unit, talkgroup)"""
        self.cancels_acknowledged = []
        self.short_data = []
        """Call alerts, and acknowledgements of those and of statuses, in hexadecimal."""
        self.affiliations = {}
        """The talkgroup of each radio that the peer has announced since its login."""
        self._salt = None
        self._numbers = itertools.count(0x1000)
        self.forget()
        reactor.listenUDP(port, self, host)

    def forget(self):
        """Every call so far."""
        self.in_call_control = True
        self.confirms_stop = False
        """Only a site whose voice channel is its control channel says that it has stopped a radio."""
        self.received, self.dropped = [], []
        self.site, self.far_site = sites.Site(self.reactor.seconds), sites.Site(self.reactor.seconds)
        self._table = sites.CallTable(
            self.reactor.seconds, lambda number: number in (self.talkgroups or range(2000))
        )
        self._ours, self._stopped = set(), set()

    def talk(self, unit, talkgroup, frames, *, terminated=True, **kind):
        """A transmission at the pace of speech. `kind` is as for `ldus`. Returns its stream ID."""
        stream_id = self.play(enumerate(messages := ldus(unit, talkgroup, frames, **kind)))
        self.site.receiving = stream_id
        self.reactor.callLater(len(messages) * PERIOD, self._unkeyed, stream_id)
        if terminated:
            self.reactor.callLater(
                len(messages) * PERIOD, self.tdu, stream_id, unit, talkgroup, kind.get("to")
            )
        return stream_id

    def play(self, numbered, stream_id=None):
        """(sequence, message) pairs, one a period."""
        stream_id = stream_id or next(self._numbers)
        self.pace(numbered, PERIOD, lambda each: self.relay(each[1], stream_id, each[0]))
        return stream_id

    def tdu(self, stream_id, unit, talkgroup, to=None, control=Control.NONE):
        self.relay(write_tdu(call_header(unit, talkgroup, to, control=control), System()), stream_id)

    def call_termination(self, stream_id, unit, destination):
        block = Block(0x0F, bytes(3) + (destination & 0xFFFF).to_bytes(2) + unit.to_bytes(3), 0x9C)
        self.relay(write_tsdu(block, unit, destination, System()), stream_id)

    def alarm(self, unit, talkgroup, *, motorola=False):
        opcode, manufacturer = (0x0A, 0x90) if motorola else (0x27, 0)
        self.signal(opcode, bytes(3), talkgroup, unit, manufacturer)

    def cancel(self, unit, talkgroup, stream_id=None):
        self.signal(0x23, b"\xa7\0\0", talkgroup, unit, stream_id=stream_id)

    def affiliate(self, unit, talkgroup, result=0):
        self.signal(0x28, bytes([0x80 | result, 0, 0]), talkgroup, unit)

    def deregister(self, unit):
        self.signal(0x2F, b"\0\xbb\x80", 1, unit)

    def signal(self, opcode, start, talkgroup, unit, manufacturer=0, stream_id=None):
        """The outer header has no addresses, so that only the block's own can be used."""
        block = Block(opcode, start + talkgroup.to_bytes(2) + unit.to_bytes(3), manufacturer)
        self.relay(write_tsdu(block, 0, 0, System()), stream_id or next(self._numbers))

    def stop_talker(self, destination):
        self.send(Function.CALL_CONTROL, bytes(10) + b"\1" + destination.to_bytes(3), subfunction=P25_MODE)

    def refuse(self, reason):
        self.send(Function.REFUSED, bytes(6) + self.peer_id.to_bytes(4) + reason.to_bytes(2))

    def close(self):
        self.send(Function.CLOSING, b"\0")
        self.restart()

    def restart(self):
        self.logged_in = False

    def relay(self, message, stream_id, sequence=UNNUMBERED):
        """The peer gets even what the hub would drop, unless the peer's own call is the cause."""
        if stream_id in self._stopped:
            return
        with suppress(ValueError, IndexError):
            holder = self._table.calls.get(sites.fields(message)[2])
            if self._table.passes(message, stream_id):
                self.far_site.hears(message, stream_id, sequence, *_contents(message))
            elif holder and holder.stream_id in self._ours:
                return
        fields = {"subfunction": P25_MODE, "stream_id": stream_id, "sequence": sequence, "origin": SITE_ID}
        self.send(Function.TRAFFIC, message, **fields)

    def send(self, function, message, **fields):
        envelope = Envelope(function=function, stream_id=1, peer=self.peer_id, origin=HUB_ID, message=message)
        self.transport.write(evolve(envelope, **fields).encode(), self.peer)

    def traffic(self, *data_units):
        """(envelope, header) for each P25 message of these kinds from the peer."""
        found = [(each, read_header(each.message)) for each in self.received if not each.function]
        return [(envelope, header) for envelope, header in found if header.data_unit in data_units]

    def send_alarm(self, unit, talkgroup):
        self.alarm(unit, talkgroup)

    def send_burst(self, keying, frames, terminated):
        self.talk(keying.unit, keying.talkgroup, frames, terminated=terminated, emergency=keying.emergency)

    def datagramReceived(self, datagram, addr):
        envelope = read_envelope(datagram)
        self.received.append(envelope)
        message = envelope.message
        if envelope.function in (Function.LOGIN, Function.AUTHENTICATE, Function.CONFIGURE):
            self._log_in(envelope, addr)
        elif not self.logged_in:
            if envelope.function == Function.TRAFFIC and self.peer:
                self.refuse(3)
        elif envelope.function == Function.PING:
            self.send(Function.PONG, bytes(14), stream_id=envelope.stream_id)
        elif envelope.function == Function.LEAVE:
            self.logged_in = False
        elif (envelope.function, envelope.subfunction) == (Function.ANNOUNCE, 0):
            self.affiliations[int.from_bytes(message[:3])] = int.from_bytes(message[3:])
        elif envelope.function == Function.TRAFFIC:
            self._pass_on(envelope)
        elif (envelope.function, envelope.subfunction) == (Function.CALL_CONTROL, P25_MODE):
            self._control_call(envelope.origin, message)

    def _pass_on(self, envelope):
        message, stream_id = envelope.message, envelope.stream_id
        if not self._table.passes(message, stream_id):
            self.dropped.append(envelope)
            return
        self._ours.add(stream_id)
        for site in (self.site, self.far_site):
            site.hears(message, stream_id, envelope.sequence, *_contents(message))
        self._listen(stream_id, read_header(message), message)

    def _control_call(self, site, message):
        destination = int.from_bytes(message[11:14])
        if not self.in_call_control or (len(message), message[10]) != (15, 1):
            return
        if call := self._table.calls.get(destination):
            call.may_be_taken = True
        if site == SITE_ID and call and call.stream_id == self.site.receiving:
            self.site.grants.pop(destination, None)
            if self.confirms_stop:
                self.call_termination(call.stream_id, call.source, destination)
            self._stopped.add(call.stream_id)
            self._unkeyed(call.stream_id)

    def _unkeyed(self, stream_id):
        if self.site.receiving == stream_id:
            self.site.receiving = None

    def _log_in(self, envelope, addr):
        def accept(rest):
            self.send(
                Function.ACCEPTED, self.peer_id.to_bytes(4) + bytes(2) + rest, stream_id=envelope.stream_id
            )

        if envelope.function == Function.LOGIN:
            self.peer, self.peer_id, self.logged_in, self.affiliations = addr, envelope.peer, False, {}
            self._salt = next(self._numbers).to_bytes(4)
            accept(self._salt + bytes(4))
        elif envelope.function == Function.CONFIGURE:
            self.logged_in = True
            accept(b"\x80" + bytes(4))
            if self.talkgroups is not None:
                entries = b"".join(each.to_bytes(4) + b"\1" for each in self.talkgroups)
                self.send(Function.LIST, len(self.talkgroups).to_bytes(10) + entries, subfunction=2)
        elif envelope.message[8:] == sha256(self._salt + self.password.encode()).digest():
            accept(bytes(4))
        else:
            self.refuse(3)

    def _listen(self, stream_id, header, message):
        if header.data_unit == DataUnit.TSDU:
            block = read_tsdu(message)
            unit = int.from_bytes(block[7:])
            if block[:2] == b"\x8a\x90":
                self.alerts.append((unit, int.from_bytes(block[5:7])))
            elif block.startswith((b"\x9f", b"\xa0\0\x98", b"\xa0\0\x9f")):
                self.short_data.append(block.hex())
            elif block[:2] not in (b"\x80\0", b"\x84\0"):
                {b"\xa0\0\xa7": self.acknowledged, b"\xa0\0\xa3": self.cancels_acknowledged}[
                    block[:3]
                ].append(unit)
        elif header.data_unit != DataUnit.TDU:
            heard = ldu.read_ldu(header, message)
            target = {"to" if heard.private else "talkgroup": heard.destination}
            keying = Keying(unit=heard.source, emergency=heard.emergency, **target)
            self.hear(stream_id, keying if header.data_unit == DataUnit.LDU1 else None, heard.frames)
        elif Control.GRANT_DEMAND not in header.control:
            self.hear_end(stream_id)
