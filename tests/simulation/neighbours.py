"""A second radio system in OPS, and the invariant `fallback`."""

import json

from twisted.internet.protocol import ClientFactory

from tests.simulation.cast import (
    NEIGHBOUR_PORT,
    NEIGHBOUR_TALKGROUP,
    NEIGHBOUR_UNITS,
    Subject,
    as_user,
    subject_of,
)
from tests.simulation.delivery import OVERDUE
from tests.simulation.radios import SPEECH, Connection
from tests.support.world import IWF, OPS


class Neighbours:
    """Its radios only listen and talk. `heard` is the last word that they have had on each alert."""

    def __init__(self, network, ledger):
        self.heard = {}
        self._network, self._ledger = network, ledger
        self._reactor = network.reactor("10.0.0.4")
        self._connection = None
        self._passed_on = set()
        """The alerts that the history says the IWF has passed on itself, and whose end has not come."""
        self._overdue_since = {}

    def service_started(self, service):
        self._overdue_since.clear()
        service.store.observers.append(self._noted)
        self._connection = connection = Connection(self._event)
        self._reactor.connectTCP(IWF, NEIGHBOUR_PORT, ClientFactory.forProtocol(lambda: connection))
        self._network.advance()

    def talk(self, unit, seconds, emergency):
        connection, target = self._connection, {"unit": unit, "talkgroup": NEIGHBOUR_TALKGROUP}
        self._ledger.note("neighbours", f"unit {unit} talks, emergency {emergency}")
        connection.ask({"type": "talk", "emergency": emergency, **target}, bool)
        connection.sendLine(json.dumps({"type": "audio", "pcm": SPEECH, **target}).encode())
        self._reactor.callLater(seconds, connection.ask, {"type": "release", **target}, bool)

    def check(self, status):
        """A radio's alert that the home has long failed to answer is with them, or on its way."""
        now = self._network.seconds()
        rows = (row for row in status.alerts() if row["group"] == OPS and row["unit"] not in NEIGHBOUR_UNITS)
        # The home's word of a cancellation may come before its confirmation, and then takes the alert away.
        rows = (row for row in rows if "EA 4" not in row["state"])
        unanswered = {subject_of(row): row for row in rows if row["overdue"] and row["delivery"] == "pending"}
        keys = [(subject, row["since"]) for subject, row in unanswered.items()]
        self._overdue_since = {key: self._overdue_since.get(key, now) for key in keys}
        for (subject, _), since in self._overdue_since.items():
            if now - since > OVERDUE:
                self._ledger.tally["unanswered alerts looked for on the other radio system"] += 1
                has_it = self.heard.get(as_user(subject)) or unanswered[subject]["untold"]
                self._ledger.require(has_it, "fallback", f"{subject} is not passed on")

    def agreement(self, alerts):
        """They have heard the end of each that was passed on and is over."""
        for subject in self._passed_on:
            stands = subject in map(as_user, alerts)
            self._ledger.agree(subject, stands, self.heard.get(subject, stands), "the other radio system")

    def _noted(self, note):
        if note.event.startswith("fallback"):
            self._ledger.tally[f"history lines {note.event}"] += 1
        if note.event == "fallback-alert":
            self._passed_on.add(Subject(note.user, note.group))

    def _event(self, event):
        if event["type"] in ("alert", "alert_cancel"):
            subject = Subject(event.get("originator_user", event["user"]), event["group"])
            self._ledger.note("neighbours", f"hear {event['type']} {subject}")
            self.heard[subject] = event["type"] == "alert"
            if event["type"] == "alert_cancel":
                self._passed_on.discard(subject)
                for key in [key for key in self._overdue_since if as_user(key[0]) == subject]:
                    del self._overdue_since[key]
