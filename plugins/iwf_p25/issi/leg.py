"""One leg of a call: a SIP dialog with another RFSS, its RTP port, and its heartbeats."""

from collections.abc import Callable
from enum import Enum
from itertools import cycle
from math import inf
from typing import Protocol

from iwf.adapter import RtpPacket, SdpAudio, SipCall, SipMessage, SipRequest
from iwf_p25.issi.local import LocalRfss
from iwf_p25.issi.messages import (
    ACCEPT,
    FORMATS,
    Bodies,
    Cause,
    Priority,
    explain,
    parameters,
    read_audio,
    read_parameters,
)
from iwf_p25.issi.packets import PAYLOAD_TYPE, SAMPLES, Packet, Type, read_packet, write_packet
from iwf_p25.issi.peers import Peer

HEARTBEAT_INTERVAL, LONGEST_INTERVAL, HEARTBEATS_MISSED = 10, 60, 4
QUERY_INTERVAL, QUERIES = 0.4, 3
TSN_LIMIT = 64
"""NIST's emulator stays below this, although the field has seven bits."""
HEADER_LAG = 5.0
"""Seconds by which an emergency's re-INVITE may follow its talker. After a 491 it waits up to 4."""

RESOURCES_AVAILABLE = parameters("c-resavail:1")


class Role(Enum):
    """Ours on a leg, with the SSRC and the first TSN that go with it."""

    HOME = 1, 1
    SERVING = 2, 2
    CALLED_HOME = 11, 1
    CALLING_HOME = 12, 2


class LegOwner(Protocol):
    def leg_changed(self, leg: "Leg") -> None:
        """It has come up, has got or lost its media, or a re-INVITE of ours has been answered."""

    def leg_ended(self, leg: "Leg", reason: str) -> None:
        """Once, unless its owner has hung up."""

    def emergency_signalled(self, leg: "Leg") -> None:
        """The peer has raised the leg's priority to emergency, which names no unit."""

    def packet_received(self, leg: "Leg", packet: Packet, sequence: int) -> None: ...


