"""The talker's position (TS 23.283 10.11), and position feeds."""

from iwf.model.floor import FloorRelease, FloorRequest, FloorTaken
from iwf.model.identity import Radio
from iwf.model.signals import Position
from tests.location.case import LocationCase
from tests.support import location, wire
from tests.support.location import PARIS, PARIS_CODES
from tests.support.mcptt import PARTICIPATING
from tests.support.shared import shared
from tests.support.world import DISPATCH, FIRE, IWF, MEDIC, Radios

THERE = Position(48.000003, 1.999995)
IN_DEGREES = location.body(
    '<Report ReportType="NonEmergency"><CurrentLocation><PointCoordinate><longitude>-121.5</longitude>'
    "<latitude>38.5</latitude></PointCoordinate></CurrentLocation></Report>"
)


class TalkerTests(LocationCase):
    def shown_by(self, unit):
        """The position that the dispatcher gets with a burst of this radio."""
        self.assertOk(self.radio.ask("talk", unit, talkgroup=101))
        self.radio.send("release", unit, talkgroup=101)
        self.advance(1)
        return self.peer.legs[DISPATCH].floor_messages(FloorTaken)[-1].location

    def test_the_listeners_get_a_recent_position_if_the_profile_and_the_dialect_allow(self):
        self.peer.takes_calls()
        self.locate()
        self.locate(1)
        self.assertEqual((self.shown_by(4), self.shown_by(1), self.shown_by(2000)), (THERE, None, None))
        self.reload(lambda config: config["peers"]["county"].update(dialect={"like": "mcop"}))
        self.assertIsNone(self.shown_by(4))

    def test_an_old_position_is_not_given(self):
        self.restart(lambda config: config.update(timers={"position": 5}))
        self.peer.takes_calls()
        self.locate()
        self.advance(6)
        self.assertIsNone(self.shown_by(4))

    def test_a_peers_floor_gets_it_in_the_invite_and_in_each_first_floor_request(self):
        self.peer.takes_calls(floor_control="mc_granted;mc_implicit_request")
        self.assertOk(self.radio.ask("talk", 4, talkgroup=202, **PARIS))
        [leg] = self.peer.legs.values()
        self.assertHas(location.report(leg.invite), ReportType="NonEmergency", codes=PARIS_CODES)
        self.radio.send("release", 4, talkgroup=202)
        self.advance(4)
        self.radio.send("talk", 4, talkgroup=202)
        self.advance(1.5)
        self.assertEqual([each.location for each in leg.floor_messages(FloorRequest)], [THERE, None])

    def test_a_peers_floor_gets_none_of_a_radio_that_does_not_share(self):
        self.radio.send("talk", 1, talkgroup=202, **PARIS)
        self.assertNotIn(location.TYPE, self.peer.take("INVITE").parts)

    def test_radios_get_the_position_that_a_peers_floor_gives(self):
        leg = self.peer.invites("sip:engine@lmr.example.org", "sip:ops@mcptt.example.org", MEDIC)
        leg.floor(FloorTaken(user=MEDIC, sequence=1, ssrc=1, location=THERE))
        leg.speak([bytes(160)] * 3)
        self.assertHas(self.radio.events("talk")[0], lat=THERE.lat, lon=THERE.lon)

    def heard_from(self, user, *parts, at=None):
        self.peer.publishes(user, FIRE, "urn:uuid:far")
        leg = self.peer.calls_group(user, FIRE, *parts)
        leg.floor(FloorRequest(location=at))
        leg.speak([bytes(160)] * 3)
        leg.floor(FloorRelease())
        self.advance(1)
        talk = self.radio.events("talk")[-1]
        self.assertEqual(talk["user"], user)
        return talk.get("lat")

    def test_our_floor_passes_on_a_users_position_if_its_profile_allows(self):
        self.peer.takes_calls()
        self.assertEqual(self.heard_from("sip:paramedic@mcptt.example.org", at=THERE), THERE.lat)
        self.assertIsNone(
            self.heard_from("sip:captain@mcptt.example.org", wire.location(*PARIS_CODES), at=THERE)
        )
        self.assertEqual(
            self.heard_from("sip:nurse@mcptt.example.org", wire.location(*PARIS_CODES)), THERE.lat
        )

    def test_a_users_own_report_serves_when_it_talks(self, report=IN_DEGREES):
        self.peer.takes_calls()
        self.assertEqual(self.peer.message(PARTICIPATING, report, calling_user=MEDIC).response.status, 200)
        self.assertEqual(self.heard_from(MEDIC), 38.5)

    def test_the_report_of_vectorcore(self):
        path = shared("reference/dialects/vectorcore-07-location-decimal-degrees.xml", "a real report")
        self.test_a_users_own_report_serves_when_it_talks((location.TYPE, path.read_bytes()))


class FeedTests(LocationCase):
    def configure(self, config):
        config["adapters"]["gps"] = {"type": "jsonl", "listen": f"tcp://{IWF}:7001", "locates": ["radio"]}

    def feed(self, unit, **place):
        return Radios(self.network, 7001).ask("locate", unit, **(place or PARIS))

    def test_it_places_the_radio_its_next_alert_and_its_standing_one(self):
        self.assertOk(self.feed(4))
        self.assertHas(self.status.radio(Radio("radio", 4)), **PARIS)
        self.assertOk(self.radio.ask("alert", 4, talkgroup=101))
        self.assertEqual(self.messages[0].coordinates, PARIS_CODES)
        self.feed(4, lat=-33.8688, lon=151.2093)
        self.advance(11)
        self.assertEqual(self.messages[-1].coordinates, (11545408, 7046864))

    def test_it_speaks_for_others_only_where_configured_and_only_of_positions(self):
        self.assertRefused(Radios(self.network, 7001).ask("alert", 4, talkgroup=101), "unknown")
        self.reload(lambda config: config["adapters"]["gps"].pop("locates"))
        self.feed(4)
        self.assertHas(self.status.radio(Radio("radio", 4)), lat=None)

    def test_among_several_adapters_the_unit_must_be_on_one(self):
        def add_a_system(config):
            config["adapters"]["other"] = {"type": "jsonl", "listen": f"tcp://{IWF}:7002"}
            config["adapters"]["gps"]["locates"].append("other")
            config["users"].append({"id": "sip:twin@lmr.example.org", "adapter": "other", "unit": 1})

        self.reload(add_a_system)
        self.assertOk(self.feed(4))
        self.assertRefused(self.feed(1), "could be on radio or other")
        self.assertRefused(self.feed(55), "on none of the adapters")

    def test_faults(self):
        self.assertRefused(self.feed(4, lat=91, lon=0), "locate needs lat")
        reload = self.reload(lambda config: config["adapters"]["gps"].update(locates=["radoi"]))
        self.assertIn("did you mean", reload.faults[0].lower())
