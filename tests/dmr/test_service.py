"""From the DMR wire to the MCPTT wire and back, through the whole service."""

from attrs import evolve

from iwf.adapter import Keying
from iwf.model.floor import FloorGranted, FloorIdle, FloorRelease, FloorRequest, FloorTaken
from tests.dmr.peers import SILENCE, Repeater, alarm, call, data, numbered
from tests.dmr.world import GRANTING, RADIO, DmrWorldCase, need_vocoder
from tests.support.world import DISPATCH, FIRE, MEDIC, OPS

WORDS = numbered(18)
LOUD_G711 = [bytes([0xA0] * 20 + [0x20] * 20) * 4] * 20


class AlertTests(DmrWorldCase):
    def test_an_alarm_becomes_one_alert_with_its_position_and_is_acknowledged_once_accepted(self):
        self.site.locate(5001, 45, -90)
        self.advance(self.site.play([evolve(alarm(5001, 1002), source=0, destination=0) for _ in range(3)]))
        (request,) = self.peer.take_all("MESSAGE")
        self.assertHas(request.info, alert=True, calling_user=RADIO, request_uri=OPS)
        self.assertEqual((request.coordinates, self.site.acknowledged), ((0x400000, 0xC00000), []))
        self.peer.respond(request, 200)
        self.peer.confirms(request, alert=True)
        self.assertEqual((self.site.acknowledged, self.alerts()), ([5001], [(RADIO, OPS, "MEA 3")]))
        self.site.alarm(5001, 1002)
        self.advance(1)
        self.assertEqual((self.site.acknowledged, self.peer.take_all("MESSAGE")), ([5001] * 2, []))
        self.assertEqual(self.site.alarms, [])

    def test_an_alarm_that_is_refused_or_on_an_unmapped_talkgroup_is_not_acknowledged(self):
        self.site.alarm(5001, 1002)
        self.site.alarm(5002, 77)
        self.advance()
        self.peer.respond(self.peer.take("MESSAGE"), 403)
        self.advance(5)
        self.assertEqual(self.site.acknowledged, [])

    def test_an_alarm_in_a_group_of_ours_reaches_its_members(self):
        notifications = self.peer.accepts("MESSAGE")
        self.site.alarm(5001, 1001)
        self.advance(1)
        self.assertEqual(sorted(each.info["request_uri"] for each in notifications), [DISPATCH, MEDIC])
        self.assertEqual((self.site.acknowledged, self.site.alarms), ([5001], []))

    def test_a_radios_alarm_that_is_cancelled_is_not_sent_to_another_site_again(self):
        self.peer.accepts("MESSAGE")
        other = Repeater(self.network.reactor("10.0.1.2"), self.site.remote, repeater_id=310002).log_in()
        self.advance()
        other.talk(5002, 77, WORDS * 3)
        self.advance(0.1)
        self.site.alarm(5001, 1001)
        self.advance(0.1)
        self.peer.asks(DISPATCH, FIRE, alert=False, originated_by=RADIO)
        self.advance(5)
        self.assertEqual((self.alerts(), other.alarms), ([], [(5001, 1001)]))

    def test_an_mcptt_alert_sounds_on_the_radios(self):
        self.peer.accepts("MESSAGE")
        self.peer.asks(MEDIC, FIRE, alert=True)
        self.advance(1)
        self.assertEqual(self.site.alarms, [(92, 1001)])


