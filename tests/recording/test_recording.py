"""Which bursts are recorded, who may listen, and what a bad disk does."""

import shutil

from twisted.internet.defer import Deferred

from iwf.model.floor import FloorIdle, FloorRelease, FloorRequest, FloorTaken
from iwf.recording import archive, recorder, writer
from tests.admin.support import WALL
from tests.emergency.cases import Disk
from tests.group.case import as_g711, words
from tests.recording.case import RecordingCase
from tests.recording.test_archive import burst
from tests.support.speech import loudness
from tests.support.world import DISPATCH, ENGINE, FIRE, MEDIC, OPS, STRANGER


class EverythingTests(RecordingCase):
    def test_each_burst_has_its_talker_group_time_and_speech(self):
        self.peer.takes_calls()
        began = self.network.seconds()
        self.say(4, 101, words(30))
        self.advance(1)
        dispatch = self.peer.legs[DISPATCH]
        dispatch.floor(FloorRequest())
        dispatch.speak(as_g711(words(10, 20)))
        dispatch.floor(FloorRelease())
        self.advance(0.5)
        radio, user = self.recordings()
        self.assertHas(radio, user=ENGINE, group=FIRE, unit=4, seconds=0.6, has_end=True, emergency=False)
        self.assertHas(user, user=DISPATCH, group=FIRE, unit=None, seconds=0.2, call=radio["call"])
        self.assertEqual((began, radio["at"][:21]), (1_800_000_000, "2027-01-15T08:00:00.0"))
        self.assertEqual(self.played(radio), words(30))
        self.assertApproximates(loudness(self.played(user)), loudness(words(10, 20)), 200)
        for query, rows in {"unit=4": [radio], f"user={DISPATCH}": [user], f"group={OPS}": []}.items():
            self.assertEqual(self.recordings(query), rows)
        page = self.request("/api/v1/recordings?limit=1")
        self.assertEqual(
            (page.value, self.get(page.headers["Link"][1:].partition(">")[0])), ([radio], [user])
        )

    def test_a_group_at_a_peer_and_both_parties_of_a_private_call(self):
        leg = self.peer.invites(ENGINE, OPS, MEDIC)
        leg.floor(FloorTaken(user=MEDIC))
        leg.speak(as_g711(words(5)))
        leg.floor(FloorIdle())
        leg = self.radio_calls(1, floor_control=None)
        self.radio.send("talk", 1, to=91)
        self.radio.speak(1, words(5), to=91)
        leg.speak(as_g711(words(5)))
        self.advance(0.6)
        found = [(row["user"], row["group"], row["to"], row["seconds"]) for row in self.recordings()]
        chief = "sip:chief@lmr.example.org"
        self.assertEqual(
            found, [(MEDIC, OPS, None, 0.1), (chief, None, DISPATCH, 0.1), (DISPATCH, None, chief, 0.1)]
        )

    def test_a_long_burst_goes_on_in_another_recording(self):
        self.patch(recorder, "LONGEST_RECORDING", 20)
        self.peer.takes_calls()
        self.say(7001, 101, words(40))
        first, second = self.recordings()
        self.assertHas(second, user=STRANGER, unit=7001)
        self.assertEqual(self.played(first) + self.played(second), words(40))

    def test_a_crash_leaves_what_was_written_and_a_stop_leaves_all(self):
        self.peer.takes_calls()
        self.radio.send("talk", 4, talkgroup=101)
        self.radio.speak(4, words(60))
        self.crash()
        self.say(1, 101, words(5))
        self.advance(0.1)
        self.restart()
        cut, whole = self.recordings()
        self.assertEqual((cut["has_end"], whole["has_end"]), (False, True))
        heard = self.played(cut)
        self.assertEqual((heard[:20], heard), (words(20), words(len(heard))))

    def test_only_an_operator_listens_and_only_on_record(self):
        self.call_with_both()
        (row,) = self.recordings()
        path = f"/api/v1/recordings/{row['id']}"
        for each in (path, "/api/v1/recordings"):
            self.assertEqual(self.request(each, Authorization=f"Bearer {WALL}").status, 403)
        for id in ("..%2F..%2Fiwf.db", "20271399T000000.000Z-00000000", "20270115T080000.000Z-00000000"):
            self.assertEqual(self.request(f"/api/v1/recordings/{id}").status, 404)
        self.assertEqual(self.entries("operator-listened"), [])
        self.played(row)
        (entry,) = self.entries("operator-listened")
        self.assertEqual(
            (entry.actor, entry.user, entry.detail["recording"]), ("operator:alice", ENGINE, row["id"])
        )
        self.assertEqual(self.files()[0].stat().st_mode & 0o777, 0o600)
        disk = Disk(self)
        disk.full = True
        self.assertEqual(self.request(path).status, 503)
        disk.full = False
        self.advance(5)


