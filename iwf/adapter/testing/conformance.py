"""The checks that every adapter must pass."""

from collections.abc import Callable
from enum import Enum, auto
from itertools import groupby
from typing import TYPE_CHECKING, Any, ClassVar
from unittest import TestCase

import attrs
from twisted.internet.defer import maybeDeferred
from twisted.python.failure import Failure

from iwf.adapter.base import Adapter, Capability
from iwf.adapter.events import (
    Alert,
    Answer,
    Audio,
    Call,
    CodedAudio,
    Deny,
    Emergency,
    Grant,
    Release,
    Result,
    Talk,
)
from iwf.adapter.framing import FRAME, Keying
from iwf.adapter.testing.bench import LINK_PATIENCE, PATIENCE, SETTLING, SIGNALLING, STRANGER, Bench
from iwf.adapter.testing.far_end import FarEnd, Feature, Heard
from iwf.adapter.testing.network import Packet
from iwf.adapter.testing.reactor import Reactor
from iwf.adapter.testing.samples import (
    LONGEST,
    damaged,
    every_event,
    noise,
    number_of,
    numbered_frames,
    numbers_in,
    supports_of,
    talk_event,
)
from iwf.codecs.vocoder import Voice

SPOKEN = 50
"""Frames towards the radios: a count that fills no protocol's last packet."""
MAX_PORTS = 16


class _Trait(Enum):
    """What a check may need beside capabilities and features: each field of `Supports`, and traffic."""

    EMERGENCY_CALLS = auto()
    FLOOR_CONTROL = auto()
    CALL_SETUP = auto()
    TRAFFIC = auto()
    """The far end can send speech or an alarm."""


_Need = Feature | Capability | _Trait
_Check = Callable[["Conformance"], None]
_CHECKS: dict[_Check, frozenset[_Need]] = {}

if TYPE_CHECKING:
    _Mixin = TestCase
else:
    _Mixin = object


def _check(*needs: _Need) -> Callable[[_Check], _Check]:
    def register(check: _Check) -> _Check:
        _CHECKS[check] = frozenset(needs)
        return check

    return register


def _as_test(check: _Check) -> _Check:
    def test(self: "Conformance") -> None:
        self._benches = []
        check(self)
        for bench in self._benches:
            # Looking at the events raises for one that the IWF would have refused.
            bench.context.events.clear()
            errors = [detail for what, detail in bench.context.discarded if what == "errors"]
            self.assertEqual(errors, [], "the adapter raised")

    return test


