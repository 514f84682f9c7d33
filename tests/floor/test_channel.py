from twisted.internet.defer import Deferred
from twisted.internet.task import deferLater

from iwf.floor import ControlledFloor, RemoteFloor
from iwf.media.ports import MediaSocket
from iwf.model.floor import FloorGranted, FloorIdle, FloorRelease, FloorRequest, FloorRevoke, FloorTaken
from iwf.model.signals import ACCEPTED
from iwf.peers.channel import MAX_KEPT
from tests.floor.fakes import ANN, BOB, HELP
from tests.floor.wire import (
    CLIENT,
    SERVER,
    STRANGER,
    TRUSTED,
    WireTestCase,
    agreement,
    floor_messages,
    heard,
    talker_of,
)
from tests.support.floor_codec import decode, encode

SPEECH = list(range(100))


def carries(kind):
    return lambda packet: any(isinstance(message, kind) for message in floor_messages(packet))


def is_rtp(packet):
    return packet.destination[1] % 4 == 0


class ChannelTests(WireTestCase):
    def setUp(self):
        super().setUp()
        self.channel = self.channel(SERVER)
        self.got = []

    def send(self, host, port, *messages):
        socket = MediaSocket(self.reactor, host, port)
        socket.sendto(
            b"".join(encode(message, 7) for message in messages), (SERVER, self.channel.ports.floor.port)
        )
        socket.close()
        self.advance(1)

    def open(self, **parameters):
        self.channel.use(agreement(CLIENT, 5000, **parameters))
        self.channel.on_message = self.got.append

    def reply(self):
        self.channel.send_message(FloorIdle(sequence=1))
        return self.network.sent[-1]

    def test_a_stranger_is_not_heard(self):
        self.send(STRANGER, 5002, FloorRequest())
        self.open()
        self.send(STRANGER, 5002, FloorRequest())
        self.assertEqual((self.got, self.reply().destination), ([], (CLIENT, 5002)))

    def test_the_floor_port_is_learned_apart_from_the_audio_port(self):
        self.open()
        self.send(TRUSTED, 6000, FloorRequest(), FloorRelease())
        self.assertEqual((len(self.got), self.reply().destination), (2, (TRUSTED, 6000)))
        self.channel.attach(self.pool.workers[0])
        self.advance(20)
        self.assertEqual(self.network.sent[-1].destination, (CLIENT, 5001))

    def test_noise_teaches_nothing(self):
        self.open()
        self.send(TRUSTED, 6000)
        self.assertEqual(self.reply().destination, (CLIENT, 5002))

    def test_a_new_address_is_followed(self):
        self.open()
        self.send(TRUSTED, 6000, FloorRequest())
        self.channel.use(agreement(CLIENT, 7000))
        self.assertEqual(self.reply().destination, (CLIENT, 7002))

    def test_early_messages_are_kept_within_a_bound(self):
        self.send(CLIENT, 5002, *(FloorIdle(sequence=number) for number in range(40)))
        self.open()
        self.assertEqual([idle.sequence for idle in self.got], list(range(40 - MAX_KEPT, 40)))

    def test_the_ssrcs_that_were_asked_for(self):
        self.open(ssrc=11, floor_ssrc=22)
        self.send(CLIENT, 5002, FloorRequest())
        self.assertEqual((self.channel.ssrc, decode(self.reply().data)[0].ssrc), (11, 22))
        self.assertEqual(self.channel.remote_ssrc, 7)

    def test_without_floor_control_nothing_passes(self):
        self.channel.use(agreement(CLIENT, 5000)._replace(floor=None))
        self.channel.on_message = self.got.append
        self.channel.send_message(FloorIdle())
        self.assertEqual((self.channel.floor_control, self.network.sent), (False, []))
        self.send(CLIENT, 5002, FloorRequest())
        self.assertEqual(self.got, [])


