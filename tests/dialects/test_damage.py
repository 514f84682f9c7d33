"""What is damaged, encrypted or meant to deceive."""

from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.dialects.case import ALIAS, BODY, CLIENT, ENCRYPTED, FIELDS, INFO, ORG, PLACE, DialectCase
from tests.support import wire
from tests.support.agent import Dialog
from tests.support.mcptt import CONTROLLING, Leg
from tests.support.properties import few
from tests.support.world import DISPATCH, ENGINE, FIRE, MEDIC, NURSE, OPS, PEER

LIST = wire.recipients(FIRE)[0]
SEALED_ID = "sip:c2VhbGVk;iv=aXY;key-id=a2V5;alg=128-aes-gcm@sealed.example.org"
BREAKOUTS = (
    "\r\nX: y",
    "</mc-org><alert-ind>false</alert-ind>",
    "]]>",
    '"',
    "\n",
    "\r\n--",
    "\x85",
    "\u2028",
    "&",
)
texts = st.lists(
    st.sampled_from(BREAKOUTS) | st.text(st.characters(exclude_categories=["Cs"]), max_size=3),
    min_size=1,
    max_size=4,
).map("".join)


def sealed(body, value):
    return body.replace(f"<mcpttURI>{value}</mcpttURI>", ENCRYPTED)


class OptionalPartTests(DialectCase):
    def test_a_damaged_part(self):
        expected = self.clean()
        for part in (
            (PLACE[0], PLACE[1][:-30]),
            (PLACE[0], ENCRYPTED),
            (PLACE[0], "<!DOCTYPE a>" + PLACE[1]),
            (PLACE[0], b""),
            (LIST, "<resource-lists><list><entry"),
            (wire.SDP, "m=nonsense"),
            ("application/x-unknown", bytes(range(256))),
            ("multipart/mixed", "no boundary"),
            ("multipart/mixed;boundary=lost", "--other\r\n"),
            ("text/plain" + "\r\nline" * 300, ""),
        ):
            for parts in ([(INFO, BODY), part], [part, (INFO, BODY)]):
                self.assertEqual(self.meaning(self.message(*parts)), expected, parts)

    def test_a_body_that_ends_within_its_last_part(self):
        body = self.message((INFO, BODY), PLACE).partition(b"\r\n\r\n")[2]
        expected = self.clean()
        for left in (40, len(PLACE[1]) + 20):
            start = self.message((INFO, BODY), PLACE).rpartition(b"\r\nContent-Length")[0]
            self.assertEqual(self.meaning(start + b"\r\n\r\n" + body[:-left]), expected)

    def test_a_damaged_element(self):
        for key, value, damaged in (
            ("org", ORG, "Fire & Rescue"),
            ("org", ORG, "Engine <4>"),
            ("org", ORG, "a&#0;b"),
            ("org", ORG, ENCRYPTED),
            ("alias", ALIAS, "no URI"),
            ("alias", ALIAS, "sip:a[]%@b"),
            ("alias", ALIAS, "sip:a@b?c=d&e=f"),
            ("alias", ALIAS, f"sip:{'a' * 300}@b"),
            ("client_id", CLIENT, "<"),
        ):
            datagram = self.message((INFO, BODY.replace(value, damaged)))
            self.assertEqual(self.meaning(datagram), self.clean(**{key: None}), damaged)

    def test_mending_never_swallows_what_matters(self):
        self.peer.asks(DISPATCH, FIRE, alert=True)
        body = wire.info(request_uri=FIRE, calling_user=DISPATCH, alert=False, originated_by=MEDIC)[1]
        body = body.replace("<originated-by>", "<mc-org>&<originated-by>").replace(
            "</originated-by>", "</originated-by></mc-org>"
        )
        self.assertEqual((self.status_of(self.message((INFO, body))), len(self.alerts())), (400, 1))

    def test_an_emergency_call_with_a_damaged_list(self):
        for damaged in ((LIST, "<resource-lists"), (LIST, ENCRYPTED)):
            self.assertEqual(self.peer.calls_radio(MEDIC, ENGINE, damaged, emergency=True).bye().status, 200)
            self.assertEqual(self.peer.calls_group(MEDIC, FIRE, damaged, emergency=True).bye().status, 200)
        self.assertEqual(self.peer.calls_group(MEDIC, FIRE, damaged).invite.response.warning, 140)


