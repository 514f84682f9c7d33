"""Rules of RFC 4867 and RFC 3264 that only some peers ever exercise."""

from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter.testing import Network
from iwf.codecs.amr_payload import read_payload
from iwf.media.negotiation import Negotiation
from tests.media import test_negotiation as offers
from tests.media import test_receiving as receiving
from tests.media.legs import COMFORT, HERE, PORT, Leg, agreement, amr
from tests.media.test_receiving import wide


class RedundancyTests(receiving.ReceivingCase):
    def carrying(self, sequence, *slots, **fields):
        return wide(sequence, slots[0], [amr(slot) for slot in slots], **fields)

    def test_a_frame_that_is_sent_again_is_heard_once(self):
        slots = [(0,), (0, 1), (0, 1, 2), (1, 2, 3), (1,), (3,), (4,)]
        self.receive(*(self.carrying(n, *each, marker=each[0] == 0) for n, each in enumerate(slots)))
        self.assertEqual(self.leg.heard, [amr(slot) for slot in range(5)])

    def test_the_copy_makes_good_a_loss(self):
        self.receive(self.carrying(0, 0), self.carrying(2, 1, 2), self.carrying(3, 2, 3))
        self.network.advance(0.1)
        self.assertEqual(self.leg.heard, [amr(slot) for slot in range(4)])

    def test_a_new_burst_may_start_its_clock_again(self):
        self.receive(self.carrying(0, 0), self.carrying(1, 1), self.carrying(2, 0, marker=True))
        self.assertEqual(self.leg.heard, [amr(0), amr(1), amr(0)])


class SendingTests(SynchronousTestCase):
    def test_only_speech_has_the_marker(self):
        leg = Leg(Network())
        leg.talk([COMFORT, amr(0)])
        self.assertEqual([packet.marker for packet in leg.packets()], [False, True])

    def test_no_packet_is_longer_than_the_other_side_takes(self):
        for maxptime, sizes in (("40", [2, 2]), ("10", [1] * 4), ("soon", [4])):
            leg = Leg(Network(), frames_per_packet=4)
            offer = offers.sdp(*offers.AMR_WB, f"a=maxptime:{maxptime}")
            leg.session.use(agreement(most_frames=Negotiation(HERE, PORT, PORT + 2).check(offer).most_frames))
            leg.talk([amr(number) for number in range(4)])
            self.assertEqual([len(read_payload(each.payload, False).frames) for each in leg.packets()], sizes)


class HoldTests(offers.NegotiationCase):
    def test_our_next_offer_does_not_keep_up_their_hold(self):
        """Or an INVITE without an offer could never end it."""
        for held in ("a=sendonly", "a=inactive"):
            self.leg.answer(offers.sdp(*offers.AMR_WB, held))
            self.assertIn("a=sendrecv", offers.lines(self.leg.offer()))


class TimingTests(offers.NegotiationCase):
    def test_an_answer_has_the_times_of_its_offer(self):
        answers = [self.leg.answer(offers.sdp(times, *offers.AMR_WB)) for times in ("t=5 0", "t=soon")]
        self.assertEqual([offers.lines(each, "t=") for each in answers], [["t=5 0"], ["t=0 0"]])
        self.assertEqual([offers.version(each) for each in answers], [1, 2])
