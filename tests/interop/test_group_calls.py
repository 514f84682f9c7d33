"""Group calls in both homings, and the re-INVITE branches of TS 24.379 12.1.3.2."""

import base64

from tests.interop.case import WARDEN, ways
from tests.interop.mcptt import (
    asks,
    calls_group,
    calls_radio,
    declines_call,
    hosts_call,
    takes_call,
    takes_confirmation,
    takes_notification,
)
from tests.interop.scenario import header
from tests.support.speech import vowel
from tests.support.world import CAPTAIN, CHIEF, DISPATCH, ENGINE, FIRE, MEDIC, OPS

FIRE_CALL = {"session": "prearranged", "group": FIRE}


class GroupCalls:
    def talk(self, unit, talkgroup):
        self.radio.do("talk", unit, talkgroup=talkgroup)
        for frame in vowel(10):
            self.radio.send("audio", unit, talkgroup=talkgroup, pcm=base64.b64encode(frame).decode())
        self.radio.do("release", unit, talkgroup=talkgroup)
        self.until("it has been played", lambda: self.iwf.get("history?event=talk-ended"))

    def test_group_homed_at_the_peer(self):
        ours = {"target": OPS, "caller": CHIEF}
        joined = hosts_call(OPS, **ours).takes_change(emergency=True, alert=False, **ours)
        self.begin(joined.takes_change(emergency=False, **ours).hangs_up())
        self.talk(1, 202)
        self.radio.do("emergency", 1, talkgroup=202)
        self.assertEqual(self.iwf.calls(), [("MEG 2: in-progress", "MEGC 3: emergency-call-granted")])
        self.radio.do("emergency_cancel", 1, talkgroup=202)
        self.played(joined)
        self.assertFalse(self.iwf.group(OPS)["emergency"])

        theirs = {"target": ENGINE, "caller": DISPATCH, "group": OPS}
        call = calls_radio(session="prearranged", **theirs).changes(emergency=True, alert=False, **theirs)
        self.play(call.changes(emergency=False, **theirs).hangs_up())
        for kind in ("emergency", "emergency_cancel"):
            self.radio.hears(kind, user=DISPATCH, talkgroup=202)
        seen = self.end()
        self.assertTrue(seen["rtp"] and seen["floor"], seen)

    def test_group_homed_here(self):
        """A radio upgrades a user's call, and the user cancels the emergency."""
        radio, user = {"group": FIRE, "caller": ENGINE}, {"group": FIRE, "caller": DISPATCH}
        member = takes_call(MEDIC, caller=DISPATCH, **FIRE_CALL)
        member.takes_change(emergency=True, alert=False, **radio)
        self.begin(member.takes_change(emergency=False, **user).hangs_up())
        caller = calls_group(target=FIRE, caller=DISPATCH).takes_change(emergency=True, alert=False, **radio)
        self.start(caller.changes(emergency=False, target=FIRE, caller=DISPATCH).hangs_up())
        self.reached(member, "ACK")
        self.talk(4, 101)
        self.radio.do("emergency", 4, talkgroup=101)
        self.radio.hears("emergency_cancel", user=DISPATCH, talkgroup=101)
        self.assertFalse(self.iwf.group(FIRE)["emergency"])
        seen = self.end()
        self.assertTrue(seen["rtp"] and seen["floor"], seen)

    def test_alert_refused_by_149_and_info(self):
        """6.3.3.1.18: CAPTAIN may start an emergency call, but may not raise an alert."""
        start = {"caller": CAPTAIN, "emergency": True, "alert": False, **FIRE_CALL}
        members = [takes_call(member, **start).takes_bye() for member in (DISPATCH, MEDIC)]
        self.begin(*members)
        call = calls_group(
            header("Warning", '"149 '), target=FIRE, caller=CAPTAIN, emergency=True, alert=True
        )
        self.play(call.takes_info(emergency=True, alert=False).hangs_up())
        self.radio.hears("emergency", user=CAPTAIN, talkgroup=101, alert=False)
        self.assertEqual((self.iwf.group(FIRE)["emergency"], self.iwf.alerts()), (True, []))
        for member in members:
            self.reached(member, "ACK")
        self.end(by_stopping=members)


class Controller:
    def cancel_during_a_call(self, sender, alert):
        """DISPATCH has joined an emergency call and MEDIC has not. `alert` is what they are told of it."""
        start = {"caller": ENGINE, "emergency": True, "alert": True, **FIRE_CALL}
        news = {"group": FIRE, "caller": sender, "emergency": False, "alert": alert}
        news["originator"] = ENGINE if alert is False else None
        joined = takes_call(DISPATCH, **start).takes_change(**news).hangs_up()
        absent = declines_call(MEDIC, **start)
        warned = takes_notification(MEDIC, group=FIRE, caller=ENGINE, emergency=True, alert=True)
        confirmation = takes_confirmation(sender, alert=alert is None, emergency=False)
        self.begin(joined, absent, warned, takes_notification(MEDIC, **news), confirmation)
        self.radio.do("emergency", 4, talkgroup=101, alert=True)
        self.reached(joined, "ACK")
        self.played(absent, warned)
        self.assertTrue(self.iwf.group(FIRE)["emergency"])
        self.play(asks(target=FIRE, caller=sender, alert=False, emergency=False, originator=ENGINE))
        self.played(joined, confirmation)
        self.assertFalse(self.iwf.group(FIRE)["emergency"])

    def test_row_4_ends_the_emergency_and_keeps_the_alert(self):
        self.cancel_during_a_call(CAPTAIN, None)
        self.assertEqual(self.iwf.alerts(), [(ENGINE, FIRE, "MEA 3: emergency-alert-initiated")])
        self.end()

    def test_row_9_ends_both(self):
        self.cancel_during_a_call(WARDEN, False)
        self.assertEqual(self.iwf.alerts(), [])
        self.end()


globals().update(ways(GroupCalls))
globals().update(ways(Controller, proxied=[True]))
