"""A group's preferred codec (TS 29.379 6.1.1)."""

import re

from tests.group.case import GroupCase, as_g711, words
from tests.support import wire
from tests.support.mcptt import CONTROLLING
from tests.support.world import FIRE, MEDIC, PEER

PCMU, PCMA = "0", "8"


def payload_types(message):
    return re.search(r"m=audio \d+ RTP/AVP (.*)\r", message.sdp)[1].split()


class PreferredCodecTests(GroupCase):
    def configure(self, config):
        config["peers"]["county"]["codecs"] = ["pcmu"]
        for group in config["groups"][0], config["groups"][2]:
            group["preferred_codec"] = "pcma"

    def answer_to(self, *offered):
        kind, offer = wire.sdp(PEER, 30000)
        parts = [
            (kind, offer.replace("RTP/AVP 0", f"RTP/AVP {' '.join(offered)}")),
            wire.info(session_type="prearranged", request_uri=FIRE, calling_user=MEDIC),
        ]
        headers = [self.peer.contact(), *wire.accept_contact()]
        return payload_types(self.peer.request("INVITE", CONTROLLING, parts, headers).response)

    def test_it_is_offered_first_in_either_role_and_only_in_its_group(self):
        self.radio.send("talk", 4, talkgroup=101)
        self.radio.send("talk", 1, talkgroup=202)
        self.radio.send("call", 2000, to=91)
        offers = [payload_types(each) for each in self.peer.take_all("INVITE")]
        self.assertEqual(offers, [[PCMA, PCMU]] * 3 + [[PCMU]])

    def test_it_is_chosen_from_an_offer_that_has_it(self):
        self.assertEqual((self.answer_to(PCMU, PCMA), self.answer_to(PCMU)), ([PCMA], [PCMU]))

    def test_a_member_who_answers_with_another_codec_hears_the_call(self):
        dispatch, _ = self.call_with_both()
        self.assertEqual(dispatch.heard, as_g711(words(2)))
