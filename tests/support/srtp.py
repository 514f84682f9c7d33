"""A peer's protected media, written from the RFCs and TS 33.180 without the service's code."""

import hashlib
import hmac
import itertools
import struct

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from tests.support import floor_codec, mcptt

GMK = {"key": "a1" * 16, "id": "0a000001", "rand": "a2" * 16}
NEXT_GMK = {"key": "b1" * 16, "id": "0b000002", "rand": "b2" * 16}
SPK = {"key": "c1" * 16, "id": "3c000003", "rand": "c2" * 16}
PCK = {"key": "d1" * 16, "id": "1d000004", "rand": "d2" * 16}


def _mac(key, text):
    return hmac.new(bytes.fromhex(key["key"]), text, hashlib.sha256).digest()


def _xor(one, other):
    return bytes(a ^ b for a, b in zip(one, other, strict=True))


def guk_id(gmk, user):
    salt = _mac(gmk, b"\x50" + user.encode() + struct.pack("!H", len(user)))[-4:]
    return _xor(bytes.fromhex(gmk["id"]), bytes([salt[0] & 0x0F]) + salt[1:])


def master(key, session, guk=b""):
    """The master key and salt, and the MKI."""
    own_id = bytes.fromhex(key["id"])
    tail = bytes([session]) + (guk or own_id) + bytes.fromhex(key["rand"])
    labels = (bytes.fromhex(constant) + tail for constant in ("2AD01C64", "39A2C14B"))
    secret, salt = (_mac(key, _mac(key, label) + label) for label in labels)
    return secret[:16], salt[:12], own_id + guk


class Gcm:
    """One master key and SSRC. Like a real receiver, it fails on a packet that is not newer than the last."""

    def __init__(self, key, salt, mki, ssrc):
        self._mki, self._ssrc = mki, ssrc.to_bytes(4)
        block = Cipher(algorithms.AES(key), modes.ECB()).encryptor().update
        derived = [block(_xor(salt + bytes(4), bytes(7) + bytes([label]) + bytes(8))) for label in range(6)]
        self._rtp, self._rtcp = (derived[0], derived[2][:12]), (derived[3], derived[5][:12])
        self._sent, self._latest = itertools.count(1), -1

    def protect_rtp(self, packet, roc):
        return packet[:12] + self._seal(self._rtp, roc.to_bytes(4) + packet[2:4], packet[:12], packet[12:])

    def open_rtp(self, packet, roc):
        body = self._without_mki(packet)[12:]
        return packet[:12] + self._open(self._rtp, roc.to_bytes(4) + packet[2:4], packet[:12], body)

    def protect_rtcp(self, packet):
        index = next(self._sent)
        word = (1 << 31 | index).to_bytes(4)
        body = self._seal(self._rtcp, index.to_bytes(6), packet[:8] + word, packet[8:])
        return packet[:8] + self._without_mki(body) + word + self._mki

    def open_rtcp(self, packet):
        body, word = self._without_mki(packet)[8:-4], packet[-8:-4]
        assert word[0] & 0x80, "not encrypted"
        index = (int.from_bytes(word) - (1 << 31)).to_bytes(6)
        return packet[:8] + self._open(self._rtcp, index, packet[:8] + word, body)

    def _without_mki(self, packet):
        assert packet.endswith(self._mki), "another MKI"
        return packet[: -len(self._mki)]

    def _cipher(self, session, index, tag=None):
        return Cipher(
            algorithms.AES(session[0]), modes.GCM(_xor(bytes(2) + self._ssrc + index, session[1]), tag)
        )

    def _seal(self, session, index, header, text):
        sealing = self._cipher(session, index).encryptor()
        sealing.authenticate_additional_data(header)
        return sealing.update(text) + sealing.finalize() + sealing.tag + self._mki

    def _open(self, session, index, header, body):
        assert int.from_bytes(index) > self._latest, "a replay"
        self._latest = int.from_bytes(index)
        opening = self._cipher(session, index, body[-16:]).decryptor()
        opening.authenticate_additional_data(header)
        return opening.update(body[:-16]) + opening.finalize()


