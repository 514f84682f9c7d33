"""The service on state that a node of the first release left when it was killed, in either database."""

import json
from collections import defaultdict

from iwf.store import Store
from iwf.store.encoding import encode
from tests.admin.support import ApiCase
from tests.support.mcptt import CONTROLLING
from tests.support.world import (
    ALIAS,
    CADET,
    CAPTAIN,
    CHIEF,
    DISPATCH,
    DRONE,
    ENGINE,
    FIRE,
    LOUNGE,
    MEDIC,
    NURSE,
    OPS,
    STRANGER,
)

THEN = "2027-01-15T08:00:00.000Z"
KINDS = {
    *("alert", "group", "turned-away", "owed", "owed-progress"),
    *("selection", "withdrawal", "affiliation", "dialog"),
}


def unit(number):
    return f"sip:{number}@lmr.example.org"


def within(value, model):
    """`value` without the fields that have been added since `model` was written."""
    if isinstance(value, dict) and isinstance(model, dict):
        return {key: within(value[key], model[key]) for key in model if key in value}
    if isinstance(value, list) and isinstance(model, list) and len(value) == len(model):
        return list(map(within, value, model))
    return value


class StateCase(ApiCase):
    """`restore` loads the dump, and returns the value of the key `state`."""

    def configure(self, config):
        super().configure(config)
        config["peers"]["county"]["affiliation"] = "per-user"
        config["state"] = self.restore()
        self.byes = self.peer.accepts("BYE")
        self.read = defaultdict(list)
        table = Store.table

        def watched_table(store, kind, *arguments):
            records = table(store, kind, *arguments)
            self.read[kind] = [json.loads(encode(record)) for record in records.values()]
            return records

        self.patch(Store, "table", watched_table)


