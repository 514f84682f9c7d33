"""What `iwf talk` and `iwf listen` say when they cannot do their job."""

from iwf.codecs.wav import write_wav
from tests.cli.support import CommandCase
from tests.interop.iwf_process import Iwf
from tests.support.speech import tone


class SpeechTests(CommandCase):
    def setUp(self):
        super().setUp()
        self.wav = self.folder / "speech.wav"
        write_wav(self.wav, tone(5))

    def talk(self, *options, talkgroup=101):
        return "talk", self.iwf.file, self.wav, "--talkgroup", talkgroup, "--unit", 7, *options

    def listen(self, file, *options):
        return "listen", self.iwf.file, file, "--talkgroup", 101, *options

    def test_file_that_is_no_wav_or_is_absent(self):
        self.wav.write_text("words")
        self.assertStops(2, r"\Aiwf: .*speech\.wav.*\n\Z", *self.talk())
        self.wav.unlink()
        self.assertStops(2, r"\Aiwf: .*speech\.wav.*\n\Z", *self.talk())

    def test_recording_has_nowhere_to_go(self):
        self.assertStops(2, "absent is not a folder", *self.listen(self.folder / "absent/heard.wav"))

    def test_time_limit_must_be_one(self):
        for seconds in ("inf", "nan", "0", "soon"):
            self.assertStops(2, "--seconds: must be a number", *self.listen(self.wav, "--seconds", seconds))

    def test_unmapped_talkgroup(self):
        self.assertStops(2, "talkgroup 5 on radio is not mapped", *self.talk(talkgroup=5))

    def test_adapter_must_be_clear(self):
        self.assertStops(2, "--adapter must name one", *self.talk("--adapter", "other"))
        self.config["adapters"]["other"] = {"type": "jsonl", "listen": f"tcp://127.0.0.1:{self.ports.take()}"}
        self.iwf = Iwf(self, self.config)
        self.assertStops(2, "--adapter must name one", *self.talk())

    def test_service_not_running(self):
        for arguments in (self.talk(), self.listen(self.wav)):
            self.assertStops(1, r"cannot be reached .*; is the IWF running\?", *arguments)

    def test_refusal_and_silence(self):
        self.config["groups"][0]["members"] = ["sip:*@mcptt.example.org"]
        self.iwf = Iwf(self, self.config)
        self.iwf.launch().connect()
        self.assertStops(1, r"\Aiwf: talk failed: \S.*\n\Z", *self.talk())
        recording = self.folder / "heard.wav"
        self.assertStops(1, "nothing was heard", *self.listen(recording, "--seconds", 0.05))
        self.assertFalse(recording.exists())
