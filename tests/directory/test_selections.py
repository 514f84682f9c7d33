from random import Random

from iwf.checks.advice import start_warnings
from iwf.config.changes import changed_groups
from iwf.config.schema import MemberSelection, UserEntry
from iwf.config.user_index import Selections
from iwf.directory import Directory
from iwf.model.identity import Radio
from tests.config.support import ConfigCase, configure

CONFIG = """
users:
  - {id: "sip:{unit}@lmr.test", adapter: a, units: 100-199, org: County Fire, profile: crew}
  - {id: sip:chief@lmr.test, adapter: a, unit: 101, org: Sheriff, list: old, profile: crew}
  - {id: sip:twin@lmr.test, adapter: b, unit: 150, profile: crew}
  - {id: sip:desk@mcx.test, org: COUNTY  FIRE}
  - {id: "sip:so-*@mcx.test", org: Sheriff}
groups:
  - {id: sip:fire@lmr.test, talkgroups: {a: 1}, members: {org: county fire}}
  - {id: sip:law@lmr.test, talkgroups: {a: 2}, members: [{org: Sheriff}, sip:199@lmr.test]}
  - {id: sip:block@lmr.test, talkgroups: {a: 3}, members: [{adapter: a, units: 150-250}, {list: old}]}
  - {id: sip:fixed@lmr.test, talkgroups: {b: 3}, members: sip:chief@lmr.test}
"""
USERS = ["100@lmr", "199@lmr", "200@lmr", "chief@lmr", "twin@lmr", "desk@mcx", "so-7@mcx", "other@mcx"]


class SelectionTests(ConfigCase):
    def test_members(self):
        directory = Directory(configure(CONFIG))
        for group, members in [
            ("fire", ["100@lmr", "199@lmr", "desk@mcx"]),
            ("law", ["199@lmr", "chief@lmr", "so-7@mcx"]),
            ("block", ["199@lmr", "chief@lmr"]),
        ]:
            found = [
                each for each in USERS if directory.is_member(f"sip:{each}.test", f"sip:{group}@lmr.test")
            ]
            self.assertEqual(found, members)
        fire = directory.group("sip:fire@lmr.test")
        found = [directory.member_for(Radio("a", unit), fire) for unit in (100, 101)]
        self.assertEqual(found, ["sip:100@lmr.test", None])

    def test_whether_a_peer_s_user_may_be_a_member(self):
        directory = Directory(configure(CONFIG))
        found = [directory.has_mcptt_members(group.id, but="") for group in directory.groups]
        self.assertEqual(found, [True, True, False, False])
        self.assertFalse(directory.has_mcptt_members("sip:fire@lmr.test", but="sip:desk@mcx.test"))

    def test_warnings(self):
        warnings = "\n".join(start_warnings(configure(CONFIG.replace("county fire", "Country Fire"))))
        self.assertIn("No user has {org: Country Fire}, given under members", warnings)
        self.assertIn("No radio of adapter a is a member of sip:fire@lmr.test, so", warnings)
        self.assertIn("adapter b has sip:twin@lmr.test among", warnings)
        self.assertNotIn("on adapter a has", warnings)

    def test_a_reload_that_changes_users_changes_the_groups_that_select(self):
        old, new = configure(CONFIG), configure(CONFIG.replace("COUNTY  FIRE", "Sheriff"))
        self.assertEqual(changed_groups(old, configure(CONFIG)), set())
        self.assertEqual(changed_groups(old, new), {group.id for group in old.groups[:3]})

    def test_faults(self):
        for member, key, words in [
            ("{}", "", "selects nobody"),
            ("{org: Fire, agency: Fire}", ".agency", "unknown key"),
            ("{adapter: c}", ".adapter", "not defined"),
            ("{units: 9-1}", ".units", "backwards"),
        ]:
            text = f"groups: [{{id: sip:g@lmr.test, members: [{member}]}}]"
            self.assertFault(text, f"groups[0].members[0]{key}", words)

    def test_the_index_finds_what_a_search_would(self):
        random = Random(1)
        starts = (random.randrange(300) for _ in range(200))
        wanted = {MemberSelection(units=range(n, n + 1 + random.randrange(1 << n % 8))) for n in starts}
        index = Selections(wanted)
        for unit in range(450):
            found = index.matching(UserEntry(id="sip:a@lmr.test", unit=unit))
            self.assertEqual(set(found), {each for each in wanted if unit in each.units})