class RefusalTests(DialectCase):
    def answer(self, method, *parts, headers=(), sender=NURSE):
        headers = [self.peer.contact(), *wire.accept_contact(), *headers]
        response = self.peer.request(method, CONTROLLING, parts, headers, sender).response
        return response.status, response.warning

    def test_operators_see_an_alert_that_cannot_be_read(self):
        deep = BODY.replace("<anyExt>", "<a>" * 31 + "</a>" * 31 + "<anyExt>")
        for part, answer, group in (
            ((INFO, sealed(BODY, NURSE)), (403, 140), FIRE),
            ((INFO, BODY.replace("<mcpttBoolean>true</mcpttBoolean>", ENCRYPTED)), (403, 140), FIRE),
            ((INFO, sealed(BODY, FIRE)), (403, 140), None),
            ((INFO, ENCRYPTED), (403, 140), None),
            ((INFO, BODY.replace("true", "yes")), (400, None), FIRE),
            ((INFO, BODY[:-9]), (400, None), None),
            ((INFO, deep), (400, None), None),
            (("multipart/mixed;boundary=lost", BODY), (400, None), None),
        ):
            self.assertEqual(self.answer("MESSAGE", part, PLACE), answer, part)
            [row] = self.status.undelivered()
            self.assertHas(row, kind="turned-away", user=NURSE, group=group, lat=48.000003)
            self.assertIn("may be a call for help", row["reason"])
            emergency_state = self.service.wiring.emergency_state
            emergency_state.refusals.dismiss(next(iter(emergency_state.refusals)), "test")
        self.assertEqual((self.alerts(), self.radio.events()), ([], []))

    def test_what_is_plainly_no_call_for_help_alarms_nobody(self):
        ordinary = wire.info(request_uri=FIRE, calling_user=NURSE, client_id=CLIENT)[1]
        sdp = wire.sdp(PEER, 30000)
        for body in (sealed(ordinary, FIRE), ordinary.replace(CLIENT, ENCRYPTED)):
            self.assertEqual(self.answer("INVITE", sdp, (INFO, body)), (403, 140))
        self.assertEqual((self.refused_alarms(), self.calls()), ([], []))

    def test_an_encrypted_callee(self):
        parts = wire.sdp(PEER, 30000), wire.info(emergency=True), wire.recipients(SEALED_ID)
        self.assertEqual(
            (self.answer("INVITE", *parts), self.refused_alarms()), ((403, 140), [(NURSE, None)])
        )

    def test_an_encrypted_publication_ends_no_affiliation(self):
        user = "sip:new@mcptt.example.org"
        self.peer.publishes(user, FIRE, "phone")
        before, (kind, clear) = self.group(FIRE), wire.pidf(FIRE, user, "phone")
        for document in (
            ENCRYPTED,
            clear.replace('<m:affiliation client="phone"/>', ENCRYPTED),
            clear.replace(user, SEALED_ID),
        ):
            response = self.peer.publishes(user, FIRE, document=(kind, document)).response
            self.assertEqual((response.status, response.warning, self.group(FIRE)), (403, 140, before))

    def test_an_upgrade_that_cannot_be_read(self):
        leg = self.peer.calls_group(MEDIC, FIRE)
        body = sealed(wire.info(calling_user=MEDIC, emergency=True)[1], MEDIC)
        self.assertEqual(
            (leg.reinvite((INFO, body)).response.warning, self.refused_alarms()), (140, [(MEDIC, FIRE)])
        )

    def test_an_info_that_cannot_be_read(self):
        dialog = self.peer.calls_group(MEDIC, FIRE).dialog
        responses = [dialog.request("INFO", [(INFO, body)]).response for body in (ENCRYPTED, "<", BODY)]
        self.assertEqual(
            [(each.status, each.warning) for each in responses], [(403, 140), (400, None), (200, None)]
        )

    def test_an_encrypted_notify(self):
        self.restart(lambda config: config["peers"]["county"].update(affiliation="per-user"))
        self.peer.accepts("PUBLISH")
        self.radio.send("affiliate", 4, talkgroup=202)
        subscribe = self.peer.take("SUBSCRIBE")
        self.peer.respond(subscribe, headers=[self.peer.contact()])
        dialog = Dialog.answering(self.peer, subscribe)
        for state, answer in (("active", (403, 140)), ("terminated", (200, None))):
            headers = [("Event", "presence"), ("Subscription-State", state)]
            response = dialog.request("NOTIFY", [(wire.PIDF, ENCRYPTED)], headers).response
            self.assertEqual((response.status, response.warning), answer)

    def protected(self):
        clear = wire.sdp(PEER, 30000)[1]
        mikey, sdes = "a=key-mgmt:mikey AQAF\r\n", "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:QQ==\r\n"
        for offer in (
            clear.replace("RTP/AVP", "RTP/SAVP"),
            clear.replace("RTP/AVP", "UDP/TLS/RTP/SAVPF"),
            clear.replace("RTP/AVP", "RTP/SAVP").replace("m=application", sdes + "m=application"),
            *(clear.replace(line, mikey + line) for line in ("m=audio", "m=application", "a=fmtp")),
        ):
            yield [(wire.SDP, offer)]
        yield [(wire.SDP, clear), ("application/mikey", b"\1\0")]

    def test_protected_media(self):
        info = wire.info(request_uri=ENGINE, calling_user=NURSE, emergency=True)
        for parts in self.protected():
            self.assertEqual(self.answer("INVITE", info, wire.recipients(ENGINE), *parts), (488, None), parts)
        self.assertEqual((self.refused_alarms(), self.calls()), ([(NURSE, None)], []))

    def test_protected_media_in_an_upgrade(self):
        leg = self.peer.calls_group(MEDIC, FIRE)
        for parts in self.protected():
            exchange = leg.dialog.request(
                "INVITE", [*parts, wire.info(emergency=True)], [self.peer.contact()]
            )
            self.assertEqual(exchange.status, 488, parts)
            leg.dialog.acknowledge(exchange)
        self.assertEqual(self.refused_alarms(), [(MEDIC, FIRE)])

    def test_a_clear_stream_beside_a_protected_one(self):
        clear = Leg(self.peer).sdp()[1]
        offer = clear.replace("m=audio", "m=audio 9000 RTP/SAVP 0\r\na=crypto:1 x inline:QQ==\r\nm=audio")
        self.assertEqual(self.answer("INVITE", (wire.SDP, offer), wire.info(request_uri=FIRE)), (200, None))


