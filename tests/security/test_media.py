"""Protected speech and floor control through the whole service."""

import json
import secrets

from twisted.logger import capturedLogs, formatEvent

from iwf.config import ConfigError
from iwf.config.protection import KeyEntry
from iwf.media import numbering
from iwf.model.floor import FloorGranted, FloorIdle, FloorRelease, FloorRequest, FloorTaken
from iwf.peers import indices
from iwf.peers.leg_media import LegMedia
from iwf.security.srtp import SpeechKey
from tests.group.case import GRANTING, GroupCase, as_g711, words
from tests.private.cases import PrivateCase
from tests.support import floor_codec
from tests.support.srtp import GMK, NEXT_GMK, PCK, SPK, ProtectedLeg, ProtectedMedia, guk_id
from tests.support.world import CHIEF, DISPATCH, ENGINE, FIRE, MEDIC, OPS

RECEIVER_REPORT = bytes.fromhex("80c9000100000005")
DICTATING = f"{GRANTING};mc_ssrc=77;mc_floor_ssrc=77"


def ssrcs(leg):
    return {int.from_bytes(packet[8:12]) for packet in leg.opened}


def talkers(leg):
    return list(dict.fromkeys(packet[-8:-4] for packet in leg.rtp.datagrams))


class ProtectedGroupCase(ProtectedMedia, GroupCase):
    def say(self, *given):
        super().say(*given)
        self.advance(0.1)

    def quiet_call(self):
        legs = self.call_with_both()
        for leg in legs:
            del leg.opened[:], leg.rtp.datagrams[:], leg.floor_socket.messages[:]
        return legs

    def set_keys(self, gmk):
        def change(config):
            config["groups"][0]["gmk"] = gmk
            if not gmk:
                del config["groups"][0]["gmk"]

        self.assertEqual(self.reload(change).faults, ())

    def no_audio(self):
        return self.status.calls()[0]["no_audio"]


class ExchangeTests(ProtectedGroupCase):
    def test_as_controller(self):
        dispatch, medic = self.quiet_call()
        self.assertIn(" RTP/SAVP ", dispatch.invite.sdp)
        self.say(4, 101, words(3))
        self.say(1, 101, words(3, 4))
        medic.floor(FloorRequest())
        medic.speak(as_g711(words(3, 7)))
        medic.floor(FloorRelease())
        self.advance(8)
        self.assertEqual((dispatch.heard, as_g711(self.radio.heard)), (as_g711(words(9)), dispatch.heard[6:]))
        users = (ENGINE, CHIEF, "sip:controlling@lmr.example.org")
        self.assertEqual(talkers(dispatch), [guk_id(GMK, user) for user in users])
        self.assertEqual({taken.ssrc for taken in dispatch.floor_messages(FloorTaken)}, ssrcs(dispatch))
        self.assertEqual(dispatch.reports[0][1], 201)
        medic.send(medic.rtcp, medic.control_packet(RECEIVER_REPORT))
        sessions = self.service.media.workers[0].engine.sessions.values()
        self.assertEqual((sum(each.counters.reports_received for each in sessions), self.rejected()), (1, {}))

    def test_as_participant(self):
        self.peer.takes_calls(floor_control=DICTATING)
        for _ in range(2):
            self.say(4, 202, words(3))
            leg = self.peer.legs[OPS]
            leg.floor(FloorGranted(duration=30))
            self.advance(0.3)
            leg.floor(FloorIdle())
        self.assertEqual((leg.heard, ssrcs(leg)), (as_g711(words(3)) * 2, {77}))
        self.assertEqual(talkers(leg), [guk_id(GMK, ENGINE)])
        leg.floor(FloorTaken(user=DISPATCH))
        leg.roc, leg._sequence = 70_000, 65533
        leg.speak(as_g711(words(6)))
        self.advance(0.3)
        self.assertEqual(as_g711(self.radio.heard), as_g711(words(6)))