class StateTests:
    """For a `StateCase` whose `restore` also sets `records`, as (kind, body), and `entries`, oldest first."""

    def test_every_field_of_every_record_is_read(self):
        """A field that has lost its name would otherwise take its default in silence."""
        self.assertEqual({kind for kind, _ in self.records}, KINDS)
        for wanted in KINDS:
            stored = [json.loads(body) for kind, body in self.records if kind == wanted]
            self.assertEqual(within(self.read[wanted], stored), stored)

    def test_a_radios_entries_are_found_by_its_unit(self):
        def found(text):
            entries = self.get(f"history?q={text}&after=0&limit=1000")
            return [each["event"] for each in entries if each["id"] <= len(self.entries)]

        self.assertEqual(
            found(2004), ["alert-raised", "alert-state", "operator-cancel-alert", "alert-cleared"]
        )
        self.assertEqual(found(555), ["alert-raised", "alert-state"])

    def test_the_history_is_kept_and_goes_on(self):
        self.radio.send("alert", 2900, talkgroup=101)
        history = self.get("history?after=0&limit=1000")
        self.assertEqual([each["id"] for each in history], list(range(1, len(history) + 1)))
        kept = [tuple(each[key] for key in ("event", "user", "group", "actor", "detail")) for each in history]
        stored = [(*entry[:4], json.loads(entry[4])) for entry in self.entries]
        self.assertEqual(kept[: len(stored)], stored)
        self.assertEqual(history[0]["at"], THEN)
        self.assertIn(("alert-raised", unit(2900)), [each[:2] for each in kept[len(stored) :]])

    def test_alerts_stand(self):
        rows = self.get("alerts")
        self.assertEqual(
            [
                (row["user"], row["group"] or row["to"], row["state"].partition(":")[0], row["delivery"])
                for row in rows
            ],
            [
                (STRANGER, OPS, "MEA 3", "accepted"),
                (STRANGER, OPS, "MEA 3", "accepted"),
                (unit(2001), OPS, "MEA 3", "doubtful"),
                (unit(2002), OPS, "MEA 3", "doubtful"),
                (ENGINE, DISPATCH, "MPEA 3", "accepted"),
                (DISPATCH, CHIEF, "MPEA 3", "accepted"),
                (ENGINE, DRONE, "MVEA 2", "pending"),
                (unit(2003), OPS, "MEA 2", "pending"),
                (MEDIC, FIRE, "MEA 3", "pending"),
                (CAPTAIN, CHIEF, "MPEA 3", "accepted"),
            ],
        )
        self.assertHas(rows[0], unit=555, lat=None, since=THEN)
        self.assertHas(rows[1], unit=556, talkgroup=202, lat=38.5, lon=-77.25, since=THEN)
        self.assertHas(rows[4], org="City Fire", alias=ALIAS, lat=3, lon=4)

    def test_what_was_refused_or_turned_away_is_listed(self):
        rows = {(row["kind"], row["user"], row["talkgroup"]): row for row in self.get("undelivered")}
        self.assertHas(rows["alert", CADET, 202], delivery="refused", reason="403 Status")
        self.assertHas(rows["turned-away", ENGINE, 999], unit=4, lat=1, lon=2, count=2)
        self.assertHas(rows["turned-away", NURSE, None], group="sip:nowhere@lmr.example.org")
        self.assertHas(rows["turned-away", CADET, None], to=DISPATCH, unit=7)

    def test_groups_and_affiliations(self):
        groups = {row["id"]: row for row in self.get("groups")}
        self.assertHas(groups[FIRE], emergency=True, in_emergency=[ENGINE], emergency_since=THEN)
        self.assertHas(groups[FIRE], affiliated=[DISPATCH, MEDIC, ENGINE])
        self.assertHas(groups[OPS], emergency=False, imminent_peril=True, in_peril=[MEDIC])
        self.assertHas(groups[LOUNGE], affiliated=[MEDIC])

    def test_pending_alerts_are_sent_and_so_is_what_was_owed(self):
        """Of the three who were owed the end of unit 2004's alert, two have had it."""
        messages = self.peer.take_all("MESSAGE")
        sent = {(each.info["request_uri"], each.info.get("calling_user")): each for each in messages}
        # Nothing says who had the group's emergency, so its members are told again.
        self.assertEqual(
            [sent[each, ENGINE].indicators for each in (DISPATCH, MEDIC)], [{"emergency": True}] * 2
        )
        self.assertEqual(len(messages), 7)
        self.assertHas(sent[DRONE, ENGINE].info, alert=True, alias=ALIAS)
        self.assertHas(sent[OPS, unit(2003)].info, alert=True)
        self.assertHas(sent[DISPATCH, CONTROLLING].info, alert=False, originated_by=unit(2004))
        self.assertEqual(sent[DISPATCH, MEDIC].coordinates, (4473924, 93206))
        self.assertHas(sent[MEDIC, None].info, received=True, alert=True, client_id="urn:uuid:far")
        heard = [
            (each["type"], each["user"], each.get("talkgroup"), each.get("to"))
            for each in self.radio.events("alert", "alert_cancel")
        ]
        self.assertEqual(heard, [("alert", MEDIC, 101, None), ("alert", CAPTAIN, None, 1)])

    def test_a_withdrawal_is_published(self):
        [request] = self.peer.take_all("PUBLISH")
        self.assertHas(request.info, request_uri=OPS, calling_user=unit(2005))
        self.assertEqual(request["Expires"], "0")

    def test_each_dialog_is_ended(self):
        dialogs = [json.loads(body) for kind, body in self.records if kind == "dialog"]
        self.assertEqual(len(self.byes), len(dialogs))
        for dialog in dialogs:
            [bye] = [each for each in self.byes if each.call_id == dialog["call_id"]]
            self.assertEqual((bye["From"], bye["To"]), (dialog["local"], dialog["remote"]))
            self.assertEqual(bye.all("Route"), dialog["routes"])
            self.assertGreater(int(bye["CSeq"].split()[0]), dialog["cseq"])
