"""The ladder of one alert has all that came of it, and nothing of any other."""

from iwf.model.floor import FloorRequest
from tests.monitor.case import MonitorCase
from tests.support.world import CADET, CHIEF, DISPATCH, DRONE, ENGINE, FIRE, MEDIC, OPS

RAISED = [
    "< alert: unit 4 → TG 202",
    "= MEA 2: emergency-alert-confirm-pending",
    "> MESSAGE alert",
    "< 200 Status",
    "= MEA 3: emergency-alert-initiated",
    "> alert ok",
]
CONFIRMED = ["< MESSAGE confirmation alert", "> 200 OK"]


class GroupAtThePeerTests(MonitorCase):
    def request(self, kind, unit, talkgroup=202, **fields):
        self.radio.send(kind, unit, talkgroup=talkgroup, **fields)
        request = self.peer.take("MESSAGE")
        self.peer.respond(request)
        return request

    def cancel(self, unit, **fields):
        self.peer.confirms(self.request("alert_cancel", unit, **fields), alert=False)

    def test_an_alert_from_the_button_to_its_confirmation(self):
        self.peer.confirms(self.request("alert", 4), alert=True)
        self.assertEqual(self.story(user=ENGINE, group=OPS), RAISED + CONFIRMED)

    def test_lanes_and_steps(self):
        request = self.request("alert", 4, lat=38.5, lon=-77.25)
        ladder = self.ladder(user=ENGINE, group=OPS)
        self.assertEqual(
            ladder["lanes"],
            [
                {"id": "radio:radio", "label": "radio", "kind": "radio"},
                {"id": "iwf", "label": "IWF", "kind": "iwf"},
                {"id": "peer:county", "label": "county", "kind": "peer"},
            ],
        )
        self.assertTrue(ladder["complete"])
        button, state, message = ladder["steps"][:3]
        self.assertHas(button, at="2027-01-15T08:00:00.000Z", kind="radio", to="iwf")
        self.assertIn("position: lat 38.5, lon -77.25", button["detail"])
        self.assertHas(state, kind="state", to="iwf")
        self.assertHas(message, kind="sip", to="peer:county")
        [sent] = [each.data for each in self.network.sent if each.data.startswith(b"MESSAGE")]
        self.assertEqual(message["detail"], sent.decode().replace("\r\n", "\n"))
        self.assertIn(request.call_id, ladder["steps"][3]["detail"])

    def test_other_users_alerts_are_left_out(self):
        other, own = self.request("alert", 7), self.request("alert", 4)
        self.peer.confirms(other, alert=True)
        self.peer.confirms(own, alert=True)
        self.peer.notifies(ENGINE, OPS, MEDIC, alert=True)
        self.cancel(4, originator=7)
        self.assertEqual(self.story(user=ENGINE, group=OPS), RAISED + CONFIRMED)

    def test_the_same_user_in_another_group_is_left_out(self):
        other, own = self.request("alert", 4, 303), self.request("alert", 4)
        self.peer.confirms(other, alert=True, service="mcvideo")
        self.assertEqual(self.story(user=ENGINE, group=OPS), RAISED)
        self.peer.confirms(own, alert=True)
        self.assertEqual(self.story(user=ENGINE, group=OPS), RAISED + CONFIRMED)
        self.assertEqual(self.story(user=ENGINE, group=DRONE)[-2:], CONFIRMED)

    def test_a_cancellation_by_another_with_its_confirmation(self):
        self.request("alert", 4)
        self.cancel(1, originator=4)
        self.assertEqual(
            self.story(user=ENGINE, group=OPS)[len(RAISED) :],
            [
                "< alert_cancel: unit 1 → TG 202",
                "> MESSAGE alert=false of engine (chief)",
                "< 200 Status (chief)",
                "< MESSAGE confirmation alert=false (chief)",
                "= MEA 1: no-alert by chief",
                "> alert_cancel ok",
                "> 200 OK (chief)",
            ],
        )

    def test_since_picks_one_of_a_users_alerts(self):
        starts = []
        for _ in range(3):
            starts.append(self.network.seconds())
            self.peer.confirms(self.request("alert", 4), alert=True)
            self.cancel(4)
            self.advance(0.01)
        stories = [self.story(user=ENGINE, group=OPS, since=since) for since in (*starts, 0)]
        self.assertEqual(stories, [stories[0]] * 4)
        self.assertEqual(stories[0][:9], [*RAISED, *CONFIRMED, "< alert_cancel: unit 4 → TG 202"])
        self.assertEqual(len(stories[0]), 16)
        times = [self.ladder(user=ENGINE, group=OPS, since=since)["steps"][0]["at"] for since in (*starts, 0)]
        self.assertEqual(times, [*sorted(set(times)), times[2]])

    def test_until_ends_it(self):
        self.request("alert", 4)
        moment = self.network.seconds() + 1
        self.advance(2)
        self.cancel(4)
        self.assertEqual(self.story(user=ENGINE, group=OPS, until=moment), RAISED)

    def test_retransmissions_are_marked_and_a_refusal_says_why(self):
        self.radio.send("alert", 4, talkgroup=202)
        self.advance(0.6)
        self.peer.respond(self.peer.take("MESSAGE"), 403)
        story = self.story(user=ENGINE, group=OPS)
        self.assertEqual(story[2:5], ["> MESSAGE alert", "> MESSAGE alert [retransmission]", "< 403 Status"])
        self.assertRegex(story[5], "= MEA 1: no-alert: .*403")
        self.assertEqual(story[6], "= help overdue: 403 Status")
        self.assertRegex(story[7], "> alert refused: .*403")

    def test_an_alarm_that_was_turned_away(self):
        self.request("alert", 7)
        self.advance(5)
        since = self.network.seconds()
        self.radio.send("alert", 4, talkgroup=999)
        reason = "talkgroup 999 is not mapped to a group"
        self.assertEqual(
            self.story(user=ENGINE, since=since),
            ["< alert: unit 4 → TG 999", f"= alarm turned away: {reason}", f"> alert refused: {reason}"],
        )

    def test_a_subject_that_nothing_is_known_of(self):
        self.request("alert", 4)
        for subject in ({"user": CADET, "group": OPS}, {"call": "gone", "group": OPS}, {"group": FIRE}):
            self.assertEqual(self.story(**subject), [])


