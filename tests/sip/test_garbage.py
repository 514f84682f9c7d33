"""The garbage collector stops speech while it searches, so a finished transaction must not need it."""

import gc
import weakref

from tests.sip.support import US, SipCase


class GarbageTests(SipCase):
    def setUp(self):
        super().setUp()
        gc.disable()
        self.addCleanup(gc.enable)

    def test_a_request_that_we_sent_is_freed_by_its_answer(self):
        self.node.message()
        [transaction] = map(weakref.ref, self.node.endpoint.clients.table.values())
        self.network.advance()
        self.far.respond(self.far.take("MESSAGE"))
        self.assertIsNone(transaction())

    def test_a_request_that_we_answered_is_freed_when_its_time_is_up(self):
        self.node.handle = lambda incoming: incoming.respond(403)
        for method in ("MESSAGE", "INVITE"):
            self.far.request(method, US)
        transactions = list(map(weakref.ref, self.node.endpoint.servers.table.values()))
        self.network.advance(33)
        self.assertEqual([each() for each in transactions], [None, None])
