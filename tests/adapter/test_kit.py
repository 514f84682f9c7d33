"""The kit itself: each check can fail, and the recording context refuses what it should."""

from unittest import TestResult

from twisted.internet.protocol import DatagramProtocol
from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import (
    Alert,
    Audio,
    Call,
    Capability,
    CodedAudio,
    Grant,
    Release,
    Result,
    Revoke,
    Talk,
    Voice,
)
from iwf.adapter.testing import Conformance, FarEnd, Feature, Network, RecordingContext
from tests.adapter.broken import BROKEN
from tests.adapter.guide import tiny, tiny_tests
from tests.adapter.trunked import Core, Trunked


def case_for(adapter_type, lacks=frozenset()):
    far_end = Core if issubclass(adapter_type, Trunked) else tiny_tests.Gateway
    given = {"settings": tiny_tests.TinyTests.settings, "far_end_type": far_end}
    given |= {"adapter_type": adapter_type, "lacks": lacks}
    return type("Case", (Conformance, SynchronousTestCase), given)


def checks_of(case):
    return {name.removeprefix("test_") for name in dir(case) if name.startswith("test_")}


def finding(check, adapter_type):
    def test(self):
        result = TestResult()
        case_for(adapter_type)(f"test_{check}").run(result)
        complaints = [text for _, text in result.failures + result.errors]
        self.assertEqual(len(complaints), 1)
        self.assertRegex(complaints[0], "FailTest|AssertionError|NotImplementedError")

    return test


class BrokenAdapterTests(SynchronousTestCase):
    def test_every_check_has_an_adapter_that_fails_it(self):
        self.assertEqual(
            {check for check, _ in BROKEN},
            checks_of(case_for(tiny.TinyAdapter)) | checks_of(case_for(Trunked)),
        )


for _check, _broken in BROKEN:
    setattr(BrokenAdapterTests, f"test_{_check}_finds_{_broken.__name__}", finding(_check, _broken))


class TrunkedTests(Conformance, SynchronousTestCase):
    adapter_type, settings, far_end_type = Trunked, tiny_tests.TinyTests.settings, Core


class AlarmsOnly(tiny.TinyAdapter):
    capabilities = frozenset({Capability.ALERTS})

    def deliver(self, event):
        assert not isinstance(event, Talk | Audio | Release | Call), event


class Button(FarEnd, DatagramProtocol):
    """It has no `send_burst`."""

    come_up, send_alarm, send = (
        getattr(tiny_tests.Gateway, name) for name in ("come_up", "send_alarm", "send")
    )

    def datagramReceived(self, datagram, source):
        self.acknowledged.append(tiny.HEADER.unpack(datagram)[2])


class AlarmsOnlyTests(Conformance, SynchronousTestCase):
    adapter_type, settings, far_end_type = AlarmsOnly, tiny_tests.TinyTests.settings, Button
    lacks = {Feature.LINK_LOSS}


class PagerTests(Conformance, SynchronousTestCase):
    """Alerts go out, and nothing ever comes in."""

    adapter_type, settings, far_end_type = AlarmsOnly, tiny_tests.TinyTests.settings, FarEnd
    lacks = {Feature.LINK_LOSS, Feature.ALARM}


class SelectionTests(SynchronousTestCase):
    def test_a_check_for_a_lacking_feature_is_left_out(self):
        every, fewer = case_for(tiny.TinyAdapter), case_for(tiny.TinyAdapter, {Feature.WATCHDOG})
        self.assertEqual(checks_of(every) - checks_of(fewer), {"lost_terminator_still_releases"})

    def test_an_adapter_without_voice_gets_no_checks_of_speech(self):
        checks = checks_of(case_for(AlarmsOnly))
        self.assertIn("alarm_becomes_one_alert", checks)
        self.assertEqual([each for each in checks if "bound" in each], [])

    def test_an_inherited_check_cannot_be_declared_away(self):
        self.assertRaises(TypeError, type, "Case", (tiny_tests.TinyTests,), {"lacks": set(Feature)})


class Coded(tiny.TinyAdapter):
    voice = Voice.AMBE2


class RecordingContextTests(SynchronousTestCase):
    def context(self, adapter_type=tiny.TinyAdapter):
        return RecordingContext(Network().reactor(), adapter_type)

    def test_what_the_iwf_would_refuse_fails_even_if_the_adapter_catches_it(self):
        for adapter_type, event in [
            (tiny.TinyAdapter, Audio(unit=1, pcm=bytes(319))),
            (tiny.TinyAdapter, Audio(unit=1, pcm=bytearray(320))),
            (tiny.TinyAdapter, CodedAudio(unit=1, frame=bytes(7))),
            (Coded, Audio(unit=1, pcm=bytes(320))),
            (Coded, CodedAudio(unit=1, frame=bytes(9))),
            (Coded, Talk(unit=2**16, talkgroup=1)),
            (Coded, Talk(unit=1, talkgroup=2**16)),
            (Coded, Talk(unit=1, to=2**16)),
            (Coded, Alert(unit=None)),
            (Coded, Grant(unit=1, talkgroup=1)),
            (Coded, Revoke(unit=1, talkgroup=1)),
        ]:
            context = self.context(adapter_type)
            self.assertRaises(AssertionError, context.submit, event)
            self.assertRaises(AssertionError, context.of, Talk)

    def test_a_radio_that_calls_for_help_may_have_any_id(self):
        context, events = (
            self.context(),
            [Talk(unit=2**16, talkgroup=1, emergency=True), Release(unit=2**16, talkgroup=1)],
        )
        for event in events:
            context.submit(event)
        self.assertEqual(context.events, events)

    def test_results_are_settled_by_hand_and_oldest_first(self):
        context, alert = self.context(), Alert(unit=1, talkgroup=1)
        first, second = context.submit(alert), context.submit(alert)
        context.settle(alert, Result(False, "no"))
        self.assertEqual(self.successResultOf(first), Result(False, "no"))
        self.assertNoResult(second)
        context.settle(alert)
        self.assertTrue(self.successResultOf(second).ok)
        self.assertRaises(AssertionError, context.settle, alert)

    def test_an_exception_on_a_result_reaches_the_test(self):
        context, alert = self.context(), Alert(unit=1, talkgroup=1)
        context.submit(alert).addCallback(lambda _: 1 / 0)
        self.assertRaises(ZeroDivisionError, context.settle, alert)
