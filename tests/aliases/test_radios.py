"""Our radios' aliases at a peer (TS 24.379 9A.2.2.2)."""

from tests.aliases.case import AliasCase
from tests.support import aliases
from tests.support.agent import Dialog
from tests.support.aliases import DUTY
from tests.support.mcptt import FOREVER
from tests.support.world import ENGINE


class AtPeerCase(AliasCase):
    def configure(self, config):
        super().configure(config)
        config["peers"]["county"]["affiliation"] = "per-user"
        config["users"][0]["alias"] = DUTY


class ActivationTests(AtPeerCase):
    def subscription(self):
        """Accept the PUBLISH and the SUBSCRIBE. Returns the publication's ID, and a way to notify."""
        publish = self.peer.take("PUBLISH")
        self.assertEqual((publish.uri, publish["Expires"]), ("sip:controlling@mcptt.example.org", FOREVER))
        self.assertHas(publish.info, request_uri=DUTY, calling_user=ENGINE)
        self.assertHas(aliases.read(publish), entity=DUTY, named=[ENGINE], take_over=False)
        self.peer.respond(publish, 200)
        dialog = Dialog.answering(self.peer, subscribe := self.peer.take("SUBSCRIBE"))
        self.peer.respond(subscribe, 200, headers=[self.peer.contact(), ("Expires", FOREVER)])
        headers = [("Event", "presence"), ("Subscription-State", "active"), self.peer.contact()]
        return aliases.read(publish)["publication"], lambda part: dialog.request("NOTIFY", [part], headers)

    def test_only_the_notify_activates_and_an_alert_does_not_wait_for_it(self):
        _, notify = self.subscription()
        notify(aliases.document(DUTY, publication="an earlier one"))
        self.assertEqual((self.state(), self.in_alert()), ("activating", None))
        notify(aliases.document(DUTY, ENGINE))
        self.assertEqual((self.state(), self.in_alert()), ("activated", DUTY))
        notify(aliases.document(DUTY))
        self.assertEqual((self.state(), self.in_alert()), ("inactive", None))
        self.assertEqual(self.events(), [("alias-activated", ENGINE), ("alias-inactive", ENGINE)])

    def test_a_notify_that_answers_our_publication_without_the_user_is_a_refusal(self):
        publication, notify = self.subscription()
        notify(aliases.document(DUTY, publication=publication))
        self.assertEqual(self.state(), "inactive")

    def test_an_owner_that_never_confirms_is_taken_not_to_know_the_procedure(self):
        self.subscription()
        self.advance(10.5)
        self.assertEqual((self.state(), self.in_alert()), ("assumed", DUTY))

    def test_what_each_failure_means(self):
        about_a_group = [("Warning", '399 x "163 no such group"')]
        for mode, status, headers, expected in (
            ("auto", 503, [], "activating"),
            ("auto", 489, [], "assumed"),
            ("auto", 501, [], "assumed"),
            ("auto", 403, about_a_group, "assumed"),
            ("strict", 489, [], "inactive"),
            ("auto", 403, [], "inactive"),
        ):
            self.peer.forget()
            self.config["users"][0]["alias"] = f"sip:{mode}{status}{len(headers)}@mcptt.example.org"
            self.peer.rules.insert(0, lambda request, a=(status, (), headers): self.peer.answer(request, *a))
            self.reload(lambda config, mode=mode: config["peers"]["county"].update(aliases=mode))
            self.assertEqual(self.state(), expected, (mode, status))

    def test_a_peer_that_takes_no_publications_is_not_asked(self):
        for keys in ({"aliases": "static"}, {"aliases": "auto", "affiliation": "static"}):
            self.config["peers"]["county"].update(keys)
            self.stop()
            asked = self.peer.accepts("PUBLISH")
            self.start()
            self.assertEqual((self.state(), self.in_alert(), asked), ("assumed", DUTY, []))

    def test_an_alert_that_is_sent_again_has_the_alias_of_that_moment(self):
        _, notify = self.subscription()
        notify(aliases.document(DUTY, ENGINE))
        sent = self.peer.accepts("MESSAGE", 500)
        self.radio.send("alert", 4, talkgroup=202)
        notify(aliases.document(DUTY))
        self.advance(1.5)
        self.assertEqual([each.info.get("alias") for each in sent], [DUTY, None])
