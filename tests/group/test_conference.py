"""The conference event (TS 24.379 10.1.3.4 and 6.3.3.4, RFC 4575)."""

from types import SimpleNamespace
from unittest.mock import Mock

from hypothesis import given
from hypothesis import strategies as st
from lxml import etree
from twisted.trial.unittest import SynchronousTestCase

from iwf.config.protection import KeyEntry
from iwf.mcx.conference import conference_part, user_element
from iwf.mcx.encryption import decrypt, encrypt
from iwf.peers import conference
from iwf.security.xml_key import XmlKey
from iwf.sip import Part
from tests.group.case import GroupCase, words
from tests.support import schemas, wire
from tests.support.agent import Dialog
from tests.support.mcptt import CONTROLLING, FOREVER
from tests.support.properties import few, ids
from tests.support.world import DISPATCH, ENGINE, FIRE, LOUNGE, MEDIC, NURSE

TYPE = "application/conference-info+xml"


def read(content):
    """The state, the version, and the users: with a `-` before one who has left."""
    root = etree.fromstring(content)
    users = ["-" * (each.get("state") == "deleted") + each.get("entity") for each in root[0]]
    return root.get("state"), int(root.get("version")), users


class ConferenceTests(GroupCase):
    def configure(self, config):
        config["groups"][0]["conference_state"] = True

    def setUp(self):
        super().setUp()
        self.notified = self.peer.accepts("NOTIFY")
        self.dispatch, self.medic = self.call_with_both()

    def subscribe(self, user=DISPATCH, uri=None, expires=FOREVER):
        headers = [("Event", "conference"), ("Expires", expires), self.peer.contact()]
        parts = [wire.info(request_uri=FIRE, calling_user=user)]
        return self.peer.request("SUBSCRIBE", uri or self.dispatch.invite.contact, parts, headers)

    def states(self):
        self.advance()
        return [read(each.parts[TYPE]) for each in self.notified if each.parts]

    def test_a_participant_learns_who_is_there_and_who_comes_and_goes(self):
        self.assertEqual(self.subscribe().status, 200)
        [first] = self.notified
        self.assertEqual(first.info, {"request_uri": DISPATCH, "calling_group": FIRE})
        self.assertEqual((first["Event"], first["P-Asserted-Identity"]), ("conference", f"<{CONTROLLING}>"))
        self.medic.bye()
        self.peer.calls_group(MEDIC, FIRE)
        self.say(2000, 101, words(1))
        self.assertEqual(len(self.states()), 2)
        self.advance(1)
        self.assertEqual(
            self.states(),
            [
                ("full", 1, [ENGINE, DISPATCH, MEDIC]),
                ("full", 2, [ENGINE, DISPATCH]),
                ("full", 3, [ENGINE, DISPATCH, MEDIC, "sip:2000@lmr.example.org"]),
            ],
        )

    def test_a_large_calls_list_comes_in_parts_then_changes_and_all_again_after_a_refresh(self):
        self.patch(conference, "MOST_IN_A_NOTIFY", 1)
        dialog = Dialog.calling(self.subscribe())
        self.medic.bye()
        dialog.request("SUBSCRIBE", headers=[("Event", "conference"), ("Expires", FOREVER)])
        kinds, versions, users = zip(*self.states(), strict=True)
        self.assertEqual(kinds, ("full", "partial", "partial", "partial", "full", "partial"))
        self.assertEqual(versions, (1, 2, 3, 4, 5, 6))
        self.assertEqual(users, ([MEDIC], [DISPATCH], [ENGINE], [f"-{MEDIC}"], [DISPATCH], [ENGINE]))

    def test_a_fetch_gets_the_whole_list_once(self):
        self.patch(conference, "MOST_IN_A_NOTIFY", 1)
        self.subscribe(expires="0")
        self.medic.bye()
        self.assertEqual(self.states(), [("full", 1, [ENGINE, DISPATCH, MEDIC])])

    def test_it_ends_with_the_subscribers_leg_and_with_the_call(self):
        self.subscribe(MEDIC)
        self.subscribe()
        self.medic.bye()
        self.advance(40)
        ended = [each.parts for each in self.notified if each["Subscription-State"].startswith("terminated")]
        self.assertEqual((ended, self.calls()), ([{}, {}], []))

    def test_it_is_among_the_allowed_events_only_while_a_group_shares_it(self):
        for is_shared, events in ((False, "presence"), (True, "presence, conference")):
            self.reload(lambda config, on=is_shared: config["groups"][0].update(conference_state=on))
            self.assertEqual(self.peer.request("OPTIONS", CONTROLLING).response["Allow-Events"], events)

    def test_a_reload_that_withdraws_it_tells_nothing_more(self):
        self.subscribe()
        self.reload(lambda config: config["groups"][0].pop("conference_state"))
        self.medic.bye()
        self.assertEqual(len(self.states()), 1)
        self.assertEqual(self.notified[-1]["Subscription-State"], "terminated;reason=rejected")
        self.assertEqual(self.subscribe().status, 489)

    def test_refusals(self):
        chat = self.peer.calls_group(DISPATCH, LOUNGE, session_type="chat").invite.response.contact
        refused = [self.subscribe(NURSE), self.subscribe(uri=chat), self.subscribe(uri=CONTROLLING)]
        self.advance(40)
        broadcast = self.peer.calls_group(DISPATCH, FIRE, broadcast=True).invite.response.contact
        refused += [self.subscribe(uri=broadcast), self.subscribe(ENGINE, broadcast)]
        self.assertEqual(
            [(each.status, each.response.warning) for each in refused],
            [(403, 138), (403, 138), (404, 137), (480, 105), (403, None)],
        )

    def test_among_a_thousand_each_user_is_written_once_and_a_change_has_one_element(self):
        users = [f"sip:{number}@mcptt.example.org" for number in range(1000)]
        group = SimpleNamespace(id=FIRE, shares_conference_state=True)
        call = SimpleNamespace(group=group, over=False, present=dict.fromkeys(users), presence_observers=[])
        written = Mock(wraps=user_element)
        self.patch(conference, "user_element", written)
        state = conference.Conference(call, Mock(), Mock())
        peer = SimpleNamespace(bare_values=())
        dialog = Mock(stack=Mock(usages={}))
        for user in users[:5]:
            subscription = conference.ConferenceSubscription(dialog, state, user, peer)
            subscription.notify = Mock()
            self.assertEqual(
                [subscription._bodies()[1].content.count(b"<user ") for _ in range(20)], [50] * 20
            )
            subscription.tell({users[-1]: None})
            self.assertEqual(read(subscription._bodies()[1].content), ("partial", 21, users[-1:]))
        self.assertEqual(written.call_count, 1000)


class DocumentTests(SynchronousTestCase):
    @few
    @given(ids, st.lists(ids, max_size=3), st.booleans())
    def test_any_ids_make_a_valid_document_and_encryption_hides_them(self, group, users, is_present):
        elements = [user_element(user, is_present=is_present) for user in users]
        part = conference_part(group, 1, elements, is_full=is_present)
        self.assertTrue(schemas.validate(TYPE, part.content))
        key = XmlKey(KeyEntry(key="01" * 16, id="20000001", rand="00" * 16).value, CONTROLLING)
        hidden = encrypt(part.content.decode(), key).encode()
        self.assertFalse({group, *users} & set(etree.fromstring(hidden).xpath("//@entity")))
        opened = decrypt(Part(TYPE, hidden), [key])
        self.assertEqual(read(opened.content)[2], ["-" * (not is_present) + user for user in users])