class GroupTests(ProtectedGroupCase):
    def test_a_frame_is_protected_once_for_all_listeners_in_every_burst(self):
        dispatch, medic = self.quiet_call()
        protected, protect = [], SpeechKey.protect
        self.patch(SpeechKey, "protect", lambda *given: protected.append(1) or protect(*given))
        for _ in range(8):
            self.say(4, 101, words(2))
        self.assertEqual((len(protected), len(medic.heard)), (16, 16))
        self.assertEqual(dispatch.rtp.datagrams, medic.rtp.datagrams)

    def test_a_listener_that_changes_its_codec_parts_from_the_others_without_a_gap(self):
        for changing in (0, 1):
            legs = self.quiet_call()
            self.radio.send("talk", 4, talkgroup=101)
            self.radio.speak(4, words(3))
            leg, usual = legs[changing], legs[changing].sdp()
            leg.sdp = lambda _=None, usual=usual: (
                usual[0],
                usual[1].replace("SAVP 0", "SAVP 8").replace("0 PCMU", "8 PCMA"),
            )
            self.assertEqual(leg.reinvite().status, 200)
            self.radio.speak(4, words(4))
            self.assertEqual([packet[1] & 127 for packet in leg.opened], [0] * 3 + [8] * 4)
            for each in legs:
                numbers = [int.from_bytes(packet[2:4]) for packet in each.opened]
                self.assertEqual([(number - numbers[0]) % 2**16 for number in numbers], list(range(7)))
            self.restart()

    def test_a_slow_member_and_a_late_one_hear_the_ssrc_that_they_are_told(self):
        self.peer.takes_calls(delay=0.1)
        self.radio.send("talk", 4, talkgroup=101)
        self.radio.speak(4, words(10))
        self.peer.publishes("sip:late@mcptt.example.org", FIRE, "c")
        late = self.peer.calls_group("sip:late@mcptt.example.org", FIRE)
        self.assertIn(" RTP/SAVP ", late.invite.response.sdp)
        self.radio.speak(4, words(3, 11))
        self.advance(0.3)
        for leg, heard in ((self.peer.legs[MEDIC], words(13)), (late, words(3, 11))):
            self.assertEqual(leg.heard, as_g711(heard))
            self.assertEqual({taken.ssrc for taken in leg.floor_messages(FloorTaken)}, ssrcs(leg))

    def test_a_peer_that_writes_avp_is_answered_so_and_still_gets_srtp(self):
        self.peer.profile = "RTP/AVP"
        medic = self.peer.calls_group(MEDIC, FIRE)
        self.say(4, 101, words(2))
        self.assertEqual((" RTP/AVP " in medic.invite.response.sdp, medic.heard), (True, as_g711(words(2))))

    def test_savp_is_refused_for_a_group_without_a_key(self):
        self.set_keys([])
        self.assertEqual(self.peer.calls_group(MEDIC, FIRE).invite.status, 488)

    def test_keys_change_in_mid_burst(self):
        dispatch, medic = self.quiet_call()
        medic.floor(FloorRequest())
        steps = (([GMK, NEXT_GMK], NEXT_GMK), ([NEXT_GMK, GMK], GMK), (NEXT_GMK, NEXT_GMK))
        for number, (ours, theirs) in enumerate(steps):
            self.set_keys(ours)
            medic.speak(as_g711(words(2, 1 + 2 * number)), theirs)
            self.advance(0.02)
        medic.speak(as_g711(words(1)), GMK)
        self.assertEqual(self.rejected(), {"speech_unknown_key": 1})
        self.assertEqual((dispatch.heard, as_g711(self.radio.heard)), (as_g711(words(6)),) * 2)
        used = [packet[-12:-8].hex() for packet in dispatch.rtp.datagrams]
        self.assertEqual(used, [GMK["id"]] * 2 + [NEXT_GMK["id"]] * 4)

    def test_a_key_that_is_added_in_mid_burst_ends_clear_speech_at_once(self):
        self.set_keys([])
        self.peer.profile = "RTP/AVP"
        medic = self.peer.calls_group(MEDIC, FIRE)
        self.radio.send("talk", 4, talkgroup=101)
        self.set_keys(GMK)
        self.radio.speak(4, words(3))
        self.assertEqual(medic.heard, as_g711(words(3)))

    def test_a_talker_who_is_not_heard_shows_why(self):
        _, medic = self.quiet_call()
        medic.floor(FloorRequest())
        [frame] = as_g711(words(1))
        good = medic.speech_packet(frame)
        medic.send(medic.rtp, good)
        for packet, reason in (
            (good[:12] + frame, "in clear"),
            (medic.speech_packet(frame, GMK | {"rand": "00" * 16}), "fails authentication"),
            (good, "repeats"),
        ):
            for _ in range(3):
                medic.send(medic.rtp, packet)
                self.advance(0.35)
            self.assertIn(reason, self.no_audio())
        self.assertEqual(self.rejected(), {"speech_unknown_key": 3, "speech_bad_tag": 3, "speech_replay": 3})
        self.assertEqual(len(self.radio.heard), 1)

    def test_the_same_for_a_peers_group(self):
        leg = self.peer.invites(ENGINE, OPS, DISPATCH)
        leg.floor(FloorTaken(user=DISPATCH))
        leg.speak(as_g711(words(40)), NEXT_GMK)
        self.assertIn("a key that we do not have", self.no_audio())

    def test_without_floor_control_the_log_says_why(self):
        medic = self.peer.calls_group(MEDIC, FIRE, floor_control=None)
        with capturedLogs() as events:
            medic.speak(as_g711(words(3)), NEXT_GMK)
        self.assertEqual(sum("a key that we do not have" in formatEvent(event) for event in events), 1)

    def test_nothing_is_sent_while_a_group_has_no_key_to_send_under(self):
        dispatch, _ = self.quiet_call()
        keys = self.service.wiring.media_keys
        whole = keys.of_group(FIRE)
        patch = self.patch(keys, "of_group", lambda _: whole._replace(sending=None))
        keys.changed()
        self.radio.send("talk", 4, talkgroup=101)
        self.radio.speak(4, words(2))
        self.assertEqual((dispatch.rtp.datagrams, "no key" in self.no_audio()), ([], True))
        patch.restore()
        keys.changed()
        self.radio.speak(4, words(2))
        self.assertEqual((len(dispatch.heard), self.no_audio()), (2, None))

    def test_bad_floor_control_and_rtcp_are_counted_and_change_nothing(self):
        _, medic = self.quiet_call()
        request = floor_codec.encode(FloorRequest(), medic.port)
        replayed = medic.control_packet(request)
        medic.send(medic.floor_socket, replayed)
        medic.floor(FloorRelease())
        self.advance(0.1)
        forged = replayed[:-5] + b"\x63" + replayed[-4:]
        with capturedLogs() as events:
            for packet in (request, forged, replayed):
                medic.send(medic.floor_socket, packet)
            medic.send(medic.rtcp, RECEIVER_REPORT)
        self.assertEqual(len(medic.floor_messages(FloorGranted)), 1)
        counted = ("floor_unknown_key", "floor_bad_tag", "floor_replay", "rtcp_unknown_key")
        self.assertEqual(self.rejected(), dict.fromkeys(counted, 1))
        self.assertEqual(sum("is in clear" in formatEvent(event) for event in events), 1)

    def test_floor_control_that_overtakes_the_answer_is_opened_once(self):
        self.radio.send("talk", 4, talkgroup=202)
        invite = self.peer.take("INVITE")
        self.network.lose(lambda packet: packet.data.startswith(b"SIP/2.0 200"), 1)
        leg = self.peer.pick_up(invite, floor_control="mc_implicit_request")
        leg.floor(FloorGranted(duration=30))
        self.peer.write(self.peer._answers[invite.branch, "INVITE"])
        self.assertOk(self.radio.result("talk"))
        self.assertEqual(self.rejected(), {})

    def test_the_spk_changes_in_mid_call_and_what_was_heard_stays_a_replay(self):
        _, medic = self.quiet_call()
        next_spk, heard = SPK | {"key": "e1" * 16, "id": "3e000005"}, []
        steps = ([SPK, next_spk], next_spk), ([next_spk, SPK], SPK), ([next_spk], next_spk)
        for keys, theirs in steps:
            self.reload(lambda config, keys=keys: config["peers"]["county"]["protection"].update(spk=keys))
            self.peer.spk = keys[0]
            for socket, clear in (
                (medic.floor_socket, floor_codec.encode(FloorRequest(), medic.port)),
                (medic.floor_socket, floor_codec.encode(FloorRelease(), medic.port)),
                (medic.rtcp, RECEIVER_REPORT),
            ):
                heard.append((socket, medic.control_packet(clear, theirs)))
                medic.send(*heard[-1])
            self.advance(0.5)
        self.assertEqual((len(medic.floor_messages(FloorGranted)), self.rejected()), (3, {}))
        for again in heard[:6]:
            medic.send(*again)
        counted = {"floor_replay": 2, "rtcp_replay": 1, "floor_unknown_key": 2, "rtcp_unknown_key": 1}
        self.assertEqual(self.rejected(), counted)

    def test_floor_false_leaves_floor_control_in_clear(self):
        self.restart(lambda config: config["peers"]["county"]["protection"].update(floor=False))
        self.patch(ProtectedLeg, "_control", lambda _leg, _socket, data: data)
        medic = self.peer.calls_group(MEDIC, FIRE)
        medic.send(medic.floor_socket, floor_codec.encode(FloorRequest(), medic.port))
        self.assertIsInstance(medic.floor_messages()[-1], FloorGranted)
        self.stop()

    def test_no_key_is_shown(self):
        with capturedLogs() as events:
            self.call_with_both()
            self.set_keys([NEXT_GMK, GMK])
            faults = [
                self.reload(lambda config, gmk=gmk: config["groups"][0].update(gmk=gmk)).faults
                for gmk in ([GMK, GMK], GMK | {"key": GMK["key"] + "0"}, GMK["key"], {GMK["key"]: None})
            ]
        self.assertTrue(all(faults))
        self.assertIn("a different id", faults[0][0])
        self.assertRaises(ConfigError, self.load)
        shown = repr([faults, events, self.history(), self.service.config, list(map(formatEvent, events))])
        shown += json.dumps([self.status.groups(), self.status.calls()])
        for key in (GMK, NEXT_GMK, SPK):
            for secret in (key["key"], key["rand"]):
                self.assertNotIn(secret, shown)
                self.assertNotIn(repr(bytes.fromhex(secret))[2:-1], shown)


