"""What an adapter has taken may still be in a buffer of this process, which kill -9 would lose."""

from iwf.outbox import Outbox
from iwf_jsonl import JsonlAdapter
from tests.support.world import ENGINE, MEDIC, OPS, WorldCase


class HandoverTests(WorldCase):
    def test_a_notification_stays_stored_until_the_turn_after_its_delivery(self):
        steps = []

        def deliver(adapter, event):
            steps.append("delivered")
            self.reactor.callLater(0, steps.append, "next turn")

        self.patch(JsonlAdapter, "deliver", deliver)
        self.patch(Outbox, "_settle", lambda outbox, entry: steps.append("settled"))
        self.peer.notifies(ENGINE, OPS, MEDIC, alert=True)
        self.assertEqual(steps, ["delivered", "next turn", "settled"])
