import re

from hypothesis import given, settings
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from iwf.media.floor_parameters import FloorParameters
from iwf.media.formats import Codec, SpeechFormat
from iwf.media.negotiation import Negotiation, NotAcceptable, has_sdp
from iwf.sip import Part

FAR = "192.0.2.2"
AMR_WB = ("m=audio 5000 RTP/AVP 99", "a=rtpmap:99 AMR-WB/16000")
PCMU = ("m=audio 5000 RTP/AVP 0",)
FLOOR = ("m=application 5004 udp MCPTT",)
OUR_FMTP = "mode-change-capability=2;max-red=0"


def sdp(*media, connection=f"c=IN IP4 {FAR}"):
    lines = ["v=0", f"o=far 1 1 IN IP4 {FAR}", "s=-", *filter(None, [connection]), "t=0 0", *media, ""]
    return [Part("text/plain", b""), Part("application/sdp", "\r\n".join(lines).encode())]


def lines(part, start=""):
    return [line for line in part.content.decode().split("\r\n") if line and line.startswith(start)]


def version(part):
    return int(lines(part, "o=")[0].split()[2])


class NegotiationCase(SynchronousTestCase):
    def setUp(self):
        self.leg = Negotiation("192.0.2.1", 40000, 40002)


class OfferTests(NegotiationCase):
    def test_the_first_offer(self):
        offer = self.leg.offer()
        self.assertEqual(
            [re.sub(r"^o=\S+ \d+", "o=", line) for line in lines(offer)],
            [
                "v=0",
                "o= 1 IN IP4 192.0.2.1",
                "s=-",
                "c=IN IP4 192.0.2.1",
                "t=0 0",
                "m=audio 40000 RTP/AVP 97 0 8",
                "i=speech",
                "a=rtpmap:97 AMR-WB/16000/1",
                f"a=fmtp:97 {OUR_FMTP}",
                "a=rtpmap:0 PCMU/8000/1",
                "a=rtpmap:8 PCMA/8000/1",
                "a=ptime:20",
                "a=maxptime:240",
                "a=sendrecv",
                "m=application 40002 udp MCPTT",
                "a=fmtp:MCPTT mc_queueing",
            ],
        )
        self.assertEqual((has_sdp([offer]), has_sdp(sdp()[:1]), self.leg.agreed), (True, False, None))

    def test_an_implicit_request_is_for_one_offer_only(self):
        asking = self.leg.offer(implicit_request=True)
        self.assertIn("a=fmtp:MCPTT mc_queueing;mc_granted;mc_implicit_request", lines(asking))
        self.leg.accept(sdp(*PCMU, *FLOOR, "a=fmtp:MCPTT mc_granted;mc_implicit_request;mc_ssrc=7"))
        self.assertEqual(
            self.leg.agreed.floor_parameters, FloorParameters(granted=True, implicit_request=True, ssrc=7)
        )
        self.assertNotIn(b"mc_implicit_request", self.leg.offer().content)

    def test_two_legs_agree_over_ipv6(self):
        near, far = Negotiation("2001:db8::1", 40000, 40002), Negotiation("2001:db8::2", 5000, 5002)
        near.accept([far.answer([near.offer()])])
        self.assertEqual(
            (near.agreed.format, near.agreed.payload_type, near.agreed.rtp, far.agreed.floor),
            (SpeechFormat(Codec.AMR_WB), 97, ("2001:db8::2", 5000), ("2001:db8::1", 40002)),
        )

    def test_a_declined_floor_is_not_offered_again(self):
        self.leg.offer()
        self.leg.accept(sdp(*PCMU, "m=application 0 udp MCPTT"))
        again = self.leg.offer()
        self.assertEqual(lines(again, "m="), ["m=audio 40000 RTP/AVP 97 0 8", "m=application 0 udp MCPTT"])
        self.assertEqual((version(again), self.leg.offer(), self.leg.agreed.floor), (2, again, None))

    def test_a_later_offer_is_the_first_again(self):
        first = self.leg.offer(priority=5)
        self.leg.accept(sdp(*PCMU, *FLOOR))
        self.assertEqual(self.leg.offer(), first)
        self.leg.accept(sdp(*AMR_WB, *FLOOR))
        self.assertEqual(self.leg.agreed.format.codec, Codec.AMR_WB)

    def test_each_implicit_request_has_a_new_version(self):
        self.assertEqual([version(self.leg.offer(implicit_request=True)) for _ in range(2)], [1, 2])

    def test_our_answer_that_took_a_request_is_repeated_only_whole(self):
        offer = sdp(*PCMU, *FLOOR, "a=fmtp:MCPTT mc_implicit_request")
        answer = self.leg.answer(offer, takes_request=True)
        self.assertEqual(self.leg.offer(), answer)
        self.leg.move(40004, 40006)
        self.assertNotIn(b"mc_implicit_request", self.leg.offer().content)

    def test_an_offer_after_our_answer_repeats_it(self):
        answer = self.leg.answer(
            sdp("m=video 6000 RTP/AVP 31", *FLOOR, "a=fmtp:MCPTT mc_priority=5", *AMR_WB)
        )
        self.assertEqual(self.leg.offer(), answer)

    def test_the_answer_may_number_the_format_its_own_way(self):
        self.leg.offer()
        self.leg.accept(sdp(*AMR_WB, "a=fmtp:99 mode-set=0,1"))
        self.assertEqual((self.leg.agreed.payload_type, self.leg.agreed.format.modes), (99, {0, 1}))
        self.assertEqual(lines(self.leg.offer(), "m=audio"), ["m=audio 40000 RTP/AVP 97 0 8"])

    def test_an_answer_cannot_bring_what_was_not_offered(self):
        self.leg.answer(sdp(*PCMU))
        self.assertRaises(NotAcceptable, self.leg.accept, sdp(*PCMU))
        self.leg.offer()
        self.assertRaises(NotAcceptable, self.leg.accept, sdp(*AMR_WB))
        self.leg.accept(sdp(*PCMU, *FLOOR))
        self.assertIsNone(self.leg.agreed.floor)


