"""Texts and statuses across patches and regroups."""

from tests.group.test_patches import AIR, LAW, PatchCase
from tests.group.test_regroups import GMK, OUR_SPARE, OURS, THEIR_SPARE, THEIRS, RegroupCase
from tests.shortdata.case import ShortDataCase
from tests.support import sds
from tests.support.world import DISPATCH, ENGINE, FIRE, MEDIC, NURSE, OPS


class CopiesCase(ShortDataCase):
    def shown(self, kind="message", field="text"):
        self.advance(0.1)
        found = sorted((each["talkgroup"], each[field]) for each in self.radio.events(kind))
        self.radio.lines.clear()
        return found

    def sent(self):
        """The short data that the peer has accepted since the last look, by whom it is for."""
        self.advance(0.1)
        found = [each for each in self.messages if sds.SIGNALLING in each.parts]
        self.messages.clear()
        by_target = {each.info["request_uri"]: each for each in found}
        self.assertEqual(len(by_target), len(found))
        return by_target

    def failures(self):
        return [(each.group, each.detail["reason"]) for each in self.noted("text-failed")]

    def change(self, id, **keys):
        self.reload(lambda config: next(each for each in config["groups"] if each["id"] == id).update(keys))


class PatchTests(CopiesCase, PatchCase):
    def setUp(self):
        super().setUp()
        self.messages = self.peer.accepts("MESSAGE")

    def test_a_radios_text_reaches_everyone_once_while_the_patch_stands(self):
        self.change(LAW, affiliated=[NURSE, MEDIC])
        self.join(FIRE, LAW, OPS)
        self.assertOk(self.radio.ask("message", 4, talkgroup=101, text="Go"))
        self.assertEqual(
            {to: each.info.get("calling_group") for to, each in self.sent().items()},
            {DISPATCH: FIRE, MEDIC: FIRE, NURSE: LAW, OPS: None},
        )
        self.assertEqual(self.shown(), [(111, "Go"), (202, "Go")])
        self.assertEqual([each.detail["patched_to"] for each in self.noted("text-sent")], [[LAW, OPS]])
        self.part()
        self.assertOk(self.radio.ask("message", 4, talkgroup=111, text="Stop"))
        self.assertEqual(({*self.sent()}, self.shown()), ({NURSE, MEDIC}, []))

    def test_an_echo_does_not_cross_back(self):
        self.join(FIRE, LAW)
        self.assertOk(self.radio.ask("message", 4, talkgroup=101, text="Go"))
        self.assertEqual(self.shown(), [(111, "Go")])
        self.assertOk(self.radio.ask("message", 4, talkgroup=111, text="Go"))
        self.assertEqual(self.shown(), [])

    def test_a_users_text_is_recorded_as_not_reaching_a_peers_group(self):
        self.join(FIRE, LAW, OPS)
        self.assertEqual(self.to_group("Go", head=sds.signalling(sds.DELIVERY)).status, 202)
        self.assertEqual(({*self.sent()}, len(self.shown())), ({MEDIC, NURSE}, 3))
        [(group, reason)] = self.failures()
        self.assertEqual((group, "only our own members" in reason), (OPS, True))
        self.assertEqual(self.reports(sds.DELIVERED, self.head, NURSE, DISPATCH, LAW).status, 202)
        self.assertEqual(self.sent()[DISPATCH].info["calling_group"], FIRE)

    def test_a_protected_text_crosses_in_clear_only_if_the_operator_has_allowed_it(self):
        self.join(FIRE, LAW)
        self.change(FIRE, gmk=GMK)
        self.assertOk(self.radio.ask("message", 4, talkgroup=101, text="Secret"))
        self.assertEqual(({*self.sent()}, self.shown()), ({DISPATCH, MEDIC}, []))
        self.assertEqual(self.failures(), [(LAW, "it is protected, and the patched group has no key")])
        self.assertOk(self.radio.ask("message", 4, talkgroup=111, text="Open"))
        self.assertEqual(sds.opened(self.sent()[MEDIC].parts[sds.PAYLOAD], GMK), sds.payload("Open"))
        self.join(FIRE, LAW, in_clear=True)
        self.assertOk(self.radio.ask("message", 4, talkgroup=101, text="Allowed"))
        self.assertEqual(self.sent()[NURSE].parts[sds.PAYLOAD], sds.payload("Allowed"))

    def test_a_status_keeps_the_radios_number(self):
        self.change(FIRE, statuses={1: 10, 2: 11})
        self.change(LAW, statuses={1: 11})
        self.join(FIRE, LAW)
        self.assertEqual(self.to_group(sds.payload(b"\x0610")).status, 202)
        self.assertEqual(self.shown("status", "status"), [(101, 1), (111, 1)])
        self.assertEqual(self.sent()[NURSE].parts[sds.PAYLOAD], sds.payload(b"\x0611"))
        self.assertEqual(self.to_group(sds.payload(b"\x0611")).status, 202)
        self.assertEqual((self.shown("status", "status"), {*self.sent()}), ([(101, 2)], {MEDIC}))
        self.assertEqual([each.group for each in self.noted("status-failed")], [LAW])


