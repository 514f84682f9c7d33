"""Each judge in these tests can say no."""

import socket

from tests.interop.bodies import MCPTT
from tests.interop.case import SippCase
from tests.interop.mcptt import asks, takes_request
from tests.interop.scenario import header, without
from tests.support.world import ENGINE, FIRE, OPS, ROOKIE


class Judges(SippCase):
    def objects(self, reason, action, *arguments):
        self.assertRegex(str(self.assertRaises(AssertionError, action, *arguments)), reason)

    def alert_against(self, reason, dialog):
        self.begin(dialog)
        self.radio.send("alert", 4, talkgroup=202)
        self.objects(reason, self.played, dialog)

    def test_sipp_objects_to_a_wrong_value(self):
        self.alert_against(
            "SIPp objects(.|\n)*>false<", takes_request(target=OPS, caller=ENGINE, alert=False)
        )

    def test_sipp_objects_to_a_forbidden_header(self):
        dialog = takes_request(without(header("Call-ID")), target=OPS, caller=ENGINE, alert=True)
        self.alert_against("SIPp objects(.|\n)*Call-ID", dialog)

    def test_sipp_objects_to_a_request_that_no_dialog_expects(self):
        self.alert_against("SIPp did not expect", takes_request(target=FIRE, caller=ENGINE, alert=True))

    def test_sipp_objects_to_a_wrong_answer(self):
        self.begin()
        dialog = asks(*MCPTT.says(alert=False), status=403, target=FIRE, caller=ROOKIE, alert=False)
        self.objects("SIPp objects(.|\n)*>false<", self.play, dialog)

    def judge_datagram(self, reason, data, port):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            sender.sendto(data, (self.host, port))
        self.objects(reason, self.capture.judge)

    def test_tshark_objects_to_a_cut_floor_message(self):
        self.begin()
        self.judge_datagram(
            "tshark objects", b"\x80\xcc\x00\x09\0\0\0\1MCPT\x06\x20", self.iwf.media_ports[2]
        )

    def test_schema_objects_to_an_unknown_element(self):
        self.begin()
        body = MCPTT.info(alert=True)[1].replace("alert-ind", "alarm-ind")
        message = f"SIP/2.0 200 OK\r\nContent-Type: text/plain\r\nContent-Length: {len(body)}\r\n\r\n{body}"
        self.judge_datagram("not valid against", message.encode(), self.iwf.sip_port)
