from twisted.trial.unittest import SynchronousTestCase

from iwf.config.user_index import Patterns
from iwf.directory import Directory
from iwf.model.identity import Group, McService, Radio, Right, Talkgroup, User
from tests.config.support import configure

CONFIG = """
adapters:
  a: {type: jsonl, listen: tcp://127.0.0.1:0, fallback_user: sip:stray@lmr.test}
  b: {type: narrow}
  c: {type: narrow}
profiles:
  crew: {allow: activate-emergency-alert}
  new: {allow: activate-emergency-alert, alert_groups: sip:ops@mcx.test}
  boss: {allow: private-call, floor_priority: 9, answer: manual}
users:
  - {id: "sip:*@lmr.test", org: Wildcard}
  - {id: "sip:{unit}@lmr.test", adapter: a, units: 100-199, profile: crew}
  - {id: "sip:{unit}@lmr.test", adapter: a, units: 1000000-4000000000, profile: crew}
  - {id: sip:chief@lmr.test, adapter: a, unit: 101, profile: boss, org: Fire, alias: sip:ic@lmr.test}
  - {id: sip:102@lmr.test, profile: boss}
  - {id: sip:103@lmr.test, adapter: b, unit: 3}
  - {id: sip:twin@lmr.test, adapter: b, unit: 110}
  - {id: sip:stray@lmr.test, profile: crew}
  - {id: "sip:*@mcx.test", profile: crew}
  - {id: "sip:new-*@mcx.test", profile: new}
  - {id: sip:desk@mcx.test, unit: 900}
  - {id: "sip:phone{unit}@mcx.test", units: 800-809}
groups:
  - id: sip:fire@lmr.test
    talkgroups: {a: 1, b: 2}
    members: ["sip:*@lmr.test", "sip:new-*@mcx.test"]
    affiliated: sip:desk@mcx.test
    call: chat
    emergency_ends: first-cancel
  - {id: sip:ops@mcx.test, service: mcvideo, members: "*"}
"""


