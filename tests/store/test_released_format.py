"""A state file whose records lack some optional fields opens whole. `tests.released` has a complete one."""

import sqlite3
from contextlib import closing
from pathlib import Path

from tests.support.world import (
    CADET,
    CHIEF,
    DISPATCH,
    DRONE,
    ENGINE,
    FIRE,
    LOUNGE,
    MEDIC,
    OPS,
    STRANGER,
    WorldCase,
)


class Version1Tests(WorldCase):
    def configure(self, config):
        config["state"] = str(self.folder / "old.db")
        with closing(sqlite3.connect(config["state"])) as database:
            database.executescript(Path(__file__).with_name("version_1.sql").read_text())
            self.kinds = {kind for (kind,) in database.execute("SELECT kind FROM records")}

    def test_every_kind_of_record_is_claimed(self):
        self.assertEqual(self.kinds, {"alert", "group", "turned-away", "owed", "affiliation", "selection"})
        self.assertEqual(self.service.store._unclaimed, {})

    def test_alerts(self):
        self.assertEqual(
            self.alerts(),
            [
                (STRANGER, OPS, "MEA 3"),
                (ENGINE, DRONE, "MVEA 2"),
                (ENGINE, None, "MPEA 3"),
                (MEDIC, FIRE, "MEA 3"),
                (DISPATCH, None, "MPEA 3"),
            ],
        )
        self.assertHas(
            self.status.alerts()[0], unit=555, lat=38.5, lon=-77.25, since="2027-01-15T08:00:00.000Z"
        )
        self.peer.accepts("MESSAGE")
        self.assertOk(self.radio.ask("alert", 555, talkgroup=202))

    def test_what_was_refused_or_turned_away(self):
        rows = {row["user"]: row for row in self.status.undelivered() if row["group"] in (OPS, None)}
        self.assertHas(rows[CADET], kind="alert", delivery="refused", reason="403 Status")
        self.assertHas(rows[ENGINE], kind="turned-away", unit=4, talkgroup=999, lat=1, lon=2, count=1)

    def test_groups_and_affiliations(self):
        self.assertHas(
            self.group(FIRE), emergency=True, in_emergency=[ENGINE], affiliated=[DISPATCH, MEDIC, ENGINE]
        )
        self.assertEqual(self.service.wiring.emergency_state.group(FIRE).withdrawn, (CHIEF,))
        self.assertHas(self.group(OPS), emergency=False, imminent_peril=True)
        self.assertHas(self.group(LOUNGE), affiliated=[MEDIC])

    def test_what_was_owed_is_delivered(self):
        sent = {
            each.info["request_uri"]: each for each in self.peer.take_all("MESSAGE") if each.info.get("alert")
        }
        self.assertEqual(set(sent), {DRONE, DISPATCH, MEDIC})
        self.assertEqual(sent[DISPATCH].coordinates, (4473924, 93206))
        self.assertHas(sent[MEDIC].info, received=True, alert=True, client_id="urn:uuid:far")
        heard = [(each["user"], each.get("talkgroup"), each.get("to")) for each in self.radio.events("alert")]
        self.assertEqual(heard, [(MEDIC, 101, None), (DISPATCH, None, 1)])

    def test_the_history_is_kept_and_goes_on(self):
        history = self.history(links=True, evidence=True)
        self.assertEqual([entry.id for entry in history], list(range(1, len(history) + 1)))
        raised = history[2]
        self.assertEqual((raised.event, raised.user, raised.detail["unit"]), ("alert-raised", STRANGER, 555))
        self.assertEqual((history[24].user, history[-1].event), (DISPATCH, "link-up"))