class CallTests(DmrWorldCase):
    def setUp(self):
        need_vocoder()
        super().setUp()
        self.peer.accepts("MESSAGE")

    def play(self, packets):
        self.advance(self.site.play(packets) + 0.5)

    def floor_of(self, leg):
        return [type(message) for message in leg.floor_messages()]

    def test_an_emergency_call_becomes_an_emergency_group_call_and_an_alert_that_outlasts_it(self):
        self.peer.takes_calls(floor_control=GRANTING)
        self.play(call(5001, 1002, WORDS, emergency=True))
        leg = self.peer.legs[OPS]
        self.assertHas(leg.invite.info, emergency=True, calling_user=RADIO)
        self.assertEqual((leg.invite["Resource-Priority"], len(leg.heard) >= 18), ("mcpttp.15", True))
        leg.bye()
        self.assertEqual([alert[:2] for alert in self.alerts()], [(RADIO, OPS)])

    def test_so_does_one_whose_header_is_lost(self):
        self.peer.takes_calls()
        self.play(call(5001, 1001, WORDS, emergency=True)[1:])
        leg = self.peer.legs[DISPATCH]
        self.assertTrue([leg.invite, *leg.reinvites][-1].info["emergency"])
        self.assertEqual((self.group(FIRE)["emergency"], len(leg.heard) >= 18), (True, True))

    def test_an_mcptt_emergency_call_bears_the_emergency_bit(self):
        self.peer.takes_calls()
        leg = self.peer.calls_group(MEDIC, FIRE, floor_control=GRANTING, emergency=True, alert=False)
        leg.speak(LOUD_G711)
        leg.floor(FloorRelease())
        self.advance(1)
        (heard,) = self.site.calls
        self.assertEqual(heard.header, Keying(unit=92, talkgroup=1001, emergency=True))
        self.assertRegex(heard.pattern, "^H(ABCDEF)+T$")

    def test_a_radio_calls_a_dispatcher_who_replies(self):
        self.peer.takes_calls()
        self.play(call(5001, None, WORDS, to=91, slot=2))
        leg = self.peer.legs[DISPATCH]
        self.assertHas(leg.invite.info, session_type="private", calling_user=RADIO)
        self.assertGreaterEqual(len(leg.heard), 18)
        leg.floor(FloorRequest())
        leg.speak(LOUD_G711)
        leg.floor(FloorRelease())
        self.advance(1)
        (heard,) = self.site.calls
        self.assertEqual(
            (heard.keying, heard.slot, len(heard.speech) >= 18), (Keying(unit=91, to=5001), 2, True)
        )
        self.advance(10)
        self.assertTrue(leg.released)

    def test_a_dispatcher_calls_a_radio_which_replies(self):
        leg = self.peer.calls_radio(DISPATCH, RADIO)
        leg.floor(FloorTaken(user=DISPATCH))
        leg.speak(LOUD_G711)
        leg.floor(FloorIdle())
        self.advance(1)
        self.assertEqual(
            [(each.keying, each.terminated) for each in self.site.calls], [(Keying(unit=91, to=5001), True)]
        )
        self.site.talk(5001, None, WORDS, to=91)
        self.advance(0.1)
        leg.floor(FloorGranted())
        self.advance(1)
        self.assertEqual((self.floor_of(leg), len(leg.heard) >= 18), ([FloorRequest, FloorRelease], True))

    def test_a_dead_battery_frees_the_floor(self):
        self.peer.takes_calls()
        self.play(call(5001, 1001, WORDS)[:-1])
        leg = self.peer.legs[DISPATCH]
        self.assertEqual(self.floor_of(leg), [FloorTaken])
        self.advance(1)
        self.assertEqual(self.floor_of(leg), [FloorTaken, FloorIdle])

    def test_stragglers_a_losers_terminator_and_data_start_no_call(self):
        self.peer.takes_calls()
        packets = call(5001, 1001, WORDS)
        self.play(packets)
        self.play(
            [*packets[-3:], call(5002, 1001, [])[-1], *(data(5002, 1001, each, bytes(12)) for each in (6, 7))]
        )
        floor = self.floor_of(self.peer.legs[DISPATCH])
        self.assertEqual((floor.count(FloorTaken), floor[-1]), (1, FloorIdle))

    def test_speech_waits_for_a_slow_controller_and_keeps_its_pace(self):
        self.peer.takes_calls(delay=1, floor_control=GRANTING)
        self.play(call(5001, 1002, WORDS))
        self.advance(1)
        port = self.peer.legs[OPS].port
        times = [packet.time for packet in self.network.sent if packet.destination[1] == port]
        self.assertGreaterEqual(len(times), 18)
        self.assertAlmostEqual(times[-1] - times[0], (len(times) - 1) * 0.02, 2)

    def test_a_radio_that_loses_the_floor_is_muted_and_the_winner_is_heard(self):
        self.peer.takes_calls()
        self.site.talk(5001, 1001, [SILENCE] * 108)
        self.advance(0.3)
        medic, dispatch = self.peer.legs[MEDIC], self.peer.legs[DISPATCH]
        medic.reinvite(emergency=True, alert=False, floor_control="mc_implicit_request")
        medic.speak(LOUD_G711)
        medic.floor(FloorRelease())
        self.advance(0.8)
        self.assertEqual([(each.keying.unit, each.terminated) for each in self.site.calls], [(92, True)])
        self.advance(2)
        self.assertEqual(dispatch.heard[-20:], LOUD_G711)
        self.assertIn("revoked", repr(self.history()))

    def test_an_encrypted_emergency_crosses_without_its_speech(self):
        self.peer.takes_calls()
        self.site.talk(5001, 1001, numbered(36), emergency=True, encrypted=True)
        self.advance(0.5)
        self.assertHas(self.status.calls()[0], talker=RADIO, no_audio="the call is encrypted")
        self.assertTrue(self.group(FIRE)["emergency"])
