"""Patches through the API."""

import json

from tests.admin.support import WALL, OperatorCase
from tests.support.world import DRONE, FIRE, OPS


class PatchRouteTests(OperatorCase):
    def ask(self, **body):
        return self.post("patch", json.dumps(body).encode())

    def test_a_patch_is_made_extended_and_ended(self):
        self.assertIn("operator_user", self.ask(groups=[FIRE, OPS]).value["note"])
        [made] = self.get("patches")
        self.assertHas(made, groups=[FIRE, OPS], operator="alice", until="2027-01-15T12:00:00.000Z")
        self.ask(groups=[OPS, FIRE], seconds=60)
        [changed] = self.get("patches")
        self.assertHas(changed, id=made["id"], until="2027-01-15T08:01:00.000Z")
        self.assertEqual([self.post(f"patches/{made['id']}/end").status for _ in range(2)], [200, 404])
        self.assertEqual(self.history()[-1].actor, "operator:alice")

    def test_a_patch_that_expires_while_the_service_is_down_is_gone(self):
        self.ask(groups=[FIRE, OPS], seconds=5)
        self.stop()
        self.advance(6)
        self.start()
        self.assertEqual((self.get("patches"), self.history()[-1].event), ([], "patch-expired"))

    def test_each_fault_is_named(self):
        for body, status, reason in (
            ({}, 400, "groups must be a list"),
            ({"groups": [FIRE, 202]}, 400, "groups must be a list"),
            ({"groups": [FIRE, "sip:x@y"]}, 400, "there is no group 'sip:x@y'"),
            *(({"groups": [FIRE, OPS], "seconds": each}, 400, "seconds must") for each in (0, True, 604801)),
            ({"groups": []}, 409, "two different groups"),
            ({"groups": [FIRE, DRONE]}, 409, "MCVideo"),
        ):
            response = self.ask(**body)
            self.assertEqual((response.status, reason in response.value["error"]), (status, True), body)
        self.token = WALL
        self.assertEqual((self.ask(groups=[FIRE, OPS]).status, self.get("patches")), (403, []))