class EmergencyTests(RecordingCase):
    recording = {}

    def test_only_speech_during_a_call_for_help_is_kept_and_from_its_start(self):
        self.call_with_both()
        self.radio.send("talk", 1, talkgroup=101)
        self.radio.speak(1, words(60))
        self.assertEqual(self.files(), [])
        self.help()
        self.radio.speak(1, words(5, 61))
        self.radio.send("release", 1, talkgroup=101)
        self.advance(0.1)
        self.say(4, 102, words(3))
        self.advance(0.1)
        self.assertOk(self.radio.ask("alert_cancel", 4, talkgroup=101))
        self.say(4, 101, words(4))
        other, own = self.recordings()
        self.assertEqual((self.played(other), self.played(own)), (words(65), words(3)))

    def test_an_emergency_private_call(self):
        self.radio_calls(emergency=True)
        self.radio.send("talk", 4, to=91)
        self.radio.speak(4, words(5), to=91)
        self.radio.send("release", 4, to=91)
        (row,) = self.recordings(f"user={DISPATCH}")
        self.assertHas(row, user=ENGINE, to=DISPATCH, emergency=True, seconds=0.1)


class ReloadTests(RecordingCase):
    recording = None

    def test_it_is_off_until_a_reload_and_follows_each(self):
        self.call_with_both()
        self.assertEqual(
            (self.get("service")["recording"], self.request("/api/v1/recordings").status), (None, 404)
        )
        for recording in ({"folder": "a", "what": "all"}, {"folder": "b", "what": "all"}, None):
            self.config.pop("recording", None)
            self.assertEqual(
                self.reload(lambda c, r=recording: r and c.update(recording=r)).needs_restart, ()
            )
            self.say(4, 101, words(2))
            self.advance(1)
        self.assertEqual([path.parents[2].name for path in self.files()], ["a", "b"])


class DiskTests(RecordingCase):
    def assertShown(self, trouble):
        self.assertEqual(self.get("service")["recording"]["trouble"], trouble)
        self.assertIn(f"iwf_recording_up {0 if trouble else 1}.0", self.get("/metrics"))

    def test_a_full_disk_stops_ordinary_speech_first_and_nothing_else(self):
        dispatch, _ = self.call_with_both()
        self.advance(1)
        free = [archive.RESERVE + 1]
        self.patch(shutil, "disk_usage", lambda folder: (10**12, 0, free[0]))
        self.say(4, 101, words(5))
        self.advance(1)
        self.assertShown("the disk is nearly full, and the rest is kept for emergencies")
        self.help()
        self.say(4, 101, words(6))
        self.advance(1)
        free[0] = 0
        self.radio.send("talk", 4, talkgroup=101)
        self.radio.speak(4, words(55))
        self.assertShown("the disk is full")
        free[0] = 10**11
        self.radio.send("release", 4, talkgroup=101)
        self.advance(11)
        self.assertShown(None)
        self.assertEqual(len(dispatch.heard), 2 + 5 + 6 + 55)
        _, whole, gap = self.recordings()
        self.assertEqual((whole["seconds"], whole["missing"], gap["seconds"]), (0.12, 0, 1.1))
        lost = round(gap["missing"] * 50)
        self.assertEqual(self.played(gap), [bytes(320)] * lost + words(55)[lost:])
        self.assertApproximates(self.get("service")["recording"]["lost_seconds"], 0.1 + lost / 50, 0.001)
        events = [entry.event for entry in self.history() if entry.event.startswith("recording")]
        self.assertEqual(events, ["recording-failed", "recording-resumed"])

    def test_a_disk_that_hangs_fills_only_the_queue_and_does_not_hold_up_a_stop(self):
        dispatch, _ = self.call_with_both()
        self.advance(1)
        self.patch(writer, "MAX_QUEUED", 20_000)
        self.service.active.recorder.writer._worker.run = lambda job: Deferred()
        for _ in range(2):
            self.say(4, 101, words(40))
            self.advance(3)
        self.assertShown("the disk has not answered for 5 s")
        self.help()
        self.assertEqual(len(dispatch.heard), 82)
        self.assertGreater(self.get("service")["recording"]["lost_seconds"], 0.2)

    def test_a_folder_that_is_of_no_use_shows_before_anyone_talks(self):
        (self.folder / "taken").touch()
        self.reload(lambda config: config["recording"].update(folder="taken"))
        self.assertShown("not a directory")

    def test_a_recording_goes_once_it_is_older_than_keep_days(self):
        old = burst(-50, emergency=True)
        limits = archive.ArchiveLimits(size=10**6, ordinary_from=0, emergency_from=0)
        archive.Archive(self.folder / "recordings").work([old], limits, inspect=False)
        for days, left in ((3, 1), (2, 0)):
            self.restart(lambda config, days=days: config["recording"].update(keep_days=days))
            self.assertEqual(len(self.files()), left)

    def test_a_clock_that_jumps_ahead_erases_nothing(self):
        self.call_with_both()
        self.advance(1)
        before = self.files()
        self.reactor.date = lambda: self.reactor.seconds() + 400 * 86400
        self.restart()
        self.advance(1)
        self.assertEqual((self.files(), len(before)), (before, 1))
