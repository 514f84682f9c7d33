"""The speech stream of one call leg, both ways, with its RTCP reports (RFC 3550 6)."""

import socket as sockets
from collections.abc import Callable
from random import Random, SystemRandom

from attrs import evolve
from twisted.logger import Logger

from iwf.base.timing import Scheduler
from iwf.codecs.frames import AcceptedCoding, Coding, Frame
from iwf.media.counters import MediaCounters
from iwf.media.negotiation import Agreement
from iwf.media.ports import Address, Latch, MediaPorts, MediaSocket
from iwf.media.receiver import RtpReceiver
from iwf.media.sender import RtpSender
from iwf.media.settings import MediaSettings
from iwf.rtp.packet import MalformedPacket, RtpPacket, ahead
from iwf.rtp.rtcp import Report, ReportBlock, ntp_time, read_reports, short_time, write_compound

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


_MANDATORY = AcceptedCoding(Coding.AMR_WB)

_log = Logger()


def mark(socket: MediaSocket, dscp: int) -> None:
    """Ask the network to give what this socket sends the class `dscp` (RFC 2474)."""
    if (handle := socket.handle) is None:
        return
    try:
        if handle.family == sockets.AF_INET6:
            handle.setsockopt(sockets.IPPROTO_IPV6, sockets.IPV6_TCLASS, dscp << 2)
        else:
            handle.setsockopt(sockets.IPPROTO_IP, sockets.IP_TOS, dscp << 2)
    except OSError as error:
        _log.warn("Cannot set DSCP on port {port}: {error}", port=socket.port, error=error)


class RtpSession:
    """One leg's RTP and RTCP, idle until `use`. Its sockets are their owner's to release."""

    def __init__(
        self,
        ports: MediaPorts,
        scheduler: Scheduler,
        settings: MediaSettings,
        trusts: Callable[[str], bool],
        cname: str,
        random: Random | None = None,
    ) -> None:
        self.on_frame: Callable[[Frame], None] | None = None
        self.remote_ssrc: int | None = None
        self.counters = counters = MediaCounters()
        self._ports = ports
        self._scheduler = scheduler
        self._settings = settings
        self._trusts = trusts
        self._closed = self._delivery_failed = False
        self._latches: dict[MediaSocket, Latch] = {}
        self._receiver: RtpReceiver | None = None
        random = random or SystemRandom()
        self._sender = RtpSender(scheduler, settings.frames_per_packet, counters, random)
        self.send = self._sender.send
        self._reporter = RtcpReporter(
            scheduler,
            settings.report_interval,
            cname,
            self._sender,
            lambda: self._receiver.block() if self._receiver else None,
            self._send_rtcp,
            counters,
            random,
        )
        ports.rtp.receiver, ports.rtcp.receiver = self._rtp_received, self._rtcp_received
        mark(ports.rtp, settings.dscp)
        mark(ports.rtcp, settings.dscp)

    @property
    def ssrc(self) -> int:
        return self._sender.ssrc

    @ssrc.setter
    def ssrc(self, ssrc: int) -> None:
        self._sender.change_ssrc(ssrc)

    def use(self, agreement: Agreement) -> None:
        """Follow an offer and answer. Whatever it leaves as it was goes on undisturbed."""
        if self._closed:
            return
        self._sender.use(agreement.format if agreement.sending else None, agreement.payload_type)
        self._sender.limit_packets(agreement.most_frames)
        for socket, address in ((self._ports.rtp, agreement.rtp), (self._ports.rtcp, agreement.rtcp)):
            if socket not in self._latches or self._latches[socket].negotiated != address:
                self._latches[socket] = Latch(socket, address, self._trusts)
        self._sender.latch = self._latches[self._ports.rtp]
        self._reporter.start()
        former, types = self._receiver, {agreement.payload_type, agreement.own_payload_type}
        if former is None or (former.format, former.payload_types) != (agreement.format, types):
            self._receiver = RtpReceiver(
                self._scheduler, self._settings.jitter, agreement.format, types, self._deliver, self.counters
            )
            if former is not None:
                former.flush()

    def wanted(self) -> AcceptedCoding:
        """What `send` takes now. Before any agreement, that is the codec which MCPTT makes mandatory."""
        return self._receiver.wanted if self._receiver else _MANDATORY

    def end_burst(self) -> None:
        self._sender.end_burst()

    def flush(self) -> None:
        """Stop waiting for missing packets, and hand over all that has arrived."""
        if self._receiver is not None:
            self._receiver.flush()

    def close(self) -> None:
        """Say BYE, and so come before the ports are released. Harmless when repeated."""
        if self._closed:
            return
        self._closed = True
        self.on_frame = self._ports.rtp.receiver = self._ports.rtcp.receiver = None
        self._sender.use(None)
        self._reporter.stop()
        if self._receiver is not None:
            self._receiver.close()

    def _send_rtcp(self, datagram: bytes) -> None:
        self._latches[self._ports.rtcp].send(datagram, self._scheduler.now())

    def _admits(self, socket: MediaSocket, source: Address, now: float) -> bool:
        admitted = socket in self._latches and self._latches[socket].admits(source, now)
        self.counters.wrong_source += not admitted
        return admitted

    def _rtp_received(self, datagram: bytes, source: Address) -> None:
        now = self._scheduler.now()
        if not self._admits(self._ports.rtp, source, now) or self._receiver is None:
            return
        try:
            packet = RtpPacket.read(datagram)
            is_speech = self._receiver.is_speech(packet)
        except MalformedPacket:
            self.counters.malformed += 1
            return
        # Keep-alives count too: they are how a listener behind NAT shows where it is.
        self._latches[self._ports.rtp].heard(source, now)
        if is_speech:
            self.remote_ssrc = packet.ssrc
            self._receiver.take(packet, now)
        else:
            self._receiver.pass_over(packet, now)

    def _rtcp_received(self, datagram: bytes, source: Address) -> None:
        if not self._admits(self._ports.rtcp, source, self._scheduler.now()) or self._receiver is None:
            return
        try:
            reports = read_reports(datagram)
        except MalformedPacket:
            self.counters.malformed += 1
            return
        for report in reports:
            self._latches[self._ports.rtcp].heard(source, self._scheduler.now())
            self._reporter.read(report, self._receiver.format.clock_rate)

    def _deliver(self, frame: Frame) -> None:
        try:
            if self.on_frame is not None:
                self.on_frame(frame)
        except Exception:
            # Once, not fifty times a second.
            if not self._delivery_failed:
                _log.failure("Received speech could not be delivered")
            self._delivery_failed = True
