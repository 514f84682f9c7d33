"""Private calls that a radio system signals: they ring, are answered, or are refused with a reason."""

from twisted.internet.defer import Deferred

from iwf.adapter import Answer, Call, Emergency, Hangup, Refusal, Ringing, Supports
from tests.monitor.case import MonitorCase
from tests.private.cases import URGENT
from tests.support.trunk import LADDER, SUID, TrunkAdapter, WithTrunk
from tests.support.world import DISPATCH, ENGINE

RADIO = {"unit": SUID, "to": 91}
FOR_HELP = {"emergency": True, "alert": True, "headers": [("Resource-Priority", URGENT)]}


class SetUpCase(WithTrunk, MonitorCase):
    def peer_calls(self, **options):
        return self.peer.calls_radio(DISPATCH, LADDER, **options)

    def statuses(self, leg):
        return list(dict.fromkeys(each.status for each in leg.invite.responses if each.status > 100))


class TowardsTheRadioTests(SetUpCase):
    def test_the_caller_hears_ringing_and_an_answer_only_when_the_radio_system_says_so(self):
        leg = self.peer_calls()
        self.assertEqual((self.told_kinds(), self.statuses(leg)), ([Call], []))
        self.submit(Ringing(**RADIO))
        self.assertEqual(self.statuses(leg), [180])
        self.submit(Answer(**RADIO))
        self.assertEqual(self.statuses(leg), [180, 200])
        leg.confirm().bye()
        self.assertEqual([(type(each), each.refusal) for each in self.told()], [(Hangup, None)])

    def test_each_refusal_has_its_status_and_warning(self):
        for refusal, expected in {
            Refusal.BUSY: (486, None),
            Refusal.DECLINED: (480, 110),
            None: (480, 110),
            Refusal.FORBIDDEN: (403, 127),
            Refusal.UNKNOWN: (404, 141),
            Refusal.UNREACHABLE: (480, None),
        }.items():
            leg = self.peer_calls()
            self.submit(Hangup(**RADIO, refusal=refusal))
            response = leg.confirm().invite.response
            self.assertEqual((response.status, response.warning), expected, refusal)
            self.assertEqual((self.told_kinds(), self.calls()), ([Call], []))

    def test_a_call_that_the_radio_system_never_answers_is_ended_on_both_sides(self):
        leg = self.peer_calls()
        self.advance(self.service.config.timers.ring + 0.1)
        self.assertEqual((leg.confirm().invite.status, self.told_kinds()), (480, [Call, Hangup]))

    def test_a_caller_who_gives_up_stops_the_ringing(self):
        leg = self.peer_calls()
        self.submit(Ringing(**RADIO))
        leg.invite.sibling("CANCEL")
        self.assertEqual((leg.confirm().invite.status, self.told_kinds()), (487, [Call, Hangup]))
        self.assertFalse(self.submit(Answer(**RADIO))[0].ok)

    def test_the_ladder_shows_the_ringing_and_the_refusal(self):
        leg = self.peer_calls()
        [call] = self.status.calls()
        self.submit(Ringing(**RADIO))
        self.submit(Hangup(**RADIO, refusal=Refusal.BUSY))
        leg.confirm()
        story = self.story(call=call["id"], user=DISPATCH, to=LADDER)
        self.assertEqual(
            [line for line in story if "ringing" in line or "hangup" in line],
            [f"< ringing: unit {SUID} → unit 91", f"< hangup busy: unit {SUID} → unit 91", "> hangup ok"],
        )


