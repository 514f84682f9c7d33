"""No adapter takes the service down, none loses an event while it is away, and each gets what it declares."""

import sys

from attrs import frozen
from twisted.internet.defer import Deferred

from iwf.adapter import Adapter, Alert, Answer, Call, Capability, Event, Result, Talk
from iwf.model.floor import FloorTaken
from tests.support.world import DISPATCH, ENGINE, FIRE, MEDIC, OPS, WorldCase

PILOT = "sip:pilot@lmr.example.org"


@frozen
class NoSettings:
    pass


def explode(*_):
    raise ZeroDivisionError("a bug")


async def ignore_cancellation(_):
    for _ in range(2):
        try:
            await Deferred()
        except Exception:
            continue


class AdapterCase(WorldCase):
    """A second radio system, `air`. `quirks` has what its adapter does at each step, given the adapter."""

    def configure(self, config):
        case = self
        self.quirks, self.adapters, self.delivered, self.stops = {}, [], [], []

        class Quirky(Adapter):
            settings_type = NoSettings
            capabilities = frozenset(Capability)
            unit_range = talkgroup_range = range(10_000)

            def __init__(self, settings, context):
                super().__init__(settings, context)
                case.adapters.append(self)
                self.act("construct")

            def act(self, step):
                return case.quirks.get(step, lambda _: None)(self)

            def start(self):
                outcome = self.act("start")
                self.context.link_up()
                return outcome

            def stop(self):
                case.stops.append(self)
                return self.act("stop")

            def deliver(self, event):
                self.act("deliver")
                case.delivered.append(event)

        self.plugins = self.plugins | {"quirky": Quirky}
        config["adapters"]["air"] = {"type": "quirky"}
        config["users"].append({"id": PILOT, "adapter": "air", "unit": 50, "profile": "control"})
        config["groups"][0]["talkgroups"]["air"] = 1
        config["groups"][2]["talkgroups"]["air"] = 2

    @property
    def context(self):
        return self.adapters[-1].context

    def restart_with(self, **quirks):
        self.stop()
        self.quirks, self.stops[:] = quirks, []
        self.start()

    def link(self):
        return next(row for row in self.status.adapters() if row["name"] == "air")

    def kinds(self):
        self.advance()
        return [type(event).__name__ for event in self.delivered]


class MishapTests(AdapterCase):
    def assertServesAndRecovers(self, reason):
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.assertEqual((self.link()["up"], self.kinds()), (False, []))
        self.assertIn(reason, self.link()["reason"])
        self.quirks = {}
        self.advance(2)
        self.assertEqual((self.link()["up"], self.kinds()), (True, ["Alert"]))
        self.assertEqual(len(self.flushLoggedErrors()), self.link()["errors"])

    def test_a_constructor_that_raises(self):
        self.restart_with(construct=explode)
        self.assertServesAndRecovers("a bug")

    def test_a_start_that_raises_is_followed_by_stop(self):
        self.restart_with(start=explode, stop=explode)
        self.assertEqual(self.stops, self.adapters[-1:])
        self.assertServesAndRecovers("a bug")

    def test_a_start_that_exits(self):
        self.restart_with(start=lambda _: sys.exit("no licence"))
        self.assertServesAndRecovers("no licence")

    def test_a_start_that_hangs(self):
        self.restart_with(start=lambda _: Deferred())
        self.assertServesAndRecovers("more than 10 s")

    def test_a_start_that_hangs_and_ignores_its_cancellation(self):
        self.restart_with(start=ignore_cancellation)
        self.assertServesAndRecovers("more than 10 s")

    def test_an_adapter_that_has_failed_cannot_raise_its_link(self):
        self.restart_with(start=explode)
        self.context.link_up()
        self.assertServesAndRecovers("a bug")

    def test_a_stop_that_raises_or_hangs(self):
        for quirk in (explode, lambda _: Deferred(), ignore_cancellation):
            self.quirks = {"stop": quirk}
            self.restart_with()
            self.assertEqual((len(self.flushLoggedErrors()), self.link()["up"]), (1, True))

    def test_an_event_that_deliver_raises_on_is_offered_again(self):
        self.quirks = {"deliver": explode}
        self.assertEqual(self.peer.asks(MEDIC, FIRE, alert=True).status, 200)
        self.assertEqual((len(self.radio.events("alert")), self.link()["errors"]), (1, 1))
        self.assertEqual(self.peer.calls_radio(DISPATCH, PILOT).invite.status, 480)
        self.quirks = {}
        self.advance(1)
        self.assertEqual((self.kinds(), len(self.flushLoggedErrors(ZeroDivisionError))), (["Alert"], 2))

    def test_nonsense_from_an_adapter_gets_a_result(self):
        for event in (Event(unit=50, talkgroup=1), Event(unit=50), Alert(unit=None, talkgroup=1), None):
            self.assertFalse(self.successResultOf(self.context.submit(event)).ok)
        self.assertEqual(len(self.flushLoggedErrors()), 1)

    def test_an_adapter_may_answer_from_inside_deliver(self):
        results = []
        self.quirks = {
            "deliver": lambda _: self.context.submit(Answer(unit=50, to=91)).addCallback(results.append)
        }
        leg = self.peer.calls_radio(DISPATCH, PILOT, headers=[("Answer-Mode", "Manual")])
        self.quirks = {}
        self.assertEqual((leg.invite.status, results), (200, [Result(True)]))


