"""An answer proves delivery of the request that it answers, whenever it comes, and of no other (rule 18)."""

from tests.emergency.test_delivery import OVERDUE, DeliveryCase
from tests.support.world import CHIEF, DISPATCH, FIRE, IWF, MEDIC, OPS


def brief(rows):
    return [(row["unit"], row["delivery"]) for row in rows]


class AnswerTests(DeliveryCase):
    def test_a_member_who_picks_up_after_refusing_the_message_has_it(self):
        self.peer.accepts("MESSAGE", 403)
        self.radio.send("emergency", 4, talkgroup=101, alert=True)
        invites = self.peer.take_all("INVITE")
        for invite in invites:
            self.peer.respond(invite, 180)
        self.advance(3)
        self.assertEqual(self.row()["delivery"], "refused")
        self.peer.pick_up(invites[0])
        self.assertEqual((self.row()["delivery"], self.listed()), ("accepted", ([], 0)))

    def test_so_has_one_who_answers_a_later_call_in_the_same_emergency(self):
        self.peer.accepts("MESSAGE", 403)
        self.peer.accepts("INVITE", 486)
        self.radio.send("emergency", 4, talkgroup=101)
        self.advance(10)
        self.assertEqual(brief(self.status.emergencies()), [(4, "refused")])
        self.peer.takes_calls()
        self.radio.send("talk", 4, talkgroup=101, emergency=True)
        self.assertEqual(brief(self.status.emergencies()), [(4, "accepted")])

    def test_the_caller_is_never_its_own_dispatcher(self):
        self.reload(lambda config: config["groups"][0].update(affiliated=[MEDIC]))
        self.peer.takes_calls()
        self.peer.accepts("MESSAGE")
        self.peer.calls_group(MEDIC, FIRE, emergency=True)
        self.advance(10)
        self.assertHas(self.status.emergencies()[0], reason="no other MCPTT user is affiliated")
        self.crash()
        self.service.wiring.takeover.call_again()
        self.advance(10)
        self.assertEqual(self.status.calls()[0]["participants"], [MEDIC])
        self.assertEqual(self.listed(), ([("emergency", MEDIC)], 1))

    def test_a_controller_that_refuses_a_new_position_may_have_lost_the_alert(self):
        self.raise_alert(lat=1, lon=2)
        self.radio.send("alert", 4, talkgroup=202, lat=2, lon=2)
        self.advance(10)
        self.assertEqual(self.row()["delivery"], "accepted")
        self.peer.respond(self.peer.take("MESSAGE"), 403)
        self.assertHas(self.row(), delivery="refused", overdue=True, told=[])
        self.peer.accepts("MESSAGE")
        self.service.wiring.participating_alerts.send_again("county")
        self.advance(1)
        self.assertHas(self.row(), delivery="accepted", overdue=False)

    def test_an_emergency_is_declared_again_until_a_restarted_peer_takes_it(self):
        self.radio.send("emergency", 4, talkgroup=202)
        self.peer.pick_up().bye()
        self.peer.probe_status = None
        self.advance(100)
        self.peer.accepts("INVITE", 503)
        self.peer.probe_status = 200
        self.advance(12)
        self.assertHas(self.status.emergencies()[0], delivery="pending", overdue=True)
        self.peer.takes_calls()
        self.advance(60)
        self.assertHas(self.status.emergencies()[0], delivery="accepted", overdue=False)

    def test_a_forced_cancellations_repeats_leave_a_later_emergency_alone(self):
        self.peer.takes_calls()
        self.peer.accepts("MESSAGE")
        self.radio.send("emergency", 4, talkgroup=202, alert=True)
        [key] = self.service.wiring.emergency_state.alerts
        self.wait_for(self.service.wiring.operator.cancel_alert("alice", key, True, force=True))
        self.advance(30)
        self.radio.send("emergency", 1, talkgroup=202)
        repeats = self.peer.accepts("MESSAGE")
        self.advance(60)
        self.assertEqual({each.info.get("emergency") for each in repeats}, {None})
        self.assertEqual(self.group(OPS)["in_emergency"], [CHIEF])


