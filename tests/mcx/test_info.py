import attrs
from hypothesis import given, settings
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from iwf.mcx.info import EncryptedBody, Info, UnreadableBody, read_info
from iwf.model.identity import McService
from iwf.sip import Part
from tests.support.schemas import validate

TYPE = "application/vnd.3gpp.mcptt-info+xml"
ENCRYPTED = (
    '<EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#"><CipherData>QQ==</CipherData></EncryptedData>'
)
ALERT = "<alert-ind>true</alert-ind>"
FULL = Info(
    service=McService.MCPTT,
    session_type="private",
    request_uri="sip:fire@example.org",
    calling_user="sip:ann@example.org",
    called_party="tel:+15550100",
    calling_group="sip:all@example.org",
    emergency=True,
    alert=False,
    imminent_peril=False,
    broadcast=True,
    org="Müller & <Söhne>",
    originated_by="sip:bob@example.org",
    client_id="urn:uuid:00000000-0000-1000-8000-0000000000AB",
    alert_received=True,
    alias="sip:chief@example.org",
    outstanding_emergency=True,
)


def body(params):
    return f'<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>{params}</mcptt-Params></mcpttinfo>'


def read(content):
    return read_info([Part(TYPE, content.encode() if isinstance(content, str) else content)])


def info(**fields):
    return Info(service=McService.MCPTT, **fields)


class WritingTests(SynchronousTestCase):
    def test_every_field_is_read_back(self):
        for service in McService:
            full = attrs.evolve(FULL, service=service)
            self.assertEqual(read_info([Part("application/sdp", b""), full.to_part()]), full)

    def test_full_and_empty_bodies_are_valid(self):
        for service in McService:
            for part in (attrs.evolve(FULL, service=service).to_part(), Info(service=service).to_part()):
                self.assertTrue(validate(part.content_type, part.content))

    def test_the_exact_form(self):
        self.assertEqual(
            Info(service=McService.MCVIDEO, alert=False, alias="sip:a@b").to_part().content,
            b'<?xml version="1.0" encoding="UTF-8"?>\r\n'
            b'<mcvideoinfo xmlns="urn:3gpp:ns:mcvideoInfo:1.0"><mcvideo-Params>'
            b'<alert-ind type="Normal"><mcvideoBoolean>false</mcvideoBoolean></alert-ind><anyExt>'
            b'<functional-alias-URI type="Normal"><mcvideoURI>sip:a@b</mcvideoURI></functional-alias-URI>'
            b"</anyExt></mcvideo-Params></mcvideoinfo>",
        )

    def test_characters_that_xml_cannot_hold_are_left_out(self):
        self.assertEqual(read_info([info(org="a\0b\x1b\ud800\uffffc").to_part()]).org, "abc")

    @settings(derandomize=True, deadline=None, database=None)
    @given(st.text(st.characters()) | st.just("</mc-org><alert-ind>false</alert-ind><mc-org>"))
    def test_no_text_adds_an_element(self, text):
        self.assertIsNone(read_info([info(org=text, client_id=text).to_part()]).alert)