class AnswerTests(NegotiationCase):
    def test_the_first_usable_format_in_the_offerers_order(self):
        answer = self.leg.answer(
            sdp("m=audio 5000 RTP/AVP 101 18 8 99 0", "a=rtpmap:101 telephone-event/8000")
        )
        self.assertEqual(lines(answer, "m="), ["m=audio 40000 RTP/AVP 8"])
        self.assertEqual((self.leg.agreed.format.codec, self.leg.agreed.floor), (Codec.PCMA, None))

    def test_amr_wb_parameters_are_echoed(self):
        answer = self.leg.answer(sdp(*AMR_WB, "a=fmtp:99 Mode-Set=2, 0; octet-align=1; crc=0; x=y"))
        self.assertIn(f"a=fmtp:99 octet-align=1;mode-set=0,2;{OUR_FMTP}", lines(answer))
        self.assertEqual(self.leg.agreed.format, SpeechFormat(Codec.AMR_WB, True, frozenset({0, 2})))

    def test_a_dynamic_type_without_a_map_is_bandwidth_efficient_amr_wb(self):
        self.assertIn("a=rtpmap:114 AMR-WB/16000/1", lines(self.leg.answer(sdp("m=audio 5000 RTP/AVP 114"))))
        self.assertEqual(self.leg.agreed.format, SpeechFormat(Codec.AMR_WB))

    def test_the_direction_is_mirrored(self):
        for theirs, ours, sending in (
            ("sendonly", "recvonly", False),
            ("recvonly", "sendonly", True),
            ("inactive", "inactive", False),
            ("sendrecv", "sendrecv", True),
        ):
            for offer in (sdp(f"a={theirs}", *PCMU), sdp("a=inactive", *PCMU, f"a={theirs}")):
                self.assertIn(f"a={ours}", lines(self.leg.answer(offer)))
                self.assertIs(self.leg.agreed.sending, sending)

    def test_nothing_is_sent_to_the_unspecified_address(self):
        self.leg.answer(sdp(*PCMU, connection="c=IN IP4 0.0.0.0"))
        self.assertFalse(self.leg.agreed.sending)

    def test_other_lines_are_refused_in_place(self):
        offer = sdp("m=audio 4000 RTP/SAVP 0", "m=video 6000 RTP/AVP 31", *PCMU, *AMR_WB, *FLOOR)
        self.assertEqual(
            lines(self.leg.answer(offer), "m="),
            [
                "m=audio 0 RTP/SAVP 0",
                "m=video 0 RTP/AVP 31",
                "m=audio 40000 RTP/AVP 0",
                "m=audio 0 RTP/AVP 99",
                "m=application 40002 udp MCPTT",
            ],
        )

    def test_remote_addresses(self):
        for rtcp, expected in {
            "a=ptime:20": (FAR, 5001),
            "a=rtcp:7000": (FAR, 7000),
            "a=rtcp:7000 IN IP4 192.0.2.7": ("192.0.2.7", 7000),
            "a=rtcp:nonsense": (FAR, 5001),
        }.items():
            self.leg.answer(sdp(*PCMU, rtcp, "m=application 5004 UDP MCPTT", "c=IN IP4 192.0.2.9"))
            agreed = self.leg.agreed
            self.assertEqual(
                (agreed.rtp, agreed.rtcp, agreed.floor), ((FAR, 5000), expected, ("192.0.2.9", 5004))
            )

    def test_floor_parameters_add_nothing_and_grant_nothing(self):
        for offered, answered in {
            "mc_queueing;mc_priority=5;mc_granted;mc_implicit_request": ["mc_queueing;mc_priority=5"],
            "MCPTT mc_priority=255:mc_queueing": ["mc_queueing;mc_priority=99"],
            "mc_queing;mc_priority=0;mc_ssrc=9": [],
            "mc_priority=256": [],
        }.items():
            answer = self.leg.answer(sdp(*PCMU, *FLOOR, f"a=fmtp:MCPTT {offered}"))
            self.assertEqual(lines(answer, "a=fmtp:MCPTT"), [f"a=fmtp:MCPTT {each}" for each in answered])

    def test_the_version_rises_only_with_a_change(self):
        offers = (sdp(*PCMU), sdp("m=audio 6000 RTP/AVP 0"), sdp(*AMR_WB), sdp(*AMR_WB))
        self.assertEqual([version(self.leg.answer(offer)) for offer in offers], [1, 1, 2, 2])

    def test_checking_commits_to_nothing(self):
        answer, agreed = self.leg.answer(sdp(*PCMU)), self.leg.agreed
        self.assertEqual(self.leg.check(sdp(*AMR_WB)).format.codec, Codec.AMR_WB)
        self.assertEqual((self.leg.agreed, self.leg.offer()), (agreed, answer))


