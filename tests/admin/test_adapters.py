"""What operators see of a trunked radio system: full SUIDs, its peers, and the messages that are kept."""

import json
import re

from iwf.adapter import Talk
from iwf.base.exact_json import dumps
from iwf.lmr import kept
from tests.admin.support import OperatorCase
from tests.support.trunk import LADDER, SGID, SUID, UNKNOWN_REQUEST, VISITOR, WithTrunk
from tests.support.world import FIRE


class TrunkCase(WithTrunk, OperatorCase):
    def adapter(self):
        return next(row for row in self.get("adapters") if row["name"] == "trunk")


def as_a_browser_reads(text):
    return json.loads(text, parse_int=lambda digits: int(float(digits)))


class SuidTests(TrunkCase):
    def call_for_help(self, unit=SUID):
        self.submit(Talk(unit=unit, talkgroup=SGID, emergency=True, alert=True))

    def test_the_largest_number_that_a_double_holds_safely_is_the_last_to_stay_one(self):
        value = {"a": [2**53 - 1, 2**53, -(2**53), True, 1e17, "9007199254740993"], "b": (2**56,)}
        self.assertEqual(
            json.loads(dumps(value)),
            {"a": [2**53 - 1, str(2**53), str(-(2**53)), True, 1e17, "9007199254740993"], "b": [str(2**56)]},
        )
        self.assertEqual(dumps(2**53), f'"{2**53}"')

    def test_every_list_and_the_stream_give_a_browser_the_exact_number(self):
        stream = self.listen()
        self.call_for_help()
        self.advance(0.3)
        for name in ("alerts", "emergencies"):
            self.assertHas(self.get(name)[0], user=LADDER, unit=str(SUID), talkgroup=SGID)
        self.assertHas(self.get("groups")[0], talker_unit=str(SUID), talkgroups={"radio": 101, "trunk": SGID})
        notes = [data["detail"] for name, data in stream.events() if name == "history"]
        self.assertEqual({each["unit"] for each in notes if "unit" in each}, {str(SUID)})
        self.submit(Talk(unit=SUID + 2, talkgroup=999, emergency=True))
        self.assertHas(self.get("undelivered")[-1], kind="turned-away", unit=str(SUID + 2), talkgroup=999)
        for name in ("alerts", "emergencies", "undelivered", "groups", "calls", "history"):
            body = self.request(f"/api/v1/{name}").body
            self.assertEqual(as_a_browser_reads(body), json.loads(body))

    def test_neighbours_that_a_double_would_confuse_stay_apart_through_a_crash(self):
        units = [SUID + 2, SUID + 3]
        self.assertEqual(*map(float, units))
        for unit in units:
            self.call_for_help(unit)
        self.crash()
        alerts = self.get("alerts")
        self.assertEqual(
            [(row["user"], row["unit"]) for row in alerts], [(VISITOR, str(each)) for each in units]
        )
        self.assertEqual(self.post(f"alerts/{alerts[0]['id']}/cancel").status, 200)
        self.assertEqual([row["unit"] for row in self.get("alerts")], [str(units[1])])
        found = self.get(f"history?q={units[1]}")
        self.assertEqual({entry["detail"]["unit"] for entry in found}, {str(units[1])})

    def test_a_configuration_and_a_fleet_list_take_each_form(self):
        cells = [f"{SUID + 2}", hex(SUID + 4), f'"=""{SUID + 6}"""', f"{SUID + 8}.0"]
        (self.folder / "fleet.csv").write_text("\n".join(["Unit", *cells]))
        ranged = "sip:{unit}@lmr.example.org"
        entries = [
            {"csv": "fleet.csv", "adapter": "trunk", "id": ranged},
            {"id": ranged, "adapter": "trunk", "units": f"{SUID + 10}-{SUID + 12:#x}"},
            {"id": f"sip:{SUID + 14}@lmr.example.org", "adapter": "trunk", "unit": SUID + 14},
            {"id": f"sip:{SUID + 16}@lmr.example.org", "adapter": "trunk", "unit": str(SUID + 16)},
        ]
        self.assertEqual(self.reload(lambda config: config["users"].extend(entries)).faults, ())
        known = [offset for offset in range(1, 18) if self.trunk.context.knows(SUID + offset)]
        self.assertEqual(known, [2, 4, 6, 8, 10, 11, 12, 14, 16])
        self.submit(Talk(unit=SUID + 11, talkgroup=SGID))
        self.assertEqual(self.group(FIRE)["talker"], f"sip:{SUID + 11}@lmr.example.org")


