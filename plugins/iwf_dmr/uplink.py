"""The repeater role: we log in to a hub."""

from functools import partial

from iwf.adapter import Context, HubLink, Scheduler, SocketAddress
from iwf_dmr.homebrew import Command, DmrData, RepeaterDescription, digest, message, split
from iwf_dmr.link import Receive, Remote, report_position
from iwf_dmr.settings import DmrSettings
from iwf_dmr.slots import Slots

OPTIONS_TRIES = 3
OPTIONS_INTERVAL = 1.0

_REFUSED = {
    Command.LOGIN: "the hub refuses this repeater_id",
    Command.KEY: "the hub refuses the password",
    Command.CONFIGURATION: "the hub refuses our configuration",
    Command.OPTIONS: "the hub refuses the options",
}


class Uplink(HubLink):
    def __init__(
        self,
        context: Context,
        scheduler: Scheduler,
        hub: SocketAddress,
        repeater_id: int,
        settings: DmrSettings,
        slots: Slots,
        receive: Receive,
    ) -> None:
        super().__init__(context, hub)
        self._id = repeater_id
        self._settings = settings
        self._slots = slots
        self._receive = receive
        self._step = Command.LOGIN
        self._salt = b""
        self._options_sent = 0
        self._options_timer = scheduler.timer(self._offer_options)

    def log_in(self) -> None:
        self._take_step(Command.LOGIN)

    def fail(self, reason: str) -> None:
        self._options_timer.stop()
        super().fail(reason)

    def ping(self) -> None:
        self.send(message(Command.PING, self._id))

    def log_out(self) -> None:
        self.send(message(Command.CLOSE, self._id))

    def broadcast(self, packet: DmrData, but: Remote | None = None) -> None:
        self._slots.by_number[packet.slot].line.add(partial(self._send_traffic, packet))

    def received(self, datagram: bytes) -> None:
        command, body = split(datagram)
        match command:
            # Traffic may overtake the login's last acknowledgement, and may be an alarm.
            case Command.TRAFFIC if self._step not in (Command.LOGIN, Command.KEY):
                self._receive(DmrData.parse(datagram), None)
            case Command.POSITION if self.up:
                report_position(self.context, body)
            case Command.PONG if self.up:
                self.answered()
            case Command.ACK if not self.up:
                self._acknowledged(body)
            case Command.NAK:
                if self._step is Command.KEY:
                    self.context.discard("wrong-passwords", _REFUSED[self._step])
                self.fail("the hub no longer knows us" if self.up else _REFUSED[self._step])
            case Command.CLOSING:
                self.fail("the hub is closing")
            case Command.ACK | Command.ALIAS | Command.BEACON:
                pass
            case _:
                raise ValueError(f"{command.decode()} is out of place")

    def _send_traffic(self, packet: DmrData) -> None:
        if self.up:
            self.send(packet.pack(self._id))

    def _acknowledged(self, body: bytes) -> None:
        if len(body) < 4:
            raise ValueError("an acknowledgement is cut short")
        if self._step is Command.LOGIN:
            self._salt = body[:4]
            self._take_step(Command.KEY, digest(self._salt, self._settings.password))
        elif body[:4] == self._salt != self._id.to_bytes(4):
            self.context.count("duplicates")
        elif self._step is Command.KEY:
            station = RepeaterDescription(
                callsign=self._settings.callsign, colour_code=self._settings.colour_code
            )
            self._take_step(Command.CONFIGURATION, bytes(station))
        elif self._step is Command.CONFIGURATION and self._settings.options:
            self._options_sent = 0
            self._offer_options()
        else:
            self._options_timer.stop()
            self.logged_in()

    def _offer_options(self) -> None:
        """The login is complete without them, and a hub that does not know them may say nothing."""
        if self._settings.options and self._options_sent < OPTIONS_TRIES:
            self._options_sent += 1
            self._options_timer.start(OPTIONS_INTERVAL)
            self._take_step(Command.OPTIONS, self._settings.options.encode())
        else:
            self.context.discard("options-unanswered", "the hub may not have applied the options")
            self.logged_in()

    def _take_step(self, step: Command, rest: bytes = b"") -> None:
        self._step = step
        self.answered()
        self.send(message(step, self._id, rest))
