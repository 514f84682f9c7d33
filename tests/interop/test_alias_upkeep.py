"""Our radios' aliases across restarts, reloads and minutes of the fake clock, and in client mode."""

from tests.aliases.test_radios import AtPeerCase
from tests.peers.test_client_mode import ClientCase
from tests.support import aliases
from tests.support.aliases import DUTY, AliasOwner
from tests.support.world import ALIAS, CHIEF, ENGINE, MEDIC


class OwnedTests(AtPeerCase):
    def start(self):
        self.owner = getattr(self, "owner", None) or AliasOwner(self.peer)
        super().start()

    def test_an_operator_takes_it_over_once_and_the_choice_outlasts_a_crash(self):
        refused = self.choose(1, DUTY)
        self.assertEqual((refused.status, self.state(1)), (409, "inactive"))
        self.assertIn("403", refused.value["error"])
        self.assertEqual(self.choose(1, DUTY, take_over=True).status, 200)
        self.assertEqual((self.owner.holder, self.in_alert(1), self.in_alert(4)), (CHIEF, DUTY, None))
        self.owner.publications.clear()
        self.crash()
        self.assertEqual((self.state(1), self.state(4)), ("activated", "inactive"))
        self.assertEqual(sorted(self.owner.publications), [(CHIEF, True, False), (ENGINE, True, False)])

    def test_one_that_was_lost_is_asked_for_again(self):
        self.owner.give_to(MEDIC)
        self.advance()
        self.assertEqual(self.state(), "inactive")
        self.owner.give_to(None)
        self.advance(301)
        self.assertEqual((self.owner.holder, self.state()), (ENGINE, "activated"))

    def test_an_owner_that_has_restarted_is_asked_again(self):
        self.owner.forget()
        self.advance(31)
        self.assertEqual(self.owner.holder, ENGINE)

    def test_deactivation_by_an_operator_stands_until_the_configuration_changes(self):
        self.assertEqual(self.choose(4, None).status, 200)
        self.restart()
        self.assertEqual((self.owner.holder, self.state(), self.in_alert()), (None, None, None))
        self.reload(lambda config: config["users"][0].update(alias=ALIAS))
        self.assertEqual(self.in_alert(), ALIAS)

    def test_an_alias_that_left_the_configuration_while_we_were_stopped_is_deactivated(self):
        self.restart(lambda config: config["users"][0].pop("alias"))
        self.assertEqual((self.owner.holder, self.owner.publications[-1]), (None, (ENGINE, False, False)))

    def test_a_radio_of_a_range_gets_its_alias_when_it_is_first_heard(self):
        self.reload(lambda config: config["users"][3].update(alias=config["users"][0].pop("alias")))
        self.assertIsNone(self.owner.holder)
        self.radio.send("affiliate", 2001, talkgroup=101)
        self.assertEqual(self.in_alert(2001), DUTY)

    def test_bad_orders(self):
        for unit, alias, status in (
            (4, "duty", 400),
            (4, 5, 400),
            (4, "sip:a@nowhere.test", 409),
            (55, DUTY, 409),
        ):
            self.assertEqual(self.choose(unit, alias).status, status)
        self.assertEqual((self.post("radios/radio:4/alias").status, self.state()), (400, "activated"))


class ClientTests(ClientCase):
    def test_a_client_asks_in_its_own_name_and_only_if_told_to(self):
        asked = []

        def take(request):
            is_ours = b"functionalAlias" in request.body or b"functional-alias-status" in request.body
            return is_ours and (
                asked.append(request) or self.peer.answer(request, 200, (), [self.peer.contact()])
            )

        self.peer.rules.insert(0, take)
        self.reload(lambda config: config["users"][0].update(alias=DUTY))
        self.assertEqual(asked, [])
        self.reload(lambda _: self.county.update(aliases="strict"))
        self.advance(0.5)
        self.assertEqual(
            [(each.method, each.info["request_uri"]) for each in asked],
            [(method, ENGINE) for method in ("PUBLISH", "SUBSCRIBE")],
        )
        self.assertHas(aliases.read(asked[0]), entity=ENGINE, named=[DUTY])
