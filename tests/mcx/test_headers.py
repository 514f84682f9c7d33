from twisted.trial.unittest import SynchronousTestCase

from iwf.mcx.headers import accept_contact, contact_params, is_focus, names_service
from iwf.mcx.warnings import warning, warning_codes, warning_text
from iwf.model.identity import McService
from iwf.sip import Headers

ICSI_TAG = '+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"'


def headers(name, *values):
    return Headers([(name, value) for value in values])


class FeatureTagTests(SynchronousTestCase):
    def test_accept_contact(self):
        icsi_line = ("Accept-Contact", f"*;{ICSI_TAG};require;explicit")
        self.assertEqual(accept_contact(McService.MCPTT, both=False), [icsi_line])
        self.assertEqual(
            accept_contact(McService.MCPTT, both=True),
            [("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit"), icsi_line],
        )

    def test_contact_params(self):
        self.assertEqual(contact_params(McService.MCPTT, focus=True), f";+g.3gpp.mcptt;{ICSI_TAG};isfocus")
        self.assertEqual(
            contact_params(McService.MCVIDEO, focus=False),
            f";+g.3gpp.mcptt;{ICSI_TAG}".replace("mcptt", "mcvideo"),
        )

    def test_the_icsi_is_found_in_every_dialect(self):
        for value in (
            f"*;+g.3gpp.mcptt;{ICSI_TAG};require;explicit",
            f"*;{ICSI_TAG.replace('%3A', '%3a')}",
            f"*;{ICSI_TAG.replace('%3A', ':')}",
            "*;+g.3gpp.icsi-ref=urn:urn-7:3gpp-service.ims.icsi.mcptt;require",
            "*;+g.3gpp.icsi-refurn:urn-7:3gpp-service.ims.icsi.mcpttrequire",
            '*;+g.3gpp.icsi-ref="urn%3Aurn-7%3Aother,urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"',
        ):
            found = headers("Accept-Contact", "*;audio", value)
            self.assertEqual(
                [service for service in McService if names_service(found, service)], [McService.MCPTT]
            )

    def test_the_feature_tag_alone_is_not_the_icsi(self):
        self.assertFalse(names_service(headers("Accept-Contact", "*;+g.3gpp.mcptt"), McService.MCPTT))

    def test_isfocus_counts_only_as_a_parameter_of_the_header(self):
        for contact, expected in {
            f"<sip:a@b>;{ICSI_TAG};isfocus": True,
            '<sip:a@b>;+sip.instance="<urn:x>" ; IsFocus ;audio': True,
            "sip:a@b;isfocus": True,
            "<sip:a@b>;isfocused": False,
            "<sip:a@b;isfocus;lr>": False,
            '";isfocus;" <sip:isfocus@b>': False,
        }.items():
            self.assertIs(is_focus(headers("Contact", contact)), expected, contact)


class WarningTests(SynchronousTestCase):
    def test_what_we_send(self):
        self.assertEqual(
            warning(149, "iwf.example"), ("Warning", '399 iwf.example "149 SIP INFO request pending"')
        )
        self.assertEqual(warning(104, "::1")[1], '399 [::1] "104 isfocus not assigned"')

    def test_only_the_number_counts(self):
        found = headers(
            "Warning",
            '399 a "149 SIP-INFO, \\"soon\\"", 399 [::1]:5060 "123"',
            "399 b 120 unquoted",
            '399 "111 no agent"',
            '301 c "wrong address 150"',
            '399 d "1000 too long"',
        )
        self.assertEqual(warning_codes(found), {149, 123, 120, 111})

    def test_the_text_with_a_code_is_preferred(self):
        found = headers("Warning", '392 proxy "noisy feedback"', '399 a "120 not \\"here\\", sorry"')
        self.assertEqual(warning_text(found), '120 not "here", sorry')

    def test_no_usable_warning(self):
        for found in (headers("Warning"), headers("Warning", "nonsense", '399 a ""')):
            self.assertEqual((warning_codes(found), warning_text(found)), (set(), None))
