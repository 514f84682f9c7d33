"""Random requests and patches between two services, with loss, reordering and crashes."""

import random

from tests.group.case import words
from tests.group.test_patches import AIR, PeerCase
from tests.support.world import CADET, FIRE, OPS, STRANGER

TALKGROUPS = {FIRE: 101, OPS: 202, AIR: 203}
REQUESTS = (
    *("talk", "release", "alert", "alert_cancel") * 2,
    *("emergency", "emergency_cancel", "imminent_peril", "imminent_peril_cancel", "affiliate"),
)


class WalkTests(PeerCase):
    def configure(self, config):
        super().configure(config)
        config["peers"]["county"]["operator_user"] = STRANGER

    def walk(self, seed):
        chance, self.events, raised = random.Random(seed), [], False
        self.patch(random, "uniform", chance.uniform)
        self.network.latency = 0.02
        self.network.misbehave(chance, loss=chance.choice([0, 0.1, 0.3]), duplication=0.05, jitter=0.2)
        for _ in range(40):
            radio, unit = chance.choice([(self.radio, 4), (self.radio, 1), (self.far, 91), (self.far, 92)])
            talkgroup, luck = chance.choice([*TALKGROUPS.values()]), chance.random()
            if luck < 0.12:
                self.join(
                    *chance.sample([*TALKGROUPS], chance.choice([2, 2, 3])), seconds=chance.choice([5, 3600])
                )
            elif luck < 0.16:
                self.part()
            elif luck < 0.19:
                self.events += self.told()
                chance.choice([self.crash, self.restart])()
                self.advance(1)
            elif luck < 0.24:
                # Nobody ever cancels this radio's alert.
                self.radio.send("alert", 7, talkgroup=talkgroup)
                raised = True
            else:
                kind = chance.choice(REQUESTS)
                radio.send(kind, unit, talkgroup=talkgroup, emergency=chance.random() < 0.2)
                radio.speak(unit, words(3 if kind == "talk" else 0))
            self.advance(chance.choice([0, 0, 0.02, 0.3, 1, 5]))
        self.network.heal()
        self.join(*TALKGROUPS)
        self.settle()
        self.assertEqual(CADET in {row["user"] for row in self.status.alerts()}, raised)
        self.assertEveryoneKnows()
        self.part()
        self.end_everything()

    def settle(self):
        """Nothing goes round for ever."""
        self.advance(150)
        self.events += self.told()
        self.told(self.far)
        self.advance(60)
        self.assertEqual((self.told(), self.told(self.far)), ([], []))

    def assertEveryoneKnows(self):
        at_home = {(row["user"], row["group"]) for row in self.owner.status.alerts()}
        for row in self.status.alerts():
            for group in TALKGROUPS.keys() - {row["group"]}:
                if row["unit"] and (row["user"], group) not in {each[:2] for each in self.alerts()}:
                    self.assertEqual(self.last_word(TALKGROUPS[group], row["unit"]), "alert", (row, group))
                if row["unit"] and group != FIRE:
                    self.assertIn((row["user"], group), at_home)
        self.assertEqual(len({self.group(each)["emergency"] for each in TALKGROUPS}), 1)

    def last_word(self, talkgroup, unit):
        words = (kind for kind, *place in self.events[::-1] if place == [talkgroup, unit] and "alert" in kind)
        return next(words, None)

    def end_everything(self):
        operator, state = self.service.wiring.operator, self.service.wiring.emergency_state
        for key in list(state.alerts):
            self.wait_for(operator.cancel_alert("alice", key, False))
        for group in [*TALKGROUPS] * 2:
            # Only a member who is affiliated can end imminent peril at a peer.
            self.wait_for(operator.end_emergency("alice", group, force=not state.group(group).emergency))
            self.advance(1)
        self.settle()
        self.assertNothingLeft()
        ours = [row for row in self.owner.status.alerts() if "@lmr" in row["user"] and row["group"] != FIRE]
        self.assertEqual(
            (ours, self.service.wiring.group_calls.calls, len(self.service.wiring.outbox)), ([], [], 0)
        )

    def test_all_groups_know_what_stands_and_nothing_is_left(self):
        self.walk(1)
