"""What other implementations send, through the whole service."""

import re
import struct

from twisted.internet.protocol import ClientFactory

from iwf.model.floor import FloorGranted, FloorIdle, FloorRelease, FloorRequest
from tests.dialects.case import BODY, FIELDS, INFO, PLACE, DialectCase
from tests.emergency.cases import ICSI, ICSI_TAG
from tests.group.case import GroupCase, as_g711, words
from tests.jsonl.support import Client
from tests.media.legs import amr
from tests.support import dialects, floor_codec, wire
from tests.support.mcptt import CONTROLLING, PARTICIPATING, Leg, Socket
from tests.support.world import DISPATCH, ENGINE, FIRE, IWF, MEDIC, NURSE, OPS, PEER


class AlertTests(DialectCase):
    def test_bodies(self):
        expected = self.clean(PLACE)
        bare = re.sub("</?mcptt(URI|String|Boolean)>", "", BODY)
        alert = "<alert-ind>true</alert-ind>"
        for body in (
            bare,
            bare.replace("true", "1"),
            BODY.replace("<alert-ind>", '<alert-ind type="Normal">'),
            bare.replace(alert, "").replace("<mcptt-Params>", f"<mcptt-Params>{alert}"),
            bare.replace(alert, alert * 2),
            re.sub(' xmlns="[^"]*"', "", BODY),
            re.sub("</?anyExt>", "", BODY),
            f"\r\n{BODY}\r\n\0",
        ):
            self.assertEqual(self.meaning(self.message((INFO, body), PLACE)), expected, body)

    def test_headers(self):
        expected = self.clean()
        for headers in (
            {"Accept_Contact": ICSI_TAG.replace("*", "*;+g.3gpp.mcptt")},
            {"Accept_Contact": f'*;+g.3gpp.icsi-ref="{ICSI}"'},
            {"Accept_Contact": f"*;+g.3gpp.icsi-ref={ICSI}"},
            {"Accept_Contact": f'*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata{ICSI}"'},
            {"P_Preferred_Service": ICSI},
            {"P_Asserted_Service_Id": ICSI},
            {"Resource_Priority": "mcptt.0\r\nResource-Priority: mcptt.0"},
        ):
            self.assertEqual(self.meaning(self.message((INFO, BODY), **headers)), expected, headers)

    def test_the_group_as_request_uri(self):
        datagram = self.message(wire.info(**FIELDS | {"request_uri": None}))
        self.assertEqual(self.meaning(datagram.replace(CONTROLLING.encode(), FIRE.encode(), 1)), self.clean())

    def test_a_stream_cut_at_every_byte_with_keep_alives(self):
        client = Client()
        self.peer.reactor.connectTCP(IWF, 5060, ClientFactory.forProtocol(lambda: client))
        self.advance()
        self.network.cut = lambda data: [data[at : at + 1] for at in range(len(data))]
        bodies = (wire.info(**FIELDS), wire.info(**FIELDS | {"alert": False}))
        raised, cancelled = (self.message(body).replace(b"/UDP", b"/TCP") for body in bodies)
        client.transport.write(b"\r\n\r\n" + raised.replace(b"Content-Length: ", b"l:") + b"\r\n" + cancelled)
        self.advance()
        self.assertRegex(bytes(client.data), rb"\A\r\n(SIP/2.0 200 OK\r\n(.+\r\n)+\r\n){2}\Z")
        self.assertEqual([event["type"] for event in self.radio.events()], ["alert", "alert_cancel"])

    def test_cancelling_an_alert_that_is_not_outstanding(self):
        self.assertEqual(self.peer.asks(NURSE, FIRE, alert=False).status, 200)

    def test_an_id_that_is_not_a_sip_uri(self):
        self.assertEqual(self.peer.notifies(ENGINE, OPS, "TEL:+15550100", alert=True).status, 200)
        self.assertHas(self.radio.events()[0], type="alert", user="tel:+15550100")
        self.peer.notifies(ENGINE, OPS, DISPATCH, alert=False, originated_by="tel:+15550100")
        self.assertEqual(self.alerts(), [])


class SampleTests(DialectCase):
    """Those that tests.peers.test_dialects does not replay."""

    sample = staticmethod(dialects.imitated)

    def replay(self, name, names=None):
        head, body = self.sample(name, names).split("\r\n\r\n", 1)
        head = re.sub(r"Content-Length: \d+", f"Content-Length: {len(body.encode())}", head)
        head = head.replace("SIP/2.0/TCP", "SIP/2.0/UDP").replace("\r\nCSeq", f"\r\na: {ICSI_TAG}\r\nCSeq")
        return self.status_of(f"{head}\r\n\r\n{body}".encode())

    def test_a_group_in_the_resource_list_of_a_private_call(self):
        names = {
            "sip:MCPTT@192.0.2.1:5060": CONTROLLING,
            "sip:mcptt_c1@192.0.2.2:5060>;tag": f"{DISPATCH}>;tag",
            "sip:mcptt-group-A@mcptt-server.sina.ir": FIRE,
        }
        self.assertEqual(self.replay("group in a list", names), 200)
        self.assertEqual([(row["group"], row["caller"]) for row in self.status.calls()], [(FIRE, DISPATCH)])

    def test_a_body_whose_lines_end_in_lf(self):
        self.assertEqual(self.replay("lf"), 200)
        self.assertEqual([(row["group"], row["caller"]) for row in self.status.calls()], [(FIRE, DISPATCH)])

    def test_we_are_no_registrar(self):
        self.assertEqual(self.replay("register"), 405)

    def test_a_functional_alias_is_not_taken_for_an_affiliation(self):
        before = self.group(FIRE)
        self.assertEqual(self.replay("alias", {"sip:driver@example.test": DISPATCH}), 403)
        self.assertEqual(self.group(FIRE), before)


