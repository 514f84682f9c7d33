"""What a node does with what another has left: dead dialogs, emergencies without a call, unstored alerts."""

import shutil

from iwf.calls.takeover import CALLS_FOR_HELP
from iwf.store.sqlite_file import reading
from tests.group.case import EMERGENCY, GroupCase
from tests.support.world import DISPATCH, ENGINE, FIRE, LOUNGE, MEDIC, OPS


class StaleDialogTests(GroupCase):
    def test_they_are_ended_after_a_crash_and_only_once(self):
        ours = self.call_with_both()
        theirs = self.peer.calls_radio(DISPATCH, ENGINE)
        self.advance(1)
        self.crash()
        self.advance()
        self.assertEqual([leg.released for leg in (*ours, theirs)], [True] * 3)
        sent = len(self.network.sent)
        self.crash()
        self.advance(1)
        self.assertEqual([each for each in self.network.sent[sent:] if each.data.startswith(b"BYE")], [])

    def test_one_that_ended_is_forgotten(self):
        self.call_with_both()
        self.advance(1)
        self.stop()
        with reading(self.folder / "iwf.db") as file:
            self.assertNotIn("dialog", {row.kind for row in file.rows()})


class CallAgainTests(GroupCase):
    def take_over(self):
        self.crash()
        self.advance()
        self.peer.legs.clear()
        self.service.wiring.takeover.call_again()
        self.advance()
        return {name: leg.invite for name, leg in self.peer.legs.items()}

    def test_members_are_invited_to_an_emergency_call(self):
        self.peer.takes_calls()
        for talkgroup in (101, 102):
            self.assertOk(self.radio.ask("emergency", 4, talkgroup=talkgroup))
        invites = self.take_over()
        self.assertEqual(set(invites), {DISPATCH, MEDIC})
        self.assertHas(invites[MEDIC].info, calling_user=ENGINE, emergency=True)
        self.assertEqual(invites[MEDIC]["Resource-Priority"], EMERGENCY)
        self.assertEqual({row["group"] for row in self.status.calls()}, {FIRE, LOUNGE})

    def test_our_radio_calls_a_peers_group_again(self):
        self.peer.takes_calls()
        self.assertOk(self.radio.ask("emergency", 4, talkgroup=202))
        self.assertHas(self.take_over()[OPS].info, calling_user=ENGINE, emergency=True)

    def test_anothers_emergency_at_a_peer_is_joined_and_not_declared(self):
        self.peer.takes_calls()
        self.assertOk(self.radio.ask("affiliate", 4, talkgroup=202))
        self.peer.notifies(ENGINE, OPS, MEDIC, emergency=True)
        self.assertHas(self.take_over()[OPS].info, calling_user=ENGINE, emergency=None)

    def test_ordinary_calls_are_not(self):
        self.call_with_both()
        self.assertEqual(self.take_over(), {})


class AdoptionTests(GroupCase):
    def setUp(self):
        super().setUp()
        self.sent = self.peer.accepts("MESSAGE")
        self.peer.takes_calls()

    def adopt(self, meanwhile=lambda: None):
        """A node with a state of its own gets what this one has."""
        self.stop()
        with reading(self.folder / "iwf.db") as file:
            rows = [row for row in file.rows() if row.kind in CALLS_FOR_HELP]
        shutil.rmtree(self.folder)
        self.folder.mkdir()
        self.start()
        meanwhile()
        self.sent.clear()
        self.radio.lines.clear()
        self.peer.legs.clear()
        self.service.wiring.takeover.adopt(rows)
        self.advance()

    def test_every_kind_of_alert_is_raised_and_passed_on(self):
        self.radio.send("alert", 4, talkgroup=101, lat=1.5, lon=2.5)
        self.radio.send("alert", 4, talkgroup=202)
        self.radio.send("alert", 4, talkgroup=999)
        self.radio.send("call", 4, to=91, emergency=True, alert=True)
        self.peer.asks(MEDIC, FIRE, alert=True)
        self.peer.notifies(ENGINE, OPS, MEDIC, alert=True)
        before = self.alerts()
        self.adopt()
        self.assertEqual((self.alerts(), len(before), self.status.alerts()[0]["lat"]), (before, 5, 1.5))
        self.assertEqual(
            sorted((each.info["calling_user"], each.info["request_uri"]) for each in self.sent),
            [(ENGINE, DISPATCH), (ENGINE, MEDIC), (ENGINE, OPS), (MEDIC, DISPATCH)],
        )
        heard = [(event["user"], event["talkgroup"]) for event in self.radio.events("alert")]
        self.assertEqual(heard, [(MEDIC, 101), (MEDIC, 202)])
        self.assertEqual([row["talkgroup"] for row in self.status.undelivered()], [999])

    def test_an_emergency_gets_its_call(self):
        self.assertOk(self.radio.ask("emergency", 4, talkgroup=101))
        self.adopt()
        self.assertEqual(self.group(FIRE)["in_emergency"], [ENGINE])
        self.assertEqual(set(self.peer.legs), {DISPATCH, MEDIC})

    def test_nothing_is_cleared_and_what_is_known_is_not_repeated(self):
        def meanwhile():
            self.assertOk(self.radio.ask("emergency", 4, talkgroup=101, alert=True))

        self.assertOk(self.radio.ask("emergency", 1, talkgroup=101))
        self.assertOk(self.radio.ask("emergency_cancel", 1, talkgroup=101))
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.adopt(meanwhile)
        self.assertEqual((self.group(FIRE)["emergency"], len(self.alerts()), self.sent), (True, 1, []))


class WakingTests(GroupCase):
    def freeze(self, seconds):
        """The cluster's word is what a lease would give; the clock leaps as it does for a frozen process."""
        self.cluster = self.service.store._engine.cluster
        self.cluster.renew(0)
        now = self.reactor.seconds
        self.patch(self.reactor, "seconds", lambda: now() + seconds)

    def test_nothing_leaves_until_the_lease_is_known_to_hold(self):
        sent = self.peer.accepts("MESSAGE")
        self.freeze(10)
        self.radio.send("alert", 4, talkgroup=202)
        self.advance(0.3)
        self.assertEqual(sent, [])
        self.cluster.renew(float("inf"))
        self.advance(0.05)
        self.assertEqual(len(sent), 1)

    def test_without_word_from_the_database_it_relays_again(self):
        sent = self.peer.accepts("MESSAGE")
        self.freeze(10)
        self.radio.send("alert", 4, talkgroup=202)
        self.advance(2.1)
        self.assertEqual(len(sent), 1)

    def test_an_outage_alone_holds_nothing_up(self):
        sent = self.peer.accepts("MESSAGE")
        self.freeze(0)
        self.radio.send("alert", 4, talkgroup=202)
        self.assertEqual(len(sent), 1)
