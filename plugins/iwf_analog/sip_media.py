"""One call's audio: what offers and answers settle (RFC 3264), and the RTP that follows."""

from collections.abc import Callable
from ipaddress import ip_address

from twisted.internet.defer import Deferred

from iwf.adapter import G711, Burst, RtpPacket, RtpPorts, SdpAudio
from iwf_analog.line import Channel, Line
from iwf_analog.pcm import FRAME, RATE, SILENCE
from iwf_analog.rtp_stream import PAYLOAD_TYPES, RtpStream
from iwf_analog.sip_settings import Role, SipSettings

Remote = tuple[str, int]

_DIRECTIONS = {
    (True, True): "sendrecv",
    (True, False): "sendonly",
    (False, True): "recvonly",
    (False, False): "inactive",
}
"""Ours, by whether we send and whether we receive."""
_LAWS = {f"{law.value}/{RATE}{channels}": law for law in G711 for channels in ("", "/1")}


class CallMedia:
    """Raises `OSError` if no port is free. `changed` is told when `is_heard` may have changed."""

    def __init__(
        self,
        settings: SipSettings,
        role: Role,
        channel: Channel,
        ports: RtpPorts,
        changed: Callable[["CallMedia"], None],
    ) -> None:
        self.line = Line(settings, channel, self._send_frame)
        self.destination: Remote | None = None
        self.heard_at = channel.scheduler.now()
        self.settings = settings
        self._changed = changed
        self.role = role
        self._context = channel.context
        self._now = channel.scheduler.now
        self._stream = RtpStream(channel.context, self.line.carrier, settings.codec)
        laws = dict.fromkeys((settings.codec, *PAYLOAD_TYPES))
        self._formats = {PAYLOAD_TYPES[law]: f"{law.value}/{RATE}" for law in laws}
        self._sends = self._receives = self._has_listened = self._started = False
        self._described: Remote | None = None
        self._nat_host: str | None = None
        """The host whose first packet shows where a far end behind NAT really is."""
        self._silence = channel.scheduler.timer(self._send_silence)
        self._silence_due = 0.0
        self._socket = ports.open(self._received)

    @property
    def is_heard(self) -> bool:
        """Whether what we send now goes to the far end."""
        return self._started and self._sends and self._nat_host is None

    def offer(self) -> SdpAudio:
        """RFC 6337 5.3: all that we are willing to do, also while the far end holds the call."""
        return self._ours(True, True)

    def answer(self) -> SdpAudio:
        return self._ours(self._sends, self._receives)

    def take(self, sdp: bytes, host: str) -> None:
        """The far end's offer or answer, which came from `host`. A `ValueError` leaves all as it was."""
        theirs = SdpAudio.read(sdp)
        number, law = self._choose(theirs)
        self._check_address(theirs, host)
        self._stream.use(number, law)
        self._formats = {number: f"{law.value}/{RATE}"}
        # RFC 3264 8.4: the address 0.0.0.0, which reads as port 0, is an older way to hold a call.
        self._sends = bool(theirs.port) and theirs.direction in ("sendrecv", "recvonly")
        self._has_listened |= self._sends
        # What a far end sends while it holds the call is music, which must not key the talkgroup.
        is_receiver_only = theirs.direction == "sendonly" and bool(theirs.port) and not self._has_listened
        self._receives = is_receiver_only or (self._sends and theirs.direction == "sendrecv")
        if theirs.port and (theirs.address, theirs.port) != self._described:
            self._described = self.destination = theirs.address, theirs.port
            self._nat_host = host if self.settings.nat and theirs.address != host else None
        if not self._receives:
            self.line.carrier.drop()
        self._resume()

    def start(self) -> None:
        """The call is confirmed, so its far end really is at its address."""
        self._started = True
        self._resume()

    def close(self) -> Deferred[None]:
        """What has arrived so far is still played, and searched for an alarm."""
        self._started = False
        self._silence.stop()
        self.line.carrier.drop()
        return self._socket.close()

    def _ours(self, sends: bool, receives: bool) -> SdpAudio:
        address, direction = self.settings.address, _DIRECTIONS[sends, receives]
        return SdpAudio(address=address, port=self._socket.port, formats=self._formats, direction=direction)

    def _choose(self, theirs: SdpAudio) -> tuple[int, G711]:
        named = ((number, _LAWS.get(name.upper())) for number, name in theirs.formats.items())
        usable = [(number, law) for number, law in named if law and number < 128]
        if not usable:
            raise ValueError("the SDP has neither PCMU nor PCMA")
        return min(usable, key=lambda each: each[1] is not self._stream.law)

    def _check_address(self, theirs: SdpAudio, host: str) -> None:
        address = ip_address(theirs.address)
        if address.is_unspecified:
            return
        if not theirs.port:
            raise ValueError("the SDP declines the audio")
        if address.version != ip_address(host).version:
            raise ValueError(f"the SDP names an IPv{address.version} address")
        if address.is_loopback and not ip_address(host).is_loopback:
            raise ValueError("the SDP of another machine names a loopback address")

    def _received(self, datagram: bytes, source: Remote) -> None:
        if self._nat_host and (source[0] == self._nat_host or source == self.destination):
            RtpPacket.read(datagram)
            self.destination, self._nat_host = source, None
            self._resume()
        expected = self.destination
        if not expected or source[0] != expected[0] or not (source == expected or self.settings.any_port):
            hint = "; if that is the caller, see any_port and nat"
            self._context.discard("strangers", f"RTP from {source[0]} port {source[1]}{hint}")
            return
        if self._receives and self.role != "listener":
            self._stream.read(datagram)
        self.heard_at = self._now()

    def _send_frame(self, burst: Burst, pcm: bytes) -> None:
        # Half a frame more, so that the burst's next frame always comes first.
        self._send(pcm, burst.packets == 0, self._now() + 1.5 * FRAME)

    def _resume(self) -> None:
        if self.settings.keying == "voice" and self.is_heard and not self._silence.running:
            self._send(SILENCE, True, self._now() + FRAME)
        self._changed(self)

    def _send_silence(self) -> None:
        """A phone's jitter buffer keeps the last syllable until more comes, and some hang up without RTP."""
        if self.is_heard:
            now, due = self._now(), self._silence_due + FRAME
            self._send(SILENCE, due < now, due if due >= now else now + FRAME)

    def _send(self, pcm: bytes, first: bool, next_due: float) -> None:
        assert self.destination
        self._socket.send(self._stream.write(pcm, first), self.destination)
        if self.settings.keying == "voice":
            self._silence_due = next_due
            self._silence.start(next_due - self._now())
