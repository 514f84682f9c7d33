"""What goes wrong between real radio systems, through the whole service."""

from itertools import groupby, pairwise

from iwf.model.floor import FloorIdle, FloorRelease, FloorRequest, FloorTaken
from iwf_p25.message import DataUnit, System
from tests.p25.cases import GRANTING, RADIO, ServiceCase, as_payloads, said
from tests.p25.hub import call_header, ldus
from tests.support.world import DISPATCH, FIRE, MEDIC


class FieldFaultTests(ServiceCase):
    def setUp(self):
        super().setUp()
        self.peer.accepts("MESSAGE")
        self.peer.takes_calls()

    @property
    def leg(self):
        return self.peer.legs[DISPATCH]

    def floor(self):
        """Without repeats."""
        return [kind for kind, _ in groupby(map(type, self.leg.floor_messages()))]

    def member_talks(self, leg, payloads):
        leg.floor(FloorRequest())
        leg.speak(payloads)
        leg.floor(FloorRelease())

    def test_a_radio_whose_battery_dies(self):
        frames, payloads = said(18)
        self.hub.talk(5001, 1001, frames, terminated=False)
        self.advance(1.5)
        self.assertEqual((self.leg.heard, self.floor()), (payloads, [FloorTaken, FloorIdle]))
        self.assertEqual([each["type"] for each in self.radio.events("talk", "release")], ["talk", "release"])
        self.member_talks(self.leg, payloads)
        self.advance(1)
        self.assertEqual(as_payloads(self.hub.heard[0]), payloads)

    def test_an_mcptt_talker_who_vanishes(self):
        self.peer.calls_group(MEDIC, FIRE, floor_control=GRANTING).speak(said(9)[1])
        self.advance(6)
        self.assertEqual([each.terminated for each in self.hub.heard], [True])

    def test_stragglers_and_a_losing_talkers_terminator(self):
        frames, payloads = said(36)
        stream_id = self.hub.talk(5001, 1001, frames)
        self.advance(0.1)
        self.hub.tdu(77, 5002, 1001)
        self.advance(1.2)
        self.hub.relay(ldus(5001, 1001, frames)[-1], stream_id, 3)
        self.advance(2)
        self.assertEqual((self.leg.heard, self.floor()), (payloads, [FloorTaken, FloorIdle]))

    def test_an_echo_of_our_own_call(self):
        frames, payloads = said(18)
        leg = self.peer.calls_group(MEDIC, FIRE, floor_control=GRANTING)
        leg.speak(payloads)
        leg.floor(FloorRelease())
        self.advance(0.5)
        self.hub.talk(92, 1001, frames)
        self.advance(2)
        self.assertEqual((self.leg.heard, self.floor()), (payloads, [FloorTaken, FloorIdle]))
        self.assertEqual(self.link()["counters"]["stragglers"], 2)

    def test_duplicated_and_reordered(self):
        frames, payloads = said(36)
        messages = ldus(5001, 1001, frames)
        self.hub.play((index, messages[index]) for index in (1, 0, 2, 1, 3, 2))
        self.advance(3)
        self.assertEqual(self.leg.heard, payloads)

    def test_the_first_ldu_is_lost(self):
        self.network.lose(lambda packet: packet.data[32:36] == b"P25D", times=1)
        self.hub.talk(5001, 1001, said(36)[0], emergency=True)
        self.advance(2)
        self.assertEmergencyIsSeen()

    def test_the_emergency_bit_rises_in_mid_call(self):
        frames, payloads = said(36)
        self.hub.play(
            enumerate(ldus(5001, 1001, frames[:18]) + ldus(5001, 1001, frames[18:], emergency=True))
        )
        self.advance(2)
        self.assertEmergencyIsSeen()
        self.assertEqual(self.leg.heard, payloads)

    def assertEmergencyIsSeen(self):
        self.assertHas([self.leg.invite, *self.leg.reinvites][-1].info, emergency=True)
        self.assertEqual([row[:2] for row in self.alerts()], [(RADIO, FIRE)])

    def test_data_between_calls(self):
        self.hub.relay(call_header(5001, 1001, data_unit=0x0C).encode(System(), 60) + bytes(60), 7, 0)
        self.hub.signal(0x1C, b"\0\5\0", 1001, 5001)
        self.advance()
        self.assertEqual((self.status.calls(), self.link()["counters"]["packets-ignored"]), ([], 2))

    def test_a_radios_speech_held_for_a_slow_call(self):
        self.peer.takes_calls(delay=2)
        frames, payloads = said(27)
        self.hub.talk(5001, 1001, frames)
        self.advance(3)
        times = [packet.time for packet in self.network.sent if packet.destination[1] == self.leg.port]
        self.assertEqual(self.leg.heard, payloads)
        self.assertAlmostEqual(times[-1] - times[0], 26 * 0.02, 2)

    def interrupt_a_radio(self):
        """With an emergency. Returns what the radio and the MCPTT user say."""
        frames, payloads = said(90)
        self.hub.talk(5001, 1001, frames)
        self.advance(0.5)
        self.leg.reinvite(emergency=True, calling_user=DISPATCH, headers=[("Resource-Priority", "mcpttp.15")])
        answer = said(27, 100)[1]
        self.member_talks(self.leg, answer)
        return payloads, answer

    def test_the_far_side_takes_the_floor_while_a_radio_talks_on(self):
        payloads, answer = self.interrupt_a_radio()
        self.assertEqual({header.control for _, header in self.hub.traffic(DataUnit.LDU1)}, {0x20})
        self.advance(3)
        self.assertIn(self.leg.heard, (payloads[:25], payloads[:26]))
        self.assertEqual(as_payloads(self.hub.heard[0]), answer)
        self.assertIn(("floor-revoked", RADIO), [(each.event, each.user) for each in self.history()])

    def test_speech_held_for_a_busy_talkgroup_is_neither_flushed_nor_left_over(self):
        self.change(take_over=False)
        _, answer = self.interrupt_a_radio()
        self.assertEqual(self.hub.heard, [])
        self.advance(3)
        self.member_talks(self.leg, answer[:3])
        self.advance(1)
        gaps = {round(later - earlier, 3) for (earlier, _), (later, _) in pairwise(self.hub.heard[0].packets)}
        self.assertEqual(
            ([as_payloads(each) for each in self.hub.heard], gaps), ([answer, answer[:3]], {0.18})
        )
