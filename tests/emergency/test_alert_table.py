"""The alert's table by itself: the texts' transitions, and what must hold for every state and event."""

import itertools
import re
from pathlib import Path

from attrs import fields, has
from twisted.trial.unittest import SynchronousTestCase

import iwf
from iwf.emergency import alert as events
from iwf.emergency.alert import AlertEvent, Effect, Raising, transition
from iwf.emergency.records import AlertRecord, Delivery
from iwf.model.identity import Radio
from iwf.model.signals import Position, Signal
from iwf.model.states import AlertState

RADIO = Radio("radio", 7)
SIGNAL = Signal(sender="sip:7@lmr.test", group="sip:fire@lmr.test", alert=True, radio=RADIO)
EITHER = (True, False)
VALUES = {
    "signal": [SIGNAL],
    "reason": [None],
    "radio": [RADIO],
    "position": [Position(1, 2)],
    "alert": [*EITHER, None],
    "granted": [*EITHER, None],
}


def record(state, delivery):
    return AlertRecord(signal=SIGNAL, since=0, state=AlertState(state), delivery=delivery, radios=(RADIO,))


def every_event():
    for name, kind in vars(events).items():
        is_event = isinstance(kind, type) and issubclass(kind, AlertEvent)
        if is_event and kind not in (AlertEvent, Raising) and not name.startswith("_"):
            names = [field.name for field in fields(kind)] if has(kind) else []
            for values in itertools.product(*(VALUES.get(name, EITHER) for name in names)):
                yield kind(**dict(zip(names, values, strict=True)))


def every_case():
    return itertools.product(
        itertools.starmap(record, itertools.product(AlertState, Delivery)), every_event()
    )


class TextTests(SynchronousTestCase):
    def assert_goes(self, alert, event, state, on_record=True):
        step = transition(alert, event)
        self.assertEqual((step.state, step.delivery is not None), (state, on_record))

    def test_12_1_1_1(self):
        self.assert_goes(None, events.Requested(SIGNAL), 2)
        self.assert_goes(record(2, Delivery.PENDING), events.Accepted(), 3)
        self.assert_goes(record(2, Delivery.PENDING), events.Refused(), 1)
        self.assert_goes(record(2, Delivery.PENDING), events.Unanswered(), 1)

    def test_12_1_1_2(self):
        standing, pending = record(3, Delivery.ACCEPTED), record(4, Delivery.DOUBTFUL)
        self.assert_goes(standing, events.CancelRequested(own=True), 4)
        self.assert_goes(standing, events.CancelRequested(own=False), 3)
        self.assert_goes(pending, events.CancelConfirmed(own=True, late=False, resent=False), 1, False)
        for refused, alert in itertools.product(EITHER, (True, None)):
            self.assert_goes(pending, events.CancelFailed(own=True, refused=refused, alert=alert), 3)


class EveryCaseTests(SynchronousTestCase):
    def test_only_a_cancellation_or_a_refused_private_request_takes_an_alert_off_the_record(self):
        clearing = {type(event) for alert, event in every_case() if not transition(alert, event).delivery}
        names = "CancelConfirmed CancelFailed CancelAnsweredInCall CancelNotified Cleared PrivateAnswered"
        self.assertEqual({kind.__name__ for kind in clearing}, {*names.split(), "ClearedByForce"})

    def test_a_failed_cancellation_clears_only_an_alert_that_was_refused(self):
        failed = [(alert, event) for alert, event in every_case() if isinstance(event, events.CancelFailed)]
        cleared = {alert.delivery for alert, event in failed if not transition(alert, event).delivery}
        self.assertEqual(cleared, {Delivery.REFUSED})

    def test_a_cancellation_is_acknowledged_only_when_the_alert_is_gone(self):
        steps = itertools.starmap(transition, every_case())
        self.assertEqual({step.delivery for step in steps if Effect.ACKNOWLEDGE in step.effects}, {None})

    def test_only_raising_puts_an_alert_on_record(self):
        for event in every_event():
            self.assertEqual(bool(transition(None, event).delivery), isinstance(event, Raising), event)

    def test_a_restart_leaves_no_cancellation_pending_and_sends_what_is_undelivered(self):
        for state, delivery in itertools.product(AlertState, Delivery):
            step = transition(record(state, delivery), events.Restarted())
            self.assertIsNot(step.state, AlertState.CANCEL_PENDING)
            self.assertEqual(Effect.SEND in step.effects, delivery is Delivery.PENDING)


class OneWriterTests(SynchronousTestCase):
    def test_only_the_table_and_its_caller_set_a_state_or_a_delivery(self):
        root = Path(iwf.__file__).parent
        writes = re.compile(r"\b(state=AlertState|delivery=|AlertRecord\(|transition\()")
        writers = {
            path.relative_to(root).as_posix()
            for path in root.rglob("*.py")
            if writes.search(path.read_text())
        }
        self.assertEqual(writers, {"emergency/alert.py", "emergency/state.py"})
