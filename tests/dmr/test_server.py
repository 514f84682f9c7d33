"""The server role: who may log in, and what repeaters hear of each other."""

from twisted.logger import formatEvent, globalLogPublisher

from iwf.adapter import Alert, Release, Revoke, SocketAddress, Talk
from iwf_dmr import challenges, server
from iwf_dmr.homebrew import Command, digest, message
from tests.dmr.case import SERVER, AdapterCase
from tests.dmr.peers import PASSWORD, Repeater, alarm, call, numbered

ID = 310001
NAK, PONG = message(Command.NAK, ID), message(Command.PONG, ID)


class LoginTests(AdapterCase):
    def ask(self, repeater, command, rest=b""):
        repeater.datagrams.clear()
        repeater.write(message(command, repeater.id, rest))
        self.advance()
        return repeater.datagrams[-1] if repeater.datagrams else None

    def key_for(self, repeater):
        return digest(self.ask(repeater, Command.LOGIN)[6:], PASSWORD)

    def test_the_link_is_up_while_one_is_logged_in(self):
        self.serve()
        self.assertEqual((self.context.up, self.context.reason), (False, "no repeater is logged in"))
        one, other = self.repeater(1), self.repeater(2)
        one.log_out()
        self.advance(100)
        self.assertTrue(self.context.up)
        other.go_silent()
        self.advance(24)
        self.assertTrue(self.context.up)
        self.advance(7)
        self.assertEqual((self.context.up, self.context.reason), (False, "the last repeater has gone silent"))

    def test_the_bound_port_is_known(self):
        self.start(listen=SocketAddress("udp", SERVER[0], 0))
        repeater = Repeater(self.network.reactor("10.0.1.1"), (SERVER[0], self.adapter.port)).log_in()
        self.advance()
        self.assertTrue(repeater.logged_in)

    def test_a_wrong_password_is_refused_and_counted_and_no_password_is_shown(self):
        events = []
        globalLogPublisher.addObserver(events.append)
        self.addCleanup(globalLogPublisher.removeObserver, events.append)
        self.serve()
        repeater = self.repeater(password="guesswork", heedless=True)
        repeater.alarm(2001, 1001)
        self.advance()
        self.assertEqual((repeater.datagrams[-1], self.context.up, self.context.events), (NAK, False, []))
        self.assertEqual([what for what, _ in self.context.discarded], ["wrong-passwords", "strangers"])
        self.repeater(2)
        shown = repr((self.adapter.settings, self.context.discarded, [formatEvent(each) for each in events]))
        self.assertEqual((PASSWORD in shown, "guesswork" in shown, "310002" in shown), (False, False, True))

    def test_no_step_can_be_skipped(self):
        self.serve()
        repeater = self.repeater(log_in=False)
        self.assertEqual(self.ask(repeater, Command.KEY, digest(b"", PASSWORD)), NAK)
        self.ask(repeater, Command.LOGIN)
        for command in (Command.CONFIGURATION, Command.OPTIONS, Command.PING):
            self.assertEqual(self.ask(repeater, command, bytes(294)), NAK)
        self.assertFalse(self.context.up)

    def test_a_salt_is_for_one_guess_from_one_address_for_ten_seconds(self):
        self.serve()
        repeater, other = self.repeater(log_in=False), self.repeater(2, log_in=False, repeater_id=ID)
        key = self.key_for(repeater)
        self.assertEqual(self.ask(other, Command.KEY, key), NAK)
        self.assertEqual([self.ask(repeater, Command.KEY, each) for each in (bytes(32), key)], [NAK, NAK])
        key = self.key_for(repeater)
        self.advance(10.1)
        self.assertEqual(self.ask(repeater, Command.KEY, key), NAK)

    def test_duplicated_steps_do_no_harm(self):
        self.serve()
        repeater = self.repeater(log_in=False)
        key = self.key_for(repeater)
        self.assertEqual(self.key_for(repeater), key)
        steps = (
            [(Command.KEY, key)] * 2 + [(Command.CONFIGURATION, bytes(294))] * 2 + [(Command.OPTIONS, b"")]
        )
        self.assertEqual({self.ask(repeater, *step) for step in steps}, {message(Command.ACK, ID)})
        self.assertEqual(self.context.counters["logins"], 1)

    def test_a_stranger_cannot_evict_a_repeater_or_speak_for_it(self):
        self.serve()
        repeater = self.repeater()
        stranger = self.repeater(2, repeater_id=ID, password="guesswork", heedless=True)
        stranger.log_out()
        stranger.locate(2001, 10, 10)
        self.advance(stranger.talk(2001, 1001, numbered(18), emergency=True))
        self.assertEqual(self.ask(stranger, Command.PING), NAK)
        self.assertEqual(
            (self.ask(repeater, Command.PING), repeater.calls, self.context.events), (PONG, [], [])
        )

    def test_nor_can_a_failed_login_from_the_repeaters_own_address(self):
        self.serve()
        repeater = self.repeater()
        self.ask(repeater, Command.LOGIN)
        self.ask(repeater, Command.KEY, bytes(32))
        self.assertEqual(self.ask(repeater, Command.PING), PONG)

    def test_a_repeater_that_moves_replaces_itself_even_when_we_are_full(self):
        self.serve(max_repeaters=1)
        old, refused, new = self.repeater(1), self.repeater(2), self.repeater(3, repeater_id=ID)
        self.assertEqual((refused.logged_in, new.logged_in, self.ask(old, Command.PING)), (False, True, NAK))
        self.assertEqual((self.context.up, self.context.counters["overload"]), (True, 1))

    def test_an_id_that_makes_its_configuration_look_like_a_logout(self):
        self.serve()
        self.assertTrue(self.repeater(repeater_id=0x4C000001).logged_in)

    def test_challenges_are_bounded_and_one_hosts_flood_displaces_only_its_own(self):
        table = challenges.Challenges(self.network.seconds, PASSWORD)
        table.issue(("10.0.1.1", 1), ID)
        for port in range(2000):
            table.issue(("10.0.1.66", port), ID)
        self.assertEqual(len(table), challenges.MAX_FROM_A_HOST + 1)
        self.assertIsNotNone(table.find(("10.0.1.1", 1), ID))
        for host in range(2000):
            table.issue((f"10.1.{host // 256}.{host % 256}", 1), ID)
        self.assertEqual(len(table), challenges.MOST)

    def test_a_repeater_that_we_have_forgotten_is_told_at_its_first_packet_and_is_back_in_ten_seconds(self):
        self.serve()
        repeater = self.repeater()
        self.network.lose(lambda packet: packet.data.startswith(b"MSTCL"))
        self.adapter.stop()
        self.advance()
        self.serve()
        repeater.alarm(2001, 1001)
        self.advance(10.1)
        repeater.alarm(2001, 1001)
        self.advance()
        self.assertEqual(self.context.events, [Alert(unit=2001, talkgroup=1001)])

    def test_a_strangers_traffic_is_refused_once_a_second(self):
        self.serve()
        stranger = self.repeater(log_in=False, heedless=True)
        self.advance(stranger.talk(2001, 1001, numbered(126)))
        self.assertEqual((stranger.datagrams, self.context.events), ([NAK] * 3, []))

    def test_and_only_so_many_strangers_in_that_second(self):
        self.serve()
        reactor = self.network.reactor("10.0.1.66")
        strangers = [Repeater(reactor, SERVER, heedless=True) for _ in range(server.MAX_REFUSED + 5)]
        for pause, some in ((1, strangers), (0, strangers[-5:])):
            for each in some:
                each.alarm(2001, 1001)
            self.advance(pause)
            self.assertEqual(
                sum(len(each.datagrams) for each in strangers), server.MAX_REFUSED + 5 * (not pause)
            )

    def test_but_not_during_a_login_which_a_refusal_would_end(self):
        self.serve()
        repeater = self.repeater(log_in=False, heedless=True)
        repeater.log_in()
        repeater.alarm(2001, 1001)
        self.advance()
        self.assertEqual((repeater.logged_in, NAK in repeater.datagrams), (True, False))

    def test_a_servers_words_are_not_answered(self):
        self.serve()
        self.assertIsNone(self.ask(self.repeater(log_in=False), Command.NAK))

    def test_stopping_ends_calls_and_tells_the_repeaters(self):
        self.serve()
        one, other = self.repeater(1), self.repeater(2)
        one.talk(2001, 1001, numbered(90), slot=2)
        self.speak(numbered(20), talkgroup=1002, release=False)
        self.adapter.stop()
        self.advance()
        self.assertEqual([each.terminated for each in other.calls], [True, True])
        self.assertEqual(other.datagrams[-1], message(Command.CLOSING, other.id))