class RecordedSampleTests(SampleTests):
    sample = staticmethod(dialects.recorded)


class CallTests(GroupCase):
    def call(self, change=lambda sdp: sdp, codec="PCMU", **options):
        leg = Leg(self.peer, codec)
        headers = options.pop("headers", [self.peer.contact()])
        info = wire.info(session_type="prearranged", request_uri=FIRE, calling_user=MEDIC, **options)
        parts = [info, (wire.SDP, change(leg.sdp()[1]))]
        leg.invite = self.peer.request("INVITE", CONTROLLING, parts, [*headers, *wire.accept_contact()])
        self.assertEqual(leg.confirm().invite.status, 200)
        return leg

    def test_a_long_invite_over_udp(self):
        self.assertGreater(len(self.call(lambda sdp: sdp + f"a=x:{'y' * 9000}\r\n").invite.data), 9000)

    def test_the_floor_line_in_capitals_or_without_parameters(self):
        for old, new in (
            ("udp", "UDP"),
            ("a=fmtp:MCPTT mc_queueing\r\n", ""),
            ("MCPTT mc_", "MCPTT MCPTT mc_"),
        ):
            leg = self.call(lambda sdp, old=old, new=new: sdp.replace(old, new))
            leg.floor(FloorRequest())
            self.assertTrue(leg.floor_messages(FloorGranted), new)
            leg.bye()
            self.advance(0.02)

    def test_the_priority_header_decides_nothing(self):
        headers = [self.peer.contact(), *[("Resource-Priority", "mcptt.0")] * 2]
        self.call(headers=headers).bye()
        self.assertFalse(self.group(FIRE)["emergency"])
        self.call(headers=headers, emergency=True)
        self.assertEqual((self.group(FIRE)["emergency"], self.alerts()), (True, []))

    def test_the_callee_in_called_party_id(self):
        leg = self.peer.calls_radio(MEDIC, None, called_party=ENGINE)
        self.assertEqual(leg.invite.status, 200)
        self.assertHas(self.radio.events()[0], type="call", to=4)

    def test_a_contact_with_an_instance_and_two_record_routes(self):
        contact = self.peer.contact(';+sip.instance="<urn:gsma:imei:1-2-3>";methods="INVITE,BYE"')
        routes = [f"<sip:{PEER};r2=on;lr=on>", f"<sip:{PEER};transport=udp;r2=on;lr=on>"]
        info = {"session_type": "private", "request_uri": ENGINE, "calling_user": MEDIC}
        headers = [
            ("Contact", f"{contact[1]};isfocus"),
            ("Route", f"<sip:{IWF};lr>"),
            *(("Record-Route", each) for each in routes),
        ]
        leg = Leg(self.peer)
        leg.invite = self.peer.request("INVITE", PARTICIPATING, [leg.sdp(), wire.info(**info)], headers)
        leg.confirm()
        self.radio.send("hangup", 4)
        [bye] = leg.dialog.received("BYE")
        self.assertEqual((bye.uri, ", ".join(bye.all("Route"))), (f"sip:far@{PEER}:5060", ", ".join(routes)))

    def test_a_call_outlives_three_refreshes(self):
        self.peer.takes_calls()
        updates = self.peer.accepts("UPDATE")
        for ours in (";refresher=uas", ""):
            leg = self.peer.legs[MEDIC] = self.peer.calls_radio(
                MEDIC, ENGINE, headers=[("Session-Expires", f"90{ours}"), ("Allow", "UPDATE, INVITE, BYE")]
            )
            for _ in range(15):
                self.say(4, None, words(1))
                self.advance(20)
            self.assertEqual((leg.released, len(updates) + len(leg.reinvites) >= 3), (False, True))
            leg.bye()
            updates.clear()

    def test_a_warning_in_other_words(self):
        self.radio.send("alert", 4, talkgroup=202)
        self.peer.respond(
            self.peer.take("MESSAGE"), 403, headers=[("Warning", '399 far "116 not one of us"')]
        )
        self.assertRefused(self.radio.result("alert"), "116 not one of us")

    def test_amr_wb_without_parameters_is_bandwidth_efficient(self):
        self.peer.takes_calls(codec="AMR-WB")
        talker = self.call(codec="AMR-WB")
        talker.floor(FloorRequest())
        frame = amr(7).data
        # No request, then the last frame, of mode 2 and undamaged.
        payload = ((0b1111_0_0010_1 << 256 | int.from_bytes(frame)) >> 2).to_bytes(33)
        talker.speak([payload] * 5)
        self.advance(0.3)
        self.assertEqual(self.peer.legs[DISPATCH].heard[:5], [payload] * 5)

    def test_floor_control_from_another_port(self):
        leg, translated = self.call(), Socket(self.peer.reactor, PEER, 999)
        self.advance(1)
        translated.transport.write(floor_codec.encode(FloorRequest(), 7), leg.far[1])
        self.advance()
        self.assertIsInstance(floor_codec.decode(translated.datagrams[-1])[0].message, FloorGranted)

    def test_padding_two_messages_in_a_datagram_and_speech_after_the_release(self):
        leg = self.call()
        padded = struct.pack("!BBHI4s4s", 0xA0, 204, 3, 7, b"MCPT", b"\0\0\0\4")
        leg.floor_socket.transport.write(padded + floor_codec.encode(FloorRelease(), 7), leg.far[1])
        leg.speak(as_g711(words(2)))
        self.advance(1)
        self.assertEqual(len(leg.floor_messages(FloorGranted)), 1)
        self.assertIsInstance(leg.floor_messages()[-1], FloorIdle)
        self.assertEqual(as_g711(self.radio.heard), as_g711(words(2)))