class ProtectedLeg(mcptt.Leg):
    """It opens each packet as it comes, and fails on a nonce that its system has seen before.

    With `pck` set to the key and our CS-ID, the speech is a private call's.
    """

    def __init__(self, system, *arguments, **options):
        super().__init__(system, *arguments, **options)
        self.pck, self.roc, self.talker = None, 7, "sip:somebody@mcptt.example.org"
        self.opened, self.reports = [], []
        self.rtcp = mcptt.Socket(system.reactor, system.host, self.port + 1)
        self._ciphers, self._latest = {}, {}
        self.rtp.datagramReceived = self._speech_came
        self.rtcp.datagramReceived = lambda data, _: self.reports.append(self._control(self.rtcp, data))
        self.floor_socket.datagramReceived = self._floor_came

    @property
    def heard(self):
        return [packet[12:] for packet in self.opened]

    def sdp(self, floor_control=None):
        kind, text = super().sdp(floor_control)
        return kind, text.replace("RTP/AVP", self.system.profile)

    def floor(self, message):
        self.send(self.floor_socket, self.control_packet(floor_codec.encode(message, self.port)))

    def control_packet(self, clear, spk=None):
        return self._cipher(spk or self.system.spk, 6, clear[4:8], sending=True).protect_rtcp(clear)

    def speak(self, payloads, gmk=None):
        for payload in payloads:
            self.send(self.rtp, self.speech_packet(payload, gmk))

    def speech_packet(self, payload, gmk=None):
        marker = 0 if self._sequence else 0x80
        self._sequence += 1
        rollovers, sequence = divmod(self._sequence, 1 << 16)
        packet = struct.pack("!BBHII", 0x80, marker, sequence, self._sequence * 160, self.port) + payload
        if self.pck:
            return self._cipher(*self.pck, packet[8:12], sending=True).protect_rtp(packet, rollovers)
        gmk, roc = gmk or self.system.gmks[0], self.roc + rollovers
        cipher = self._cipher(gmk, 4, packet[8:12], guk_id(gmk, self.talker), sending=True)
        return cipher.protect_rtp(packet, roc) + roc.to_bytes(4)

    def send(self, socket, datagram):
        host, port = self.far[socket is self.floor_socket]
        socket.transport.write(datagram, (host, port + (socket is self.rtcp)))
        self.system.network.advance(0.02 * (socket is self.rtp))

    def _cipher(self, key, session, ssrc, guk=b"", sending=False):
        name = *master(key, session, guk), int.from_bytes(ssrc)
        if (name, sending) not in self._ciphers:
            self._ciphers[name, sending] = self.system.cipher(*name)
        return self._ciphers[name, sending]

    def _note(self, nonce, datagram):
        assert self.system.nonces.setdefault(nonce, datagram) == datagram, "a key, SSRC and index used twice"

    def _speech_came(self, data, _):
        self.rtp.datagrams.append(data)
        ssrc, sequence = data[8:12], int.from_bytes(data[2:4])
        if self.pck:
            latest = self._latest.get(ssrc, sequence)
            roc = min(range(9), key=lambda roc: abs((roc << 16 | sequence) - latest))
            self._latest[ssrc] = roc << 16 | sequence
            self._note((data[-4:], ssrc, roc, sequence), data)
            self.opened.append(self._cipher(self.pck[0], 1 - self.pck[1], ssrc).open_rtp(data, roc))
        else:
            [gmk] = [each for each in self.system.gmks if each["id"] == data[-12:-8].hex()]
            self._note((data[-12:], ssrc, sequence), data)
            cipher = self._cipher(gmk, 4, ssrc, data[-8:-4])
            self.opened.append(cipher.open_rtp(data[:-4], int.from_bytes(data[-4:])))

    def _floor_came(self, data, _):
        clear = self._control(self.floor_socket, data)
        self.floor_socket.messages += [message for _, message in floor_codec.decode(clear)]

    def _control(self, socket, data):
        socket.datagrams.append(data)
        self._note((data[-8:], data[4:8]), data)
        return self._cipher(self.system.spk, 6, data[4:8]).open_rtcp(data)


class ProtectedMedia:
    """For a `WorldCase`: the peer has an SPK for floor control, and each group a GMK."""

    cipher = Gcm

    def configure(self, config):
        super().configure(config)
        config["peers"]["county"]["protection"] = {"spk": SPK, "xml": []}
        for group in config["groups"]:
            group["gmk"] = GMK
        self.patch(mcptt, "Leg", ProtectedLeg)
        vars(self.peer).update(
            gmks=[GMK, NEXT_GMK], spk=SPK, cipher=self.cipher, nonces={}, profile="RTP/SAVP"
        )

    def replace_worker(self):
        """As if its process were killed: what it has yet to report is lost."""
        [worker] = self.service.media.workers
        lost = worker.engine
        for session in lost.sessions.values():
            session._rtcp = None
            session.close()
        lost.stop()
        worker.engine = type(lost)(lost._settings, "iwf", worker.scheduler, worker._wake)
        worker._restore()
        self.advance()

    def rejected(self):
        self.advance(1.1)
        totals = self.service.media.totals
        return {name: count for name, count in totals.items() if count and not name.startswith("packets")}
