"""Lost closing packets, counts that begin again, and the talker 0."""

from tests.analog.case import AdapterCase
from tests.analog.gateway import RtpGateway
from tests.analog.tones import LEADING_ID, burst
from tests.support.speech import vowel

SPEECH = vowel(20)


class Overs:
    def over(self, frames=SPEECH, closed=False):
        for frame in frames:
            self.gateway.send(self.gateway.packet(frame))
            self.advance(0.02)
        for packet in self.gateway.closing():
            if closed:
                self.gateway.send(packet)

    def test_a_sender_that_begins_its_count_again_is_heard_again(self):
        for pause in (0, 1.2):
            self.start()
            first = self.gateway.sequence
            for _ in range(2):
                self.gateway.sequence = first
                self.over()
                self.advance(pause)
            self.assertEqual((self.story(2), len(self.sounds)), (["talk", "release"] * 2, 40))

    def test_the_id_0_speaks_as_the_channels_unit(self):
        self.over([*burst(LEADING_ID, 0), *SPEECH], closed=True)
        self.assertEqual(self.story(2), ["talk", "release"])


class RtpTests(Overs, AdapterCase):
    gateway_type = RtpGateway


class UsrpTests(Overs, AdapterCase):
    def test_a_caller_packet_begins_an_over_whatever_its_count(self):
        for closed, pause in ((True, 0), (True, 1.2), (False, 1.2)):
            self.start()
            for unit in (4, 5):
                self.gateway.sequence = 0
                self.gateway.caller(unit)
                self.over(closed=closed)
                self.advance(pause)
            self.assertEqual(self.story(2), ["talk 4", "release 4", "talk 5", "release 5"])
            self.assertEqual(len(self.sounds), 40)

    def test_the_caller_0_speaks_as_the_channels_unit(self):
        self.gateway.caller(0)
        self.over(closed=True)
        self.assertEqual((self.story(2), len(self.sounds)), (["talk", "release"], 20))
