"""When to call the far end that a `sip` adapter keeps a call with, and at which address."""

from collections.abc import Callable
from ipaddress import ip_address

from iwf.adapter import Context, Scheduler, SipUri, look_up

FIRST_WAIT, LONGEST_WAIT = 1.0, 10.0
LONGEST_LOOKUP = 30.0
DEFAULT_PORT = 5060


class Dialler:
    """`place` starts a call to an address. Whatever becomes of it, `ended` must follow."""

    def __init__(
        self,
        context: Context,
        scheduler: Scheduler,
        uri: str,
        ipv6: bool,
        place: Callable[[tuple[str, int]], None],
        failed: Callable[[str], None],
    ) -> None:
        self.hosts: list[str] = []
        """While a name cannot be looked up, its last addresses stay in use."""
        self._context = context
        self._uri = SipUri.parse(uri)
        self._ipv6 = ipv6
        self._place = place
        self._failed = failed
        self._wait = FIRST_WAIT
        self._turn = self._lookups = 0
        self._again = scheduler.timer(self.dial)

    def dial(self) -> None:
        host = self._uri.host or ""
        self._lookups += 1
        self._again.start(LONGEST_LOOKUP)
        try:
            address = ip_address(host)
        except ValueError:
            look_up(self._context.reactor, host).addCallback(self._found, self._lookups)
        else:
            self._found([str(address)], self._lookups)

    def ended(self, lasted: float) -> None:
        """A far end that refuses, or hangs up at once, is called less and less often, at each address."""
        if lasted >= LONGEST_WAIT:
            self._wait = FIRST_WAIT
        else:
            self._turn += 1
        self._again.start(self._wait)
        self._wait = min(2 * self._wait, LONGEST_WAIT)

    def _found(self, hosts: list[str], lookup: int) -> None:
        if lookup != self._lookups or not self._again.running:
            return
        self._again.stop()
        self.hosts = sorted(host for host in hosts if (":" in host) == self._ipv6) or self.hosts
        if self.hosts:
            self._place((self.hosts[self._turn % len(self.hosts)], self._uri.port or DEFAULT_PORT))
        else:
            self._failed(f"{self._uri.host} has no IPv{6 if self._ipv6 else 4} address")
