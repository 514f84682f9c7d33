from base64 import b64encode

from iwf import adapter as api
from iwf_jsonl.codec import TYPES
from tests.jsonl.support import ALERT, SETTINGS, JsonlCase

PCM = bytes(range(160)) * 2
PLACE = api.Position(38.5, -77)
CASES = [
    ("affiliate", {}, api.Affiliate, {}),
    ("deaffiliate", {}, api.Deaffiliate, {}),
    ("alert", {"lat": 38.5, "lon": -77}, api.Alert, {"position": PLACE}),
    ("alert_cancel", {"originator": 0, "end_emergency": True}, api.AlertCancel, None),
    ("call", {"emergency": True, "alert": False, "manual": False}, api.Call, None),
    ("answer", {}, api.Answer, {}),
    ("hangup", {}, api.Hangup, {}),
    ("emergency", {"alert": True}, api.Emergency, None),
    ("emergency_cancel", {"alert": False}, api.EmergencyCancel, None),
    ("imminent_peril", {}, api.ImminentPeril, {}),
    ("imminent_peril_cancel", {}, api.ImminentPerilCancel, {}),
    ("message", {"text": "Zoë\n", "id": "7"}, api.Text, None),
    ("status", {"status": 3}, api.UnitStatus, None),
    ("call_alert", {}, api.CallAlert, {}),
    ("receipt", {"id": "7"}, api.Receipt, None),
    ("talk", {"emergency": False}, api.Talk, None),
    ("release", {}, api.Release, {}),
    ("audio", {"pcm": b64encode(PCM).decode()}, api.Audio, {"pcm": PCM}),
    ("revoke", {}, api.Revoke, {}),
]
MESSAGES = [{"type": name, "unit": 4, "to": 9, **fields} for name, fields, _, _ in CASES]
EVENTS = [kind(unit=4, to=9, **(values or fields)) for _, fields, kind, values in CASES]


class LineTests(JsonlCase):
    def test_every_event_type_that_it_carries_has_a_name(self):
        exported = [getattr(api, name) for name in api.__all__]
        kinds = {kind for kind in exported if isinstance(kind, type) and issubclass(kind, api.Event)}
        answers = {api.Grant, api.Queued, api.Deny, api.Ringing}
        self.assertEqual(set(TYPES.values()), kinds - {api.Event, api.ShortData, api.CodedAudio} - answers)

    def test_requests_arrive_in_order_however_the_stream_is_cut(self):
        self.network.cut = lambda data: [bytes([byte]) for byte in data]
        self.assertEqual(self.send(*MESSAGES[:-1]), [])
        self.assertEqual(self.context.events, EVENTS[:-1])

    def test_events(self):
        for event in EVENTS:
            self.adapter.deliver(event)
        self.assertEqual(self.replies(), MESSAGES)

    def test_an_event_names_its_user_and_omits_what_is_unknown(self):
        self.adapter.deliver(api.Alert(unit=None, talkgroup=1, user="sip:a@b", org="Müller"))
        self.assertEqual(
            self.replies(), [{"type": "alert", "talkgroup": 1, "user": "sip:a@b", "org": "Müller"}]
        )

    def test_results_come_as_the_outcomes_do_and_audio_has_none(self):
        self.send(ALERT, MESSAGES[4], MESSAGES[-2])
        alert, call, audio = self.context.outcomes
        audio.callback(api.Result(False, "no floor"))
        call.callback(api.Result(True, alert=False))
        alert.callback(api.Result(False, "not allowed"))
        self.assertEqual(
            self.replies(),
            [
                {"type": "result", "request": "call", "unit": 4, "ok": True, "alert": False},
                {"type": "result", "request": "alert", "unit": 4, "ok": False, "reason": "not allowed"},
            ],
        )

    def test_unreadable_lines_get_one_error_each(self):
        lines = [
            *(b"{\n", b"[]\n", b"\xff\xfe\n", b"[" * 9000 + b"\n", b"9" * 9000 + b"\n"),
            *({"type": "dance", "unit": 4}, {"type": []}, {"type": "alert"}, {**ALERT, "unit": True}),
            *({"type": "audio", "unit": 4, "pcm": pcm} for pcm in ("AAAA", "é", None)),
        ]
        for line in lines:
            self.assertEqual([reply["type"] for reply in self.send(line)], ["error"], line)
        self.send(ALERT)
        self.assertEqual(self.context.events, [*[api.Alert(unit=0)] * 2, api.Alert(unit=4, talkgroup=1)])

    def test_an_overlong_line_is_skipped_to_its_end(self):
        [reply] = self.send(*[b"x" * SETTINGS.limits.line] * 3, ALERT, ALERT)
        self.assertIn("longer than", reply["reason"])
        self.assertEqual(len(self.context.events), 1)

    def test_a_bad_field_gets_a_result(self):
        for bad in ({"talkgroup": "1"}, {"unit": 2**32}, {"type": "call", "alert": 1}, {"type": "revoke"}):
            message = {**ALERT, **bad}
            [reply] = self.send(message)
            self.assertEqual(
                (reply["request"], reply["unit"], reply["ok"]), (message["type"], message["unit"], False)
            )
        # So that the IWF lists them.
        self.assertEqual(self.context.events, [api.Alert(unit=4), api.Alert(unit=0)])

    def test_nothing_beside_the_point_blocks_an_alert(self):
        extras = [{"lat": lat, "lon": 1} for lat in (None, "north", 91, float("nan"), 10**400, True)]
        extras += [{"battery": [3]}, {"to": None}, {"user": "sip:someone@else", "org": 5}]
        latin = b'{"type": "alert", "unit": 4, "talkgroup": 1, "name": "M\xfcller"}\n'
        self.assertEqual(self.send(*({**ALERT, **extra} for extra in extras), latin), [])
        self.assertEqual(self.context.events, [api.Alert(unit=4, talkgroup=1)] * (len(extras) + 1))

    def test_blank_lines_crlf_and_a_byte_order_mark(self):
        self.assertEqual(self.send(b'\xef\xbb\xbf{"type": "hangup", "unit": 4}\r\n\r\n  \n'), [])
        self.assertEqual(self.context.events, [api.Hangup(unit=4)])
