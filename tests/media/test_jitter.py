from random import Random

from twisted.trial.unittest import SynchronousTestCase

from iwf.media.engine.counters import MediaCounters
from iwf.media.engine.jitter import JitterBuffer
from iwf.rtp.packet import RtpPacket


def packet(number, marker=False, ssrc=1, timestamp=None):
    timestamp = number * 320 if timestamp is None else timestamp
    return RtpPacket(
        payload_type=97, sequence=number % 65536, timestamp=timestamp, ssrc=ssrc, marker=marker, payload=b""
    )


def summary(released):
    return [(one.packet.sequence, one.missing) for one in released]


class JitterBufferTests(SynchronousTestCase):
    def setUp(self):
        self.counters = MediaCounters()
        self.buffer = JitterBuffer(0.06, self.counters)

    def push(self, number, now=0.0, **fields):
        return summary(self.buffer.push(packet(number, **fields), now))

    def test_packets_in_order_do_not_wait_even_across_the_wrap(self):
        self.assertEqual(self.push(65535, marker=True), [(65535, None)])
        self.assertEqual(self.push(65536), [(0, 0)])
        self.assertIsNone(self.buffer.deadline)

    def test_a_shuffled_start_with_duplicates_is_played_once_in_order(self):
        released = [self.push(number, marker=number == 0) for number in (1, 0, 2, 1, 3, 2)]
        self.assertEqual(released, [[], [(0, None), (1, 0)], [(2, 0)], [], [(3, 0)], []])
        self.assertEqual((self.counters.packets_late, self.counters.packets_lost), (2, 0))

    def test_a_missing_packet_is_awaited_and_then_given_up(self):
        self.push(0, marker=True)
        self.assertEqual(self.push(2, 0.04) + self.push(3, 0.06) + summary(self.buffer.expire(0.09)), [])
        self.assertAlmostEqual(self.buffer.deadline, 0.1)
        self.assertEqual(summary(self.buffer.expire(0.11)), [(2, 1), (3, 0)])
        self.assertEqual(self.push(1, 0.12), [])
        self.assertEqual((self.counters.packets_late, self.counters.packets_lost), (1, 1))

    def test_a_new_talker_follows_what_the_last_left_and_is_not_displaced_by_it(self):
        self.push(0, marker=True)
        self.push(2)
        self.assertEqual(self.push(50, marker=True, ssrc=2), [(2, 1), (50, None)])
        self.assertEqual(self.push(1), [])
        self.assertEqual(self.push(51, ssrc=2), [(51, 0)])
        self.assertEqual(self.push(3, marker=True), [(3, None)])

    def test_a_sender_may_number_each_burst_anew(self):
        self.push(20, marker=True)
        self.assertEqual(self.push(10, marker=True, timestamp=99999), [(10, None)])
        self.assertEqual(self.push(5, now=1, marker=True), [(5, None)])
        self.assertEqual(self.push(30000, now=1, marker=True), [(30000, None)])
        self.assertEqual(self.counters.packets_lost, 0)

    def test_what_is_held_is_bounded(self):
        self.push(0, marker=True)
        released = [one for number in range(2, 402, 2) for one in self.push(number)]
        self.assertEqual((len(released), len(self.buffer.flush())), (136, 64))

    def test_every_packet_that_comes_in_time_is_released_once_in_order(self):
        for seed in range(30):
            random, buffer = Random(seed), JitterBuffer(0.06, MediaCounters())
            numbers = [number for number in range(65450, 65650) if random.random() > 0.1]
            copies = numbers + random.sample(numbers, 30)
            released = []
            for now, number in sorted(
                (number * 0.02 + random.uniform(0, 0.055), number) for number in copies
            ):
                released += buffer.expire(now) + buffer.push(packet(number), now)
            released += buffer.flush()
            self.assertEqual([one.packet for one in released], [packet(number) for number in numbers])
            missing = numbers[-1] - numbers[0] + 1 - len(numbers)
            self.assertEqual(sum(one.missing for one in released[1:]), missing)
