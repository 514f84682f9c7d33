"""The guide's adapter with one fault each, and the check that must find it."""

from attrs import evolve
from twisted.internet.defer import Deferred

from iwf.adapter import (
    Alert,
    Answer,
    Audio,
    Call,
    Capability,
    Emergency,
    Grant,
    Keying,
    Queued,
    Release,
    Talk,
    UdpSocket,
)
from tests.adapter.guide import tiny
from tests.adapter.trunked import Trunked

BROKEN = []


def fails(check):
    def register(adapter_type):
        BROKEN.append((check, adapter_type))
        return adapter_type

    return register


@fails("declarations")
class RangeIsATuple(tiny.TinyAdapter):
    talkgroup_range = (1, 1001)


@fails("link_comes_up_and_stays_up")
class NeverUp(tiny.TinyAdapter):
    def start(self):
        self.socket = UdpSocket(self.context, self.settings.listen, self.received)


@fails("link_comes_up_and_stays_up")
class DownWhenIdle(tiny.TinyAdapter):
    def start(self):
        super().start()
        self.scheduler.timer(lambda: self.context.link_down("idle")).start(30)


@fails("link_follows_the_far_end")
class AlwaysUp(tiny.TinyAdapter):
    """The fault is to claim `Feature.LINK_LOSS`."""


@fails("stop_leaves_nothing")
class KeepsItsSocket(tiny.TinyAdapter):
    def stop(self):
        self.quieten()


@fails("stop_leaves_nothing")
class KeepsItsTimers(tiny.TinyAdapter):
    def stop(self):
        return self.socket.close()


@fails("stop_leaves_nothing")
class NeverStops(tiny.TinyAdapter):
    def stop(self):
        super().stop()
        return Deferred()


@fails("stop_after_a_failed_start_leaves_nothing")
class LosesItsFirstSocket(tiny.TinyAdapter):
    def start(self):
        spare = UdpSocket(self.context, evolve(self.settings.listen, port=0), self.received)
        super().start()
        spare.close()


@fails("garbage_changes_nothing")
class TakesGarbageForAnAlarm(tiny.TinyAdapter):
    def received(self, datagram, source):
        try:
            super().received(datagram, source)
        except ValueError:
            self.alarm(1, 1, lambda: None)


@fails("garbage_changes_nothing")
class RaisesOnAnEmptyPacket(tiny.TinyAdapter):
    def received(self, datagram, source):
        if datagram[0]:
            super().received(datagram, source)


@fails("damaged_packets_raise_nothing")
class PassesShortFramesOn(tiny.TinyAdapter):
    def received(self, datagram, source):
        if datagram[:2] == bytes([tiny.VOICE, 0]) and len(datagram) == tiny.HEADER.size + 319:
            self.heard("short", Keying(unit=1, talkgroup=1), [datagram[tiny.HEADER.size :]])
        else:
            super().received(datagram, source)


@fails("strangers_change_nothing")
class TrustsAnybody(tiny.TinyAdapter):
    def received(self, datagram, source):
        super().received(datagram, (self.settings.gateway.host, source[1]))


@fails("alarm_becomes_one_alert")
class SwapsAddresses(tiny.TinyAdapter):
    def alarm(self, unit, talkgroup, acknowledge):
        super().alarm(talkgroup, unit, acknowledge)


@fails("alarm_is_acknowledged_once_accepted")
class AcknowledgesAtOnce(tiny.TinyAdapter):
    def alarm(self, unit, talkgroup, acknowledge):
        super().alarm(unit, talkgroup, acknowledge)
        acknowledge()


@fails("alarm_is_acknowledged_once_accepted")
class NeverAcknowledges(tiny.TinyAdapter):
    def alarm(self, unit, talkgroup, acknowledge):
        super().alarm(unit, talkgroup, lambda: None)


@fails("refused_alarm_is_never_acknowledged")
class AcknowledgesAnyResult(tiny.TinyAdapter):
    def alarm(self, unit, talkgroup, acknowledge):
        self.context.submit(Alert(unit=unit, talkgroup=talkgroup)).addCallback(lambda _: acknowledge())


@fails("inbound_speech_is_whole")
class ClipsTheFirstFrame(tiny.TinyAdapter):
    def heard(self, stream_id, keying, frames, sequence):
        super().heard(stream_id, keying, frames if sequence else (), sequence)


