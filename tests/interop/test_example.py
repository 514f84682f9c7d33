"""The published example configuration, unchanged, and the exchange that the interface description shows."""

import yaml

from tests.interop.case import SippCase
from tests.interop.mcptt import asks, takes_call, takes_confirmation, takes_notification, takes_request
from tests.interop.scenario import Check
from tests.support.shared import shared
from tests.support.world import DISPATCH, FIRE, MEDIC, OPS

ENGINE_4 = "sip:engine4@lmr.example.org"


class Example(SippCase):
    def test_documented_exchange(self):
        place = [Check("<latitude[^>]*><threebytes>3625528<"), Check("<longitude[^>]*><threebytes>13187054<")]
        alert = takes_request(*place, target=OPS, caller=ENGINE_4, alert=True)
        call = takes_call(DISPATCH, session="private", caller=ENGINE_4, emergency=True, alert=True)
        call.takes_change(caller=ENGINE_4, emergency=False, alert=False).takes_bye()
        notified = takes_notification(DISPATCH, group=FIRE, caller=MEDIC, alert=True)
        dialogs = alert, call, notified, takes_confirmation(MEDIC, alert=True)
        config = yaml.safe_load(shared("example.yaml", "the reference configuration at work").read_text())
        # SIPp fails on a request that its scenario does not have.
        config["peers"]["county"]["probe_interval"] = 0
        self.begin(*dialogs, text=yaml.safe_dump(config))

        self.radio.do("alert", 1004, talkgroup=202, lat=38.8977, lon=-77.0365)
        self.radio.do("call", 1004, to=9001, emergency=True, alert=True)
        self.radio.do("emergency_cancel", 1004, to=9001, alert=True)
        self.play(asks(target=FIRE, caller=MEDIC, alert=True))
        self.radio.hears("alert", unit=9002, user=MEDIC, talkgroup=101, org="County EMS")
        self.assertEqual([alert[:2] for alert in self.iwf.alerts()], [(ENGINE_4, OPS), (MEDIC, FIRE)])
        self.end(by_stopping=[call])
