"""Under overload a body is parsed only if it may hold an indicator."""

from twisted.trial.unittest import SynchronousTestCase

from iwf.config.schema import Priorities
from iwf.peers.router import is_urgent
from iwf.sip import Part, Request


def message(params, encoding="utf-8"):
    body = f"<mcpttinfo><mcptt-Params>{params}</mcptt-Params></mcpttinfo>".encode(encoding)
    return Request.build("MESSAGE", "sip:a@b", [], [Part("application/vnd.3gpp.mcptt-info+xml", body)])


class UrgencyTests(SynchronousTestCase):
    def test_an_indicator_is_found_in_any_encoding_and_letter_case(self):
        for encoding in ("utf-8", "utf-16", "utf-16-be", "utf-32"):
            for name in ("alert-ind", "EMERGENCY-IND", "imminentperil-ind", "alert-ind-rcvd"):
                self.assertTrue(is_urgent(Priorities(), message(f"<{name}>true</{name}>", encoding)))

    def test_other_bodies_are_not_urgent(self):
        for params in ("<mc-org>Fire</mc-org>", "<broadcast-ind>true</broadcast-ind>"):
            self.assertFalse(is_urgent(Priorities(), message(params)))