class InjectionTests(DialectCase):
    def shape(self, meaning):
        events, told = meaning
        headers = {tuple(name for name, _ in each.headers) for each in self.sent}
        return (
            [event["type"] for event in events],
            {user: info["alert"] for user, (info, _) in told.items()},
            headers,
        )

    def test_text_from_a_peer(self):
        expected = self.shape(self.clean())

        @settings(few, max_examples=8)
        @given(texts)
        @example("".join(BREAKOUTS))
        def check(text):
            escaped = "".join(f"&#{ord(each)};" for each in text)
            changed = {"org": f"a{escaped}z", "client_id": f"a{escaped}z", "alias": f"sip:a{escaped}@z"}
            events, told = meaning = self.clean(**changed)
            self.assertEqual(self.shape(meaning), expected)
            self.assertIn(events[0].get("org"), (f"a{text}z", None))
            self.assertEqual(told[MEDIC][0].get("org"), events[0].get("org"))

        check()

    def test_an_id_that_would_break_out(self):
        for text in ("&#13;&#10;X: y", "&gt;;isfocus", "&quot;", " "):
            datagram = self.message(wire.info(**FIELDS | {"calling_user": f"sip:a{text}b@mcptt.example.org"}))
            self.assertEqual((self.status_of(datagram), self.sent, self.radio.events()), (400, [], []))
        datagram = self.message(wire.info(**FIELDS | {"calling_user": None})).replace(b"nurse", b"n\xffrse")
        self.peer.datagramReceived = lambda datagram, _: self.assertTrue(datagram.startswith(b"SIP/2.0 400"))
        self.peer.send(datagram)
        self.assertEqual(self.alerts(), [])

    def test_a_location_report_carries_nothing_else(self):
        expected = self.clean(PLACE)
        for stowaway in (
            "<!-- <emergency-ind>false</emergency-ind> -->",
            "<?a <emergency-ind>false</emergency-ind> ?>",
            "<anyExt><a><![CDATA[<emergency-ind>false</emergency-ind>]]></a></anyExt>",
            "<anyExt><emergency-ind>false</emergency-ind></anyExt>",
            "<anyExt><a>\r\n--guess\r\nContent-Type: emergency-ind</a></anyExt>",
        ):
            report = PLACE[0], PLACE[1].replace("</Report>", f"{stowaway}</Report>")
            self.assertEqual(self.clean(report), expected)
            self.assertEqual([each for each in self.sent if b"emergency-ind" in each.body], [])

    def test_a_radio_names_nobody_but_its_unit(self):
        text = "".join(BREAKOUTS)
        fields = dict.fromkeys(("user", "group", "org", "alias", "originator_user", "lat", "lon"), text)
        self.assertOk(self.radio.ask("alert", 4, talkgroup=202, **fields))
        [request] = self.sent
        self.assertHas(request.info, calling_user=ENGINE, request_uri=OPS, alert=True)
        self.assertNotIn(b"X: y", request.data)

    def test_text_from_the_configuration(self):
        text = "</mc-org><alert-ind>false</alert-ind> & ]]>"
        self.restart(lambda config: config["users"][0].update(org=text))
        self.radio.send("alert", 4, talkgroup=101)
        self.assertEqual({(each.info["org"], each.info["alert"]) for each in self.sent}, {(text, True)})

    def test_a_peers_reason_is_one_field_of_one_line(self):
        self.peer.rules.pop(0)
        self.radio.send("alert", 4, talkgroup=202)
        warning = '399 far "100 \\", \\"ok\\": true, \\"a\\": \\"\x1b\u2028"'
        self.peer.respond(self.peer.take("MESSAGE"), 403, headers=[("Warning", warning)])
        self.assertRefused(self.radio.result("alert"), '"ok": true')
        self.assertEqual(self.radio.lines, [])