class NonceTests(ProtectedGroupCase):
    """The peer fails a test in which it sees one twice. Chance is taken away, so that it saves nothing."""

    def setUp(self):
        self.patch(secrets, "randbelow", lambda _: 0)
        super().setUp()
        self.peer.takes_calls(floor_control=DICTATING)

    def indices(self, leg):
        """The ROCs of its speech, and the indices of its floor control."""
        self.assertEqual(ssrcs(leg), {77})
        return [
            [packet[-4:] for packet in leg.rtp.datagrams],
            [each[-8:-4] for each in leg.floor_socket.datagrams],
        ]

    def test_a_peer_dictates_one_ssrc_to_all_legs_of_all_calls_of_all_runs(self):
        self.patch(indices, "RESERVED", 64)
        rocs, floor = [], []
        for end in (self.crash, self.restart, self.crash, lambda: None):
            self.say(4, 202, words(1))
            self.advance(0.2)
            for _ in range(3):
                self.say(4, 101, words(1))
            legs = [self.peer.legs[each] for each in (OPS, DISPATCH, MEDIC)]
            rocs.append(sorted(roc for leg in legs for roc in self.indices(leg)[0]))
            floor.append(sorted(index for leg in legs for index in self.indices(leg)[1]))
            end()
        for runs in (rocs, floor):
            self.assertTrue(all(runs[each][-1] < runs[each + 1][0] for each in range(3)))
        self.assertEqual([len(set(run)) for run in rocs], [7] * 4)
        self.assertEqual([len(set(run)) for run in floor], list(map(len, floor)))

    def test_a_worker_is_replaced_in_mid_burst(self):
        for dictating in (DICTATING, "mc_queueing"):
            self.peer.takes_calls(floor_control=dictating)
            self.radio.send("talk", 4, talkgroup=101)
            for _ in range(3):
                self.radio.speak(4, words(3))
                self.replace_worker()
            for leg in (self.peer.legs[DISPATCH], self.peer.legs[MEDIC]):
                rocs = list(dict.fromkeys(packet[-4:] for packet in leg.rtp.datagrams))
                self.assertEqual((len(rocs), rocs, len(ssrcs(leg))), (3, sorted(rocs), 1))
            self.restart()

    def test_rtcp_never_has_an_ssrc_that_was_dictated_or_that_a_lost_worker_had(self):
        self.say(4, 202, words(1))
        for _ in range(2):
            self.advance(4)
            self.replace_worker()
        sources = {int.from_bytes(report[4:8]) for report in self.peer.legs[OPS].reports}
        self.assertEqual((len(sources), 77 in sources), (2, False))

    def test_a_counter_that_is_used_up_stops_the_speech_and_says_so(self):
        self.service.wiring.media_keys.indices._next["group speech"] = 2**32 - 1
        self.radio.send("talk", 4, talkgroup=101)
        self.radio.speak(4, words(2))
        self.assertEqual((self.peer.legs[MEDIC].rtp.datagrams, "used up" in self.no_audio()), ([], True))


