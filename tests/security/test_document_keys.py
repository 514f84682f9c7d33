"""Group speech under the keys of a key document."""

from iwf.security import sakke
from tests.group.case import GroupCase, as_g711, words
from tests.security.case import PAYLOADS, KeyedCase, write
from tests.support import mikey
from tests.support.mikey import Tgk, key_parameters
from tests.support.world import DISPATCH, ENGINE, FIRE, OPS

GROUP_SPEECH = 4
MANAGER, OURS = "gms@mcptt.example.org", "sip:controlling@lmr.example.org"


class DocumentCase(KeyedCase):
    say = GroupCase.say

    def configure(self, config):
        super().configure(config)
        self.gmk = Tgk(0)
        config["groups"][2]["key_document"] = {"file": self.deliver(self.gktp(self.gmk))}

    def gktp(self, gmk, receiver=OURS, hidden=False, **parameters):
        plain = key_parameters(**parameters)
        return self.sealed(gmk, MANAGER, receiver, age=10**7, parameters=plain, hidden=hidden)

    def deliver(self, *messages, **options):
        return write(self.folder / "ops.xml", mikey.key_document(OPS, *messages, **options))

    def join(self):
        self.leg = self.peer.invites(ENGINE, OPS, DISPATCH, floor_control=None)
        self.assertIn("RTP/", self.leg.invite.response.sdp)

    def sent_under(self, *keys):
        """Which of these the radio's speech is under now, or None if nothing is sent."""
        self.leg.rtp.datagrams.clear()
        self.say(4, 202, words(3))
        self.advance(1)
        if not (packets := self.leg.rtp.datagrams):
            return None
        [key] = [each for each in keys if each.id == packets[0][-12:-8]]
        self.assertEqual([key.open(each, GROUP_SPEECH, ENGINE) for each in packets], as_g711(words(3)))
        return key

    def is_heard(self, key):
        self.radio.lines.clear()
        self.speak(self.leg, lambda packet: key.protect(packet, GROUP_SPEECH, DISPATCH))
        self.advance(4)
        return len(self.radio.heard) == len(PAYLOADS)


class SpeechTests(DocumentCase):
    def test_keys_become_active_and_expire_in_mid_call(self):
        old, new, start = self.gmk, Tgk(0), self.now
        self.deliver(
            self.gktp(new, hidden=True, activation=start + 20, expiry=start + 50, groups=[OPS]),
            self.gktp(old, expiry=start + 30),
        )
        self.assertEqual(self.reload().changed, ("groups",))
        self.join()
        self.assertEqual((self.sent_under(old, new), self.is_heard(new)), (old, True))
        self.advance(start + 20 - self.now)
        self.assertEqual((self.sent_under(old, new), self.is_heard(old)), (new, True))
        self.leg.bye()
        self.advance(start + 95 - self.now)
        self.join()
        self.assertEqual((self.sent_under(), self.is_heard(old), self.is_heard(new)), (None, False, True))
        self.assertIn(f"Group {OPS} has no key in force", self.log)
        self.assertEqual([each.group for each in self.history() if each.event == "group-key-missing"], [OPS])
        self.assertNotIn(new.key.hex(), f"{self.log} {self.history()}")


class DocumentTests(DocumentCase):
    def in_force(self, *messages, **options):
        self.deliver(*messages, **options)
        self.assertEqual(self.reload().faults, ())
        keys = self.service.wiring.media_keys.of_group(OPS)
        return keys.sending and keys.sending.id, [key.id for key in keys.accepted]

    def test_status(self):
        old, new = self.gmk, Tgk(0)
        self.assertEqual(self.in_force(self.gktp(old), self.gktp(new, status=0)), (old.id, [old.id]))
        self.assertEqual(self.in_force(self.gktp(old), self.gktp(old, status=2)), (None, []))
        self.assertNotIn("status 0", self.log)
        self.assertEqual(self.in_force(self.gktp(new, status=0, expiry=0xFFFFFFFF)), (new.id, [new.id]))
        self.assertIn("status 0, which may mean revoked", self.log)

    def test_the_documents_own_activation_time(self):
        later = ' activationtime="2027-06-01T00:00:00Z"'
        self.assertEqual(self.in_force(self.gktp(self.gmk), attributes=later), (None, [self.gmk.id]))

    def test_a_key_that_cannot_be_used_spoils_no_other(self):
        from_us = mikey.seal(Tgk(0), (self.ours, OURS), (self.ours, OURS), self.now)
        unusable = {
            "its key is for another group": self.gktp(Tgk(0), groups=[FIRE]),
            "it hides whom it is for; set receiver": self.gktp(Tgk(0), ENGINE, hidden=True),
            "the key parameters are not those of a GMK": self.gktp(Tgk(0), tag=1),
            "the MIKEY message does not carry a GMK": self.gktp(Tgk(1)),
            "the MIKEY message names the KMS kms.lmr.example.org": from_us,
        }
        self.assertEqual(self.in_force(self.gktp(self.gmk), *unusable.values()), (self.gmk.id, [self.gmk.id]))
        for number, reason in enumerate(unusable, 2):
            self.assertIn(f"Group {OPS} cannot use GKTP {number}: {reason}", self.log)

    def test_the_configured_parties_are_checked(self):
        entry, message = self.config["groups"][2]["key_document"], self.gktp(self.gmk, ENGINE, hidden=True)
        entry.update(sender=MANAGER, receiver=ENGINE)
        self.assertEqual(self.in_force(message)[0], self.gmk.id)
        entry.update(sender=DISPATCH)
        self.assertEqual(self.in_force(message), (None, []))
        self.assertIn(f"it is not from {DISPATCH}", self.log)

    def test_a_reload_repeats_no_pairing_and_a_damaged_file_changes_nothing(self):
        self.patch(sakke, "decapsulate", None)
        self.reload(lambda config: config["users"].pop(2))
        write(self.folder / "ops.xml", mikey.key_document(OPS, b"\1\2"))
        self.assertIn("GKTP 1: it is no MIKEY-SAKKE message", self.reload().faults[0])
        self.assertEqual(self.service.wiring.media_keys.of_group(OPS).sending.id, self.gmk.id)
