"""What the private call tests share. ENGINE (unit 4) is the radio, and DISPATCH (unit 91) the other party."""

from tests.support import wire
from tests.support.mcptt import CONTROLLING
from tests.support.world import DISPATCH, ENGINE, WorldCase

NORMAL, URGENT = "mcpttp.0", "mcpttp.15"
MANUAL = [("Answer-Mode", "Manual")]
INFO_PENDING = [("Warning", '399 far "149 SIP INFO request pending"')]


class PrivateCase(WorldCase):
    def dial(self, unit=4, to=91, **fields):
        self.radio.send("call", unit, to=to, **fields)
        return self.peer.take("INVITE")

    def radio_calls(self, unit=4, floor_control="mc_queueing", **fields):
        leg = self.peer.pick_up(self.dial(unit, **fields), floor_control=floor_control)
        self.assertOk(self.radio.result("call"))
        return leg

    def peer_calls(self, *parts, caller=DISPATCH, radio=ENGINE, **options):
        return self.peer.calls_radio(caller, radio, *parts, **options)

    def peer_calls_through_us(self, caller=DISPATCH, callees=(ENGINE,), **options):
        """The peer is only the caller's participating function."""
        parts = [wire.recipients(*callees)] if callees else []
        return self.peer.call(CONTROLLING, *parts, session_type="private", calling_user=caller, **options)

    def change(self, kind, unit=4, to=91, **fields):
        self.radio.send(kind, unit, to=to, **fields)
        return self.peer.take("INVITE")

    def inform(self, leg, **info):
        return leg.dialog.request("INFO", [wire.info(**info)], [("Info-Package", "g.3gpp.mcptt-info")])

    def kinds(self):
        return [event["type"] for event in self.radio.events()]

    def assertStates(self, mepp, mepc, mpea=1, user=ENGINE):
        """`mepp` is None where there is no call."""
        calls = [(f"MEPP {mepp}", f"MEPC {mepc}")] if mepp else []
        alerts = [(user, None, f"MPEA {mpea}")] if mpea > 1 else []
        self.assertEqual((self.calls(), self.alerts()), (calls, alerts))

    def assertRejected(self, leg, status, warning=None):
        self.assertEqual((leg.invite.status, leg.invite.response.warning), (status, warning))
        self.assertNothingIsLeft()

    def assertNothingIsLeft(self):
        self.assertEqual((self.calls(), self.media_ports()), ([], []))

    def media_ports(self):
        """Those that the service has really bound. The media engine lets go of them in its next beat."""
        self.advance(0.02)
        sockets = [each for each in self.reactor._sockets if hasattr(each, "stopListening")]
        return sorted(port for each in sockets if (port := each.getHost().port) >= 40000)
