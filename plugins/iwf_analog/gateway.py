"""A channel behind one gateway at a fixed address. A subclass adds only the framing of its packets."""

from abc import abstractmethod
from collections.abc import Awaitable, Sequence
from typing import TypeVar

from attrs import evolve

from iwf.adapter import Burst, Context, Keying, Needs, UdpSocket
from iwf_analog.adapter import AnalogAdapter
from iwf_analog.line import Line
from iwf_analog.remote import RemoteAddress
from iwf_analog.settings import GatewaySettings

NO_KEEP_ALIVE = "the protocol has no keep-alive, so an alert counts as sent even if the gateway is off"

SettingsT = TypeVar("SettingsT", bound=GatewaySettings)


class GatewayAdapter(AnalogAdapter[SettingsT]):
    def __init__(self, settings: SettingsT, context: Context) -> None:
        super().__init__(settings, context)
        self.line = Line(settings, self, lambda burst, pcm: self.send(self.write(burst, pcm)))
        ipv6 = ":" in settings.listen.host
        self._remote = RemoteAddress(context, self.scheduler, settings.remote, ipv6)
        self._socket: UdpSocket | None = None

    @classmethod
    def needs(cls, settings: SettingsT) -> Needs:
        needs = super().needs(settings)
        return evolve(needs, notes=(NO_KEEP_ALIVE,)) if needs.sends_alerts else needs

    @abstractmethod
    def read(self, datagram: bytes) -> None:
        """Pass a packet on to `line`. Raise `ValueError` for one that makes no sense."""

    @abstractmethod
    def write(self, burst: Burst, pcm: bytes) -> bytes:
        """The packet for one frame."""

    def start(self) -> None:
        self._socket = UdpSocket(self.context, self.settings.listen, self._received)
        self._remote.find()

    def stop(self) -> Awaitable[object] | None:
        self.quieten()
        return self._socket.close() if self._socket else None

    def lines_for(self, keying: Keying) -> Sequence[Line]:
        return (self.line,)

    def send(self, datagram: bytes) -> None:
        if self._socket and self._remote.destination:
            self._socket.send(datagram, self._remote.destination)

    def _received(self, datagram: bytes, source: tuple[str, int]) -> None:
        host, port = source
        if not self._remote.has(host):
            self.context.discard("strangers", f"a packet from {host} port {port}")
        elif port != self.settings.remote.port and not self.settings.any_port:
            detail = f"a packet from {host} port {port}; if that is the gateway, set any_port"
            self.context.discard("strangers", detail)
        else:
            self.read(datagram)
