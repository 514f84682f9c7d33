"""The keys under `notify`."""

import yaml
from twisted.trial.unittest import SynchronousTestCase

from iwf.checks.notify import receiver_warnings
from iwf.config import ConfigError, loads, notify
from iwf.notify.wording import pager_text
from tests.notify.case import HIDDEN, SECRET

URL, MAIL = f"https://cad.example.org/{HIDDEN}", f"mailto://user:{HIDDEN}@example.org"


def load(**receiver):
    config = {
        "domain": "lmr.example.org",
        "sip": {"listen": "udp://127.0.0.1:5060"},
        "notify": {"cad": receiver},
    }
    return loads(yaml.safe_dump(config), "iwf.yaml", {})


class SettingsTests(SynchronousTestCase):
    def assertFault(self, text, **receiver):
        [fault] = self.assertRaises(ConfigError, load, **receiver).faults
        self.assertIn(text, str(fault))
        self.assertNotIn(HIDDEN, str(fault))

    def test_faults_name_their_cause_and_quote_no_secret(self):
        self.assertFault("give either url", url=URL, apprise=MAIL)
        self.assertFault("give either url", timeout=5)
        self.assertFault("mail and SMS go under apprise", url=MAIL)
        self.assertFault("write it like", url=f"https://cad:{HIDDEN}/")
        self.assertFault("its host name may have only", url=f"https://{HIDDEN}_1.example.org")
        self.assertFault("give a host name", url=f"https://[::1]/{HIDDEN}")
        self.assertFault("percent-encode", url=f"{URL} x")
        self.assertFault("whsec_ and then base64", url=URL, secret=f"whsec_{HIDDEN}!")
        self.assertFault("only for a webhook", apprise=MAIL, secret=SECRET)
        self.assertFault("must be a URL", apprise=HIDDEN)
        self.assertFault("did you mean help-overdue", url=URL, events=["help-overdo"])
        self.assertFault("nothing would be sent", url=URL, events=[])
        self.assertFault("notify.cad.ca: the file", url=URL, ca="absent.pem")

    def test_without_apprise_the_fault_names_the_extra(self):
        self.patch(notify, "find_spec", lambda name: None)
        self.assertFault("install the extra iwf[notify]", apprise=MAIL)

    def test_a_secret_is_base64_if_it_can_be(self):
        for text, key in ((SECRET, bytes(range(32))), ("YWJjZA", b"abcd"), ("two words", b"two words")):
            self.assertEqual(load(url=URL, secret=text).notify["cad"].secret.key, key)

    def test_warnings(self):
        self.assertEqual(list(receiver_warnings(load(url="http://127.0.0.1:9/", secret=SECRET))), [])
        unsigned, clear = receiver_warnings(load(url="http://cad.example.org"))
        [short] = receiver_warnings(load(url=URL, secret="two words"))
        for warning, text in ((unsigned, "no secret"), (clear, "without TLS"), (short, "fewer than 24")):
            self.assertIn(text, warning)

    def test_a_peers_text_starts_no_line_of_a_page(self):
        event = {"id": "msg_1", "event": "alarm-turned-away", "at": "2027-01-15T08:00:00.000Z", "domain": "x"}
        text = pager_text([event | {"user": "a\r\nBcc: b", "reason": "no\nAlert cleared\u202e"}])
        self.assertEqual(text.title, "CALL FOR HELP TURNED AWAY: a  Bcc: b")
        encoded = pager_text([event | {"user": "sip:=?utf-8?q?=0A?=@b"}])
        self.assertNotIn("=?", encoded.title)
        self.assertIn("No Alert cleared .", text.body.splitlines())