class BothEndsTests(WireTestCase):
    def say(self, radios, floor, talker=ANN, numbers=SPEECH):
        reply = radios.key(talker, 1, floor)
        radios.speak(1, numbers)
        radios.station.release(1)
        self.advance(5)
        self.assertEqual(self.successResultOf(reply), ACCEPTED)
        self.assertEqual((self.controlled.talker, self.remote.talker), (None, None))

    def test_speech_is_whole_when_the_peer_takes_700_ms_to_answer(self):
        server, client = self.leg()
        controlled, remote = self.make(ControlledFloor), self.make(RemoteFloor)
        home, away = self.member(controlled, lead_in=0.3), self.member(remote)

        async def prepare():
            await deferLater(self.reactor, 0.6)
            controlled.connect(server, talker_of, implicit_request=True)
            await deferLater(self.reactor, 0.1)
            remote.attach(client, requested=True)
            return remote

        reply = Deferred.fromCoroutine(away.station.talk(ANN, 1, prepare))
        away.speak(1, SPEECH)
        away.station.release(1)
        self.advance(1.5)
        self.assertEqual((self.successResultOf(reply), heard(home), away.events), (ACCEPTED, SPEECH, []))
        self.assertEqual(home.story, [("Talk", ANN.user), ("Release", ANN.user)])
        self.assertFalse(any(map(carries(FloorRequest), self.network.sent)))

    def test_speech_is_whole_the_other_way(self):
        self.call()
        self.home.key(BOB, 1, self.controlled, after=0.7)
        self.home.speak(1, SPEECH)
        self.home.station.release(1)
        self.advance(1)
        self.assertEqual(heard(self.away), SPEECH)
        self.assertEqual(self.away.story, [("Talk", BOB.user), ("Release", BOB.user)])

    def test_losing_any_one_message_loses_no_speech(self):
        for kind in FloorRequest, FloorGranted, FloorTaken, FloorRelease, FloorIdle:
            self.call()
            self.network.lose(carries(kind), times=1)
            self.say(self.away, self.remote)
            self.say(self.home, self.controlled, BOB)
            self.assertEqual((heard(self.home), heard(self.away)), (SPEECH, SPEECH), kind)

    def test_speech_that_the_release_overtakes(self):
        self.call()
        self.network.delay(0.1, is_rtp)
        self.say(self.away, self.remote)
        self.say(self.home, self.controlled, BOB)
        self.assertEqual((heard(self.home), heard(self.away)), (SPEECH, SPEECH))
        self.assertEqual((len(self.home.story), len(self.away.story)), (2, 2))

    def test_everything_twice(self):
        self.call()
        self.network.duplicate()
        self.say(self.away, self.remote)
        self.assertEqual((heard(self.home), len(self.home.story)), (SPEECH, 2))

    def test_bursts_back_to_back(self):
        self.call()
        self.away.key(BOB, 1, self.remote, after=0.3)
        self.away.speak(1, SPEECH[:20])
        self.away.station.release(1)
        self.say(self.away, self.remote, ANN, SPEECH[20:])
        self.assertEqual(heard(self.home), SPEECH)
        self.assertEqual([user for _, user in self.home.story], [BOB.user, BOB.user, ANN.user, ANN.user])

    def test_an_emergency_is_heard_whole_even_if_every_revoke_is_lost(self):
        self.call()
        self.network.lose(carries(FloorRevoke))
        self.away.key(BOB, 1, self.remote)
        self.away.speak(1, SPEECH[:10])
        self.home.key(HELP, 1, self.controlled)
        self.home.speak(1, SPEECH)
        self.home.station.release(1)
        listener = self.member(self.controlled)
        self.advance(5)
        self.assertEqual(heard(listener)[-100:], SPEECH)

    def test_a_remote_emergency_pre_empts_a_radio(self):
        self.call()
        self.home.key(BOB, 1, self.controlled)
        self.home.speak(1, SPEECH[:10])
        self.say(self.away, self.remote, HELP)
        self.assertEqual(heard(self.home), SPEECH)
        self.assertEqual(self.home.story[:2], [("Revoke", BOB.user), ("Talk", HELP.user)])

    def test_a_queued_radio_is_played_afterwards(self):
        self.call(queueing=True)
        self.home.key(BOB, 1, self.controlled)
        self.reactor.callLater(1, self.home.station.release, 1)
        self.say(self.away, self.remote)
        self.assertEqual(heard(self.home), SPEECH)

    def test_a_peer_that_vanishes_in_mid_burst(self):
        self.call()
        self.away.key(ANN, 1, self.remote)
        self.away.speak(1, SPEECH[:10])
        self.network.partition(SERVER, CLIENT)
        self.advance(8)
        self.assertEqual(self.home.story, [("Talk", ANN.user), ("Release", ANN.user)])
        self.assertEqual((self.controlled.talker, self.remote.talker), (None, None))

    def test_closing_in_mid_burst_leaves_nothing(self):
        for _ in range(30):
            channels = self.call()
            self.away.key(ANN, 1, self.remote)
            self.away.speak(1, SPEECH[:5])
            for part in *channels, self.controlled, self.remote, self.home.station, self.away.station:
                part.close()
            self.advance(1.1)
            self.assertEqual((self.reactor.leftovers(), self.pool.workers[0].engine.codecs.live), ([], 0))