class PeerTests(TrunkCase):
    def state(self, *arguments):
        self.trunk.context.peer_state(*arguments)
        self.advance()

    def changes(self):
        entries = self.get("history?event=link&after=0")
        return [
            (each["event"], each["detail"]) for each in entries if {"peer", "adapter"} <= set(each["detail"])
        ]

    def test_each_peer_is_shown_and_only_its_changes_are_history(self):
        self.state("north", False, "not tried yet")
        self.state("south", False, "not tried yet")
        times = []
        for up, reason in (True, None), (True, None), (False, "no answer"), (False, "503"):
            self.advance(1)
            times.append(self.get("service")["now"])
            self.state("north", up, reason)
        self.state("south", True, "stale")
        self.assertHas(
            self.adapter(),
            up=True,
            peers=[
                {"name": "north", "up": False, "reason": "503", "since": times[2]},
                {"name": "south", "up": True, "reason": None, "since": times[3]},
            ],
        )
        self.assertEqual(
            self.changes(),
            [
                ("link-up", {"adapter": "trunk", "peer": "north"}),
                ("link-down", {"adapter": "trunk", "peer": "north", "reason": "no answer"}),
                ("link-up", {"adapter": "trunk", "peer": "south"}),
            ],
        )
        self.assertEqual(
            re.findall("^iwf_adapter_peer_up(.*)", self.get("/metrics"), re.MULTILINE),
            ['{adapter="trunk",peer="north"} 0.0', '{adapter="trunk",peer="south"} 1.0'],
        )

    def test_the_stream_announces_a_new_reason(self):
        self.state("north", False, "not tried yet")
        stream = self.listen()
        stream.events()
        self.state("north", False, "no answer")
        self.advance(1.3)
        self.assertIn(("changed", {"lists": ["adapters"]}), stream.events())

    def test_peers_are_bounded_and_end_with_their_adapter(self):
        for number in range(258):
            self.trunk.context.peer_state(f"rfss-{number}", False)
        row = self.adapter()
        self.assertEqual((len(row["peers"]), row["counters"]), (256, {"peers-not-shown": 2}))
        link = self.trunk.context
        self.wait_for(link.stop())
        link.peer_state("late", True)
        self.assertEqual(self.adapter()["peers"], [])


class KeptMessageTests(TrunkCase):
    def keep(self, *messages):
        for message in messages:
            self.trunk.context.keep("unknown-requests", message)
        self.advance(0.2)

    def kept(self):
        return [
            entry["detail"]["message"] for entry in self.get("history?event=message-kept&after=0&limit=999")
        ]

    def test_it_is_whole_but_for_its_credentials_which_are_never_stored(self):
        self.keep(UNKNOWN_REQUEST)
        secret = b'username="north",\r\n response="hunter2"'
        [entry] = self.get("history?event=message-kept")
        text = UNKNOWN_REQUEST.replace(secret, b"*" * len(secret)).decode()
        self.assertEqual(
            entry["detail"],
            {"adapter": "trunk", "kind": "unknown-requests", "length": len(text), "message": text},
        )
        self.assertEqual(self.adapter()["counters"], {"unknown-requests": 1})
        self.assertIn('iwf_events_total{event="message-kept"} 1.0', self.get("/metrics"))
        stored = b"".join(path.read_bytes() for path in self.folder.iterdir())
        self.assertEqual((b"emergency:1" in stored, b"hunter2" in stored), (True, False))

    def test_credentials_in_any_spelling(self):
        self.keep(
            b"INFO sip:a:hunter2@b SIP/2.0\r\n\r\n",
            b"INFO sip:b SIP/2.0\nproxy-AUTHORIZATION\t: hunter2\n\n",
            b"Authorization: hunter2\r\n\thunter2",
            b"\x00\xff\r\nAuthorization: hunter2",
        )
        texts = self.kept()
        self.assertEqual(len(texts), 4)
        self.assertNotRegex("".join(texts), f"hunter2|{b'hunter2'.hex()}")

    def test_text_stays_readable_and_nothing_is_lost(self):
        self.keep("INFO é\\x\r\n\x1b\u202e".encode() + b"\xe9\0", b"\x80\x64\x00", b"hex:80", b"")
        self.assertEqual(
            self.kept(),
            ["INFO é\\\\x\r\n\\x1b\\xe2\\x80\\xae\\xe9\\x00", "hex:806400", "hex:6865783a3830", "hex:"],
        )

    def test_a_flood_is_counted_in_full_and_leaves_room_for_another_kind(self):
        self.keep(*[b"INFO 0"] * 5, *(b"INFO %d" % number for number in range(1, 50)), b"ALARM 1")
        self.assertEqual(self.kept(), [*(f"INFO {number}" for number in range(20)), "ALARM 1"])
        self.assertEqual(self.adapter()["counters"], {"unknown-requests": 55, "messages-not-kept": 34})
        self.advance(kept.INTERVAL)
        self.keep(b"INFO 0")
        self.assertEqual(self.kept()[21:], ["INFO 0"])

    def test_kinds_and_lengths_are_bounded(self):
        self.keep(b"BIG " + b"x" * 70_000, b"BIG 2", *(bytes([128, number]) for number in range(40)))
        self.assertEqual(list(map(len, self.kept())), [65_535, *[len("hex:8000")] * 15])
        self.assertEqual(self.notes("message-kept")[0]["length"], 70_004)
