"""A major incident, and a long backlog (rule 26). Work is counted in lines run, and never timed."""

import json
import sys

from tests.emergency.cases import AlertCase
from tests.sip.support import StreamAgent
from tests.support.world import DISPATCH, IWF, MEDIC, PEER, Radios


def members(count, first=0):
    return [f"sip:m{number}@mcptt.example.org" for number in range(first, first + count)]


def lines_run(work):
    """Of the service's own code."""
    count = 0

    def trace(frame, event, argument):
        nonlocal count
        count += event == "line"
        return trace if "/iwf/" in frame.f_code.co_filename else None

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(earlier)
    return count


class StormCase(AlertCase):
    def affiliate(self, users):
        self.reload(lambda config: config["groups"][0].update(affiliated=users))

    def press(self, kind, units, talkgroup=101, **fields):
        for unit in units:
            self.radio.sendLine(
                json.dumps({"type": kind, "unit": unit, "talkgroup": talkgroup, **fields}).encode()
            )
        self.advance()

    def assertLinear(self, small, large, factor):
        self.assertLess(large / small, 1.3 * factor)


class CostTests(StormCase):
    def test_many_radios_in_emergency_and_the_start_after_them(self):
        self.affiliate(members(3))
        costs = []
        for units in (range(2000, 2020), range(2020, 2100)):
            storm = lines_run(lambda units=units: self.press("emergency", units, alert=True))
            self.assertEqual([line["ok"] for line in self.radio.events("result")], [True] * len(units))
            costs.append((storm, lines_run(self.crash)))
        self.assertLinear(costs[0][0], costs[1][0], 4)
        self.assertLinear(costs[0][1], costs[1][1], 5)

    def test_a_reload_that_removes_members_who_are_owed(self):
        costs = []
        for unit, count in ((4, 100), (1, 500)):
            self.affiliate(members(count))
            self.press("alert", [unit])
            costs.append(lines_run(lambda: self.affiliate([])))
            self.assertEqual(len(self.service.wiring.outbox), 0)
            self.radio.send("alert_cancel", unit, talkgroup=101)
        self.assertLinear(*costs, 5)


class BacklogTests(StormCase):
    def open_requests(self):
        return len(self.service.wiring.router.endpoint.clients.table)

    def test_a_new_alert_goes_ahead_of_those_that_late_members_catch_up_on(self):
        sent = self.peer.accepts("MESSAGE")
        self.press("alert", range(2000, 2010))
        self.radio.sendLine(json.dumps({"type": "alert", "unit": 4, "talkgroup": 101}).encode())
        self.radio.transport.other.pauseProducing()
        self.peer.rules.insert(0, lambda request: self.radio.transport.other.resumeProducing())
        sent.clear()
        self.affiliate([DISPATCH, MEDIC, *members(50)])
        places = [place for place, each in enumerate(sent) if "engine" in each.info["calling_user"]]
        self.assertEqual((len(sent), len(places)), (552, 52))
        self.assertLess(places[-1], 200)

    def test_a_silent_peer_has_a_bounded_number_of_requests_open_and_gets_them_all_later(self):
        self.affiliate(members(150))
        self.press("alert", range(2000, 2010))
        for _ in range(4):
            self.assertLessEqual(self.open_requests(), 1030)
            self.advance(2)
        self.network.heal()
        sent = self.peer.accepts("MESSAGE")
        self.press("alert", [4])
        self.assertEqual(len([each for each in sent if "engine" in each.info["calling_user"]]), 150)
        for request in self.peer.take_all("MESSAGE"):
            self.peer.answer(request)
        self.advance(1)
        self.assertEqual(len(self.service.wiring.outbox), 0)

    def test_a_peer_that_reads_slowly_keeps_its_connection(self):
        def over_tcp(config):
            config["peers"]["county"]["next_hop"] = [f"tcp://{PEER}:5062"]
            config["limits"] = {"unsent": 65536}
            config["groups"][0]["affiliated"] = members(300)

        far = StreamAgent(self.network, PEER, 5062, (IWF, 5060))
        far.rules.append(far.answer)
        self.restart(over_tcp)
        self.press("alert", [1])
        [stream] = far.streams
        stream.transport.pauseProducing()
        self.press("alert", [4])
        self.advance(10)
        stream.transport.resumeProducing()
        self.advance(1)
        self.assertEqual((far.streams, len(self.service.wiring.outbox)), ([stream], 0))

    def test_alerts_are_sent_again_a_bounded_number_at_a_time(self):
        self.press("alert", range(2000, 2200), talkgroup=202)
        self.crash()
        self.assertLessEqual(self.open_requests(), 130)
        self.peer.accepts("MESSAGE")
        for request in self.peer.take_all("MESSAGE"):
            self.peer.answer(request)
        self.advance()
        self.assertEqual({row["delivery"] for row in self.status.alerts()}, {"accepted"})


class RadioLinkTests(StormCase):
    def configure(self, config):
        config["adapters"]["radio"]["limits"] = {"unread": 16384}

    def setUp(self):
        super().setUp()
        self.peer.accepts("MESSAGE")
        for number in range(12):
            self.peer.asks(members(1, number)[0], "sip:fire@lmr.example.org", alert=True)
        self.radio.lines.clear()

    def test_a_client_that_affiliates_many_radios_at_once_hears_every_alert(self):
        self.press("affiliate", range(2000, 2060))
        self.assertEqual((len(self.radio.events("alert")), len(self.service.wiring.outbox)), (720, 0))

    def test_what_a_client_has_not_taken_is_not_delivered_and_goes_to_the_next(self):
        self.radio.transport.pauseProducing()
        self.press("affiliate", range(2000, 2060))
        self.advance(3)
        self.assertEqual((self.status.adapters()[0]["up"], len(self.service.wiring.outbox)), (True, 720))
        self.radio.transport.abortConnection()
        self.advance()
        self.assertEqual(len(Radios(self.network, 7000).events("alert")), 720)
