"""A floor control server with two participants."""

from attrs import evolve

from iwf.floor import ControlledFloor
from iwf.model.floor import (
    FloorRelease,
    FloorRequest,
)
from tests.floor.fakes import ANN, BOB, FakeChannel, FloorTestCase

REQUEST, RELEASE = FloorRequest(), FloorRelease()


class ServerTestCase(FloorTestCase):
    def setUp(self):
        super().setUp()
        self.alone = False
        self.floor = self.make(ControlledFloor, lone=lambda: self.alone)
        self.ann, self.bob = self.join(ANN), self.join(BOB)

    def join(self, talker, implicit_request=False, listen_only=False, quietly=True, **options):
        channel = FakeChannel(**options)
        channel.talker = talker
        channel.connection = self.floor.connect(
            channel,
            lambda user: evolve(channel.talker, user=user or channel.talker.user),
            implicit_request=implicit_request,
            listen_only=listen_only,
        )
        if quietly:
            channel.take()
        return channel

    def let_talk(self, channel, *others):
        channel.say(REQUEST)
        for each in {channel, self.ann, self.bob, *others}:
            each.take()

    def talk_for(self, talker, seconds):
        for _ in range(seconds):
            talker.speak(1)
            self.advance(1)

    def assert_told(self, channel, kind, **fields):
        [message] = channel.take()
        self.assertIsInstance(message, kind)
        self.assertEqual({name: getattr(message, name) for name in fields}, fields)
