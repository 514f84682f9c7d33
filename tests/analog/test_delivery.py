"""An alert counts as delivered to a channel only once its burst has gone out."""

from iwf.checks.advice import interface_notes
from tests.analog.gateway import RtpGateway, UsrpGateway
from tests.analog.tones import ALARM
from tests.analog.world import ChannelCase
from tests.support.speech import vowel

PATCH = "sip:patch@lmr.example.org"


class Delivery:
    """In PATCH nobody but the channel can have the alert of the `jsonl` radio 4."""

    def configure(self, config):
        super().configure(config)
        del config["groups"][0]["talkgroups"]["vhf"]
        config["adapters"]["vhf"]["mdc_send_alerts"] = True
        config["groups"].append(
            {"id": PATCH, "talkgroups": {"radio": 9, "vhf": 1}, "members": ["sip:*@lmr.example.org"]}
        )

    def change(self, **keys):
        self.reload(lambda config: config["adapters"]["vhf"].update(keys))

    def alert(self):
        self.assertOk(self.radio.ask("alert", 4, talkgroup=9))

    def delivery(self, after):
        self.advance(after)
        [row] = self.status.alerts()
        return row["delivery"]

    def test_it_is_delivered_when_its_burst_has_ended(self):
        self.alert()
        self.assertEqual((self.delivery(0.3), self.delivery(0.5)), ("pending", "accepted"))
        self.assertEqual(self.gateway.messages, [(ALARM, 4)])

    def test_it_is_not_while_a_radio_holds_the_channel(self):
        self.gateway.play(vowel(5))
        self.alert()
        self.gateway.play(vowel(35))
        self.assertEqual((self.delivery(0), self.delivery(1.5)), ("pending", "accepted"))
        self.assertEqual(self.gateway.messages, [(ALARM, 4)])

    def test_one_that_waits_is_sent_by_the_adapter_that_a_reload_starts(self):
        self.gateway.play(vowel(5))
        self.alert()
        self.change(hang=0.4)
        self.reconnect()
        self.assertEqual((self.delivery(3), self.gateway.messages), ("accepted", [(ALARM, 4)]))

    def test_without_mdc_send_alerts_it_is_not_carried_and_the_check_says_so(self):
        self.change(mdc_send_alerts=False)
        self.reconnect()
        self.alert()
        self.assertEqual((self.delivery(1), self.gateway.messages), ("not-carried", []))
        self.assertIn("mdc_send_alerts is off", " ".join(interface_notes(self.load())))

    def test_nor_is_it_delivered_on_a_talkgroup_that_is_not_the_channels(self):
        self.change(talkgroup=2)
        self.reconnect()
        self.alert()
        self.assertEqual((self.delivery(1), self.gateway.messages), ("pending", []))

    def reconnect(self):
        """These protocols have no connection."""


class UsrpDeliveryTests(Delivery, ChannelCase):
    gateway_type = UsrpGateway


class RtpDeliveryTests(Delivery, ChannelCase):
    gateway_type = RtpGateway
