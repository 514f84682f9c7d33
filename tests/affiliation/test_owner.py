"""Peers' users affiliate to the groups homed here (TS 29.379 9.2.1.3), and radios to any."""

from lxml import etree

from tests.support import wire
from tests.support.agent import Dialog
from tests.support.mcptt import CONTROLLING, FOREVER
from tests.support.world import DISPATCH, ENGINE, FIRE, LOUNGE, MEDIC, NURSE, OPS, WorldCase


def clients(notify):
    return etree.fromstring(notify.parts[wire.PIDF]).xpath("//*[local-name()='affiliation']/@client")


class PublishTests(WorldCase):
    def affiliated(self):
        return NURSE in self.group(FIRE)["affiliated"]

    def test_an_affiliation_is_stored_before_its_200(self):
        self.peer.rules.clear()
        response = self.peer.publishes(NURSE, FIRE, "urn:uuid:1").response
        self.assertEqual(
            (response.status, response["Expires"], bool(response["SIP-ETag"])), (200, FOREVER, True)
        )
        self.crash()
        self.radio.send("alert", 4, talkgroup=101)
        self.assertIn(NURSE, [each.info["request_uri"] for each in self.peer.take_all("MESSAGE")])

    def test_expires_0_or_an_empty_list_deaffiliates(self):
        for leaving in ({"expires": "0"}, {}):
            self.peer.publishes(NURSE, FIRE, "c")
            self.assertEqual(
                (self.peer.publishes(NURSE, FIRE, **leaving).status, self.affiliated()), (200, False)
            )

    def test_a_configured_affiliation_cannot_be_withdrawn(self):
        self.peer.publishes(MEDIC, FIRE, expires="0")
        self.assertIn(MEDIC, self.group(FIRE)["affiliated"])

    def test_refusals(self):
        for expires in ("3600", None):
            response = self.peer.publishes(NURSE, FIRE, "c", expires=expires).response
            self.assertEqual((response.status, response["Min-Expires"]), (423, FOREVER))
        for user, group in (
            (NURSE, LOUNGE),
            (NURSE, OPS),
            (NURSE, "sip:none@lmr.example.org"),
            (ENGINE, FIRE),
        ):
            self.assertEqual(self.peer.publishes(user, group, "c").status, 403)
        self.assertEqual(self.peer.publishes(NURSE, FIRE, document=(wire.PIDF, "<presence")).status, 400)
        self.assertEqual(self.peer.subscribes(NURSE, FIRE, event="conference").status, 489)
        self.assertFalse(self.affiliated())

    def test_a_document_about_something_else_is_ignored(self):
        self.peer.publishes(NURSE, FIRE, "c")
        for document in (wire.pidf(LOUNGE, NURSE), wire.pidf(FIRE, MEDIC)):
            self.assertEqual(self.peer.publishes(NURSE, FIRE, document=document).status, 200)
        self.assertTrue(self.affiliated())

    def test_a_refresh_without_a_document(self):
        headers = [("Event", "presence"), ("Expires", FOREVER), ("SIP-If-Match", "x")]

        def refresh():
            return self.peer.request(
                "PUBLISH", CONTROLLING, [wire.info(request_uri=FIRE, calling_user=NURSE)], headers
            )

        self.assertEqual(refresh().status, 412)
        self.peer.publishes(NURSE, FIRE, "c")
        self.assertEqual((refresh().status, self.affiliated()), (200, True))