class RelayTests(AdapterCase):
    def setUp(self):
        super().setUp()
        self.serve()
        self.one, self.two, self.three = (self.repeater(number) for number in (1, 2, 3))

    def test_traffic_reaches_the_others_untouched_even_on_a_talkgroup_that_is_not_ours(self):
        packets = [*call(2001, 9, numbered(18), encrypted=True), alarm(2001, 9)]
        self.advance(self.one.play(packets))
        sent = [packet.pack(self.one.id) for packet in packets]
        self.assertEqual(
            (self.two.datagrams[3:], self.three.datagrams[3:], self.one.packets), (sent, sent, [])
        )

    def test_of_a_blocked_radio_only_the_alarm_is_relayed_and_the_iwf_is_told_of_all(self):
        self.context.blocked.add(2001)
        packets = [*call(2001, 1001, numbered(18), encrypted=True), alarm(2001, 1001)]
        self.advance(self.one.play(packets))
        self.assertEqual(self.two.datagrams[3:], [packets[-1].pack(self.one.id)])
        self.assertEqual({each.unit for each in self.context.of(Talk) + self.context.of(Alert)}, {2001})

    def test_a_block_ends_the_call_that_is_being_relayed(self):
        packets = call(2001, 1001, numbered(36))
        self.advance(self.one.play(packets[:4]))
        self.context.blocked.add(2001)
        self.advance(self.one.play(packets[4:]))
        # With the terminator that we make.
        self.assertEqual(len(self.two.packets), 4 + 1)

    def test_a_packet_of_another_length_is_relayed_with_55_bytes(self):
        whole = alarm(2001, 1001).pack(self.one.id)
        for datagram in (whole[:53], whole[:53] + b"\1\2" + bytes(5)):
            self.one.write(datagram)
        self.advance()
        self.assertEqual(self.two.datagrams[3:], [whole, whole[:53] + b"\1\2"])

    def test_our_packets_bear_each_repeaters_own_id(self):
        self.speak(numbered(3))
        self.assertEqual({int.from_bytes(each[11:15]) for each in self.two.datagrams[3:]}, {self.two.id})

    def test_a_slot_relays_one_call_and_the_iwf_hears_both(self):
        self.one.talk(2001, 1001, numbered(54))
        self.advance(0.1)
        self.two.talk(2002, 1002, numbered(18))
        self.advance(2)
        self.assertEqual(
            [(each.keying.unit, each.pattern) for each in self.three.calls], [(2001, f"H{'ABCDEF' * 3}T")]
        )
        self.assertEqual((self.speech(2001), self.speech(2002)), (numbered(54), numbered(18)))

    def test_both_slots_at_once(self):
        self.one.talk(2001, 1001, numbered(18))
        self.advance(self.two.talk(2002, 1002, numbered(18, 50), slot=2))
        heard = [(each.slot, each.speech) for each in self.three.calls]
        self.assertEqual(heard, [(1, numbered(18)), (2, numbered(18, 50))])

    def test_an_emergency_takes_the_slot_from_a_radio(self):
        self.may_lose |= {"a header", "no call"}
        self.one.talk(2001, 1001, numbered(36))
        self.advance(0.2)
        self.advance(self.two.talk(2002, 1002, numbered(54), emergency=True))
        first, second = self.three.calls
        self.assertEqual((first.pattern, second.speech, second.terminated), ("HABCT", numbered(54), True))

    def test_an_emergency_takes_the_slot_from_us_and_we_carry_on_after_it(self):
        self.may_lose |= {"a header"}
        self.reactor.callLater(0.2, lambda: self.one.talk(2001, 1002, numbered(18), emergency=True))
        self.speak(numbered(70))
        ours, emergency, rest = self.two.calls
        self.assertEqual((ours.pattern, emergency.speech), ("HABCT", numbered(18)))
        self.assertRegex(rest.pattern, "^H(ABCDEF)+T$")
        self.assertEqual(rest.speech[-20:], numbered(70)[-20:])

    def test_a_radio_that_has_lost_the_floor_yields_the_slot_to_the_winner(self):
        self.may_lose |= {"a header"}
        self.one.talk(2001, 1001, numbered(180), emergency=True)
        self.advance(0.2)
        self.adapter.deliver(Revoke(unit=2001, talkgroup=1001))
        self.speak(numbered(50, 200), release=False)
        loser, winner = self.two.calls
        self.assertEqual((loser.pattern, winner.speech[:40]), ("HABCT", numbered(40, 200)))

    def test_an_alarm_passes_a_busy_slot(self):
        self.one.talk(2001, 1001, numbered(36))
        self.advance(0.2)
        self.two.alarm(2002, 1001)
        self.advance()
        self.assertEqual(self.three.alarms, [(2002, 1001)])

    def test_a_call_without_a_terminator_is_given_one(self):
        self.advance(self.one.talk(2001, 1001, numbered(18), emergency=True, terminator=False) + 1)
        (heard,) = self.two.calls
        self.assertEqual((heard.pattern, heard.keying.emergency, self.one.packets), ("HABCDEFT", True, []))
        self.assertEqual([packet.sequence for packet in self.two.packets], list(range(8)))

    def test_a_packet_caught_in_a_loop_does_not_keep_the_slot(self):
        header, voice, *_ = call(2001, 1001, numbered(18))
        self.one.play([header, *[voice] * 60])
        self.advance(1.2)
        self.speak(numbered(3))
        self.assertEqual(
            [(each.keying.unit, each.terminated) for each in self.two.calls], [(2001, True), (91, True)]
        )

    def test_stragglers_are_not_relayed_and_hold_no_slot(self):
        packets = call(2001, 1001, numbered(18))
        self.advance(self.one.play([*packets, packets[-1], packets[-2]]) + 0.5)
        self.speak(numbered(3), release=False)
        self.assertEqual([each.pattern for each in self.two.calls], ["HABCDEFT", "H"])
        self.assertEqual(self.kinds(), [Talk, Release])
