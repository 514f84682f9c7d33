"""How our calls get and keep a channel, judged by what the sites put on the air."""

from itertools import product

from iwf.adapter import CodedAudio, Release, Talk
from iwf_p25.envelope import Function
from iwf_p25.message import DataUnit, read_tsdu
from tests.p25.cases import AdapterCase
from tests.p25.hub import SITE_ID, imbe, speech_in

WORDS = imbe(63, 1000)


class ChannelCase(AdapterCase):
    def begin(self, trunked=True, **settings):
        self.stop()
        self.hub.forget()
        self.start(grant_demand=trunked, **settings)
        self.hub.site.trunked = self.hub.far_site.trunked = trunked

    def aired(self, site=None):
        return speech_in(frame for source, frame in (site or self.hub.far_site).aired if source == 91)

    def call(self, to, emergency=False):
        self.adapter.deliver(Talk(unit=91, to=to, emergency=emergency))
        for frame in WORDS:
            self.adapter.deliver(CodedAudio(unit=91, to=to, frame=frame))
            self.advance(0.02)
        self.adapter.deliver(Release(unit=91, to=to))
        self.advance(1)

    def stops(self):
        return [each for each in self.hub.received if each.function == Function.CALL_CONTROL]


class TakeOverTests(ChannelCase):
    def test_every_site_airs_the_whole_emergency(self):
        for case in product((True, False), (True, False), (0.4, 0.53)):
            trunked, confirms, after = case
            self.begin(trunked)
            self.hub.confirms_stop = confirms
            self.hub.talk(2001, 1001, imbe(90))
            self.advance(after)
            self.speak(WORDS, emergency=True)
            self.advance(1)
            self.assertEqual((self.aired(), self.aired(self.hub.site)), (WORDS, WORDS), case)

    def test_the_stop_names_the_radios_site_once(self):
        stream_id = self.hub.talk(2001, 1001, imbe(90))
        self.advance(0.4)
        self.speak(WORDS, emergency=True)
        [stop] = self.stops()
        self.assertEqual((stop.origin, stop.subfunction, stop.stream_id), (SITE_ID, 1, stream_id))
        self.assertEqual(stop.message.hex(), "000000000000000f4242010003e900")
        self.assertEqual(self.context.counters["radios-stopped"], 1)

    def test_a_hub_without_in_call_control_and_the_radios_later_terminator(self):
        for trunked, frames in product((True, False), (27, 63)):
            self.begin(trunked)
            self.hub.in_call_control = False
            self.hub.talk(2001, 1001, imbe(frames))
            self.advance(0.25)
            self.speak(WORDS, emergency=True)
            self.advance(2)
            self.assertEqual(self.aired(), WORDS, (trunked, frames))

    def test_a_radio_that_keyed_just_before_our_first_ldu(self):
        self.context.reactor.callLater(0.1, self.hub.talk, 2001, 1001, imbe(90))
        self.speak(WORDS, emergency=True)
        self.advance(1)
        self.assertEqual((self.aired(), self.aired(self.hub.site)), (WORDS, WORDS))

    def test_a_normal_call_then_leaves_it_alone_and_says_so(self):
        self.context.reactor.callLater(0.1, self.hub.talk, 2001, 1001, imbe(180))
        self.speak(WORDS[:18])
        self.assertEqual((self.stops(), self.aired(), self.context.counters["collisions"]), ([], [], 1))

    def test_no_radio_on_another_talkgroup_is_stopped(self):
        self.hub.talk(2001, 1002, imbe(90))
        self.advance(0.4)
        self.speak(WORDS, emergency=True)
        self.assertEqual(self.stops(), [])


class TerminatorTests(ChannelCase):
    def test_anothers_terminator_costs_no_speech(self):
        for end in (self.hub.tdu, self.hub.call_termination):
            self.begin()
            self.context.reactor.callLater(1, end, 77, 2001, 1001)
            self.speak(WORDS)
            self.advance(1)
            self.assertEqual((self.aired(), self.context.counters["channels-requested-again"]), (WORDS, 1))

    def test_a_flood_of_them_does_not_keep_our_call_on_the_air(self):
        self.hub.pace(range(200), 0.1, lambda _: self.hub.tdu(77, 2001, 1001))
        self.speak(WORDS)
        self.advance(2)
        self.assertEqual((speech_in(self.hub.heard[0].frames), self.hub.heard[0].terminated), (WORDS, True))

    def test_one_on_another_talkgroup_changes_nothing(self):
        self.context.reactor.callLater(1, self.hub.tdu, 77, 2001, 1002)
        self.speak(WORDS)
        self.assertEqual(len(self.hub.traffic(DataUnit.TSDU)), 1)

    def test_a_sites_call_termination_releases_its_radio(self):
        stream_id = self.hub.talk(2001, 1001, imbe(18), terminated=False)
        self.advance(0.2)
        self.hub.call_termination(stream_id, 2001, 1001)
        self.advance(0.3)
        self.assertEqual([type(each) for each in self.events()], [Talk, Release])

    def test_a_call_follows_a_lost_one_whatever_its_age(self):
        for case in product((True, False), (0.2, 3, 30)):
            trunked, age = case
            self.begin(trunked)
            self.hub.talk(2001, 1001, imbe(9), terminated=False)
            self.advance(age)
            self.speak(WORDS)
            self.advance(1)
            self.assertEqual((self.aired(), self.hub.dropped), (WORDS, []), case)

    def test_also_one_from_before_our_login(self):
        for trunked in (True, False):
            self.begin(trunked)
            self.hub.talk(2001, 1001, imbe(9), terminated=False)
            self.advance(2)
            self.start(grant_demand=trunked)
            self.speak(WORDS)
            self.assertEqual((self.aired(), self.hub.dropped), (WORDS, []), trunked)

    def test_also_one_of_our_own(self):
        self.network.lose(lambda packet: packet.data[54:55] == b"\3" and not packet.data[46], times=1)
        self.speak(imbe(9), unit=92)
        self.advance(1)
        self.speak(WORDS)
        self.assertEqual((self.hub.heard[0].terminated, self.aired(), self.hub.dropped), (False, WORDS, []))


class RequestTests(ChannelCase):
    def requests(self):
        return [read_tsdu(each.message).hex() for each, _ in self.hub.traffic(DataUnit.TSDU)]

    def test_a_private_call_gets_a_channel(self):
        for emergency in (False, True):
            self.begin()
            self.call(0x123456, emergency)
            self.assertEqual((self.aired(), self.hub.dropped), (WORDS, []))
            self.assertEqual(self.requests(), [f"8400{'84' if emergency else '04'}0012345600005b"])

    def test_a_groups_grant_has_the_emergency_bit(self):
        self.speak(WORDS, emergency=True, released=False)
        self.assertEqual(self.requests(), ["800084000003e900005b"])
        self.assertEqual(self.hub.far_site.grants[1001][1:], (False, True))

    def test_conventional_sites_are_not_asked(self):
        self.begin(trunked=False)
        self.call(5001)
        self.assertEqual((self.requests(), self.aired()), ([], WORDS))

    def test_a_private_call_waits_while_another_radio_talks_to_the_same_one(self):
        self.context.unreachable.add(5001)
        self.hub.talk(5002, None, imbe(90), to=5001)
        self.advance(0.1)
        self.call(5001)
        self.advance(3)
        self.assertEqual((self.aired(), self.hub.dropped), (WORDS, []))

    def test_an_answer_to_talker_0_is_counted_and_not_sent(self):
        self.call(0)
        sent = self.hub.traffic(*DataUnit)
        self.assertEqual((sent, self.context.counters["bursts-dropped"]), ([], 1))