class FallbackUserTests(DeliveryCase):
    """Rule 21."""

    def test_each_radios_private_emergency_has_its_own_record(self):
        self.radio.send("call", 7001, to=91, emergency=True)
        first = self.peer.pick_up()
        self.radio.send("call", 7002, to=91, emergency=True)
        self.peer.respond(self.peer.take("INVITE"), 180)
        self.assertEqual(brief(self.status.emergencies()), [(7001, "accepted"), (7002, "pending")])
        first.bye()
        self.advance(OVERDUE)
        self.assertEqual(brief(self.status.undelivered()), [(7002, "pending")])

    def test_each_radio_in_a_groups_emergency_has_a_row(self):
        self.radio.send("emergency", 7001, talkgroup=202, lat=1, lon=1)
        leg = self.peer.pick_up()
        self.radio.send("emergency", 7002, talkgroup=202, lat=2, lon=2)
        rows = self.status.emergencies()
        self.assertEqual([(row["unit"], row["lat"]) for row in rows], [(7001, 1), (7002, 2)])
        self.assertEqual((rows[1]["delivery"], len({row["id"] for row in rows})), ("pending", 2))
        self.peer.pick_up(leg.reinvites[0])
        self.assertEqual(brief(self.status.emergencies()), [(7001, "accepted"), (7002, "accepted")])

    def test_the_answer_to_one_radios_alert_does_not_deliver_anothers(self):
        self.reload(lambda config: config["groups"][0].update(affiliated=[DISPATCH], acknowledge="delivered"))
        self.radio.send("alert", 7001, talkgroup=101)
        first = self.peer.take("MESSAGE")
        self.radio.send("alert", 7002, talkgroup=101)
        self.peer.respond(first)
        self.assertEqual((self.radio.lines, brief(self.status.alerts())[1]), ([], (7002, "pending")))
        self.peer.respond(self.peer.take("MESSAGE"))
        self.assertEqual([line["ok"] for line in self.radio.lines], [True, True])


class SecondAdapterTests(DeliveryCase):
    def configure(self, config):
        config["adapters"]["other"] = {"type": "jsonl", "listen": f"tcp://{IWF}:7001"}
        config["groups"][0]["talkgroups"]["other"] = 1

    def test_all_have_refused_although_a_talkgroup_is_yet_to_be_told(self):
        self.peer.accepts("MESSAGE", 403)
        self.radio.send("alert", 4, talkgroup=101)
        self.assertEqual(self.row()["delivery"], "refused")
        self.peer.accepts("MESSAGE")
        self.radio.send("alert", 4, talkgroup=101)
        self.assertEqual(self.row()["delivery"], "accepted")


class SilentMemberTests(DeliveryCase):
    def configure(self, config):
        config["groups"][0]["affiliated"] = [
            *(f"sip:off{each}@mcptt.example.org" for each in range(50)),
            DISPATCH,
        ]

    def test_they_keep_no_alert_from_a_dispatcher_who_answers(self):
        def answer(message):
            return self.peer.answer(message, 200 if message.info["request_uri"] == DISPATCH else 100)

        self.peer.rules.insert(0, lambda message: message.method == "MESSAGE" and answer(message))
        for unit in range(2000, 2050):
            self.radio.send("alert", unit, talkgroup=101)
        self.advance(0.1)
        self.assertEqual([row["told"] for row in self.status.alerts()], 50 * [[DISPATCH]])


class HealthyPeerTests(DeliveryCase):
    def test_one_members_503_does_not_make_it_unreachable(self):
        def answer(message):
            return self.peer.answer(message, 503 if message.info["request_uri"] == MEDIC else 200)

        self.peer.rules.insert(0, lambda message: message.method == "MESSAGE" and answer(message))
        self.radio.send("alert", 4, talkgroup=101)
        self.advance(200)
        self.assertEqual([each for each in self.history(links=True) if each.event == "link-down"], [])

    def test_nor_does_one_call_that_nobody_answers(self):
        self.peer.accepts("INVITE", 408)
        self.radio.send("talk", 1, talkgroup=202)
        self.advance(3)
        self.assertTrue(self.status.peers()[0]["reachable"])
