"""The server role: repeaters log in to us, and hear each other through us."""

from collections.abc import Awaitable
from functools import partial

from attrs import define

from iwf.adapter import Context, Scheduler, SocketAddress, UdpSocket
from iwf_dmr.challenges import Challenges
from iwf_dmr.homebrew import (
    TRAFFIC_SIZE,
    Command,
    DmrData,
    Duplex,
    at_full_size,
    message,
    repeater_id_of,
    split,
    with_repeater_id,
)
from iwf_dmr.link import Receive, Remote, report_position
from iwf_dmr.settings import DmrSettings
from iwf_dmr.simplex import Simplex
from iwf_dmr.slots import Slots

REFUSAL_INTERVAL = 1.0
MAX_REFUSED = 100
"""Addresses that are told, in one such interval, that their traffic is not taken."""

_SHORTEST_WAIT = 0.1
_FROM_RADIOS = (Command.TRAFFIC, Command.POSITION, Command.ALIAS)
_FROM_SERVERS = (Command.ACK, Command.NAK, Command.PONG, Command.CLOSING, Command.BEACON)


@define
class Repeater:
    id: int
    heard_at: float
    duplex: Duplex


class Server:
    """A repeater is its address. Only a finished login, which takes the password, can replace one."""

    def __init__(
        self,
        context: Context,
        scheduler: Scheduler,
        listen: SocketAddress,
        settings: DmrSettings,
        slots: Slots,
        receive: Receive,
    ) -> None:
        self.port: int | None = None
        self._context = context
        self._scheduler = scheduler
        self._listen = listen
        self._settings = settings
        self._slots = slots
        self._receive = receive
        self._simplex = Simplex(context, slots, settings.colour_code)
        self._refused: dict[Remote, float] = {}
        self._challenges = Challenges(scheduler.now, settings.password)
        self._repeaters: dict[Remote, Repeater] = {}
        self._socket: UdpSocket | None = None
        self._watchdog = scheduler.timer(self._drop_the_silent)

    @property
    def up(self) -> bool:
        return bool(self._repeaters)

    def start(self) -> None:
        self._socket = UdpSocket(self._context, self._listen, self._received)
        self.port = self._socket.port
        self._context.link_down("no repeater is logged in")

    def stop(self) -> Awaitable[object] | None:
        self._watchdog.stop()
        for remote, repeater in self._repeaters.items():
            self._send(message(Command.CLOSING, repeater.id), remote)
        self._repeaters.clear()
        return self._socket.close() if self._socket else None

    def broadcast(self, packet: DmrData, but: Remote | None = None) -> None:
        self._distribute(packet, None, but)

    def _distribute(self, packet: DmrData, as_received: bytes | None, but: Remote | None) -> None:
        """A simplex repeater never clears its queue, so it needs no delay."""
        if self._slots.has_simplex:
            for each in self._simplex.packets_for(packet):
                origin = but if each.stream_id == packet.stream_id else None
                self._send_traffic(each, as_received if each == packet else None, origin, [Duplex.SIMPLEX])
        kinds = [Duplex.BOTH, Duplex.SLOT_1 if packet.slot == 1 else Duplex.SLOT_2]
        self._slots.by_number[packet.slot].line.add(
            partial(self._send_traffic, packet, as_received, but, kinds)
        )

    def _send_traffic(
        self, packet: DmrData, as_received: bytes | None, but: Remote | None, kinds: list[Duplex]
    ) -> None:
        """What we have made or changed bears each repeater's own ID."""
        datagram = as_received or packet.pack(0)
        for remote, repeater in self._repeaters.items():
            if remote != but and repeater.duplex in kinds:
                self._send(as_received or with_repeater_id(datagram, repeater.id), remote)

    def _received(self, datagram: bytes, remote: Remote) -> None:
        command, body = split(datagram)
        repeater = self._repeaters.get(remote)
        if command in _FROM_SERVERS:
            # To answer one would let two servers refuse each other for ever.
            raise ValueError(f"{command.decode()} is not for a server")
        if command not in _FROM_RADIOS:
            if len(body) < 4:
                raise ValueError(f"{command.decode()} is cut short")
            self._request(command, int.from_bytes(body[:4]), body[4:], remote)
        elif repeater is None:
            self._stranger(command, remote)
            if command is Command.TRAFFIC and len(datagram) >= TRAFFIC_SIZE:
                self._refuse_traffic(repeater_id_of(datagram), remote)
        elif command is Command.TRAFFIC:
            packet = DmrData.parse(datagram)
            repeater.heard_at = self._scheduler.now()
            if self._receive(packet, remote):
                self._distribute(packet, at_full_size(datagram), but=remote)
        elif command is Command.POSITION:
            report_position(self._context, body)

    def _refuse_traffic(self, repeater_id: int, remote: Remote) -> None:
        """So that a repeater logs in again after our restart. A refusal would end a login that has begun."""
        now, refused = self._scheduler.now(), self._refused
        while refused and now - refused[oldest := next(iter(refused))] >= REFUSAL_INTERVAL:
            del refused[oldest]
        if remote in refused or len(refused) >= MAX_REFUSED or self._challenges.has_begun(remote):
            return
        refused[remote] = now
        self._answer(False, repeater_id, remote)

    def _request(self, command: Command, repeater_id: int, rest: bytes, remote: Remote) -> None:
        challenge = self._challenges.find(remote, repeater_id)
        repeater = self._repeaters.get(remote)
        if command is Command.LOGIN:
            self._send(Command.ACK + self._challenges.issue(remote, repeater_id), remote)
        elif command is Command.KEY and challenge:
            passed = self._challenges.answer(remote, challenge, rest)
            if not passed:
                self._context.discard("wrong-passwords", f"repeater {repeater_id} at {_shown(remote)}")
            self._answer(passed, repeater_id, remote)
        elif command is Command.CONFIGURATION and challenge and challenge.passed:
            self._log_in(repeater_id, Duplex.of(rest), remote)
        elif repeater and repeater.id == repeater_id:
            self._serve(command, repeater, remote)
        else:
            self._stranger(command, remote)
            if command is not Command.CLOSE:
                self._answer(False, repeater_id, remote)

    def _serve(self, command: Command, repeater: Repeater, remote: Remote) -> None:
        repeater.heard_at = self._scheduler.now()
        if command is Command.PING:
            self._send(message(Command.PONG, repeater.id), remote)
        elif command is Command.CLOSE:
            self._log_out(remote, "has logged out")
        elif command in (Command.CONFIGURATION, Command.OPTIONS):
            self._answer(True, repeater.id, remote)

    def _log_in(self, repeater_id: int, duplex: Duplex, remote: Remote) -> None:
        self._challenges.forget(remote)
        was_up = bool(self._repeaters)
        for old in [at for at, each in self._repeaters.items() if at == remote or each.id == repeater_id]:
            del self._repeaters[old]
        if len(self._repeaters) >= self._settings.max_repeaters:
            self._context.discard("overload", f"repeater {repeater_id} is one more than max_repeaters")
            self._answer(False, repeater_id, remote)
            return
        self._repeaters[remote] = Repeater(repeater_id, self._scheduler.now(), duplex)
        self._tell_slots()
        self._drop_the_silent()
        self._answer(True, repeater_id, remote)
        self._context.count("logins")
        self._context.log.info("repeater {id} has logged in from {at}", id=repeater_id, at=_shown(remote))
        if not was_up:
            self._context.link_up()

    def _drop_the_silent(self) -> None:
        limit = self._scheduler.now() - self._settings.repeater_timeout
        for remote in [at for at, each in self._repeaters.items() if each.heard_at <= limit]:
            self._context.count("repeaters-timed-out")
            self._log_out(remote, "has gone silent")
        if self._repeaters:
            quietest = min(each.heard_at for each in self._repeaters.values())
            self._watchdog.start(max(quietest - limit, _SHORTEST_WAIT))

    def _log_out(self, remote: Remote, how: str) -> None:
        repeater = self._repeaters.pop(remote)
        self._tell_slots()
        self._context.log.info("repeater {id} {how}", id=repeater.id, how=how)
        if not self._repeaters:
            self._context.link_down(f"the last repeater {how}")

    def _tell_slots(self) -> None:
        self._slots.serve({each.duplex for each in self._repeaters.values()})

    def _stranger(self, command: Command, remote: Remote) -> None:
        self._context.discard(
            "strangers", f"{command.decode()} from {_shown(remote)}, which is not logged in"
        )

    def _answer(self, agreed: bool, repeater_id: int, remote: Remote) -> None:
        self._send(message(Command.ACK if agreed else Command.NAK, repeater_id), remote)

    def _send(self, datagram: bytes, remote: Remote) -> None:
        if self._socket:
            self._socket.send(datagram, remote)


def _shown(remote: Remote) -> str:
    return f"{remote[0]} port {remote[1]}"
