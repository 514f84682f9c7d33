"""The simulated system's users, as members of FIRE and as parties to private calls."""

import itertools
from collections import defaultdict

from tests.simulation.cast import EMERGENCY, Subject, may_cancel, short
from tests.support import wire
from tests.support.mcptt import CONTROLLING, FOREVER, PARTICIPATING
from tests.support.world import FIRE

REPEAT_AFTER = 2


class Members:
    """`heard[member]` is the last word on each subject that has reached that member."""

    def __init__(self, agent, ledger, acknowledged):
        self.heard = defaultdict(dict)
        self.unconfirmed = {}
        """The requests that got a 200 and no confirmation so far, by their client IDs."""
        self._agent, self._ledger, self._acknowledged = agent, ledger, acknowledged
        self._numbers = itertools.count(1)
        self._heard_at = {}
        self._confirmed = set()
        self._last_confirmed = {}
        self._asking = set()

    def restarted(self):
        self._asking.clear()

    def told(self, request):
        """A notification or a confirmation, or an invitation to FIRE's call."""
        member = request.info.get("request_uri")
        if request.info.get("received"):
            self._confirmation(request.info["client_id"])
        for subject, value in request.claims.items():
            self.heard[member][subject], self._heard_at[member, subject] = value, request.order

    def ask(self, user, subject, alert, *, emergency=None, repeats=0, call=None, by_call=False):
        """Raise or cancel an alert. A user waits for one answer before it asks anything else."""
        if user in self._asking or (call and not call.idle):
            return
        self._asking.add(user)
        alarm = self._ledger.alarm(subject) if alert else None
        is_cancel = alert is False and may_cancel(user, subject.place)
        cancel = self._ledger.open_cancel(subject) if is_cancel else None
        by = subject.user if alert is False and subject.user != user else None
        # A confirmation gives the client ID back, so that says which request it is for.
        client = f"urn:{short(user)}:{short(subject.user)}:{next(self._numbers)}"
        info = {"calling_user": user, "client_id": client, "alert": alert, "emergency": emergency}
        info |= {"originated_by": by, "request_uri": subject.place}

        def done(response):
            self._asking.discard(user)
            self._ledger.close_cancel(cancel)
            if response and response.status == 200 and response.warning != 149 and alert is not None:
                self._granted(user, subject, alarm, response, None if call or by_call else client)
            elif alarm and repeats:
                again = lambda: self.ask(user, subject, True, repeats=repeats - 1)  # noqa: E731
                self._agent.reactor.callLater(REPEAT_AFTER, again)

        if call:
            self._agent.reinvite(call, [wire.info(**info)], done)
        elif not by_call:
            self._agent.send("MESSAGE", CONTROLLING, [wire.info(**info)], done)
        elif subject.place == FIRE:
            self._agent.invite(user, FIRE, CONTROLLING, [wire.info(session_type="prearranged", **info)], done)
        else:
            parts = [wire.info(session_type="private", **info)]
            self._agent.invite(user, subject.place, PARTICIPATING, parts, done, focus=True)

    def affiliate(self, user, joins, new_client=False):
        """From a client that may be new, and then knows of no alert."""
        client = f"urn:uuid:far{next(self._numbers) if new_client else ''}"
        parts = [wire.info(request_uri=FIRE, calling_user=user), wire.pidf(FIRE, user, client)]
        before = len(self._agent.network.sent)

        def done(response):
            if new_client and joins and response and response.status == 200:
                for subject in [each for each in self.heard[user] if each.user != EMERGENCY]:
                    if self._heard_at.get((user, subject), 0) <= before:
                        self.heard[user][subject] = False

        headers = [("Event", "presence"), ("Expires", FOREVER if joins else "0")]
        self._agent.send("PUBLISH", CONTROLLING, parts, done, headers)

    def _granted(self, user, subject, alarm, response, client):
        if alarm:
            self._acknowledged(alarm)
        elif subject.user != EMERGENCY and response.order > self._heard_at.get((user, subject), 0):
            self.heard[user][subject] = False
        if client and client not in self._confirmed:
            self.unconfirmed[client] = subject

    def _confirmation(self, client):
        """One may come twice, but none comes for the first time after that of a later request."""
        line, _, number = client.rpartition(":")
        was_awaited = self.unconfirmed.pop(client, None)
        if was_awaited and (was_awaited, True) not in self._ledger.excused:
            is_in_order = int(number) > self._last_confirmed.get(line, 0)
            self._ledger.require(is_in_order, "order", f"the confirmation {client} came after a later one")
        self._confirmed.add(client)
        self._last_confirmed[line] = max(int(number), self._last_confirmed.get(line, 0))
        self._ledger.tally["confirmations"] += 1


def alert_of(call, user):
    """The subject of a user's alert in this call."""
    return Subject(user, call.place if user == call.user or call.place == FIRE else call.user)
