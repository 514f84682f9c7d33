"""The demo's simulated radio system, for an adapter that faces itself."""

from twisted.internet.defer import Deferred
from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import Grant, Release, SocketAddress, Talk
from iwf.adapter.testing import Network
from iwf.config.schema import AdapterConfig
from iwf.simulator.facing import FacingAdapter
from iwf_p25.issi import IssiAdapter
from tests.issi.cases import FIRST, frames, settings
from tests.issi.rfss import HOME, OURS, PORT
from tests.support.world import IWF


class FacingTests(SynchronousTestCase):
    def test_each_end_hears_the_other(self):
        network, mapped = Network(), frozenset([7])
        faced = AdapterConfig(type="p25-issi", plugin=IssiAdapter, settings=settings(IWF, {HOME: FIRST}))
        turned = {
            "rfss": HOME,
            "listen": SocketAddress("udp", FIRST, PORT),
            "peers": {OURS: faced.settings.listen},
        }
        ends = [
            FacingAdapter(network.reactor(IWF), faced, lambda: mapped),
            FacingAdapter(network.reactor(FIRST), faced, lambda: mapped, **turned),
        ]

        def run(coroutine):
            done = Deferred.fromCoroutine(coroutine)
            network.advance(0.5)
            self.successResultOf(done)

        for end in ends:
            run(end.start())
        self.assertEqual([end.up for end in ends], [True, True])
        for unit, (talker, listener) in enumerate([ends, ends[::-1]], 1):
            talker.deliver(talk := Talk(unit=unit, talkgroup=7))
            network.advance()
            self.assertEqual((bool(talker.take(Grant)), talker.take(Grant)), (True, None))
            Deferred.fromCoroutine(talker.say(talk, frames(5, unit))).addCallback(
                lambda _, end=talker, unit=unit: end.deliver(Release(unit=unit, talkgroup=7))
            )
            network.advance(0.5)
            self.assertEqual((listener.take(Talk).unit, list(listener.heard)), (unit, frames(5, unit)))
        for end in ends:
            run(end.stop())
            self.assertEqual(end.reactor.leftovers(), [])
