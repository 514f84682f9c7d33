"""Paging from the real service to a real HTTP server and a real SMTP server, with the peer silent."""

import email
import email.policy
import json
import signal
import socket
import ssl
import threading
import time
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import trustme
from aiosmtpd.controller import Controller
from playwright.sync_api import expect
from standardwebhooks import Webhook

from tests.cli.support import CommandCase
from tests.interop.browser import PHONE
from tests.interop.iwf_process import Iwf
from tests.interop.pair import PairCase
from tests.interop.processes import IWF, LOOPBACK
from tests.interop.test_console import OPERATOR, WithConsole, with_tokens
from tests.notify.case import HIDDEN, SECRET

OVERDUE = 2
HERE = {"lat": 47.6062, "lon": -122.3321}
CAPTAIN = "E4 Capt. O'Brien"


class HttpReceiver(ThreadingHTTPServer):
    def __init__(self, case, tls=None):
        self.status, self.requests = 200, []
        super().__init__((LOOPBACK, case.ports.take()), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.address = f"{LOOPBACK}:{self.server_port}/in/{HIDDEN}"
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        case.addCleanup(self.server_close)
        case.addCleanup(self.shutdown)

    def events(self, name, status=200):
        """As Standard Webhooks' own library verifies them."""
        found = [each for each in self.requests if each.status == status]
        events = [Webhook(SECRET).verify(each.body, each.headers) | {"came": each.came} for each in found]
        return [event for event in events if event["event"] == name]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body, status = self.rfile.read(int(self.headers.get("Content-Length", 0))), self.server.status
        request = SimpleNamespace(body=body, headers=dict(self.headers), status=status, came=time.time())
        self.server.requests.append(request)
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    do_GET = do_POST

    def log_message(self, *_):
        """Nothing is printed."""


class MailServer:
    def __init__(self, case):
        self.answer, self.mails, port = "250 OK", [], case.ports.take()
        self.url = f"mailto://{LOOPBACK}:{port}?from=iwf@example.org&to={HIDDEN}@example.org"
        controller = Controller(self, LOOPBACK, port, server_hostname="localhost", ready_timeout=60)
        controller.start()
        case.addCleanup(controller.stop)

    async def handle_DATA(self, server, session, envelope):
        if self.answer.startswith("250"):
            mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
            text = f"{mail['Subject']}\n{mail.get_body(['plain']).get_content()}"
            self.mails.append(SimpleNamespace(text=text, came=time.time()))
        return self.answer

    def about(self, text):
        return [mail for mail in self.mails if text in mail.text]


def seconds(iso):
    return datetime.fromisoformat(iso).timestamp()


class PagingCase(WithConsole, CommandCase):
    def setUp(self):
        super().setUp()
        self.cad, self.mail = HttpReceiver(self), MailServer(self)
        self.config = with_tokens(self.ports) | {"timers": {"overdue": OVERDUE}}
        self.config["users"][0]["name"], self.config["groups"][0]["name"] = CAPTAIN, "FIRE TAC 1"
        self.config["notify"] = {
            "cad": {"url": f"http://{self.cad.address}", "secret": SECRET},
            "mail": {"apprise": self.mail.url, "events": ["help-overdue"], "timeout": 40},
        }

    def launch(self, name="iwf"):
        self.iwf = Iwf(self, self.config, name)
        self.silent_peer = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.addCleanup(self.silent_peer.close)
        self.silent_peer.bind((LOOPBACK, self.iwf.next_hop_port))
        self.run_service()

    def run_service(self):
        self.iwf.launch("--log-level", "debug")
        self.connect()

    def get(self, name):
        return self.iwf.get(name, OPERATOR)

    def receivers(self):
        return {row["name"]: row for row in self.get("receivers")}

    def both_learn(self):
        """Returns the webhook's event and the mail."""
        [event, *_] = self.until("the webhook is told", lambda: self.cad.events("help-overdue"))
        [mail, *_] = self.until("the mail has come", lambda: self.mail.about("NO DISPATCHER HAS"))
        self.assertEqual(
            [event[field] for field in ("name", "unit", "talkgroup", "lat", "lon", "reason")],
            [CAPTAIN, 4, 101, *HERE.values(), "nobody has answered yet"],
        )
        for text in (f"{CAPTAIN} on FIRE TAC 1", "47.60620, -122.33210", event["id"]):
            self.assertIn(text, mail.text)
        self.assertEqual(self.get("alerts")[0]["delivery"], "pending")
        return event, mail

    def at(self, event):
        return [seconds(row["at"]) for row in self.get(f"history?event={event}&after=0")]


class SilentPeerTests(PagingCase):
    def test_both_learn_who_and_where_once_it_is_overdue(self):
        self.launch()
        self.radio.do("alert", 4, talkgroup=101, **HERE)
        event, _ = self.both_learn()
        [raised] = self.at("alert-raised")
        self.assertTrue(OVERDUE - 0.01 <= seconds(event["at"]) - raised < OVERDUE + 1, event)
        self.iwf.stop()

    def test_killed_before_it_is_overdue_and_again_before_either_has_taken_that(self):
        self.cad.status, self.mail.answer = 503, f"451 {HIDDEN} is away"
        self.launch()
        self.radio.do("alert", 4, talkgroup=101, **HERE)
        self.iwf.process.stop(signal.SIGKILL)
        self.run_service()
        self.until("the mail fails", lambda: self.receivers()["mail"]["up"] is False)
        self.assertEqual(self.receivers()["mail"]["reason"], "the mail server answered 451")
        self.assertNotIn(HIDDEN, self.iwf.process.errors + json.dumps(self.get("history")))
        [raised], [overdue] = self.at("alert-raised"), self.at("help-overdue")
        # The restart does not begin the wait anew. It cannot end before the service is back.
        back = min(at for at in self.at("link-up") if at > seconds(self.get("service")["started"]))
        self.assertLess(overdue, max(raised + OVERDUE, back) + 1)
        self.until("the webhook is tried", lambda: self.cad.events("alert-raised", 503))

        self.iwf.process.stop(signal.SIGKILL)
        self.cad.status, self.mail.answer = 200, "250 OK"
        self.run_service()
        event, _ = self.both_learn()
        [first] = self.cad.events("alert-raised")
        self.assertEqual({each["id"] for each in self.cad.events("alert-raised", 503)}, {first["id"]})
        self.assertLessEqual(first["came"], event["came"])
        self.assertApproximates(seconds(event["at"]), overdue, 0.5)
        self.iwf.stop()


class TakeOverTests(PairCase):
    def test_the_standby_sends_what_the_killed_node_could_not_under_the_same_id(self):
        cad = HttpReceiver(self)
        cad.status, notify = 503, {"notify": {"cad": {"url": f"http://{cad.address}", "secret": SECRET}}}
        self.begin(self.configuration("a") | notify, self.configuration("b") | notify)
        self.a.radio().do("alert", 4, talkgroup=101, **HERE)
        [tried, *_] = self.until("a has tried", lambda: cad.events("alert-raised", 503))
        self.a.process.stop(signal.SIGKILL)
        cad.status = 200
        [taken] = self.until("b has sent it", lambda: cad.events("alert-raised"))
        self.assertEqual(taken | {"came": 0}, tried | {"came": 0})


class OperatorTests(PagingCase):
    def test_a_test_by_command_and_in_the_console(self):
        authority = trustme.CA()
        tls, misnamed = (ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER) for _ in range(2))
        authority.issue_cert(LOOPBACK).configure_cert(tls)
        authority.issue_cert("other.example.org").configure_cert(misnamed)
        authority.cert_pem.write_to_path(self.folder / "ca.pem")
        secure, moved, hung = HttpReceiver(self, tls), HttpReceiver(self), socket.create_server((LOOPBACK, 0))
        self.addCleanup(hung.close)
        moved.status, hung_at = 307, f"{LOOPBACK}:{hung.getsockname()[1]}"
        others = {
            "secure": {
                "url": f"https://{secure.address}",
                "secret": SECRET,
                "ca": str(self.folder / "ca.pem"),
            },
            "misnamed": {
                "url": f"https://{HttpReceiver(self, misnamed).address}",
                "ca": str(self.folder / "ca.pem"),
            },
            "untrusted": {"url": f"https://{secure.address}"},
            "moved": {"apprise": f"json://{moved.address}"},
            "hung": {"apprise": f"json://{hung_at}/{HIDDEN}", "timeout": 1},
            "unknown": {"apprise": f"nothing://{HIDDEN}"},
        }
        self.config["notify"] |= {name: each | {"events": ["alert-moved"]} for name, each in others.items()}
        self.launch()
        self.until("a bad URL shows untried", lambda: self.receivers()["unknown"]["up"] is False)
        status, output, errors = self.command("test-page", self.iwf.file, "--yes")
        for line in (
            "cad: taken",
            "mail: taken",
            "secure: taken",
            "misnamed: FAILED, its certificate is for another name",
            "untrusted: FAILED, TLS failed",
            "moved: FAILED, it answered 307",
            "hung: FAILED, no answer in 1 s",
            "unknown: FAILED, Apprise cannot use the URL",
        ):
            self.assertIn(line, output)
        self.assertEqual((status, len(moved.requests), len(secure.events("test"))), (1, 1, 1))
        self.assertStops(2, "no receiver other", "test-page", self.iwf.file, "--receiver", "other")
        shown = self.command("status", self.iwf.file)[1]
        self.assertRegex(shown, r"moved +pager +DOWN +it answered 307")
        check = self.spawn("check", IWF, "check", self.iwf.file)

        console = self.browse().open(OPERATOR)
        self.shows("#summary", "5 links down")
        expect(console.rows("links").filter(has_text="moved")).to_contain_text("it answered 307")
        for size in (self.page.viewport_size, PHONE):
            self.page.set_viewport_size(size)
            self.assertEqual(console.overflowing(), [])
        self.page.get_by_role("button", name="Send a test: pager mail").click()
        console.confirm("The pager has taken the test")
        self.assertEqual(len(self.mail.about("nobody needs help")), 2)
        self.assertEqual(check.wait(), 2)
        self.assertIn("notify.unknown.apprise: Apprise cannot use the URL", check.errors)
        self.iwf.stop()
        self.assertNotIn(HIDDEN, output + errors + shown + check.errors + self.iwf.process.errors)


class RehearsalTests(PagingCase):
    def test_a_rehearsal_pages_nobody(self):
        self.config["groups"] = self.config["groups"][:1]
        self.config["notify"]["mail"].pop("events")
        self.config["notify"]["unset"] = {"apprise": "${UNSET_PAGER_URL}"}
        drill = self.spawn("simulate", IWF, "simulate", Iwf(self, self.config).file, "--check")
        self.assertEqual(drill.wait(), 0, drill.output + drill.errors)
        self.assertIn("notify", drill.output)
        self.assertEqual((self.cad.requests, self.mail.mails), ([], []))
