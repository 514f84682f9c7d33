"""What the tests of recording and of incidents share."""

import io
import wave

from tests.admin.support import OperatorCase
from tests.group.case import GroupCase
from tests.private.cases import PrivateCase


def frames_of(wav):
    with wave.open(io.BytesIO(wav)) as file:
        assert file.getparams()[:3] == (1, 2, 8000)
        pcm = file.readframes(file.getnframes())
    return [pcm[at : at + 320] for at in range(0, len(pcm), 320)]


class RecordingCase(OperatorCase, GroupCase, PrivateCase):
    recording = {"what": "all"}

    def configure(self, config):
        super().configure(config)
        if self.recording is not None:
            config["recording"] = {"folder": "recordings", **self.recording}

    def recordings(self, query=""):
        self.advance(0.1)
        return self.get(f"recordings?{query}")

    def played(self, row):
        response = self.request(f"/api/v1/recordings/{row['id']}")
        self.assertEqual(response.status, 200, response.value)
        return frames_of(response.body)

    def files(self):
        return sorted(self.folder.rglob("*.speech"))

    def entries(self, event):
        return [entry for entry in self.history() if entry.event == event]

    def help(self, unit=4, talkgroup=101, **fields):
        self.assertOk(self.radio.ask("alert", unit, talkgroup=talkgroup, **fields))