class LinkTests(AdapterCase):
    def test_events_are_held_in_order_while_the_link_is_down_even_across_a_crash(self):
        self.context.link_down("the cable is out")
        for sender, value in ((MEDIC, True), (MEDIC, False), (DISPATCH, True)):
            self.assertEqual(self.peer.notifies(ENGINE, OPS, sender, alert=value).status, 200)
        self.advance(100)
        self.assertEqual((self.kinds(), len(self.radio.events())), ([], 3))
        self.assertHas(self.link(), up=False, reason="the cable is out")
        self.assertEqual({row["to"] for row in self.status.undelivered()}, {"talkgroup 2 on air"})
        self.crash()
        self.assertEqual((self.kinds(), self.radio.events()), (["Alert", "Alert", "AlertCancel"], []))

    def test_held_events_leave_as_soon_as_the_link_is_up(self):
        self.context.link_down("the cable is out")
        self.peer.notifies(ENGINE, OPS, MEDIC, alert=True)
        self.advance(100)
        self.context.link_up()
        self.assertEqual((self.kinds(), self.status.undelivered()), (["Alert"], []))

    def test_a_radios_alert_and_its_end_reach_the_other_radio_system(self):
        self.radio.ask("alert", 4, talkgroup=101)
        self.radio.ask("alert_cancel", 4, talkgroup=101)
        self.assertEqual((self.kinds(), self.radio.events()), (["Alert", "AlertCancel"], []))
        self.assertEqual({(event.user, event.talkgroup) for event in self.delivered}, {(ENGINE, 1)})

    def test_rule_4_word_of_an_old_cancellation_does_not_reach_the_other_radio_system(self):
        self.peer.accepts("MESSAGE")
        self.assertOk(self.radio.ask("alert", 4, talkgroup=202))
        self.peer.notifies(PILOT, OPS, ENGINE, alert=True)
        self.peer.notifies(PILOT, OPS, ENGINE, alert=False)
        self.assertEqual(self.kinds(), ["Alert"])


class CapabilityTests(AdapterCase):
    def without(self, capability):
        type(self.adapters[-1]).capabilities -= {capability}
        self.restart_with()

    def test_without_alerts(self):
        self.without(Capability.ALERTS)
        self.peer.notifies(PILOT, OPS, MEDIC, alert=True)
        leg = self.peer.calls_radio(DISPATCH, PILOT, emergency=True, alert=True)
        self.assertEqual(leg.reinvite(emergency=False, alert=False).status, 200)
        self.assertEqual((self.kinds(), self.status.undelivered()), (["Call", "EmergencyCancel"], []))

    def test_without_private_calls(self):
        self.without(Capability.PRIVATE_CALLS)
        response = self.peer.calls_radio(DISPATCH, PILOT).invite.response
        self.assertEqual((response.status, response.warning), (403, 127))
        self.assertRefused(self.radio.ask("call", 4, to=50), "no private calls")
        self.assertEqual(self.kinds(), [])

    def test_without_voice(self):
        for voiceless in (False, True):
            if voiceless:
                self.without(Capability.VOICE)
            self.delivered.clear()
            leg = self.peer.calls_radio(DISPATCH, PILOT)
            leg.floor(FloorTaken(user=DISPATCH))
            leg.speak([bytes(160)] * 5)
            self.assertEqual(
                [type(event) for event in self.delivered[:2]], [Call] if voiceless else [Call, Talk]
            )