class SubscribeTests(WorldCase):
    def setUp(self):
        super().setUp()
        self.notifies = self.peer.accepts("NOTIFY")

    def test_each_change_is_notified_once(self):
        subscribe = self.peer.subscribes(NURSE, FIRE)
        self.assertEqual((subscribe.status, subscribe.response["Expires"]), (200, FOREVER))
        self.peer.publishes(NURSE, FIRE, "a", "b")
        self.peer.publishes(NURSE, FIRE, "b")
        self.peer.publishes(DISPATCH, FIRE, "other")
        self.peer.publishes(NURSE, FIRE, expires="0")
        self.peer.asks(NURSE, FIRE, alert=True)
        self.assertEqual(
            [clients(each) for each in self.notifies], [[], ["a", "b"], ["b"], [], ["urn:uuid:far"]]
        )
        notify = self.notifies[1]
        self.assertEqual(
            (notify["Event"], notify["Subscription-State"]), ("presence", f"active;expires={FOREVER}")
        )
        self.assertRegex(notify.body.decode(), r'expires="2163-.*Z"/>.*p-id>p1<')

    def test_a_fetch_and_an_unsubscription_end_with_a_last_notify(self):
        self.peer.subscribes(NURSE, FIRE, expires="0")
        dialog = Dialog.calling(self.peer.subscribes(NURSE, FIRE))
        dialog.request("SUBSCRIBE", headers=[("Event", "presence"), ("Expires", "0")])
        self.peer.publishes(NURSE, FIRE, "a")
        states = [each["Subscription-State"].partition(";")[0] for each in self.notifies]
        self.assertEqual(
            (states, self.service.wiring.router.endpoint.stack.usages),
            (["terminated", "active", "terminated"], {}),
        )

    def test_the_peer_learns_of_our_restart(self):
        dialog = Dialog.calling(self.peer.subscribes(NURSE, FIRE))
        self.restart()
        self.assertEqual(self.notifies[-1]["Subscription-State"], "terminated;reason=deactivated")
        self.assertEqual(dialog.request("SUBSCRIBE", headers=[("Event", "presence")]).status, 481)

    def test_a_users_subscriptions_are_bounded(self):
        for _ in range(10):
            self.peer.subscribes(NURSE, FIRE)
        self.assertEqual(len(self.service.wiring.router.endpoint.stack.usages), 2)


class LateTests(WorldCase):
    def setUp(self):
        super().setUp()
        self.messages = self.peer.accepts("MESSAGE")

    def told(self, user):
        return [
            (each.info["calling_user"], each.indicators)
            for each in self.messages
            if each.info["request_uri"] == user
        ]

    def test_a_user_gets_the_outstanding_alerts_once(self):
        self.radio.send("alert", 4, talkgroup=101, lat=48, lon=2)
        self.radio.send("alert", 1, talkgroup=101)
        self.radio.send("alert_cancel", 1, talkgroup=101)
        self.peer.publishes(NURSE, FIRE, "a")
        self.peer.publishes(NURSE, FIRE, "a")
        self.assertEqual(self.told(NURSE), [(ENGINE, {"alert": True})])
        self.assertEqual(
            (self.messages[-1].coordinates, self.messages[-1].info["org"]), ((4473924, 93206), "City Fire")
        )

    def test_a_user_is_invited_to_the_running_call_and_released_when_it_leaves(self):
        self.peer.takes_calls()
        self.radio.send("emergency", 4, talkgroup=101)
        self.peer.publishes(NURSE, FIRE, "a")
        leg = self.peer.legs[NURSE]
        self.assertHas(leg.invite.info, emergency=True, calling_user=ENGINE)
        self.peer.publishes(NURSE, FIRE, expires="0")
        self.assertEqual((leg.released, self.told(NURSE)), (True, []))

    def test_a_user_hears_of_an_emergency_that_has_no_call(self):
        self.peer.takes_calls()
        self.radio.send("emergency", 4, talkgroup=101)
        self.restart()
        self.peer.publishes(NURSE, FIRE, "a")
        self.assertEqual(self.told(NURSE), [(ENGINE, {"emergency": True})])

    def test_a_radio_gets_the_alerts_of_others_for_itself_alone(self):
        self.radio.send("alert", 4, talkgroup=101)
        for unit in (4, 1, 1):
            self.assertOk(self.radio.ask("affiliate", unit, talkgroup=101))
        [event] = self.radio.events()
        self.assertHas(event, type="alert", user=ENGINE, unit=4, talkgroup=101, to=1)

    def test_a_radio_that_is_no_member_is_refused(self):
        self.restart(lambda config: config["groups"][0].update(members=[]))
        self.assertRefused(self.radio.ask("affiliate", 4, talkgroup=101), "not a member")
