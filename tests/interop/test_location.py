"""Location requests and periodic reports (TS 24.379 13.2)."""

import yaml

from tests.interop.bodies import LOCATED, MCPTT, POSITION
from tests.interop.case import SippCase
from tests.interop.iwf_process import configuration
from tests.interop.mcptt import OUR_PF, PEER_CF, addressed_to, opens
from tests.interop.scenario import Check, Dialog, header
from tests.support import location, wire
from tests.support.world import DISPATCH, ENGINE, MEDIC


def orders(part, status=200, *checks, asker=DISPATCH):
    parts = [MCPTT.info(caller=asker), wire.recipients(ENGINE), part]
    return opens(Dialog(), "MESSAGE", OUR_PF, MCPTT.headers, parts).answered(status, *checks)


def takes_report(key):
    said = [Check('ReportType="NonEmergency"'), Check("<locTimestamp>2"), *LOCATED[2:]]
    role = [addressed_to(PEER_CF), *MCPTT.from_a_server, *MCPTT.says(target=DISPATCH, caller=ENGINE)]
    return Dialog(key).expect("MESSAGE", *role, *said).reply(200)


class LocationTests(SippCase):
    proxied, transport = True, "tcp"

    def test_a_request_is_answered_and_a_configuration_obeyed(self):
        config = configuration(self.ports, self.host, self.transport)
        config["profiles"]["crew"]["allow"].append("share-location")
        config["profiles"]["control"]["allow"] += ["request-location", "configure-location"]
        config["timers"] = {"t1": 8, "t2": 8, "failover": 30}
        answer, periodic = takes_report('ReportID="r1"'), takes_report("<TriggerId>tick<")
        self.begin(answer, periodic, text=yaml.safe_dump(config))
        self.radio.do("locate", 4, **POSITION)
        self.play(orders(location.request(), 403, header("Warning", '"193 '), asker=MEDIC))
        self.play(orders(location.request()))
        self.played(answer)
        self.play(
            orders(location.configuration(location.every(1) + "<GeographicalAreaChange/>", interval=3600))
        )
        self.played(periodic)
        self.assertEqual(self.iwf.get("radios?unit=4")[0]["reports_to"], [DISPATCH])
        self.end()
