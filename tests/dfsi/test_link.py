"""The control service."""

from twisted.internet.protocol import DatagramProtocol

from iwf.adapter import Alert, AlertCancel, Result, SocketAddress, Talk
from tests.dfsi.cases import LISTEN, AdapterCase
from tests.dfsi.station import PORT, Station, tsbk
from tests.p25.hub import imbe, speech_in


class ConnectionTests(AdapterCase):
    def numbers(self):
        return [request[0] for request in self.station.requests]

    def state(self):
        return self.context.up, self.context.reason

    def test_it_connects_beats_and_disconnects(self):
        self.start(heartbeat=30, channel=3, voice_port=50012)
        self.assertEqual((self.station.host_voice[1], self.station.channel), (50012, (3, 3)))
        self.advance(100)
        self.assertEqual(self.state(), (True, None))
        self.stop()
        self.assertEqual((self.numbers(), self.station.host), ([0, 5, 1, 1, 1, 9], None))

    def test_by_default_it_has_one_port_and_leaves_the_channel_alone(self):
        self.assertEqual((self.station.host_voice[1], self.numbers(), self.context.up), (LISTEN, [0], True))

    def test_a_lost_request_is_made_again(self):
        self.stop()
        self.network.lose(times=2)
        self.start()
        self.advance(1)
        self.assertEqual((self.state(), self.counters["link-failures"]), ((True, None), 0))

    def test_an_answer_as_slow_as_dvmhosts_is_taken(self):
        self.network.delay(2.7, lambda packet: packet.source[1] == PORT)
        self.start()
        self.advance(2.6)
        self.assertEqual(self.state(), (False, "the station does not answer"))
        self.advance(0.2)
        self.assertEqual(self.state(), (True, None))

    def test_a_refusal_is_explained_and_asked_again_after_a_pause(self):
        self.station.results[0] = 2
        self.start()
        self.advance(5)
        reason = "the station refuses the connection: connected to another host"
        self.assertEqual((self.state(), len(set(self.station.requests))), ((False, reason), 3))
        self.station.results.clear()
        self.advance(2)
        self.assertTrue(self.context.up)

    def test_without_its_channel_it_hears_radios_and_does_not_transmit(self):
        self.station.results[5] = 6
        self.start(channel=9)
        self.station.talk(2001, 1001, imbe(18), emergency=True)
        self.speak(imbe(9), emergency=True)
        self.assertEqual(self.state(), (False, "the station refuses channel 9: bad parameters"))
        self.assertEqual((self.frames(), self.station.heard), (imbe(18), []))
        self.station.results.clear()
        self.advance(2)
        self.assertEqual((self.state(), self.station.channel), ((True, None), (9, 9)))

    def test_a_restart_is_noticed_by_the_heartbeats(self):
        self.start(channel=2)
        self.station.restart()
        self.advance(12.6)
        self.assertEqual(self.state(), (False, "the station's heartbeats have stopped"))
        self.advance(0.5)
        self.assertEqual((self.state(), self.station.channel), ((True, None), (2, 2)))

    def test_a_restart_is_noticed_sooner_by_our_speech_which_then_starts_again(self):
        self.station.restart()
        self.speak(imbe(200), emergency=True, released=False)
        [heard] = self.station.heard
        self.assertTrue(heard.keying.emergency)
        self.assertEqual(heard.frames[:40], imbe(40, 149))
        self.assertEqual((self.counters["starts-unacknowledged"], self.counters["connections"]), (1, 2))
        self.speak([])
        self.assertTrue(heard.terminated)

    def test_a_station_that_acknowledges_no_start_stays_connected(self):
        self.station.acknowledges_starts, self.station.results[8] = False, 5
        self.speak(imbe(150))
        self.assertEqual(
            (speech_in(self.station.heard[0].frames), self.counters["connections"]), (imbe(150), 1)
        )
        self.assertEqual(self.counters["starts-unacknowledged"], 1)

    def test_radios_are_heard_while_only_the_heartbeats_are_lost(self):
        self.network.lose(lambda packet: packet.source[1] == PORT)
        self.advance(13)
        self.station.talk(2001, 1001, imbe(18))
        self.advance(1)
        self.assertEqual((self.context.up, self.frames()), (False, imbe(18)))

    def test_the_station_disconnects(self):
        message = self.station.ask(9)
        self.advance()
        self.assertEqual((self.station.results_of(message), self.context.up), ([0], False))
        self.advance(1)
        self.assertTrue(self.context.up)

    def test_a_name_is_resolved_again_for_each_connection(self):
        self.start(station=SocketAddress("udp", "station.example.org", PORT))
        self.advance(2)
        self.assertEqual(self.state(), (False, "station.example.org cannot be resolved"))
        for address in ("127.0.0.2", "127.0.0.3"):
            self.network.names["station.example.org"] = ["::2", address]
            moved = Station(self.network.reactor(address), address)
            self.advance(14)
            self.assertTrue(self.context.up and moved.host)
            moved.reactor.kill()


