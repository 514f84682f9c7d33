"""One analogue channel behind a gateway. A subclass adds only the framing of its packets."""

from abc import abstractmethod
from collections.abc import Awaitable, Hashable, Sequence
from typing import TypeVar

from iwf.adapter import (
    Alert,
    AlertCancel,
    Burst,
    Capability,
    Context,
    EmergencyCancel,
    Event,
    Framing,
    Keying,
    Needs,
    RadioAdapter,
    Recent,
    Talk,
    UdpSocket,
)
from iwf_analog.carrier import Carrier
from iwf_analog.echo import Echo
from iwf_analog.mdc_code import UNITS, MdcMessage
from iwf_analog.mdc_modem import modulate
from iwf_analog.pcm import SILENCE, frames_in
from iwf_analog.receiver import AnalogReceiver
from iwf_analog.remote import RemoteAddress
from iwf_analog.settings import LEAD_IN, NUMBERS, AnalogSettings
from iwf_analog.signalling import NOBODY, Signaller, Signalling

OPEN_MICROPHONE = 10.0
"""Seconds after an alarm in which speech without an ID is taken for that radio's."""

SettingsT = TypeVar("SettingsT", bound=AnalogSettings)


class AnalogAdapter(RadioAdapter[SettingsT]):
    capabilities = frozenset({Capability.ALERTS, Capability.VOICE})
    unit_range = talkgroup_range = NUMBERS
    lead_in = LEAD_IN
    # The carrier has put packets in order and ends each transmission, so the timeout is only a backstop.
    framing = Framing(reorder_wait=0, timeout=5)
    sequence_modulus: int

    def __init__(self, settings: SettingsT, context: Context) -> None:
        super().__init__(settings, context)
        scheduler = self.scheduler
        self.echo = Echo(scheduler.now, settings.echo_guard, settings.lead_in)
        self.receiver = receiver = AnalogReceiver(settings, context, scheduler, self.echo, self)
        self.carrier = Carrier(
            context, scheduler, self.sequence_modulus, settings.hang, receiver.frame, receiver.carrier_dropped
        )
        self._remote = RemoteAddress(context, scheduler, settings.remote, ipv6=":" in settings.listen.host)
        self._socket: UdpSocket | None = None
        self._in_emergency = Recent[int | None, bool](scheduler.now, settings.emergency_window)
        self._last_alarm: tuple[int, float] | None = None
        self._talkers: dict[object, int | None] = {}
        self._signaller = Signaller(settings, context, scheduler, self.transmit)

    @classmethod
    def needs(cls, settings: SettingsT) -> Needs:
        return Needs(
            units={settings.unit: "talkers without an ID"},
            talkgroups={settings.talkgroup: "this channel's alarms and calls"},
        )

    @abstractmethod
    def read(self, datagram: bytes) -> None:
        """Pass a packet on to `carrier` or `receiver`. Raise `ValueError` for one that makes no sense."""

    @abstractmethod
    def write(self, burst: Burst, pcm: bytes) -> bytes:
        """The packet for one frame."""

    def start(self) -> None:
        self._socket = UdpSocket(self.context, self.settings.listen, self._received)
        self._remote.find()

    def stop(self) -> Awaitable[object] | None:
        self.quieten()
        return self._socket.close() if self._socket else None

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

    def speech(self, call: object, unit: int | None, alarmed: bool, pcm: bytes) -> None:
        # A call keeps the talker that it began with.
        unit = self._talkers.setdefault(call, unit or self._just_alarmed())
        emergency = alarmed or bool(self._in_emergency.get(unit))
        keying = Keying(
            unit=unit or self.settings.unit, talkgroup=self.settings.talkgroup, emergency=emergency
        )
        self.heard(call, keying, [pcm])

    def speech_ended(self, call: object) -> None:
        self._talkers.pop(call, None)
        self.ended(call)

    def alarm_heard(self, unit: int, on_air: int) -> None:
        self._in_emergency.put(unit, True)
        self._last_alarm = unit, self.scheduler.now()
        self.alarm(unit, self.settings.talkgroup, lambda: self._acknowledge(on_air))

    def deliver(self, event: Event) -> None:
        if event.talkgroup == self.settings.talkgroup:
            super().deliver(event)
        elif isinstance(event, Alert | Talk):
            self.context.discard("other-talkgroups", f"talkgroup {event.talkgroup} is not this channel's")

    def notify(self, event: Event) -> None:
        match event:
            case Alert(to=None) if self.settings.mdc_send_alerts:
                self._signaller.send(MdcMessage.emergency(self._mdc_unit(event.unit)))
            case AlertCancel():
                originator = event.alerting_unit
                self._signaller.forget(MdcMessage.emergency(self._mdc_unit(originator)))
                # Otherwise the radio's next words would raise again what has just been cancelled.
                self._in_emergency.pop(originator)
            case EmergencyCancel():
                self._in_emergency.clear()

    def source_of(self, event: Event) -> int:
        # Under the number of an unidentified radio, that radio's answer would be taken for our echo.
        source = super().source_of(event)
        return NOBODY if source == self.settings.unit else source

    def channel_of(self, keying: Keying) -> Hashable:
        return self.settings.talkgroup

    def is_clear(self, burst: Burst) -> bool:
        return not (self.settings.half_duplex and self.receiver.busy)

    def burst_started(self, burst: Burst) -> None:
        opening = [SILENCE] * frames_in(self.settings.lead_in)
        if isinstance(burst.keying, Signalling):
            self._signaller.forget(burst.keying.message)
            self.echo.sending(burst.keying.message)
        elif self.settings.mdc_send_id:
            identity = MdcMessage.identity(self._mdc_unit(burst.keying.unit))
            self.echo.sending(identity)
            opening += modulate(identity, self.settings.mdc_level)
        burst.frames.extendleft(reversed(opening))

    def send_packet(self, burst: Burst, frames: Sequence[bytes]) -> None:
        self.echo.sent_audio()
        self.send(self.write(burst, frames[0]))

    def _just_alarmed(self) -> int | None:
        """A radio may open its microphone after its alarm, in a transmission that has no ID."""
        if self._last_alarm is None:
            return None
        unit, at = self._last_alarm
        is_recent = abs(self.scheduler.now() - at) < OPEN_MICROPHONE
        return unit if is_recent and self._in_emergency.get(unit) else None

    def _acknowledge(self, unit: int) -> None:
        if self.settings.mdc_acknowledge:
            self._signaller.send(MdcMessage.acknowledgement(unit))

    def _mdc_unit(self, unit: int | None) -> int:
        """A number that fits 16 bits. Cutting a longer one short would name some other radio."""
        return next((each for each in (unit, self.settings.default_unit) if each and each in UNITS), NOBODY)