class ReadingTests(SynchronousTestCase):
    def test_no_info_body(self):
        self.assertIsNone(read_info([Part("application/sdp", b"v=0")]))

    def test_spellings_of_a_boolean(self):
        for form in (
            "{}",
            "<mcpttBoolean>{}</mcpttBoolean>",
            "\n <mcpttString> <![CDATA[{}]]>\n</mcpttString>",
        ):
            for text, meaning in {"true": True, "1": True, "True": True, "false": False, "0": False}.items():
                self.assertIs(read(body(f"<alert-ind>{form.format(text)}</alert-ind>")).alert, meaning)

    def test_spellings_of_the_document(self):
        clean = body(f"{ALERT}<mc-org>Müller</mc-org>")

        def declared(encoding):
            return f'<?xml version="1.0" encoding="{encoding}"?>{clean}'

        for content in (
            "\r\n " + declared("UTF-8") + "\r\n\0",
            declared("UTF-8").encode("utf-8-sig"),
            declared("ISO-8859-1").encode("latin-1"),
            declared("windows-1252").encode("cp1252"),
            declared("UTF-16").encode("utf-16"),
            declared("UTF-16").encode("utf-16-be"),
            declared("UTF-32").encode("utf-32"),
            declared("utf-16"),
            clean.replace("true", "tr<!-- - -->u<?pi?>e"),
            clean.replace("ü", "&#252;"),
            clean.replace(' xmlns="urn:3gpp:ns:mcpttInfo:1.0"', ""),
            clean.replace("<", "<m:").replace("<m:/", "</m:").replace("xmlns", "xmlns:m"),
        ):
            self.assertEqual(read(content), info(alert=True, org="Müller"), content)

    def test_extensions_are_read_anywhere(self):
        both = "<functional-alias-URI>sip:a@b</functional-alias-URI>"
        both += "<outstanding-emergency-ind>true</outstanding-emergency-ind>"
        at_the_root = body("").replace("</mcpttinfo>", f"<anyExt>{both}</anyExt></mcpttinfo>")
        for content in (body(both), body(f"<anyExt>{both}</anyExt>"), at_the_root):
            self.assertEqual(read(content), info(alias="sip:a@b", outstanding_emergency=True))

    def test_what_is_inside_an_unknown_element_is_not_ours(self):
        self.assertEqual(read(body(f"<vendor>{ALERT}</vendor>")), info())

    def test_ids_are_canonical(self):
        self.assertEqual(
            read(body("<originated-by> SIP:Ann@EXAMPLE.org </originated-by><mcptt-request-uri/>")),
            info(originated_by="sip:Ann@example.org"),
        )

    def test_true_wins_over_false(self):
        cancel = "<alert-ind>false</alert-ind>"
        self.assertEqual((read(body(ALERT + cancel)).alert, read(body(cancel + ALERT)).alert), (True, True))

    def test_an_unreadable_boolean_is_an_error(self):
        for text in ("", "yes", "<mcpttBoolean/>", "<a>true</a><a>false</a>"):
            self.assertRaises(UnreadableBody, read, body(f"<emergency-ind>{text}</emergency-ind>"))

    def test_other_documents_are_errors(self):
        for content in ("", "alert", body(ALERT)[:-3], "<presence/>", body("<a>" * 300 + "</a>" * 300)):
            self.assertRaises(UnreadableBody, read, content)

    def test_a_dtd_is_refused(self):
        for dtd in ('[<!ENTITY yes "true">]', '[<!ENTITY yes SYSTEM "yes.txt">]', 'SYSTEM "info.dtd"'):
            content = f"<!DOCTYPE mcpttinfo {dtd}>" + body("<alert-ind>&yes;</alert-ind>")
            self.assertIn("DTD", str(self.assertRaises(UnreadableBody, read, content)))

    def test_encrypted_is_never_absent(self):
        for content in (
            body(f'<alert-ind type="Encrypted">{ENCRYPTED}</alert-ind>'),
            body(f"<originated-by>{ENCRYPTED}</originated-by>"),
            body('<mcptt-request-uri type="Encrypted">QQ==</mcptt-request-uri>'),
            body(ENCRYPTED),
            ENCRYPTED,
        ):
            self.assertRaises(EncryptedBody, read, content)

    def test_a_dispensable_element_never_costs_the_alert(self):
        for content in (
            body(f"{ALERT}<mc-org>{ENCRYPTED}</mc-org>"),
            body(f"{ALERT}<anyExt><functional-alias-URI>{ENCRYPTED}</functional-alias-URI></anyExt>"),
            body(f"{ALERT}<mcptt-access-token>{ENCRYPTED}</mcptt-access-token>"),
            body(f"{ALERT}<mc-org>Müller</mc-org>").encode("latin-1"),
            body(f"{ALERT}<mc-org>a\x1bb</mc-org>"),
        ):
            self.assertEqual(read(content), info(alert=True))

    def test_a_damaged_id_is_an_error(self):
        self.assertRaises(
            UnreadableBody, read, body("<originated-by>sip:ü@b</originated-by>").encode("latin-1")
        )

    @settings(derandomize=True, deadline=None, database=None, max_examples=300)
    @given(st.integers(0, 1200), st.integers(0, 4), st.binary(max_size=4))
    def test_damage_is_read_or_reported(self, at, lost, added):
        content = FULL.to_part().content
        try:
            self.assertIsInstance(read(content[:at] + added + content[at + lost :]), Info)
        except UnreadableBody as error:
            self.assertTrue(str(error))


class SchemaTests(SynchronousTestCase):
    def test_the_schema_check_can_fail(self):
        for content in (body(ALERT), body("<anyExt><functional-alias-uri/></anyExt>"), "<"):
            self.assertRaises(AssertionError, validate, TYPE, content.encode())

    def test_a_type_that_is_not_xml(self):
        self.assertIs(validate("application/sdp", b"v=0"), False)