class OddMessageTests(AdapterCase):
    def test_an_unknown_message_is_kept_and_gets_result_5(self):
        sent = [self.station.ask(number, b"\x90what") for number in (0, 4, 7, 10, 200)]
        sent.append(self.station.ask(3, tsbk(0x1F, bytes(3), 1, 2001)))
        sent.append(self.station.ask(3, tsbk(0x27, bytes(3), 1001, 2001)[:-1] + b"?"))
        self.advance()
        self.assertEqual([self.station.results_of(each) for each in sent], [[5]] * 7)
        self.assertEqual((self.context.kept, self.context.events, self.context.up), (sent, [], True))

    def test_bad_packets_are_counted_and_get_no_answer(self):
        for message in (b"", b"\1", b"\3\1", b"\2\1\0\1"):
            self.station.send_control(message)
        self.station.send_rtp(b"\x80\x64")
        self.station.send_payload(b"\x41\x89\x29\x30\0", payload_type=93)
        self.station.send_payload(b"\x01\x89\x29\x30\0")
        self.station.send_payload(b"\x42\x89\x80\x29\x30\0\xc2" + bytes(13))
        self.advance()
        self.assertEqual(
            (self.counters["bad-packets"], self.station.answers, self.station.payloads), (8, [], [])
        )

    def test_another_port_is_a_strangers_unless_any_will_do(self):
        other = DatagramProtocol()
        other.datagramReceived = lambda *_: self.fail("a stranger is answered")
        self.network.reactor().listenUDP(4000, other, "127.0.0.1")
        self.station.voice.transport = other.transport
        for any_port, heard in ((False, []), (True, imbe(9))):
            self.start(any_port=any_port)
            self.station.talk(2001, 1001, imbe(9))
            self.advance(1)
            self.assertEqual((self.frames(), self.counters["strangers"]), (heard, 0 if any_port else 16))


class SingleBlockTests(AdapterCase):
    ALERT, CANCEL = Alert(unit=2001, talkgroup=1001), AlertCancel(unit=2001, talkgroup=1001)

    def settled(self, message, event, result):
        self.advance(1)
        self.assertEqual((self.station.results_of(message), self.context.events[-1]), ([], event))
        self.context.settle(event, result)
        self.advance()
        return self.station.results_of(message)

    def test_an_alarm_is_acknowledged_only_once_stored(self):
        refused = self.station.alarm(2001, 1001)
        self.assertEqual(self.settled(refused, self.ALERT, Result(False, "no")), [])
        stored = self.station.alarm(2001, 1001)
        self.assertEqual(self.settled(stored, self.ALERT, Result(True)), [0])
        self.assertEqual((self.context.kept, self.counters["unproven-messages"]), ([refused, stored], 2))

    def test_the_block_is_found_wherever_it_lies_and_needs_no_talkgroup(self):
        for before in range(5):
            self.station.ask(3, bytes(before) + tsbk(0x27, bytes(3), 0, 2001) + b"\1\2")
        self.advance()
        self.assertEqual(self.context.events, [self.ALERT] * 5)

    def test_a_cancel_is_acknowledged_only_once_done(self):
        for result, answers in (
            (Result(False, "no"), []),
            (Result(True, alert=True), []),
            (Result(True), [0]),
        ):
            self.assertEqual(self.settled(self.station.cancel(2001, 77), self.CANCEL, result), answers)

    def test_a_late_copy_of_a_cancel_does_not_clear_the_next_emergency(self):
        message = self.station.cancel(2001, 1001)
        self.settled(message, self.CANCEL, Result(True))
        self.station.talk(2001, 1001, imbe(9), emergency=True)
        self.advance(0.5)
        self.station.send_control(message)
        self.advance()
        self.assertTrue(self.context.of(Talk)[0].alert)
        self.assertEqual(
            (self.context.of(AlertCancel), self.station.results_of(message)), ([self.CANCEL], [0, 0])
        )

    def test_nobody_cancels_for_the_fallback_user(self):
        message = self.station.cancel(0, 1001)
        self.advance()
        self.assertEqual((self.context.events, self.station.results_of(message)), ([], [5]))