class DirectoryTests(SynchronousTestCase):
    def setUp(self):
        self.directory = Directory(configure(CONFIG))

    def dialled(self, adapter, unit):
        user = self.directory.dialled(adapter, unit)
        return user and user.id

    def test_homes(self):
        ids = ["sip:x@LMR.test", "sip:x@MCX.test", "sip:x@other.test", "nonsense"]
        self.assertEqual(list(map(self.directory.is_local, ids)), [True, False, False, False])
        self.assertEqual(list(map(self.directory.peer_of, ids)), [None, "county", None, None])

    def test_an_exact_entry(self):
        expected = User(
            id="sip:chief@lmr.test",
            radio=Radio("a", 101),
            org="Fire",
            alias="sip:ic@lmr.test",
            rights=frozenset({Right.PRIVATE_CALL}),
            floor_priority=9,
            answers_manually=True,
        )
        self.assertEqual(self.directory.user("SIP:chief@LMR.test"), expected)
        self.assertEqual(self.directory.user_for(Radio("a", 101)), expected)

    def test_a_stranger_has_no_rights(self):
        self.assertEqual(self.directory.user("sip:x@other.test"), User(id="sip:x@other.test"))
        self.assertFalse(self.directory.knows("sip:x@other.test"))
        self.assertTrue(self.directory.knows("sip:x@mcx.test"))

    def test_a_range_wins_over_a_wildcard(self):
        for unit in (100, 199, 4_000_000_000):
            user = self.directory.user(f"sip:{unit}@lmr.test")
            self.assertEqual((user.radio, user.org), (Radio("a", unit), None))
            self.assertEqual(self.directory.user_for(user.radio), user)

    def test_ids_that_a_range_does_not_give(self):
        for name in ("99", "200", "0100", "101", "9" * 5000):
            user = self.directory.user(f"sip:{name}@lmr.test")
            self.assertEqual((user.radio, user.org), (None, "Wildcard"))

    def test_an_exact_id_without_a_unit_keeps_its_radio(self):
        user = self.directory.user_for(Radio("a", 102))
        self.assertEqual((user.id, user.radio, user.floor_priority), ("sip:102@lmr.test", Radio("a", 102), 9))

    def test_a_radio_cannot_take_the_id_of_another(self):
        self.assertEqual(self.directory.user_for(Radio("a", 103)).id, "sip:stray@lmr.test")

    def test_the_fallback_speaks_for_unknown_radios_but_cannot_be_dialled(self):
        user = self.directory.user_for(Radio("a", 7))
        self.assertEqual((user.id, user.radio), ("sip:stray@lmr.test", Radio("a", 7)))
        self.assertIsNone(self.dialled("a", 7))
        self.assertIsNone(self.directory.user_for(Radio("b", 7)))

    def test_a_radio_cannot_take_the_number_of_a_peer_s_user(self):
        self.assertIsNone(self.directory.user_for(Radio("b", 900)))

    def test_dialling(self):
        self.assertEqual(
            [self.dialled(adapter, 110) for adapter in "abc"], ["sip:110@lmr.test", "sip:twin@lmr.test", None]
        )
        self.assertEqual(self.dialled("b", 900), "sip:desk@mcx.test")
        self.assertEqual(self.dialled("b", 805), "sip:phone805@mcx.test")
        self.assertEqual(self.dialled("b", 150), "sip:150@lmr.test")

    def test_a_user_is_seen_under_the_number_that_reaches_it(self):
        for adapter in "abc":
            for unit in range(1000):
                if user_id := self.dialled(adapter, unit):
                    self.assertEqual(self.directory.unit_of(user_id, adapter), unit)

    def test_users_without_a_number_on_an_adapter(self):
        for user_id in ("sip:110@lmr.test", "sip:1000000@lmr.test", "sip:stray@lmr.test", "sip:x@other.test"):
            self.assertIsNone(self.directory.unit_of(user_id, "b"))

    def test_groups(self):
        fire = Group(
            id="sip:fire@lmr.test",
            peer=None,
            talkgroups=(Talkgroup("a", 1), Talkgroup("b", 2)),
            always_affiliated=("sip:desk@mcx.test",),
            chat=True,
            first_cancel_ends_emergency=True,
        )
        ops = Group(id="sip:ops@mcx.test", peer="county", service=McService.MCVIDEO)
        self.assertEqual(self.directory.groups, (fire, ops))
        self.assertEqual(self.directory.group("sip:ops@MCX.test"), ops)
        self.assertEqual(self.directory.group_on(Talkgroup("b", 2)), fire)
        self.assertIsNone(self.directory.group_on(Talkgroup("a", 2)))
        self.assertIsNone(self.directory.group(""))

    def test_membership(self):
        ids = ["sip:1@lmr.test", "sip:desk@mcx.test", "sip:x@mcx.test", "sip:x@lmr.test.other.test"]
        found = [self.directory.is_member(user_id, "sip:fire@lmr.test") for user_id in ids]
        self.assertEqual(found, [True, True, False, False])
        self.assertFalse(self.directory.is_member("sip:1@lmr.test", "sip:none@lmr.test"))

    def test_the_member_for_a_radio_is_its_user_if_that_is_a_member(self):
        directory, found = self.directory, set()
        for group in directory.groups:
            for radio in (Radio(name, unit) for name in "abz" for unit in (3, 100, 101, 102, 103, 110, 900)):
                user = directory.user_for(radio)
                expected = user.id if user and directory.is_member(user.id, group.id) else None
                self.assertEqual(directory.member_for(radio, group), expected)
                found.add(expected)
        self.assertLessEqual({None, "sip:100@lmr.test", "sip:chief@lmr.test", "sip:stray@lmr.test"}, found)

    def test_an_alert_needs_the_right_the_membership_and_the_group(self):
        for user_id, expected in [
            ("sip:100@lmr.test", [True, True]),
            ("sip:chief@lmr.test", [False, False]),
            ("sip:x@mcx.test", [False, True]),
            ("sip:new-x@mcx.test", [False, True]),
        ]:
            user = self.directory.user(user_id)
            self.assertEqual(
                [self.directory.may_alert(user, each) for each in self.directory.groups], expected
            )


class PatternTests(SynchronousTestCase):
    def test_the_pieces_of_a_pattern_may_not_overlap(self):
        patterns = Patterns(["ab*ba", "x*yz*z"])
        found = [patterns.best(name) for name in ("aba", "abba", "xyz", "x-yz-z")]
        self.assertEqual(found, [None, "ab*ba", None, "x*yz*z"])


class HexadecimalTests(SynchronousTestCase):
    def test_numbers_are_shown_as_they_were_written(self):
        directory = Directory(
            configure("""
            users:
              - {id: sip:e1@lmr.test, adapter: a, unit: 0495, base: 16}
              - {id: "sip:{unit}@lmr.test", adapter: a, units: 2900-0x29FF, base: 16}
              - {id: sip:e2@lmr.test, adapter: b, unit: 1E3, base: 16}
              - {id: sip:e3@lmr.test, adapter: b, unit: 495}
            groups: [{id: sip:g@lmr.test, talkgroups: {a: 3e9}, base: 16}]
            """)
        )
        radios = [("a", 0x495), ("a", 0x291C), ("a", 255), ("b", 0x1E3), ("b", 495), ("b", 255)]
        shown = [directory.shown(Radio(*radio)) for radio in radios]
        self.assertEqual(shown, ["0495", "291C", "00FF", "01E3", "495", "255"])
        self.assertEqual([directory.shown(Talkgroup(each, 1001)) for each in "ab"], ["03E9", "1001"])
