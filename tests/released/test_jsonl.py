"""The `jsonl` protocol: what each field of a request means, and what each event and answer looks like."""

import base64
import json

import attrs
from twisted.internet.defer import succeed
from twisted.trial.unittest import SynchronousTestCase

from iwf import adapter
from iwf.adapter import Position, Result, SocketAddress
from iwf.adapter.testing import Network, RecordingContext
from iwf_jsonl import JsonlAdapter
from tests.released.pins import assert_kept
from tests.support.world import IWF, SECRET, Radios

PCM = bytes(320)
EVENTS = {
    "affiliate": "Affiliate",
    "deaffiliate": "Deaffiliate",
    "alert": "Alert",
    "alert_cancel": "AlertCancel",
    "call": "Call",
    "answer": "Answer",
    "hangup": "Hangup",
    "emergency": "Emergency",
    "emergency_cancel": "EmergencyCancel",
    "imminent_peril": "ImminentPeril",
    "imminent_peril_cancel": "ImminentPerilCancel",
    "talk": "Talk",
    "release": "Release",
    "audio": "Audio",
    "revoke": "Revoke",
}
FLAGS = ("emergency", "alert", "manual", "end_emergency", "encrypted")
NUMBERS = {"talkgroup": 101, "to": 91, "originator": 7}
VALUES = {
    **NUMBERS,
    **dict.fromkeys(FLAGS, True),
    **{name: f"the {name}" for name in ("user", "group", "org", "alias", "originator_user")},
    "unit": 4,
    "position": Position(1.5, 2.5),
    "pcm": PCM,
}


def shown(value):
    if value in (PCM, base64.b64encode(PCM).decode()):
        return "the frame"
    return f"{value.lat}, {value.lon}" if isinstance(value, Position) else json.dumps(value)


class JsonlTests(SynchronousTestCase):
    def setUp(self):
        self.network, self.submitted, self.result = Network(), [], Result(True)
        context = RecordingContext(self.network.reactor(IWF), JsonlAdapter)
        context.submit = lambda event: self.submitted.append(event) or succeed(self.result)
        settings = JsonlAdapter.settings_type(listen=SocketAddress.parse(f"tcp://{IWF}:7000"), secret=SECRET)
        self.adapter = JsonlAdapter(settings, context)
        self.adapter.start()
        self.addCleanup(self.adapter.stop)
        self.client = Radios(self.network, 7000)

    def requests(self):
        """Each field is sent alone, so that two cannot be swapped unseen."""
        extras = [{}, {"lat": 1.5, "lon": 2.5}, *({name: VALUES[name]} for name in (*NUMBERS, *FLAGS))]
        for kind in [each for each in EVENTS if each != "revoke"]:
            plain = {}
            for extra in extras:
                self.client.send(kind, 4, pcm=base64.b64encode(PCM).decode(), **extra)
                sent, event = " ".join([kind, *extra]), self.submitted.pop()
                values = attrs.asdict(event, recurse=False)
                for name, value in values.items():
                    if value and value != plain.get(name):
                        yield f"request {sent}: {type(event).__name__}.{name} = {shown(value)}"
                plain = plain or values

    def events(self):
        for kind, name in EVENTS.items():
            event_type = getattr(adapter, name)
            known = {key: VALUES[key] for key in attrs.fields_dict(event_type) if key in VALUES}
            bare = {key: known[key] for key in ("unit", "pcm") if key in known}
            for sort, values in (("full", known), ("bare", bare)):
                self.adapter.deliver(event_type(**values))
                yield from self.last_line(f"{sort} event {kind}")

    def answers(self):
        for sort, self.result in (
            ("accepted", Result(True)),
            ("refused", Result(False, "why")),
            ("accepted without its alert", Result(True, alert=False)),
        ):
            self.client.send("call", 4, to=91)
            yield from self.last_line(sort)
        self.client.send("no such type", 4)
        error = self.client.lines.pop()
        yield from (f"{error['type']}: has {key}" for key in error)

    def last_line(self, subject):
        self.network.advance()
        return [f"{subject}: {key} = {shown(value)}" for key, value in self.client.lines.pop().items()]

    def test_requests_events_and_answers(self):
        # The client drops the answer to its `auth` only if that is exactly as released.
        self.assertEqual(self.client.lines, [])
        assert_kept(self, "jsonl.txt", [*self.requests(), *self.events(), *self.answers()])
