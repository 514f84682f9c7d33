"""Sends one leg's RTCP reports, and reads those of the other side (RFC 3550 6)."""

from collections.abc import Callable
from random import Random

from attrs import evolve

from iwf.base.timing import Scheduler
from iwf.media.counters import MediaCounters
from iwf.media.sender import RtpSender
from iwf.rtp.packet import ahead
from iwf.rtp.rtcp import Report, ReportBlock, ntp_time, short_time, write_compound

_SHORT_SECOND = 1 << 16


class RtcpReporter:
    def __init__(
        self,
        scheduler: Scheduler,
        interval: float,
        cname: str,
        sender: RtpSender,
        reception: Callable[[], ReportBlock | None],
        transmit: Callable[[bytes], None],
        counters: MediaCounters,
        random: Random,
    ) -> None:
        self._scheduler = scheduler
        self._interval = interval
        self._cname = cname
        self._sender = sender
        self._reception = reception
        self._transmit = transmit
        self._counters = counters
        self._random = random
        self._timer = scheduler.timer(self._report_again)
        self._sent_at_last_reports = (0, 0)
        # The last sender report heard: its source, its time, and when it came.
        self._heard: tuple[int, int, float] | None = None

    def start(self) -> None:
        """Harmless when repeated. The first report comes after half the interval."""
        if not self._timer.running:
            self._wait(self._interval / 2)

    def stop(self) -> None:
        """One who never sent anything must not say BYE (RFC 3550 6.3.7)."""
        self._timer.stop()
        if self._counters.packets_sent or self._counters.reports_sent:
            self._report(bye=True)

    def read(self, report: Report, clock_rate: int) -> None:
        now = self._scheduler.now()
        self._counters.reports_received += 1
        if report.sender is not None:
            self._heard = (report.ssrc, short_time(report.sender.ntp), now)
        for block in report.blocks:
            if block.ssrc != self._sender.ssrc:
                continue
            self._counters.remote_lost = block.lost
            self._counters.remote_fraction_lost = block.fraction_lost / 256
            self._counters.remote_jitter = block.jitter / clock_rate
            if block.last_report:
                elapsed = ahead(short_time(ntp_time(now)), block.last_report, 2**32)
                self._counters.round_trip = max(0, elapsed - block.delay_since_report) / _SHORT_SECOND

    def _wait(self, mean: float) -> None:
        self._timer.start(mean * self._random.uniform(0.5, 1.5))

    def _report_again(self) -> None:
        self._wait(self._interval)
        self._report()

    def _report(self, bye: bool = False) -> None:
        # We count as a sender until two intervals have passed with nothing sent.
        before_last, last = self._sent_at_last_reports
        self._sent_at_last_reports = (last, self._counters.packets_sent)
        info = self._sender.info() if self._counters.packets_sent > before_last else None
        block = self._reception()
        report = Report(self._sender.ssrc, info, (self._echo(block),) if block else ())
        self._counters.reports_sent += 1
        self._transmit(write_compound(report, self._cname, bye))

    def _echo(self, block: ReportBlock) -> ReportBlock:
        """Adds what the other side needs to work out the round trip."""
        if self._heard is None or self._heard[0] != block.ssrc:
            return block
        _, sent, arrived = self._heard
        delay = round((self._scheduler.now() - arrived) * _SHORT_SECOND)
        return evolve(block, last_report=sent, delay_since_report=max(0, delay) % 2**32)