class LegalTests(NegotiationCase):
    def test_streams_that_we_cannot_use_are_declined(self):
        for lines_before, lines_after in (
            (["m=application 0 udp"], []),
            (["m=video 0 RTP/AVP 31", "c=ATM NSAP 47.0005.80"], []),
            (["m=audio 6000 RTP/AVP 0", "c=IN IP6 2001:db8::2"], []),
            (["m=audio 6000/2 RTP/AVP 0", "c=IN IP4 233.252.0.1/127/2"], []),
            ([], ["m=application 5004 udp MCPTT", "c=IN IP6 2001:db8::2"]),
            ([], ["m=application 5004 TCP/TLS MCPTT"]),
            ([], ["m=image 6000 udptl t38"] * 40),
        ):
            self.setUp()
            offer = sdp(*lines_before, *PCMU, *lines_after)
            answered = [line.split() for line in lines(self.leg.answer(offer), "m=")]
            self.assertEqual(
                [each[0] for each in answered], [each.split()[0] for each in lines(offer[1], "m=")]
            )
            self.assertEqual([each[1] for each in answered if each[1] != "0" or len(each) < 4], ["40000"])
            self.assertEqual((self.leg.agreed.rtp, self.leg.agreed.floor), ((FAR, 5000), None))

    def test_optional_srtp_is_answered_in_clear_unless_the_call_has_a_key(self):
        offer = sdp(*PCMU, "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:QQ==")
        self.assertEqual(lines(self.leg.answer(offer), "a=crypto"), [])
        self.leg.protected = True
        self.assertRaises(NotAcceptable, self.leg.check, offer)

    def test_the_feedback_profile_is_echoed(self):
        answer = self.leg.answer(sdp("m=audio 5000 RTP/AVPF 0", "a=rtcp-fb:* nack", "a=maxptime:40.0"))
        self.assertEqual(
            (lines(answer, "m="), self.leg.agreed.most_frames), (["m=audio 40000 RTP/AVPF 0"], 2)
        )

    def test_speech_that_is_removed_or_not_there_yet_is_offered_next_time(self):
        for offer, answered, next_time in (
            (sdp(), [], ["audio 40000", "application 40002"]),
            (sdp(*FLOOR), ["application 40002"], ["application 40002", "audio 40000"]),
            (
                sdp("m=audio 0 RTP/AVP 0", *FLOOR),
                ["audio 0", "application 40002"],
                ["audio 40000", "application 40002"],
            ),
        ):
            self.setUp()
            for part, expected in ((self.leg.answer(offer), answered), (self.leg.offer(), next_time)):
                self.assertEqual([" ".join(each[2:].split()[:2]) for each in lines(part, "m=")], expected)
            self.assertEqual((self.leg.agreed.has_speech, self.leg.agreed.sending), (False, False))

    def test_a_first_offer_of_nothing_that_we_can_use_and_an_answer_without_our_stream(self):
        self.assertRaises(NotAcceptable, self.leg.check, sdp("m=video 6000 RTP/AVP 31"))
        self.leg.offer()
        self.assertRaises(NotAcceptable, self.leg.accept, sdp(*FLOOR))

    def test_a_hold_in_either_family(self):
        for connection in ("c=IN IP6 ::", "c=IN IP6 hold.invalid"):
            self.leg.answer(sdp(*PCMU, connection=connection))
            self.assertEqual((self.leg.agreed.sending, self.leg.agreed.unresolved), (False, ()))

    def test_a_call_that_began_without_floor_control_stays_so(self):
        self.leg.answer(sdp(*PCMU))
        self.assertIn("m=application 0 udp MCPTT", lines(self.leg.answer(sdp(*PCMU, *FLOOR))))

    def test_preferred_codecs_are_offered_in_order_and_chosen_first(self):
        leg = Negotiation("192.0.2.1", 40000, 40002, preferred=[Codec.PCMA, Codec.PCMU])
        self.assertEqual(lines(leg.offer(), "m=audio"), ["m=audio 40000 RTP/AVP 8 0"])
        for formats, codec in (("97 0", Codec.PCMU), ("97", Codec.AMR_WB)):
            self.assertEqual(leg.check(sdp(f"m=audio 5000 RTP/AVP {formats}")).format.codec, codec)


