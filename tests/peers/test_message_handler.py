"""The table that gives a MESSAGE its handler."""

from types import SimpleNamespace

from twisted.trial.unittest import SynchronousTestCase

from iwf.mcx.info import Info
from iwf.model.identity import McService
from iwf.peers.message_handler import MessageHandler
from iwf.sip import Part


class MessageTableTests(SynchronousTestCase):
    def handlers_of(self, *types, **indicators):
        called = []

        def handler(name):
            async def handle(peer_request):
                called.append(name)

            return handle

        table = MessageHandler(handler("emergency"), {"a/first": handler("1"), "a/second": handler("2")})
        request = SimpleNamespace(parts=[Part(each, b"") for each in types])
        info = Info(service=McService.MCPTT, **indicators)
        self.successResultOf(table.handle(SimpleNamespace(info=info, request=request)))
        return called

    def test_the_first_row_that_matches_gets_it(self):
        self.assertEqual(self.handlers_of("a/other", "a/second"), ["2"])
        self.assertEqual(self.handlers_of("a/second", "a/first"), ["1"])

    def test_an_indicator_outranks_every_row(self):
        for name in ("alert", "emergency", "imminent_peril", "alert_received"):
            self.assertEqual(self.handlers_of("a/first", **{name: True}), ["emergency"])
        self.assertEqual(self.handlers_of("a/first", alert=False), ["emergency"])

    def test_one_that_matches_no_row_goes_where_it_is_refused(self):
        self.assertEqual(self.handlers_of("a/other"), ["emergency"])
