"""Our radios' affiliations at a peer (TS 29.379 9.2.1.2), in each of the three modes."""

from lxml import etree

from tests.support import wire
from tests.support.agent import Dialog
from tests.support.mcptt import FOREVER
from tests.support.presence import PresenceNotifier
from tests.support.world import CHIEF, ENGINE, OPS, STRANGER, WorldCase


def published(request):
    """(user, clients)."""
    root = etree.fromstring(request.parts[wire.PIDF])
    return root.xpath("string(//*[local-name()='tuple']/@id)"), root.xpath("//@client")


class Owner(PresenceNotifier):
    """The peer as the group's owner. `forget` is its restart."""

    expires = ""

    def __init__(self, peer, lifetime=None):
        self.peer, self.lifetime = peer, lifetime
        self.clients, self.watchers, self.publications = {}, {}, []
        peer.rules.insert(0, self.handle)

    def forget(self):
        self.clients, self.watchers = {}, {}

    def handle(self, request):
        if request.method == "PUBLISH":
            user, self.clients[published(request)[0]] = published(request)
            self.publications.append((user, request["Expires"]))
            return self.peer.answer(request, headers=[("Expires", self.lifetime or request["Expires"])])
        return self.take_subscription(request)

    def notify(self, call_id, state="active"):
        user, dialog = self.watchers[call_id] if state == "active" else self.watchers.pop(call_id)
        headers = [("Event", "presence"), ("Subscription-State", state + self.expires), self.peer.contact()]
        dialog.request("NOTIFY", [wire.pidf(OPS, user, *self.clients.get(user, ()))], headers, settle=False)

    @property
    def affiliated(self):
        return sorted(user for user, clients in self.clients.items() if clients)


