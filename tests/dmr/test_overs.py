"""Lost terminators, stream IDs that are used again, and the talker 0."""

from itertools import product

from attrs import evolve

from iwf.adapter import CodedAudio, Release, Talk
from iwf.model.floor import FloorTaken
from tests.dmr.case import AdapterCase
from tests.dmr.peers import PERIOD, call, numbered
from tests.dmr.world import DmrWorldCase
from tests.support.shared import shared
from tests.support.world import DISPATCH, STRANGER

WORDS = numbered(36)


class OverTests(AdapterCase):
    def connect(self):
        self.setUp()
        self.serve()
        self.site, self.other = self.repeater(1), self.repeater(2)

    def over(self, unit=2001, emergency=False, part=slice(None), pause=0):
        packets = [evolve(each, stream_id=7) for each in call(unit, 1001, WORDS, emergency=emergency)]
        self.advance(self.site.play(packets[part]) + pause)

    def frames(self):
        return [each.frame for each in self.context.of(CodedAudio)]

    def test_a_new_header_is_a_new_over_here_and_at_the_other_repeaters(self):
        talkers = [
            ((2001, False), (2001, False)),
            ((2001, True), (2001, True)),
            ((2001, True), (2001, False)),
        ]
        talkers += [((2001, False), (2002, False)), ((2001, True), (2002, True))]
        for case in product(talkers, (None, -1), (0, 1.2)):
            overs, end, pause = case
            self.connect()
            for unit, emergency in overs:
                self.over(unit, emergency, slice(end), pause)
            self.advance(1.5)
            self.assertEqual((self.kinds(), self.frames()), ([Talk, Release] * 2, WORDS * 2), case)
            self.assertEqual(tuple((each.unit, each.alert) for each in self.context.of(Talk)), overs, case)
            self.assertEqual(self.other.calls[0].speech, WORDS * 2, case)

    def test_without_its_header_it_inherits_no_emergency(self):
        for unit, end in ((2001, None), (2002, -1)):
            self.connect()
            self.over(emergency=True, part=slice(end), pause=0.6)
            self.over(unit, part=slice(1, None), pause=1)
            talks = [(each.unit, each.emergency) for each in self.context.of(Talk)]
            self.assertEqual((talks, self.frames()), ([(2001, True), (unit, False)], WORDS * 2))

    def test_a_late_copy_of_the_header_is_no_over(self):
        self.connect()
        self.over(emergency=True, pause=0.5)
        self.over(emergency=True, part=slice(1), pause=2)
        self.assertEqual(self.kinds(), [Talk, Release])

    def replay(self, name):
        lines = shared(f"faults/{name}", "overs as a hub sends them").read_text().splitlines()
        datagrams = [bytes.fromhex(line) for line in lines if not line.startswith("#")]
        ours = [each[:11] + self.site.id.to_bytes(4) + each[15:] for each in datagrams]
        self.site.pace(ours, PERIOD, self.site.write)
        self.advance(1.2)

    def test_a_recorded_over_twice(self):
        for pause in (0, 1.2):
            self.connect()
            for _ in range(2):
                self.replay("dmr-over.hex")
                self.advance(pause)
            self.advance(0.1)
            self.assertEqual((self.kinds(), len(self.frames())), ([Talk, Release] * 2, 108))

    def test_a_recorded_over_from_source_0(self):
        self.connect()
        self.replay("dmr-source-zero.hex")
        self.advance(0.1)
        expected = [Talk(unit=0, talkgroup=1001), Release(unit=0, talkgroup=1001)]
        self.assertEqual((self.signals(), len(self.frames())), (expected, 54))


class ConsoleTests(DmrWorldCase):
    def configure(self, config):
        super().configure(config)
        config["adapters"]["site"]["fallback_user"] = STRANGER
        config["groups"][0]["members"].append(STRANGER)

    def test_the_fallback_user_speaks_for_source_0(self):
        self.peer.takes_calls()
        self.advance(self.site.talk(0, 1001, WORDS) + 1)
        self.assertEqual(self.peer.legs[DISPATCH].floor_messages(FloorTaken)[0].user, STRANGER)
