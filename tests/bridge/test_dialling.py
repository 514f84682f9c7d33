"""The call that the adapter places, and places again."""

from itertools import pairwise

from iwf_analog.sip_settings import Login
from tests.analog.gateway import HOST
from tests.bridge.case import PASSWORD, SPEECH, BridgeCase
from tests.bridge.phone import Phone, digest, fields_of, formats_of

CALLED = f"sip:radio@{HOST}"


class DiallingTests(BridgeCase):
    keys = {"call": CALLED, "keying": "packets"}

    def test_it_calls_and_speech_and_alarms_cross(self):
        self.advance()
        [invite] = self.phone.invitations()
        self.assertEqual((invite.uri, formats_of(invite.sdp)), (CALLED, "0 8"))
        self.assertEqual((self.context.up, self.context.peers), (True, {CALLED: (True, None)}))
        self.phone.audio.talk(SPEECH, 4, emergency=True)
        self.assertEqual(self.story(), ["alert 4", "emergency 4", "release 4"])
        self.assertEqual(self.hears(self.phone), len(SPEECH))

    def test_it_calls_again_after_a_bye(self):
        self.advance()
        self.phone.hang_up()
        self.assertEqual((self.context.up, self.context.peers[CALLED][0]), (False, False))
        self.advance(1)
        self.assertEqual((self.context.up, self.hears(self.phone)), (True, len(SPEECH)))

    def test_a_peers_restart_heals_however_long_it_is_away(self):
        for away in (0, 15, 100):
            self.advance(12)
            self.phone.vanish()
            self.advance(away)
            self.phone = Phone(self.network)
            self.advance(14)
            self.assertEqual((self.context.up, self.hears(self.phone)), (True, len(SPEECH)))

    def test_refusals_are_reported_and_slow_it_down(self):
        self.phone.picks_up = 486
        self.advance(40)
        times = [each.time for each in self.phone.invitations()]
        self.assertEqual([round(b - a) for a, b in pairwise(times)], [1, 2, 4, 8, 10, 10])
        self.assertEqual(self.context.reason, f"{CALLED}: it answers 486 Status")

    def test_a_phone_may_ring_for_a_minute(self):
        self.phone.picks_up = None
        self.phone.respond(self.phone.take("INVITE"), 180)
        self.advance(59)
        self.assertEqual(self.phone.inbox, [])
        self.advance(2.5)
        self.assertEqual(self.phone.inbox[0].method, "CANCEL")
        self.assertEqual(len(self.phone.invitations()), 2)

    def test_an_answer_without_g711_is_hung_up(self):
        self.phone.formats = "18"
        self.advance()
        self.assertEqual((self.phone.dialog, self.context.up), (None, False))
        self.assertIn("neither PCMU nor PCMA", self.context.reason)

    def test_a_name_is_looked_up_for_each_call_and_each_address_gets_its_turn(self):
        self.start(call="sip:radio@gateway.test")
        self.advance(0.5)
        self.assertIn("gateway.test has no IPv4 address", self.context.reason)
        self.network.names["gateway.test"] = ["10.0.0.6", HOST]
        self.advance(25)
        self.assertTrue(self.context.up)

    def test_being_called_does_not_let_the_far_end_call_in(self):
        self.advance()
        self.assertEqual(self.phone.dial().status, 403)


class ChallengeTests(BridgeCase):
    keys = DiallingTests.keys | {"login": Login(user="iwf", password=PASSWORD)}

    def demand(self, status, *challenges, password=PASSWORD):
        """Each INVITE needs an answer to the last of these. Returns the answers that were right."""
        asking, answering = {
            401: ("WWW-Authenticate", "Authorization"),
            407: ("Proxy-Authenticate", "Proxy-Authorization"),
        }[status]
        proved = []

        def rule(request):
            if request.method != "INVITE":
                return False
            fields = request[answering] and fields_of(request[answering])
            if fields and fields["response"] == digest(fields, password) and fields["uri"] == request.uri:
                proved.append(fields)
                return False
            return self.phone.answer(request, status, headers=[(asking, each) for each in challenges])

        self.phone.rules.insert(0, rule)
        return proved

    def test_the_topmost_challenge_that_we_know_is_answered_in_the_same_call(self):
        common = 'Digest realm="a, b", nonce="n", opaque="o", qop="auth-int, auth", algorithm='
        proved = self.demand(401, "Bearer x", *(common + each for each in ("AKAv1-MD5", "SHA-256", "MD5")))
        self.advance()
        first, second = self.phone.invitations()
        self.assertEqual((second.call_id, second["From"], second.cseq), (first.call_id, first["From"], 2))
        self.assertTrue(first["From"].startswith(f"<sip:iwf@{HOST}>"))
        [fields] = proved
        self.assertEqual([fields[each] for each in ("algorithm", "opaque", "qop")], ["SHA-256", "o", "auth"])
        self.assertTrue(self.context.up)

    def test_a_proxy_and_the_far_end_may_both_ask_also_for_a_reinvite(self):
        far = self.demand(401, 'Digest realm="far", nonce="n"')
        proxy = self.demand(407, 'Digest realm="proxy", nonce="m", qop="auth"')
        self.advance(11)
        self.assertEqual((len(far), "qop" in far[0], self.context.up), (2, False, True))
        self.assertEqual([each["nc"] for each in proxy[:2]], ["00000001", "00000002"])

    def test_a_password_that_is_refused_is_tried_once_and_a_stale_nonce_once_more(self):
        for stale, tries in (("", 2), (", stale=TRUE", 3)):
            self.start()
            self.demand(401, f'Digest realm="far", nonce="n"{stale}', password="another")
            self.advance(0.5)
            self.assertEqual((len(self.phone.invitations()), self.context.up), (tries, False))
            self.assertIn("401", self.context.reason)

    def test_without_a_login_the_challenge_is_reported(self):
        self.start(login=None)
        self.demand(407, 'Digest realm="far", nonce="n"')
        self.advance(0.5)
        self.assertEqual((len(self.phone.invitations()), "407" in self.context.reason), (1, True))
