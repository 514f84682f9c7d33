"""What the RFCs ask of a user agent beyond making calls work, mostly for the sake of proxies."""

from iwf.sip import Part
from tests.sip.support import ALLOWS_UPDATE, SDP, US, SipCase, seen, statuses, times
from tests.support.agent import Dialog

RELIABLY = ("Require", "100rel")


class AnsweringTests(SipCase):
    def test_100_repeats_the_timestamp_with_its_delay(self):
        _, invite = self.ringing_call([("Timestamp", "54.2")])
        self.advance(1)
        self.assertEqual(invite.responses[0]["Timestamp"], "54.2 0.1")

    def test_ringing_is_repeated_every_minute_until_the_answer(self):
        party, invite = self.ringing_call()
        party.session.progress(180)
        self.advance(130)
        party.accept()
        self.advance()
        Dialog.calling(invite).acknowledge(invite)
        self.advance(130)
        self.assertEqual((statuses(invite), times(invite.responses)), ([180] * 3 + [200], [0, 60, 120, 130]))

    def test_an_invite_that_expires_gets_487(self):
        party, invite = self.ringing_call([("Expires", "20")])
        self.advance(19)
        self.assertIsNone(invite.status)
        self.advance(1)
        self.assertEqual((invite.status, party.endings), (487, ["the caller gave up"]))

    def test_expires_limits_only_the_ringing(self):
        party, _ = self.incoming_call([("Expires", "1")])
        unlimited, _ = self.ringing_call([("Expires", "0")])
        self.advance(100)
        self.assertEqual((party.endings, unlimited.endings), ([], []))

    def test_no_reliable_response_goes_without_the_offer_that_it_would_owe(self):
        party, invite = self.ringing_call([RELIABLY], parts=())
        party.session.progress(180)
        self.advance(1)
        party.accept()
        self.advance()
        self.assertEqual(statuses(invite), [100, 200])

    def test_a_reliable_response_names_the_info_packages(self):
        party, invite = self.ringing_call([RELIABLY, ("Recv-Info", "")])
        party.session.progress(180)
        self.advance()
        self.assertEqual(invite.responses[0]["Recv-Info"], "news")


class AbilityTests(SipCase):
    settings = {"events": lambda: ("presence",)}

    def test_options_lists_them_all(self):
        response = self.far.request("OPTIONS", US).response
        self.assertEqual(
            [response[name] for name in ("Accept-Encoding", "Accept-Language", "Allow-Events")],
            ["identity", "en", "presence"],
        )

    def test_an_invite_and_its_answer_list_the_events(self):
        self.outgoing_call()
        _, invite, _ = self.answered_call()
        for message in (seen(self.far, "INVITE")[0], invite.response):
            self.assertEqual(message["Allow-Events"], "presence")

    def test_each_request_of_a_session_but_ack_supports_timers(self):
        party, invite = self.dial(), self.far.take("INVITE")
        self.far.respond(invite, 183, headers=[self.far.contact(), RELIABLY, ("RSeq", "1")])
        self.far.respond(invite, 200, SDP, [self.far.contact(), ALLOWS_UPDATE])
        self.far.respond(self.far.take("PRACK"))
        self.advance(900)
        party.session.info("news", [Part("text/plain", b"x")])
        party.session.hang_up()
        self.advance()
        self.assertEqual(
            {each.method: each.all("Supported") for each in self.far.wire},
            {"ACK": []} | {name: ["100rel, timer"] for name in ("INVITE", "PRACK", "UPDATE", "INFO", "BYE")},
        )