class GroupAtHomeTests(MonitorCase):
    def setUp(self):
        super().setUp()
        self.peer.accepts("MESSAGE")

    def test_an_mcptt_users_alert_with_what_members_are_told(self):
        self.peer.asks(MEDIC, FIRE, alert=True)
        self.radio.send("alert", 4, talkgroup=101)
        self.peer.asks(DISPATCH, FIRE, alert=False, originated_by=ENGINE)
        self.assertCountEqual(
            self.story(user=MEDIC, group=FIRE),
            [
                "< MESSAGE alert (medic)",
                "= MEA 3: emergency-alert-initiated",
                "> MESSAGE alert (dispatch)",
                "< 200 Status (dispatch)",
                "> alert: unit 92 → TG 101",
                "> 200 OK (medic)",
                "> MESSAGE confirmation alert (medic)",
                "< 200 Status (medic)",
            ],
        )
        story = self.story(user=ENGINE, group=FIRE)
        self.assertIn("< MESSAGE alert=false of engine (dispatch)", story)
        self.assertIn("> MESSAGE confirmation alert=false (dispatch)", story)
        self.assertIn("> alert_cancel: unit 91 → TG 101", story)

    def test_an_alert_that_comes_with_a_call_brings_the_dialogs(self):
        self.peer.takes_calls()
        self.radio.send("emergency", 4, talkgroup=101, alert=True)
        dispatch, medic = self.peer.legs[DISPATCH], self.peer.legs[MEDIC]
        medic.reinvite(emergency=True, alert=True)
        dispatch.floor(FloorRequest())
        dispatch.reinvite(emergency=False, alert=False, originated_by=ENGINE)
        self.advance(1)
        dispatch.bye()
        story = self.story(user=ENGINE, group=FIRE)
        for line in (
            "< emergency alert: unit 4 → TG 101",
            "> INVITE emergency alert (dispatch)",
            "> ACK (dispatch)",
            "< Floor Request (dispatch)",
            "< re-INVITE emergency=false alert=false of engine (dispatch)",
            "= MEA 1: no-alert by dispatch",
            "< BYE (dispatch)",
        ):
            self.assertIn(line, story)
        self.assertEqual([line for line in story if "re-INVITE emergency alert" in line], [])

    def test_a_re_invite_that_names_nobody_is_known_by_its_leg(self):
        _, medic = self.call_with_both()
        self.advance(5)
        medic.reinvite(emergency=True, alert=True)
        story = self.story(user=MEDIC, group=FIRE)
        self.assertEqual(story[0], "< re-INVITE emergency alert (medic)")
        self.assertIn("> re-INVITE emergency alert (dispatch)", story)

    def test_the_group_has_everyones(self):
        self.radio.send("alert", 4, talkgroup=101)
        self.radio.send("alert", 1, talkgroup=101)
        self.radio.send("alert", 7, talkgroup=202)
        story = self.story(group=FIRE)
        self.assertEqual(
            [line for line in story if "MEA 3" in line],
            [
                f"= MEA 3: emergency-alert-initiated ({user[4:].partition('@')[0]})"
                for user in (ENGINE, CHIEF)
            ],
        )
        self.assertEqual(story.count("> MESSAGE alert (dispatch)"), 2)
        self.assertNotIn("cadet", str(story))


class PrivateTests(MonitorCase):
    def test_an_emergency_call_with_its_alert(self):
        self.radio.send("call", 1, to=92, emergency=True, alert=True)
        self.peer.pick_up()
        self.radio.send("call", 4, to=91, emergency=True, alert=True)
        leg = self.peer.pick_up()
        self.radio.send("emergency_cancel", 4, to=91, alert=True)
        leg.accept(self.peer.take("INVITE"))
        self.radio.send("hangup", 4)
        story = self.story(user=ENGINE, to=DISPATCH)
        self.assertEqual(
            [line for line in story if not line.startswith("= call")],
            [
                "< call emergency alert: unit 4 → unit 91",
                "= MPEA 2: emergency-alert-confirm-pending",
                "> INVITE emergency alert",
                "< 200 Status",
                "> ACK",
                "> Floor Idle",
                "= MPEA 3: emergency-alert-initiated",
                "> call ok",
                "< emergency_cancel alert: unit 4 → unit 91",
                "= MPEA 4: emergency-alert-cancel-pending",
                "> re-INVITE emergency=false alert=false",
                "< 200 Status",
                "> ACK",
                "= MPEA 1: no-alert",
                "> emergency_cancel ok",
                "< hangup: unit 4",
                "> BYE",
                "> hangup ok",
                "< 200 Status",
            ],
        )