class Leg:
    """Raises `OSError` if no RTP port is free. `invite` or `take` gives it its dialog."""

    def __init__(self, local: LocalRfss, peer: Peer, role: Role, owner: LegOwner, emergency: bool) -> None:
        self.peer = peer
        self.is_established = False
        self.is_over = False
        self.is_forgotten = False
        """It has ended because the peer did not answer a heartbeat query."""
        self.emergency = False
        """The priority that both ends have."""
        self.offered: Priority | None = None
        """That of our INVITE or re-INVITE, while it has no answer."""
        self.refusal: SipMessage | None = None
        """The response with which our INVITE failed."""
        self._local = local
        self._owner = owner
        self._socket = local.open_port(self._datagram_received, emergency)
        self._audio = SdpAudio(address=local.address, port=self._socket.port, formats=FORMATS)
        self._call: SipCall | None = None
        self._headers: list[tuple[str, str]] = []
        """Of our latest re-INVITE."""
        self._remote: tuple[str, int] | None = None
        self._ssrc, first_tsn = role.value
        self._sequence = self._timestamp = self._queries = 0
        self._interval = HEARTBEAT_INTERVAL
        self._heard_at = local.scheduler.now()
        self._bit_at = -inf
        """When a talker last had the emergency bit, while the leg's priority was normal."""
        self._heartbeat = local.scheduler.timer(self._beat)
        self._query = local.scheduler.timer(self._ask_again)
        self.set_up_limit = local.scheduler.timer(lambda: self.fail("it has not answered the call"))
        self.next_tsn: Callable[[], int] = cycle(range(first_tsn, TSN_LIMIT, 2)).__next__

    @property
    def has_media(self) -> bool:
        return self.is_established and self._remote is not None

    def invite(self, call: SipCall, emergency: bool, bodies: Bodies | None = None) -> None:
        self._follow(call)
        self.offered = Priority(emergency)
        ack = RESOURCES_AVAILABLE if bodies else []
        call.invite(self._audio, [ACCEPT, self.offered.header], bodies or [], ack).addCallback(self._answered)

    def take(self, call: SipCall, invite: SipRequest, offer: SdpAudio) -> None:
        """The peer's INVITE, to `accept` now or later."""
        self._follow(call)
        self._aim(offer)
        self.emergency = (Priority.of(invite) or Priority(False)).emergency

    def accept(self, request: SipRequest, bodies: Bodies | None = None) -> None:
        assert self._call
        if bodies is None:
            bodies = RESOURCES_AVAILABLE if read_parameters(request) else []
        self._call.accept(request, self._audio, bodies=bodies)
        self._established()

    def ring(self) -> None:
        assert self._call
        self._call.progress(180)

    def reinvite(self, emergency: bool) -> None:
        assert self._call
        self.offered = Priority(emergency)
        self._headers = [ACCEPT, self.offered.header]
        self._call.invite(self._audio, self._headers).addCallback(self._answered)

    def send(self, packet: Packet) -> None:
        if self._remote and not self.is_over:
            self._sequence = (self._sequence + 1) % 2**16
            rtp = RtpPacket(
                payload_type=PAYLOAD_TYPE,
                sequence=self._sequence,
                timestamp=self._timestamp,
                ssrc=self._ssrc,
                payload=write_packet(packet),
            )
            self._timestamp = (self._timestamp + SAMPLES * len(packet.blocks)) % 2**32
            self._socket.send(rtp.write(), self._remote)

    def verify(self) -> None:
        """End the leg unless the peer answers a heartbeat query: it may have restarted."""
        if self.has_media and not self._queries and self._local.scheduler.now() - self._heard_at > 1:
            self._ask_again()

    def fail(self, reason: str) -> None:
        if not self.is_over:
            self.hang_up()
            self._owner.leg_ended(self, reason)

    def hang_up(self) -> None:
        self.is_over, self.is_established, self.offered = True, False, None
        self.set_up_limit.close()
        self._heartbeat.close()
        self._query.close()
        if self._call:
            self._call.hang_up()
        self._local.close_port(self._socket)

    def _follow(self, call: SipCall) -> None:
        self._call = call
        call.on_change, call.on_end = self._reinvited, self.fail

    def _aim(self, audio: SdpAudio | None) -> None:
        if audio:
            self._remote = (audio.address, audio.port) if audio.port else None

    def _established(self) -> None:
        self.is_established = True
        self.set_up_limit.stop()
        self._heard_at = self._local.scheduler.now()
        self._heartbeat.start(HEARTBEAT_INTERVAL)
        self._send_heartbeat(Type.HEARTBEAT_QUERY)
        self._owner.leg_changed(self)

    def _answered(self, response: SipMessage) -> None:
        offered, self.offered = self.offered, None
        if self.is_over or offered is None:
            return
        if response.source:
            self.peer.heard()
        if response.status < 300:
            try:
                self._aim(read_audio(response))
            except ValueError as error:
                self.fail(f"its answer is of no use: {error}")
                return
            self.emergency = offered.emergency
            self._established()
        elif self.is_established and response.source:
            detail = f"{self.peer.name} refuses a change of priority: {explain(response)}"
            self._local.context.discard("calls-refused", detail)
            self._owner.leg_changed(self)
        else:
            self.refusal = response
            self.fail(explain(response))

    def _reinvited(self, request: SipRequest) -> None:
        self.peer.heard()
        priority, was_emergency, remote = Priority.of(request), self.emergency, self._remote
        try:
            self._aim(read_audio(request))
        except ValueError as error:
            self._local.refuse(request, Cause.NO_RTP, str(error))
        else:
            self.emergency = priority.emergency if priority else was_emergency
            self.accept(request)
        # One that changes nothing can only be for a further radio's emergency.
        is_news = not was_emergency or (remote and remote == self._remote)
        if priority and priority.emergency:
            if self.offered:
                # Ours has crossed it and will be sent again, which must not end this emergency.
                self.offered = Priority(True)
                self._headers[:] = ACCEPT, self.offered.header
            bit_at, self._bit_at = self._bit_at, -inf
            if is_news and self._local.scheduler.now() - bit_at > HEADER_LAG:
                self._owner.emergency_signalled(self)

    def _send_heartbeat(self, kind: Type) -> None:
        self.send(Packet(kind, options=0, interval=HEARTBEAT_INTERVAL))

    def _beat(self) -> None:
        self._heartbeat.start(HEARTBEAT_INTERVAL)
        if self._local.scheduler.now() - self._heard_at >= HEARTBEATS_MISSED * self._interval:
            self.fail("its heartbeats have stopped")
        elif self._remote:
            self._send_heartbeat(Type.HEARTBEAT)
        elif not self.offered:
            self.reinvite(self.emergency)

    def _ask_again(self) -> None:
        self._queries += 1
        if self._queries > QUERIES:
            self.is_forgotten = True
            self.fail("it does not answer a heartbeat query")
        else:
            self._query.start(QUERY_INTERVAL)
            self._send_heartbeat(Type.HEARTBEAT_QUERY)

    def _datagram_received(self, datagram: bytes, source: tuple[str, int]) -> None:
        context = self._local.context
        # The source port is not checked, because a peer need not send from the port on which it listens.
        if source[0] != self.peer.remote[0] and not (self._remote and source[0] == self._remote[0]):
            context.discard("strangers", f"RTP from {source[0]} port {source[1]}")
            return
        rtp = RtpPacket.read(datagram)
        if rtp.payload_type != PAYLOAD_TYPE:
            context.count("packets-ignored")
            return
        packet = read_packet(rtp.payload)
        self._heard_at = self.peer.heard_at = self._local.scheduler.now()
        if self._queries:
            self._queries = 0
            self._query.stop()
        if packet.type >= Type.HEARTBEAT:
            self._interval = min(max(packet.interval, HEARTBEAT_INTERVAL), LONGEST_INTERVAL)
        if packet.type is Type.HEARTBEAT_QUERY:
            self._send_heartbeat(Type.HEARTBEAT)
        else:
            self._owner.packet_received(self, packet, rtp.sequence)
            if packet.emergency and packet.talker and not self.emergency:
                self._bit_at = self._heard_at