class RegroupTests(CopiesCase, RegroupCase):
    def create(self):
        self.assertEqual(self.tells("create", THEIRS, THEIR_SPARE, groups=[OPS, AIR]), 200)

    def test_radios_follow_a_peers_regroup_both_ways_across_a_restart(self):
        self.create()
        self.restart()
        self.refuses(OPS)
        self.assertOk(self.radio.ask("message", 4, talkgroup=202, text="Here"))
        self.assertEqual(({*self.sent()}, self.shown(), self.failures()), ({THEIRS}, [(203, "Here")], []))
        head = sds.signalling(sds.DELIVERY)
        for group in (THEIRS, THEIRS, OPS):
            self.assertEqual(self.from_group("Go", group=group, head=head).status, 200)
        events = self.radio.events("message")
        self.assertEqual((sorted(each["talkgroup"] for each in events), self.sent()), ([202, 203], {}))
        self.assertOk(self.radio.ask("receipt", 4, id=events[0]["id"]))
        self.advance(0.1)
        [report] = self.messages
        self.assertEqual((report.info["calling_group"], sds.report_in(report)[2]), (THEIRS, ENGINE))
        self.tells("remove", THEIRS)
        self.assertEqual(self.from_group("Late", group=THEIRS).status, 404)

    def test_a_refusal_by_the_old_group_is_a_failure_if_no_regroup_is_known(self):
        self.refuses(OPS)
        self.assertOk(self.radio.ask("message", 4, talkgroup=202, text="Here"))
        self.assertEqual([group for group, _ in self.failures()], [OPS])

    def test_the_old_group_gets_a_radios_text_too_unless_only_the_new_one_has_a_key(self):
        self.create()
        self.assertOk(self.radio.ask("message", 4, talkgroup=202, text="Open"))
        self.assertEqual({*self.sent()}, {THEIRS, OPS})
        self.change(THEIR_SPARE, gmk=GMK)
        self.assertOk(self.radio.ask("message", 4, talkgroup=202, text="Secret"))
        [(to, request)] = self.sent().items()
        self.assertEqual((to, sds.opened(request.parts[sds.PAYLOAD], GMK)), (THEIRS, sds.payload("Secret")))

    def test_the_members_of_our_own_regroup_get_a_text_there(self):
        self.assertEqual(self.asks("create", OURS, OUR_SPARE, groups=[FIRE, OPS]), (200, None))
        self.assertOk(self.radio.ask("message", 4, talkgroup=101, text="Here"))
        groups = {to: each.info["calling_group"] for to, each in self.sent().items()}
        self.assertEqual((groups, self.shown()), ({DISPATCH: OURS, MEDIC: OURS}, [(202, "Here")]))
        self.assertEqual(self.to_group("Go", group=OURS).status, 202)
        self.assertEqual(({*self.sent()}, self.shown()), ({MEDIC}, [(101, "Go"), (202, "Go")]))

    def test_a_waiting_text_is_given_up_with_its_regroup_and_never_sent_without_the_key(self):
        self.change(OUR_SPARE, gmk=GMK)
        self.asks("create", OURS, OUR_SPARE, groups=[FIRE])
        away = [MEDIC]
        self.peer.rules.insert(
            0, lambda request: request.info.get("request_uri") in away and self.peer.answer(request, 480)
        )
        self.assertOk(self.radio.ask("message", 4, talkgroup=101, text="Secret"))
        self.assertEqual({*self.sent()}, {DISPATCH})
        self.asks("remove", OURS)
        self.advance(61)
        away.clear()
        self.advance(120)
        self.assertEqual((self.sent(), [group for group, _ in self.failures()]), ({}, [OURS]))

    def test_a_text_in_a_regroup_of_users_is_for_those_users_alone(self):
        self.change(OUR_SPARE, affiliated=[NURSE])
        self.assertEqual(self.asks("create", OURS, OUR_SPARE, users=[ENGINE, MEDIC]), (200, None))
        self.assertOk(self.radio.ask("message", 4, talkgroup=199, text="Here"))
        self.assertEqual({*self.sent()}, {MEDIC})
        self.assertEqual(self.to_group("Go", MEDIC, OURS).status, 202)
        self.assertEqual((self.sent(), self.shown()), ({}, [(199, "Go")]))
