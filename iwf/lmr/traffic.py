"""What crosses the radio edge, for those who watch it."""

from collections.abc import Callable

from attrs import frozen

from iwf.adapter import Event, Result


@frozen
class RadioTraffic:
    """Never speech. A radio's request is shown when it comes, and once more with its `result`."""

    adapter: str
    event: Event
    inbound: bool
    result: Result | None = None


Observer = Callable[[RadioTraffic], None]