class RefusalTests(NegotiationCase):
    def test_what_is_not_acceptable_changes_nothing(self):
        answer, agreed = self.leg.answer(sdp(*AMR_WB, *FLOOR)), self.leg.agreed
        self.leg.offer()
        for parts in (
            [],
            [Part("application/sdp", b"\xff nonsense")],
            sdp("m=audio 5000 RTP/AVP 18 x 128"),
            sdp("m=audio 5000 RTP/AVP 99", "a=rtpmap:99 AMR-WB/16000/2"),
            *(
                sdp(*AMR_WB, f"a=fmtp:99 {it}")
                for it in ("crc=1", "interleaving=4", "robust-sorting=1", "mode-set=9")
            ),
            sdp("m=audio 5000 RTP/SAVP 99"),
            sdp("a=key-mgmt:mikey QQ==", *AMR_WB),
            sdp(*AMR_WB, "a=key-mgmt:mikey QQ=="),
            *(sdp(*AMR_WB, connection=it) for it in ("c=IN IP6 ::1", "c=IN IP4 224.0.0.9", "")),
        ):
            for take in (self.leg.check, self.leg.answer, self.leg.accept):
                self.assertRaises(NotAcceptable, take, parts)
        self.assertEqual((self.leg.agreed, self.leg.offer()), (agreed, answer))

    @settings(derandomize=True, deadline=None, database=None, max_examples=400)
    @given(
        st.integers(0, 260), st.integers(0, 4), st.binary(max_size=3) | st.text("019 /:=\r\n").map(str.encode)
    )
    def test_a_damaged_offer_is_refused_or_answered_properly(self, at, lost, added):
        content = sdp(*AMR_WB, "a=fmtp:99 mode-set=1", "a=rtcp:9", *FLOOR, "a=fmtp:MCPTT mc_priority=1")[
            1
        ].content
        try:
            answer = self.leg.answer([Part("application/sdp", content[:at] + added + content[at + lost :])])
        except NotAcceptable:
            return
        theirs, ours = Negotiation(FAR, 5000, 5004).check([answer]), self.leg.agreed
        self.assertEqual(theirs.has_speech and theirs.format, ours.has_speech and ours.format)