class FromTheRadioTests(SetUpCase):
    def test_the_radio_is_told_of_the_ringing_and_then_of_the_answer(self):
        results = self.submit(Call(**RADIO, manual=True))
        invite = self.peer.take("INVITE")
        self.peer.respond(invite, 180)
        [ringing] = self.told()
        self.assertEqual((type(ringing), ringing.unit, ringing.to, results), (Ringing, 91, SUID, []))
        self.peer.pick_up(invite)
        self.assertTrue(results[0].ok)

    def test_each_status_or_warning_has_its_refusal(self):
        for status, warning, refusal in (
            (486, None, Refusal.BUSY),
            (600, None, Refusal.BUSY),
            (603, None, Refusal.DECLINED),
            (480, 110, Refusal.DECLINED),
            (403, None, Refusal.FORBIDDEN),
            (403, 127, Refusal.FORBIDDEN),
            (403, 143, Refusal.FORBIDDEN),
            (404, None, Refusal.UNKNOWN),
            (404, 141, Refusal.UNKNOWN),
            (480, None, Refusal.UNREACHABLE),
            (408, None, Refusal.UNREACHABLE),
            (488, None, None),
        ):
            results = self.submit(Call(**RADIO))
            headers = [("Warning", f'399 far "{warning} text"')] if warning else []
            self.peer.respond(self.peer.take("INVITE"), status, headers=headers)
            self.assertEqual((results[0].ok, results[0].refusal), (False, refusal), (status, warning))
            self.assertIn(str(status), results[0].reason)
        self.assertEqual(self.told(), [])

    def test_so_do_our_own_refusals(self):
        refusals = [self.submit(Call(unit=SUID, to=to))[0].refusal for to in (555, SUID)]
        self.assertEqual(refusals, [Refusal.UNKNOWN, Refusal.BUSY])

    def test_a_refusal_crosses_from_one_radio_system_to_another(self):
        def change(config):
            config["adapters"]["second"] = {"type": "trunk"}
            config["users"][0]["adapter"] = "second"

        self.reload(change)
        second = self.service.wiring.links["second"]
        for refusal in Refusal:
            results = self.submit(Call(unit=SUID, to=4))
            second.submit(Ringing(unit=4, to=SUID))
            second.submit(Hangup(unit=4, to=SUID, refusal=refusal))
            self.assertEqual([(type(each), each.user) for each in self.told()], [(Ringing, ENGINE)])
            self.assertEqual(results[0].refusal, refusal)


class EmergencyTests(SetUpCase):
    def deliveries(self):
        return [
            [row["delivery"] for row in rows] for rows in (self.status.emergencies(), self.status.alerts())
        ]

    def test_it_is_delivered_once_the_radio_rings_and_its_alert_never_is(self):
        leg = self.peer_calls(**FOR_HELP)
        self.assertEqual((self.told_kinds(), self.deliveries()), ([Call], [["pending"], ["pending"]]))
        self.submit(Ringing(**RADIO))
        self.assertEqual(self.deliveries(), [["accepted"], ["not-carried"]])
        self.submit(Answer(**RADIO))
        leg.confirm()
        self.assertEqual(
            (self.deliveries(), self.status.alerts()[0]["told"]), ([["accepted"], ["not-carried"]], [])
        )

    def test_one_that_is_refused_is_listed(self):
        leg = self.peer_calls(**FOR_HELP)
        self.submit(Hangup(**RADIO, refusal=Refusal.UNREACHABLE))
        leg.confirm()
        [row] = self.status.undelivered()
        self.assertHas(row, kind="turned-away", user=DISPATCH, reason="the radio system cannot be reached")
        self.assertEqual(self.notes("help-delivered"), [])

    def upgrade(self, leg, is_taken):
        taken = Deferred()
        self.trunk.takes = lambda event: taken
        exchange = leg.reinvite(**FOR_HELP)
        self.assertEqual((exchange.status, self.deliveries()[0]), (None, ["pending"]))
        self.assertIsInstance(self.trunk.asked_about[-1], Emergency)
        taken.callback(is_taken)
        self.advance()
        leg.dialog.acknowledge(exchange)
        return exchange.status

    def test_an_upgrade_succeeds_only_once_the_radio_system_has_it(self):
        leg = self.peer_calls()
        self.submit(Answer(**RADIO))
        self.assertEqual((self.upgrade(leg.confirm(), False), self.deliveries()), (480, [[], []]))
        self.assertEqual((self.upgrade(leg, True), self.deliveries()), (200, [["accepted"], ["not-carried"]]))

    def test_also_where_calls_are_not_signalled(self):
        class Unsignalled(TrunkAdapter):
            supports = Supports(emergency_calls=True)

        self.plugins = {**self.plugins, "trunk": Unsignalled}
        self.restart()
        self.assertEqual(self.upgrade(self.peer_calls(), False), 480)
