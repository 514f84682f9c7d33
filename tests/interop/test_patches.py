"""Patches in Chromium and on the command line, against the real service."""

import signal
import socket

from playwright.sync_api import expect

from tests.admin.support import TOKENS
from tests.admin.test_radios import TAC, give_names
from tests.cli.support import CommandCase
from tests.interop.browser import PHONE
from tests.interop.iwf_process import Iwf
from tests.interop.mcptt import OUR_PF, PEER_CF
from tests.interop.pair import PairCase
from tests.interop.processes import LOOPBACK
from tests.interop.test_console import MARKUP, OPERATOR, VIEWER, WithConsole, with_tokens
from tests.support.regroup import regroup
from tests.support.srtp import GMK
from tests.support.wire import compose
from tests.support.world import ENGINE, FIRE, LOUNGE, OPS


class PatchTests(WithConsole, CommandCase):
    def setUp(self):
        super().setUp()
        config = with_tokens(self.ports)
        give_names(config)
        config["groups"][1].update(name=MARKUP, gmk=GMK)
        self.iwf = Iwf(self, config).launch()
        self.connect()

    def test_console(self):
        console = self.browse().open(OPERATOR)
        self.shows("#patches", "No groups are patched")
        for group in (FIRE, OPS, LOUNGE):
            self.page.get_by_label("Add a group to a new patch").select_option(group)
        self.page.get_by_label("Remove ops").click()
        self.page.get_by_label("How long the patch lasts").select_option(label="12 hours")
        self.page.locator("#patch-make button").click()
        self.shows("#confirm", f"Patch {TAC} + {MARKUP}?")
        self.shows("#confirm", f"speech of {MARKUP} will be sent IN CLEAR")
        self.page.locator("#confirm-yes").click()
        self.shows("#confirm", "The groups are patched")
        self.page.locator("#confirm-no").click()
        expect(console.rows("patches")).to_contain_text(f"{TAC} + {MARKUP}")
        self.radio.do("alert", 4, talkgroup=101)
        self.shows("#history", "patch-crossed")
        self.page.set_viewport_size(PHONE)
        self.assertEqual(console.overflowing(), [])
        self.page.get_by_role("button", name="End patch").click()
        self.page.locator("#confirm-yes").click()
        self.shows("#confirm", "The patch has ended")
        self.shows("#patches", "No groups are patched")
        expect(console.rows("emergencies")).to_have_count(1)

    def regroup_at_the_peer(self, number):
        body = regroup("create", "sip:incident@mcptt.example.org", "sip:spare@mcptt.example.org", [OPS])
        headers = {"From": f"<{PEER_CF}>;tag=1", "To": f"<{OUR_PF}>", "Call-ID": number, "CSeq": "1 MESSAGE"}
        headers["Via"] = f"SIP/2.0/UDP {LOOPBACK}:{self.iwf.next_hop_port};branch=z9hG4bK{number}"
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as peer:
            peer.bind((LOOPBACK, self.iwf.next_hop_port))
            request = compose(f"MESSAGE {OUR_PF} SIP/2.0", headers.items(), [body])
            peer.sendto(request, (LOOPBACK, self.iwf.sip_port))
            self.shows("#patches", "A regroup, until it is removed")

    def test_a_regroup_is_shown_and_can_be_ended(self):
        self.browse().open(OPERATOR)
        self.regroup_at_the_peer(1)
        self.printed("unpatch", "--group", 202)
        self.shows("#patches", "No groups are patched")
        self.regroup_at_the_peer(2)
        self.page.get_by_role("button", name="End patch").click()
        self.shows("#confirm", "it goes on there without our radios")
        self.page.locator("#confirm-yes").click()
        self.shows("#patches", "No groups are patched")

    def test_a_viewer_sees_a_patch_expire_and_cannot_make_one(self):
        self.browse().open(VIEWER)
        self.printed("patch", "--group", 101, "--group", 202, "--for", "3s")
        self.shows("#history", "patch-expired")
        self.shows("#patches", "No groups are patched")
        expect(self.page.locator("#patch-form")).to_be_hidden()

    def printed(self, command, *arguments):
        status, output, errors = self.command(command, self.iwf.file, *arguments)
        self.assertEqual(status, 0, errors)
        return output

    def test_commands(self):
        made = self.printed("patch", "--group", TAC.lower(), "--group", "radio:0xCA", "--for", "90m")
        self.assertRegex(made, rf"Done: patch {TAC} <{FIRE}> and {OPS} for 1h30m.\nNote: .*operator_user")
        self.assertStops(1, "--in-clear", "patch", self.iwf.file, "--group", FIRE, "--group", 102)
        self.assertIn("for 4h", self.printed("patch", "--group", FIRE, "--group", 102, "--in-clear"))
        self.assertRegex(self.printed("status"), rf"Patches: 2\n(.*\n)* +{TAC}, {OPS} +alice .* 1h \d\dm")
        for status, reason, *arguments in (
            (2, "two or more", "patch", "--group", 101),
            (2, "all one group", "patch", "--group", 101, "--group", FIRE),
            (2, "is not a group's ID", "patch", "--group", 101, "--group", 999),
            (1, "MCVideo", "patch", "--group", 101, "--group", 303),
            (2, "several patches fit", "unpatch", "--group", 101),
            (1, "no such patch", "unpatch", "--group", 303),
        ):
            self.assertStops(status, reason, arguments[0], self.iwf.file, *arguments[1:])
        self.assertIn(OPS, self.printed("unpatch", "--group", 202))
        self.assertIn(LOUNGE, self.printed("unpatch"))
        self.assertNotIn("Patches", self.printed("status"))


class TakeOverTests(PairCase):
    command = CommandCase.command

    def test_a_patch_and_what_has_crossed_it_outlive_a_take_over(self):
        configs = self.configuration("a"), self.configuration("b")
        for config in configs:
            config["admin"]["tokens"] = TOKENS
        self.begin(*configs)
        self.assertEqual(self.command("patch", self.a.file, "--group", 101, "--group", 102)[0], 0)
        radio = self.a.radio()
        radio.do("alert", 4, talkgroup=102)
        radio.hears("alert", unit=4, talkgroup=101)
        radio.do("affiliate", 4, talkgroup=102)  # Its result comes once all before it is stored.
        before = self.a.get("patches")
        self.a.process.stop(signal.SIGKILL)
        self.until("b serves", self.b.serves)
        self.assertEqual((self.b.get("patches"), self.b.standing()), (before, {(ENGINE, LOUNGE)}))
        radio = self.b.radio()
        radio.do("alert", 1, talkgroup=101)
        radio.hears("alert", unit=1, talkgroup=102)
        self.assertEqual(self.command("unpatch", self.b.file)[0], 0)
        radio.do("alert_cancel", 4, talkgroup=102)
        radio.hears("alert_cancel", unit=4, talkgroup=101)