class PrivateCallCase(ProtectedMedia, PrivateCase):
    def call(self, is_caller=True):
        """The key is given as key management would give it."""
        begin = LegMedia.__init__

        def with_key(media, *given):
            begin(media, *given)
            media.use_call_key(KeyEntry(**PCK).value, is_caller=is_caller)

        self.patch(LegMedia, "__init__", with_key)
        leg = self.radio_calls()
        leg.pck = PCK, int(is_caller)
        return leg

    def radio_speaks(self, frames):
        self.radio.send("talk", 4, to=91)
        self.radio.speak(4, frames, to=91)


class PrivateExchangeTests(PrivateCallCase):
    def both_ways(self, is_caller):
        leg = self.call(is_caller)
        self.assertIn(" RTP/SAVP ", leg.invite.sdp)
        self.radio_speaks(words(3))
        self.radio.send("release", 4, to=91)
        self.advance(0.2)
        leg.floor(FloorRequest())
        leg.speak(as_g711(words(3)))
        self.advance(0.2)
        self.assertEqual((leg.heard, as_g711(self.radio.heard)), (as_g711(words(3)),) * 2)

    def test_under_the_callers_key(self):
        self.both_ways(True)

    def test_under_the_callees_key(self):
        self.both_ways(False)


class PrivateNumberingTests(PrivateCallCase):
    def test_lost_workers_and_changes_of_ssrc_through_a_rollover(self):
        self.patch(numbering, "ALLOWANCE", 30_000)
        leg = self.call()
        for ssrc in (77, 77, 77, 77, 78, 77):
            self.assertEqual(leg.reinvite(floor_control=f"mc_ssrc={ssrc}").status, 200)
            self.radio_speaks(words(2))
            if ssrc == 77 and len(leg.heard) < 8:
                self.replace_worker()
        self.assertEqual((leg.heard[-4:], ssrcs(leg)), (as_g711(words(2)) * 2, {77, 78}))
        self.assertEqual((leg._latest[(77).to_bytes(4)] >> 16, leg._latest[(78).to_bytes(4)] >> 16), (1, 0))

    def test_a_worker_stops_at_its_allowance_until_its_report_renews_that(self):
        self.patch(numbering, "ALLOWANCE", 5)
        leg = self.call()
        self.radio_speaks(words(8))
        self.assertEqual(len(leg.heard), 5)
        self.advance(1.1)
        self.radio_speaks(words(2))
        self.assertEqual(len(leg.heard), 7)