class PerUserTests(WorldCase):
    def configure(self, config):
        config["peers"]["county"]["affiliation"] = "per-user"

    def affiliate(self, *units):
        for unit in units:
            self.assertOk(self.radio.ask("affiliate", unit, talkgroup=202))

    def test_the_notify_and_not_the_200_affiliates(self):
        self.radio.send("affiliate", 4, talkgroup=202)
        publish = self.peer.take("PUBLISH")
        self.assertEqual(
            (publish.uri, publish["Event"], publish["Expires"]),
            ("sip:controlling@mcptt.example.org", "presence", FOREVER),
        )
        self.assertEqual(
            (publish.info, bool(publish["P-Asserted-Service"])),
            ({"request_uri": OPS, "calling_user": ENGINE}, True),
        )
        self.assertIn(f'entity="{OPS}"'.encode(), publish.body)
        self.peer.respond(publish)
        subscribe = self.peer.take("SUBSCRIBE")
        self.assertIn(f'tuple[@id="{ENGINE}"]'.encode(), subscribe.parts["application/simple-filter+xml"])
        self.peer.respond(subscribe, headers=[self.peer.contact()])
        dialog, headers = (
            Dialog.answering(self.peer, subscribe),
            [("Event", "presence"), ("Subscription-State", "active")],
        )
        self.assertEqual(dialog.request("NOTIFY", [wire.pidf(OPS, ENGINE, "another")], headers).status, 200)
        self.assertIsNone(self.radio.result("affiliate"))
        dialog.request("NOTIFY", [wire.pidf(OPS, ENGINE, *published(publish)[1])], headers)
        self.assertOk(self.radio.result("affiliate"))

    def test_a_notify_may_shorten_the_subscription(self):
        owner = Owner(self.peer)
        owner.expires = ";expires=40"
        self.affiliate(4)
        self.advance(21)
        self.assertEqual(len(owner.publications), 2)

    def test_leaving_publishes_expires_0_and_ends_the_subscription(self):
        owner = Owner(self.peer)
        self.affiliate(4, 4, 1)
        self.assertOk(self.radio.ask("deaffiliate", 4, talkgroup=202))
        self.assertEqual(owner.publications, [(ENGINE, FOREVER), (CHIEF, FOREVER), (ENGINE, "0")])
        self.assertEqual((len(owner.watchers), len(self.service.wiring.router.endpoint.stack.usages)), (1, 1))

    def test_coming_and_going_quickly_ends_as_last_asked(self):
        owner = Owner(self.peer)
        self.network.latency = 0.05
        for kind in ("affiliate", "deaffiliate") * 3 + ("affiliate",):
            self.radio.send(kind, 4, talkgroup=202)
            self.advance(0.07)
        self.advance(15)
        self.assertEqual((owner.affiliated, len(owner.watchers)), ([ENGINE], 1))
        self.assertEqual(len([line for line in self.radio.lines if line["type"] == "result"]), 7)

    def test_a_refusal_is_final(self):
        self.radio.send("affiliate", 4, talkgroup=202)
        self.peer.respond(self.peer.take("PUBLISH"), 403)
        self.assertRefused(self.radio.result("affiliate"), "403")
        self.advance(400)
        self.crash()
        self.assertEqual((self.peer.take_all("PUBLISH"), self.group(OPS)["affiliated"]), ([], []))

    def test_an_outage_is_outlasted(self):
        self.radio.send("affiliate", 4, talkgroup=202)
        self.advance(10)
        self.assertRefused(self.radio.result("affiliate"), "still trying")
        self.advance(100)
        owner = Owner(self.peer)
        self.advance(70)
        self.assertEqual(owner.affiliated, [ENGINE])

    def test_our_restart_is_repaired(self):
        owner = Owner(self.peer)
        self.affiliate(4, 1)
        owner.forget()
        self.crash()
        self.assertEqual(owner.affiliated, [CHIEF, ENGINE])

    def test_a_withdrawal_is_kept_across_an_outage_and_a_crash(self):
        owner = Owner(self.peer)
        self.affiliate(4)
        self.network.lose()
        self.assertOk(self.radio.ask("deaffiliate", 4, talkgroup=202))
        self.advance(600)
        self.crash()
        self.network.heal()
        self.advance(1)
        self.assertEqual(owner.affiliated, [])
        self.crash()
        self.assertEqual(len(owner.publications), 2)

    def test_the_owners_restart_is_found_by_one_probe_and_repaired(self):
        owner = Owner(self.peer)
        self.affiliate(*range(2000, 2020))
        before = len(self.peer.wire)
        self.advance(61)
        self.assertEqual(
            [each.method for each in self.peer.wire[before:] if not each.status], ["SUBSCRIBE"] * 2
        )
        owner.forget()
        self.advance(45)
        self.assertEqual((len(owner.affiliated), len(owner.watchers)), (20, 20))

    def test_a_notify_without_us_or_one_that_ends_the_subscription_is_repaired(self):
        owner = Owner(self.peer)
        self.affiliate(4)
        for state in ("active", "terminated;reason=deactivated"):
            owner.clients.clear()
            owner.notify(next(iter(owner.watchers)), state)
            self.advance(2)
            self.assertEqual((owner.affiliated, len(owner.watchers)), ([ENGINE], 1))

    def test_an_owner_that_takes_no_subscription(self):
        publications, _ = self.peer.accepts("PUBLISH"), self.peer.accepts("SUBSCRIBE", 489)
        self.affiliate(4)
        self.advance(301)
        self.assertEqual(len(publications), 2)

    def test_a_shorter_lifetime_is_renewed_half_way(self):
        owner = Owner(self.peer, lifetime="600")
        self.affiliate(4)
        self.advance(901)
        self.assertEqual(len(owner.publications), 4)

    def test_talking_affiliates_first_but_does_not_wait_for_long(self):
        self.radio.send("talk", 4, talkgroup=202)
        self.assertEqual([each.method for each in self.peer.inbox], ["PUBLISH"])
        self.advance(2)
        self.assertHas(self.peer.take("INVITE").info, calling_user=ENGINE)

    def test_an_emergency_waits_for_no_affiliation(self):
        self.radio.send("talk", 4, talkgroup=202, emergency=True)
        self.assertEqual(self.peer.inbox[0].method, "INVITE")

    def test_warning_120_affiliates_again_and_retries_the_call(self):
        owner = Owner(self.peer)
        self.affiliate(4)
        owner.clients.clear()
        self.radio.send("talk", 4, talkgroup=202)
        self.peer.respond(
            self.peer.take("INVITE"), 403, headers=[("Warning", '399 far "120 not affiliated"')]
        )
        self.peer.pick_up(floor_control="mc_implicit_request;mc_granted")
        self.assertOk(self.radio.result("talk"))
        self.assertEqual(owner.affiliated, [ENGINE])


class GatewayTests(WorldCase):
    def configure(self, config):
        config["peers"]["county"].update(affiliation="gateway", gateway_user=STRANGER)

    def test_one_identity_stands_for_all_radios(self):
        owner = Owner(self.peer)
        for kind in ("affiliate", "deaffiliate"):
            for unit in (4, 1):
                self.assertEqual(len(owner.publications), int((kind, unit) != ("affiliate", 4)))
                self.assertOk(self.radio.ask(kind, unit, talkgroup=202))
        self.assertEqual(owner.publications, [(STRANGER, FOREVER), (STRANGER, "0")])

    def test_it_calls_and_the_radio_is_named_on_the_floor(self):
        Owner(self.peer)
        self.radio.send("talk", 4, talkgroup=202)
        leg = self.peer.pick_up()
        self.assertEqual((leg.invite.info["calling_user"], leg.floor_messages()[0].user), (STRANGER, ENGINE))

    def test_one_that_the_group_lists_is_always_affiliated(self):
        owner = Owner(self.peer)
        self.restart(lambda config: config["groups"][2].update(affiliated=[STRANGER]))
        self.radio.send("affiliate", 4, talkgroup=202)
        self.radio.send("deaffiliate", 4, talkgroup=202)
        self.assertEqual(owner.publications, [(STRANGER, FOREVER)])


class StaticTests(WorldCase):
    def test_nothing_is_published(self):
        self.assertOk(self.radio.ask("affiliate", 4, talkgroup=202))
        self.assertOk(self.radio.ask("deaffiliate", 4, talkgroup=202))
        self.advance(100)
        self.assertEqual(self.peer.wire, [])
