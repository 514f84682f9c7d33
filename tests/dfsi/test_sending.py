"""Speech towards the station."""

from iwf.adapter import Keying, Talk
from tests.dfsi.cases import LISTEN, AdapterCase
from tests.dfsi.station import VOICE_PORT, blocks_in
from tests.dfsi.test_formats import END, HEADER_1, HEADER_2, START
from tests.p25.hub import imbe, speech_in


class SendingTests(AdapterCase):
    def heard(self):
        return [(each.keying, speech_in(each.frames), each.terminated) for each in self.station.heard]

    def test_a_start_a_header_frames_and_four_ends(self):
        self.speak(imbe(20))
        payloads = self.station.payloads
        self.assertEqual((payloads[:3], payloads[30:]), ([START, HEADER_1, HEADER_2], [END] * 4))
        self.assertEqual({payload[:2] for payload in payloads[3:30]}, {b"\x41\x80"})
        times = [packet.time for packet in self.network.sent if packet.data[12:] == END]
        self.assertEqual([round(time - times[0], 3) for time in times], [0, 0.1, 0.2, 0.3])

    def test_the_start_is_repeated_until_it_is_acknowledged(self):
        self.network.lose(lambda packet: packet.source[1] == LISTEN, times=1)
        self.network.lose(lambda packet: packet.source[1] == VOICE_PORT, times=2)
        self.speak(imbe(9))
        self.assertEqual([len(blocks_in(payload)) for payload in self.station.payloads[2:7]], [2, 2, 2, 1, 1])
        self.assertEqual(self.heard(), [(Keying(unit=91, talkgroup=1001), imbe(9), True)])

    def test_the_nac_is_a_setting(self):
        self.start(nac=0xABC)
        self.station.nac = 0xABC
        self.speak(imbe(1))
        self.assertEqual(self.station.payloads[0].hex(), "4189abc000")

    def test_a_talker_whose_number_p25_cannot_carry(self):
        self.start(default_unit=99)
        for unit in (None, 2**24):
            self.speak(imbe(1), unit=unit)
        self.assertEqual([each.keying.unit for each in self.station.heard], [99, 99])

    def test_an_upgrade_at_any_moment_leaves_each_word_whole(self):
        for before in range(1, 10):
            self.speak(imbe(before), released=False)
            self.speak(imbe(30), emergency=True)
        self.assertEqual([each.keying.emergency for each in self.station.heard], [True] * 9)

    def test_talkgroups_take_turns_and_no_old_end_cuts_the_second_off(self):
        self.adapter.deliver(Talk(unit=92, talkgroup=1002))
        self.speak(imbe(30))
        self.speak(imbe(5, 50), unit=92, talkgroup=1002)
        self.advance(1)
        first, second = Keying(unit=92, talkgroup=1002), Keying(unit=91, talkgroup=1001)
        self.assertEqual(self.heard(), [(first, imbe(5, 50), True), (second, imbe(30), True)])

    def test_only_an_emergency_is_transmitted_over_a_radio(self):
        self.station.talk(2001, 1002, imbe(120))
        self.advance(0.3)
        self.speak(imbe(9))
        self.assertEqual(self.station.heard, [])
        self.speak(imbe(9, 50), unit=92, emergency=True)
        self.assertEqual([each.keying.unit for each in self.station.heard], [92])
        self.advance(1.5)
        self.assertEqual([frames for _, frames, _ in self.heard()], [imbe(9, 50), imbe(9)])

    def test_stopping_unkeys_the_station(self):
        self.speak(imbe(10), released=False)
        self.assertEqual(len(self.station.heard[0].frames), 9)
        self.stop()
        self.assertTrue(self.station.heard[0].terminated)