@fails("inbound_speech_is_whole")
class SwapsFrames(tiny.TinyAdapter):
    def heard(self, stream_id, keying, frames, sequence):
        super().heard(stream_id, keying, frames, sequence ^ 1)


@fails("inbound_emergency_is_flagged")
class DeafToEmergencies(tiny.TinyAdapter):
    def heard(self, stream_id, keying, frames, sequence):
        super().heard(stream_id, evolve(keying, emergency=False), frames, sequence)


@fails("lost_terminator_still_releases")
class WaitsForTheTerminator(tiny.TinyAdapter):
    framing = evolve(tiny.TinyAdapter.framing, timeout=3600)


@fails("outbound_speech_is_whole")
class DropsAPacket(tiny.TinyAdapter):
    def send_packet(self, burst, frames):
        if burst.packets != 20:
            super().send_packet(burst, frames)


@fails("outbound_speech_is_paced")
class FlushesAtTheEnd(tiny.TinyAdapter):
    def burst_started(self, burst):
        self.held = []

    def send_packet(self, burst, frames):
        self.held.append(frames)

    def burst_ended(self, burst):
        for frames in self.held:
            super().send_packet(burst, frames)
        super().burst_ended(burst)


@fails("outbound_speech_is_terminated")
class SendsNoTerminator(tiny.TinyAdapter):
    def burst_ended(self, burst):
        self.context.count("bursts")


@fails("outbound_talker_is_named")
class HidesTheTalker(tiny.TinyAdapter):
    def source_of(self, event):
        return self.settings.default_unit


@fails("outbound_emergency_is_flagged")
class HidesTheEmergency(tiny.TinyAdapter):
    def deliver(self, event):
        super().deliver(evolve(event, emergency=False) if isinstance(event, Talk) else event)


@fails("every_event_can_be_delivered")
class NeedsAUnit(tiny.TinyAdapter):
    def source_of(self, event):
        return event.unit


@fails("every_event_can_be_delivered")
class KnowsOnlySpeech(tiny.TinyAdapter):
    def deliver(self, event):
        if not isinstance(event, Talk | Audio | Release):
            raise NotImplementedError(event)
        super().deliver(event)


@fails("declarations")
class SignalsCallsThatItCannotCarry(Trunked):
    capabilities = frozenset({Capability.VOICE})


@fails("garbage_changes_nothing")
class GarbageEndsItsCall(Trunked):
    def media(self, datagram, source):
        if not datagram:
            self.ended(next(iter(self.streams)))
        super().media(datagram, source)


@fails("damaged_packets_raise_nothing")
class RaisesOnShortMedia(Trunked):
    def media(self, datagram, source):
        datagram[5]
        super().media(datagram, source)


@fails("strangers_change_nothing")
class TrustsAnybodyInACall(Trunked):
    def media(self, datagram, source):
        super().media(datagram, (self.settings.gateway.host, source[1]))


@fails("outbound_speech_is_whole")
class NeverGrants(Trunked):
    def asked(self, response, event):
        self.context.count("responses")


@fails("talk_is_answered_whatever_the_far_end_does")
class QueuesForEver(Trunked):
    def asked(self, response, event):
        if response.status == 200:
            super().asked(response, event)
        else:
            self.context.submit(Queued(unit=event.to, talkgroup=event.talkgroup))


@fails("every_event_can_be_delivered")
class GrantsInTheNameOfTheCaller(Trunked):
    def asked(self, response, event):
        if isinstance(event, Talk):
            self.context.submit(Grant(unit=event.unit, talkgroup=event.talkgroup, to=event.to))
        else:
            super().asked(response, event)


@fails("every_event_can_be_delivered")
class IgnoresCalls(Trunked):
    def deliver(self, event):
        if not isinstance(event, Call):
            super().deliver(event)


@fails("every_event_can_be_delivered")
class KnowsNoEmergency(Trunked):
    def deliver(self, event):
        if isinstance(event, Emergency):
            raise NotImplementedError(event)
        super().deliver(event)


@fails("call_is_not_answered_without_the_far_end")
class AnswersByItself(Trunked):
    def asked(self, response, event):
        self.context.submit(Answer(unit=event.to, to=event.unit))


@fails("emergency_is_not_taken_without_the_far_end")
class TakesEveryEmergency(Trunked):
    def has_taken(self, event):
        return True
