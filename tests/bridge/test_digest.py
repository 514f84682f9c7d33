"""Digest: callers that prove themselves to us, and the published vectors."""

from twisted.trial.unittest import SynchronousTestCase

from iwf.sip.digest import request_digest
from tests.bridge.case import CALLERS, PASSWORD, BridgeCase
from tests.bridge.phone import HASHES, Phone, authorization, fields_of


class VectorTests(SynchronousTestCase):
    def test_rfc_7616(self):
        """3.9.1."""
        fields = {
            "username": "Mufasa",
            "realm": "http-auth@example.org",
            "uri": "/dir/index.html",
            "nonce": "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v",
            "nc": "00000001",
            "cnonce": "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ",
            "qop": "auth",
        }
        for algorithm, expected in (
            ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
            ("SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
        ):
            self.assertEqual(
                request_digest(fields | {"algorithm": algorithm}, "Circle of Life", "GET"), expected
            )


class CallerTests(BridgeCase):
    keys = {"callers": CALLERS, "keying": "packets"}

    def proof(self, **changes):
        challenge = self.phone.dial().response["WWW-Authenticate"]
        return [authorization(challenge, "tower", PASSWORD, self.phone.uri, **changes)]

    def assertStale(self, invite):
        self.assertEqual(invite.status, 401)
        self.assertEqual(fields_of(invite.response["WWW-Authenticate"])["stale"], "true")

    def test_each_algorithm_is_offered_in_order_and_admits(self):
        order = tuple(reversed(HASHES))
        self.start(digest=order)
        for at, algorithm in enumerate(order):
            challenge = self.phone.dial().response.all("WWW-Authenticate")[at]
            self.assertEqual(fields_of(challenge)["algorithm"], algorithm)
            self.assertEqual(
                self.phone.dial([authorization(challenge, "tower", PASSWORD, "sip:x")]).status, 200
            )

    def test_an_algorithm_that_is_not_offered_and_another_realm_are_not_taken(self):
        self.start(digest=("SHA-256",))
        for changes in ({"algorithm": "MD5"}, {"algorithm": None}, {"realm": "elsewhere"}):
            self.assertEqual(self.phone.log_in("tower", PASSWORD, **changes).status, 401)

    def test_a_wrong_password_and_an_unknown_user_get_the_same_refusal(self):
        for user, password in (("tower", "guess"), ("nobody", PASSWORD), ("nobody", ""), ("", "")):
            self.assertEqual(self.phone.log_in(user, password).status, 403)
        self.assertEqual((self.context.counters["wrong-passwords"], self.context.up), (4, False))

    def test_an_answer_is_good_once_and_a_higher_count_is_another(self):
        proof = self.proof()
        self.assertEqual(self.phone.dial(proof).status, 200)
        self.assertStale(self.phone.dial(proof))
        nonce = fields_of(proof[0][1])["nonce"]
        self.assertEqual(self.phone.dial(self.proof(nonce=nonce, nc="00000002")).status, 200)

    def test_an_answer_without_qop_is_good_once_whatever_count_is_added(self):
        [(name, value)] = self.proof(qop=None, nc=None, cnonce=None)
        self.assertEqual(self.phone.dial([(name, value)]).status, 200)
        self.assertStale(self.phone.dial([(name, f"{value},nc=00000009")]))

    def test_a_nonce_is_ours_young_and_for_that_address(self):
        proof = self.proof()
        self.assertStale(Phone(self.network, "10.0.0.66").dial(proof))
        self.assertStale(self.phone.dial(self.proof(nonce="0-made-up")))
        self.advance(60)
        self.assertStale(self.phone.dial(proof))
        self.assertFalse(self.context.up)

    def test_a_challenge_is_sent_once_and_leaves_nothing_behind(self):
        self.network.lose(lambda packet: packet.data.startswith(b"ACK"))
        self.advance(1)
        idle = len(self.context.reactor.leftovers())
        invites = [self.phone.dial() for _ in range(5)]
        self.advance(1)
        self.assertEqual([len(each.responses) for each in invites], [1] * 5)
        self.assertEqual(len(self.context.reactor.leftovers()), idle)

    def test_credentials_that_make_no_sense_admit_nobody(self):
        for value in ("Digest", "Basic YTpi", 'Digest realm="iwf"', 'Digest realm="iwf",response="é",nc=,="'):
            self.assertIn(self.phone.dial([("Authorization", value)]).status, (401, 403))
        self.assertStale(self.phone.dial(self.proof(nc="-1")))