class Conformance(_Mixin):
    """The checks, as a mixin: a trial `SynchronousTestCase` gains a test for each that applies."""

    adapter_type: ClassVar[type[Adapter[Any]]]
    settings: ClassVar[object]
    far_end_type: ClassVar[Callable[[Reactor], FarEnd]]
    lacks: ClassVar[frozenset[Feature] | set[Feature]] = frozenset()
    unit: ClassVar[int] = 2001
    """The far end's radio."""
    talker: ClassVar[int] = 3001
    """Somebody beyond the adapter."""
    talkgroup: ClassVar[int] = 1001

    _benches: list[Bench]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not issubclass(cls, TestCase) or not hasattr(cls, "adapter_type"):
            return
        present = {*getattr(cls.adapter_type, "capabilities", ()), *(set(Feature) - cls.lacks)}
        supports = attrs.asdict(supports_of(cls.adapter_type))
        present |= {trait for trait in _Trait if supports.get(trait.name.lower())}
        if Capability.VOICE in present or {Capability.ALERTS, Feature.ALARM} <= present:
            present.add(_Trait.TRAFFIC)
        for check, needs in _CHECKS.items():
            name = f"test{check.__name__}"
            if needs <= present:
                setattr(cls, name, _as_test(check))
            elif hasattr(cls, name):
                raise TypeError(f"{cls.__name__} inherits {name}, which does not apply; share a plain mixin")

    @_check()
    def _declarations(self) -> None:
        declared = self.adapter_type
        self.assertTrue(attrs.has(declared.settings_type), "settings_type must be an attrs class")
        self.assertIsInstance(self.settings, declared.settings_type)
        self.assertIsInstance(declared.capabilities, frozenset)
        self.assertTrue(declared.capabilities, "no capability is declared")
        self.assertEqual([each for each in declared.capabilities if not isinstance(each, Capability)], [])
        for numbers, used in (
            (declared.unit_range, self.unit),
            (declared.unit_range, self.talker),
            (declared.talkgroup_range, self.talkgroup),
        ):
            self.assertIsInstance(numbers, range)
            self.assertIn(used, numbers)
        self.assertTrue(declared.voice is None or isinstance(declared.voice, Voice), "voice must be a Voice")
        self.assertGreaterEqual(declared.lead_in, 0)
        supports, can = supports_of(declared), declared.capabilities
        self.assertTrue(Capability.VOICE in can or not supports.floor_control, "floor_control needs VOICE")
        self.assertTrue(
            Capability.PRIVATE_CALLS in can or not supports.call_setup, "call_setup needs PRIVATE_CALLS"
        )

    @_check()
    def _link_comes_up_and_stays_up(self) -> None:
        bench = self._bench()
        self.assertFalse(bench.context.up, "the link is up before start")
        bench.bring_up()
        for _ in range(240):
            bench.network.advance(0.25)
            self.assertTrue(bench.context.up, f"an idle link went down: {bench.context.reason}")

    @_check(Feature.LINK_LOSS)
    def _link_follows_the_far_end(self) -> None:
        bench = self._running()
        bench.far_end.reactor.kill()
        bench.wait_for(lambda: not bench.context.up, LINK_PATIENCE, "the link did not go down")
        self.assertTrue(bench.context.reason, "link_down gave no reason")
        bench.far_end = type(self).far_end_type(bench.network.reactor())
        bench.connect()

    @_check()
    def _stop_leaves_nothing(self) -> None:
        self._assert_stops(self._running())
        if Capability.VOICE in self.adapter_type.capabilities:
            sending, receiving = self._running(), self._running()
            sending.iwf_talks(self._talk(), 20, released=False)
            self._assert_stops(sending)
            receiving.far_end.send_burst(self._keying(), numbered_frames(self.adapter_type.voice), True)
            receiving.network.advance(LONGEST * FRAME / 2)
            self._assert_stops(receiving)

    @_check()
    def _stop_after_a_failed_start_leaves_nothing(self) -> None:
        for ports in range(MAX_PORTS):
            bench = self._bench()
            bench.reactor._ports_left = ports
            failure = bench.start()
            bench.network.advance(SETTLING)
            self._assert_stops(bench)
            if not failure:
                return
        self.fail(f"start fails even with {MAX_PORTS} ports to spare")

    @_check(_Trait.TRAFFIC)
    def _garbage_changes_nothing(self) -> None:
        bench = self._running()
        packets = self._traffic(bench)
        bench.context.events.clear()
        for data in noise():
            bench.send_like(packets[0], data)
        bench.network.advance(SETTLING)
        self.assertEqual(bench.context.events, [])
        if self._has_call_sockets(packets):
            for model, *_ in _by_socket(bench.radio_keys_up(self._keying())):
                for data in noise():
                    bench.send_like(model, data)
            bench.network.advance(LONGEST * FRAME + SETTLING)
            self._assert_one_burst(bench)
        if packets[0].transport == "udp":
            self.assertTrue(bench.context.up, f"garbage took the link down: {bench.context.reason}")

    @_check(_Trait.TRAFFIC)
    def _damaged_packets_raise_nothing(self) -> None:
        for send in self._senders():
            bench = self._running()
            packets = self._traffic(bench, send)
            # Long enough for these not to be dismissed as stragglers.
            bench.network.advance(3 * SETTLING)
            if self._has_call_sockets(packets):
                # The newest socket first, before damaged signalling can end its call.
                for alike in reversed(_by_socket(bench.radio_keys_up(self._keying()))):
                    for data in damaged([packet.data for packet in alike]):
                        bench.send_like(alike[0], data)
                bench.network.advance(LONGEST * FRAME + SETTLING)
            for alike in _by_socket(packets):
                for data in damaged([packet.data for packet in alike]):
                    bench.send_like(alike[0], data)
                    bench.network.advance(FRAME)
            bench.network.advance(SETTLING)
            self._assert_stops(bench)

    @_check(_Trait.TRAFFIC, Feature.SOURCE_CHECK)
    def _strangers_change_nothing(self) -> None:
        has_calls = self._has_call_sockets(self._traffic(self._running()))
        for send in self._senders():
            bench = self._running()
            bench.far_end_is_lost()
            packets = self._traffic(bench, send)
            if not has_calls:
                # A far end that sets up calls would go on asking, and be heard.
                bench.network.heal()
            self._send_as_stranger(bench, packets)
            bench.network.advance(SETTLING)
            self.assertEqual(bench.context.events, [])
            self.assertTrue(bench.context.up, f"a stranger took the link down: {bench.context.reason}")
        if has_calls:
            bench = self._running()
            bench.radio_keys_up(self._keying())
            bench.far_end_is_lost()
            bench.network.sent.clear()
            bench.network.advance(15 * FRAME)
            heard = len(bench.speech())
            self._send_as_stranger(bench, bench.inbound())
            bench.network.advance(SETTLING)
            self.assertEqual(
                numbers_in(self.adapter_type.voice, bench.speech()[heard:]), [], "a stranger spoke"
            )

    @_check(Capability.ALERTS, Feature.ALARM)
    def _alarm_becomes_one_alert(self) -> None:
        alert = self._alarm(self._running())
        self.assertEqual((alert.unit, alert.talkgroup), (self.unit, self.talkgroup))

    @_check(Capability.ALERTS, Feature.ALARM, Feature.ACKNOWLEDGEMENT)
    def _alarm_is_acknowledged_once_accepted(self) -> None:
        bench = self._running()
        alert = self._alarm(bench)
        bench.network.advance(10 * SETTLING)
        self.assertEqual(bench.far_end.acknowledged, [], "acknowledged before the result")
        bench.context.settle(alert)
        bench.network.advance(SETTLING)
        self.assertEqual(set(bench.far_end.acknowledged), {self.unit})

    @_check(Capability.ALERTS, Feature.ALARM, Feature.ACKNOWLEDGEMENT)
    def _refused_alarm_is_never_acknowledged(self) -> None:
        bench = self._running()
        bench.context.settle(self._alarm(bench), Result(False, "not authorised"))
        bench.network.advance(10 * SETTLING)
        self.assertEqual(bench.far_end.acknowledged, [])

    @_check(Capability.VOICE)
    def _inbound_speech_is_whole(self) -> None:
        bench = self._running()
        for _ in range(2):
            bench.radio_talks(self._keying())
            talks = self._assert_one_burst(bench)
            self.assertFalse(any(talk.emergency or talk.alert or talk.encrypted for talk in talks), talks)
            bench.context.events.clear()

    @_check(Capability.VOICE, Feature.EMERGENCY_IN)
    def _inbound_emergency_is_flagged(self) -> None:
        bench = self._running()
        bench.radio_talks(self._keying(emergency=True))
        self.assertTrue(self._assert_one_burst(bench)[-1].emergency, "the Talk is not an emergency")

    @_check(Capability.VOICE, Feature.WATCHDOG)
    def _lost_terminator_still_releases(self) -> None:
        bench = self._running()
        bench.radio_talks(self._keying(), terminated=False)
        bench.wait_for(lambda: bench.context.of(Release), PATIENCE, "no Release came")
        self._assert_one_burst(bench)

    @_check(Capability.VOICE)
    def _outbound_speech_is_whole(self) -> None:
        bench = self._running()
        for frames in (SPOKEN, 1, SPOKEN):
            heard = self._spoken(bench, self._talk(), frames)
            self.assertEqual(numbers_in(self.adapter_type.voice, heard.frames), list(range(frames)))

    @_check(Capability.VOICE)
    def _outbound_speech_is_paced(self) -> None:
        heard = self._spoken(self._running(), self._talk())
        due, lateness = 0.0, []
        for time, frames in heard.packets:
            if any(number_of(self.adapter_type.voice, frame) is not None for frame in frames):
                lateness.append(time - due)
            due += len(frames) * FRAME
        self.assertTrue(lateness, "no speech was heard")
        period = FRAME * max(len(frames) for _, frames in heard.packets)
        self.assertLessEqual(max(lateness) - min(lateness), period + FRAME, "packets are off the pace")

    @_check(Capability.VOICE, Feature.TERMINATOR_OUT)
    def _outbound_speech_is_terminated(self) -> None:
        self.assertTrue(self._spoken(self._running(), self._talk()).terminated, "no terminator was heard")

    @_check(Capability.VOICE, Feature.TALKER_OUT)
    def _outbound_talker_is_named(self) -> None:
        keying = self._spoken(self._running(), self._talk()).keying
        self.assertEqual(keying and (keying.unit, keying.talkgroup), (self.talker, self.talkgroup))

    @_check(Capability.VOICE, Feature.EMERGENCY_OUT)
    def _outbound_emergency_is_flagged(self) -> None:
        bench = self._running()
        for emergency in (True, False):
            keying = self._spoken(bench, self._talk(emergency)).keying
            self.assertEqual(bool(keying and keying.emergency), emergency)

    @_check(Capability.VOICE, _Trait.FLOOR_CONTROL)
    def _talk_is_answered_whatever_the_far_end_does(self) -> None:
        for emergency in (False, True):
            busy, silent = self._running(), self._running()
            busy.radio_keys_up(self._keying())
            busy.ask(self._talk(emergency), final=True)
            silent.far_end.reactor.kill()
            silent.ask(self._talk(emergency), final=True)

    @_check(Capability.PRIVATE_CALLS, _Trait.CALL_SETUP)
    def _call_is_not_answered_without_the_far_end(self) -> None:
        bench = self._running()
        bench.far_end.reactor.kill()
        answer = bench.ask(Call(unit=self.talker, to=self.unit), final=True)
        self.assertFalse(isinstance(answer, Answer), "a call that nobody has was answered")

    @_check(_Trait.EMERGENCY_CALLS, Feature.LINK_LOSS)
    def _emergency_is_not_taken_without_the_far_end(self) -> None:
        bench, event = self._running(), Emergency(unit=self.talker, talkgroup=self.talkgroup)
        bench.far_end.reactor.kill()
        bench.adapter.deliver(event)
        outcomes: list[object] = []
        maybeDeferred(bench.adapter.has_taken, event).addBoth(outcomes.append)
        bench.network.advance(SIGNALLING)
        if outcomes and isinstance(outcomes[0], Failure):
            outcomes[0].raiseException()
        self.assertFalse(any(outcomes), "has_taken is true of an emergency that nobody has")

    @_check()
    def _every_event_can_be_delivered(self) -> None:
        bench = self._running()
        for unit in (self.talker, None):
            answer = None
            for event in every_event(self.adapter_type, unit, self.talkgroup, self.unit):
                if isinstance(event, Call) and bench.supports.call_setup:
                    bench.ask(event)
                elif (
                    isinstance(event, Talk) and bench.supports.floor_control and not isinstance(answer, Grant)
                ):
                    answer = bench.ask(event, final=True)
                    if isinstance(answer, Deny):
                        bench.adapter.deliver(Release(unit=unit, talkgroup=event.talkgroup, to=event.to))
                elif not (isinstance(event, Audio | CodedAudio | Release) and isinstance(answer, Deny)):
                    bench.adapter.deliver(event)
                answer = None if isinstance(event, Release) else answer
                bench.network.advance(5 * FRAME)
        bench.network.advance(SETTLING)
        self.assertTrue(bench.context.up, f"the link went down: {bench.context.reason}")

    def _bench(self) -> Bench:
        bench = Bench(self.adapter_type, self.settings, type(self).far_end_type, self.talkgroup)
        self._benches.append(bench)
        return bench

    def _running(self) -> Bench:
        bench = self._bench()
        bench.bring_up()
        return bench

    def _keying(self, emergency: bool = False) -> Keying:
        return Keying(unit=self.unit, talkgroup=self.talkgroup, emergency=emergency)

    def _talk(self, emergency: bool = False) -> Talk:
        return talk_event(self.adapter_type, emergency, unit=self.talker, talkgroup=self.talkgroup)

    def _senders(self) -> list[Callable[[Bench], None]]:
        """Each has the far end send one kind of traffic."""
        senders: list[Callable[[Bench], None]] = []
        if Capability.VOICE in self.adapter_type.capabilities:
            senders.append(lambda bench: bench.radio_talks(self._keying()))
        if Capability.ALERTS in self.adapter_type.capabilities and Feature.ALARM not in self.lacks:
            senders.append(lambda bench: bench.far_end.send_alarm(self.unit, self.talkgroup))
        return senders

    def _traffic(self, bench: Bench, send: Callable[[Bench], None] | None = None) -> list[Packet]:
        bench.network.sent.clear()
        (send or self._senders()[0])(bench)
        bench.network.advance(1)
        packets = bench.inbound()
        self.assertTrue(packets, "the far end sent nothing to the adapter")
        return packets

    def _has_call_sockets(self, packets: list[Packet]) -> bool:
        """Where speech has a socket of its own, that may be open only while its call lasts."""
        return Capability.VOICE in self.adapter_type.capabilities and len(_by_socket(packets)) > 1

    def _send_as_stranger(self, bench: Bench, packets: list[Packet]) -> None:
        for packet in packets:
            bench.send_like(attrs.evolve(packet, source=(STRANGER, packet.source[1])), packet.data)
            bench.network.advance(FRAME)

    def _alarm(self, bench: Bench) -> Alert:
        bench.far_end.send_alarm(self.unit, self.talkgroup)
        bench.network.advance(SETTLING)
        alerts = bench.context.of(Alert)
        self.assertEqual(len(alerts), 1, f"one alarm gave {alerts}")
        return alerts[0]

    def _spoken(self, bench: Bench, talk: Talk, frames: int = SPOKEN) -> Heard:
        bench.far_end.heard.clear()
        bench.far_end._open.clear()
        bench.iwf_talks(talk, frames)
        heard = [each for each in bench.far_end.heard if each.packets]
        self.assertEqual(len(heard), 1, f"one burst was heard as {heard}")
        return heard[0]

    def _assert_one_burst(self, bench: Bench) -> list[Talk]:
        speech = CodedAudio if self.adapter_type.voice else Audio
        events = [each for each in bench.context.events if isinstance(each, (Talk, speech, Release))]
        # A further Talk may come at any time before the Release.
        kinds = [
            type(each)
            for at, each in enumerate(events)
            if at in (0, len(events) - 1) or type(each) is not Talk
        ]
        self.assertEqual([kind for kind, _ in groupby(kinds)], [Talk, speech, Release])
        self.assertEqual(kinds.count(Release), 1)
        self.assertEqual({(each.unit, each.talkgroup) for each in events}, {(self.unit, self.talkgroup)})
        self.assertEqual(numbers_in(self.adapter_type.voice, bench.speech()), list(range(LONGEST)))
        return bench.context.of(Talk)

    def _assert_stops(self, bench: Bench) -> None:
        bench.stop()
        bench.network.advance()
        self.assertEqual(bench.reactor.leftovers(), [])
        bench.context.events.clear()
        bench.network.advance(SETTLING)
        self.assertEqual((bench.context.events, bench.reactor.leftovers()), ([], []))


def _by_socket(packets: list[Packet]) -> list[list[Packet]]:
    """In the order of each socket's first packet."""
    found: dict[object, list[Packet]] = {}
    for packet in packets:
        found.setdefault((packet.transport, packet.destination), []).append(packet)
    return list(found.values())
