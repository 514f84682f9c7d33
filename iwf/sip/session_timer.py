"""Session timers (RFC 4028)."""

from collections.abc import Callable

from iwf.base.timing import Scheduler
from iwf.sip.headers import Header
from iwf.sip.message import Message, Request, Response
from iwf.sip.syntax import number, split_params

SMALLEST_INTERVAL = 90
LONGEST_SILENCE = 24 * 3600


def _session_expires(message: Message) -> tuple[int | None, str]:
    interval, params = split_params(message.headers.get("Session-Expires") or "")
    return number(interval), (params.get("refresher") or "").lower()


def _min_se(message: Message) -> int:
    return number(split_params(message.headers.get("Min-SE") or "")[0]) or 0


def _supports_timers(request: Request) -> bool:
    return "timer" in request.headers.tokens("Supported") | request.headers.tokens("Require")


def is_too_brief(request: Request) -> bool:
    """9: whether a 422 is due."""
    interval, _ = _session_expires(request)
    return interval is not None and interval < SMALLEST_INTERVAL and _supports_timers(request)


class SessionTimer:
    """One session's refreshes. Where the other side has no timers, we refresh alone.

    Without an `interval` there are none.
    """

    def __init__(
        self,
        scheduler: Scheduler,
        interval: int | None,
        refresh: Callable[[], None],
        expired: Callable[[], None],
    ) -> None:
        self._is_used = interval is not None
        self._interval = interval or 0
        self._smallest = SMALLEST_INTERVAL
        self._we_refresh: bool | None = None
        self._agreed = False
        self._retry_after = 0.0
        self._refresh = scheduler.timer(refresh)
        self._expiry = scheduler.timer(expired)

    @property
    def _wanted(self) -> int:
        """Min-SE binds what we ask for. What the other side names stands, since it keeps time by that."""
        return max(self._interval, self._smallest)

    def request_headers(self) -> list[Header]:
        """7.1 and 7.4."""
        if not self._is_used:
            return []
        refresher = {None: "", True: ";refresher=uac", False: ";refresher=uas"}[self._we_refresh]
        return [("Session-Expires", f"{self._wanted}{refresher}"), ("Min-SE", str(self._smallest))]

    def lengthen(self, response: Response) -> bool:
        """7.3: whether a 422 has named an interval with which to try again."""
        if response.status != 422 or _min_se(response) <= self._wanted:
            return False
        self._interval = self._smallest = _min_se(response)
        return True

    def accepted(self, response: Response) -> None:
        """7.2."""
        interval, refresher = _session_expires(response)
        self._agreed = interval is not None
        self._start(max(interval or self._wanted, SMALLEST_INTERVAL), we_refresh=refresher != "uas")

    def accept(self, request: Request, rather_refresh: bool) -> list[Header]:
        """9: the headers of our 2xx. `rather_refresh` counts where the first request leaves the choice."""
        if not self._is_used:
            return []
        interval, refresher = _session_expires(request)
        if not _supports_timers(request):
            we_refresh = True
        elif refresher in ("uac", "uas"):
            we_refresh = refresher == "uas"
        else:
            we_refresh = rather_refresh if self._we_refresh is None else self._we_refresh
        self._agreed = interval is not None or _supports_timers(request)
        self._smallest = max(self._smallest, _min_se(request))
        self._start(max(interval or self._wanted, SMALLEST_INTERVAL), we_refresh)
        headers = [("Session-Expires", f"{self._interval};refresher={'uas' if we_refresh else 'uac'}")]
        return [*headers, ("Require", "timer")] if _supports_timers(request) else headers

    def refused(self, response: Response, again_in: float | None) -> None:
        """A refresh has failed. Where no timer was agreed, even a refusal shows that the peer is there."""
        if not self._expiry.running:
            return
        if self.lengthen(response):
            self._refresh.start(1)
        elif again_in is not None and self._agreed:
            self._refresh.start(again_in)
        elif self._agreed or response.local or response.status in (502, 503, 504):
            self._refresh.start(self._retry_after)
        else:
            self._start(self._interval, we_refresh=True)

    def stop(self) -> None:
        self._refresh.stop()
        self._expiry.stop()

    def _start(self, interval: int, we_refresh: bool) -> None:
        """10."""
        self.stop()
        if not self._is_used:
            return
        self._interval, self._we_refresh = interval, we_refresh
        if interval > LONGEST_SILENCE:
            # Either side may refresh at any time, so no peer can make us keep a dead session for years.
            interval, we_refresh = LONGEST_SILENCE, True
        self._retry_after = interval / 8
        self._expiry.start(interval if we_refresh else interval - min(32, interval / 3))
        if we_refresh:
            self._refresh.start(interval / 2)
