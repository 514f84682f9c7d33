"""The repeater role: we log in to a hub."""

from iwf.adapter import Context, HubLink, SocketAddress
from iwf_dmr.homebrew import Command, DmrData, RepeaterDescription, digest, message, split
from iwf_dmr.link import Receive, Remote, report_position
from iwf_dmr.settings import DmrSettings

_REFUSED = {
    Command.LOGIN: "the hub refuses this repeater_id",
    Command.KEY: "the hub refuses the password",
    Command.CONFIGURATION: "the hub refuses our configuration",
    Command.OPTIONS: "the hub refuses the options",
}


class Uplink(HubLink):
    def __init__(
        self, context: Context, hub: SocketAddress, repeater_id: int, settings: DmrSettings, receive: Receive
    ) -> None:
        super().__init__(context, hub)
        self._id = repeater_id
        self._settings = settings
        self._receive = receive
        self._step = Command.LOGIN
        self._salt = b""

    def log_in(self) -> None:
        self._take_step(Command.LOGIN)

    def ping(self) -> None:
        self.send(message(Command.PING, self._id))

    def log_out(self) -> None:
        self.send(message(Command.CLOSE, self._id))

    def broadcast(self, packet: DmrData, but: Remote | None = None) -> None:
        if self.up:
            self.send(packet.pack(self._id))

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
            self._take_step(Command.OPTIONS, self._settings.options.encode())
        else:
            self.logged_in()

    def _take_step(self, step: Command, rest: bytes = b"") -> None:
        self._step = step
        self.answered()
        self.send(message(step, self._id, rest))
