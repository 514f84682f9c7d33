"""The gateway's address, which may be a name."""

from ipaddress import IPv4Address, IPv6Address, ip_address

from iwf.adapter import Context, Scheduler, SocketAddress, look_up

REFRESH = 30.0
RETRY = 5.0


class RemoteAddress:
    """Reports the link as up once there is an address, since neither protocol has a login or a keep-alive.

    A name is looked up again and again. While that fails, its last addresses stay in use.
    """

    def __init__(self, context: Context, scheduler: Scheduler, address: SocketAddress, ipv6: bool) -> None:
        self.destination: tuple[str, int] | None = None
        self._context = context
        self._address = address
        self._ipv6 = ipv6
        self._hosts: list[IPv4Address | IPv6Address] = []
        self._again = scheduler.timer(self.find)

    def find(self) -> None:
        host = self._address.host
        try:
            ip_address(host)
        except ValueError:
            self._again.start(REFRESH if self._hosts else RETRY)
            look_up(self._context.reactor, host).addCallback(self._looked_up)
        else:
            self._found([host])

    def has(self, host: str) -> bool:
        return ip_address(host) in self._hosts

    def _looked_up(self, hosts: list[str]) -> None:
        # The timer runs for as long as the adapter does.
        if self._again.running:
            self._found(hosts)

    def _found(self, hosts: list[str]) -> None:
        usable = [ip_address(host) for host in hosts if (":" in host) == self._ipv6]
        was_up = self.destination is not None
        if not usable:
            reason = f"{self._address.host} has no IPv{6 if self._ipv6 else 4} address"
            self._context.discard("link-failures", reason)
            if not was_up:
                self._context.link_down(reason)
            return
        self._hosts = usable
        # A resolver that rotates its answers must not move a transmission to another address.
        if self.destination is None or not self.has(self.destination[0]):
            self.destination = (str(usable[0]), self._address.port)
        if not was_up:
            self._context.link_up()
