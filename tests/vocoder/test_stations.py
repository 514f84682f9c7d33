"""A patch of digital radio systems and a PCM one, through the whole service."""

from attrs import frozen

from iwf.adapter import Adapter, Audio, Capability, CodedAudio, Release, Talk, Voice
from iwf.codecs.frames import FRAME, SILENCE
from iwf.model.identity import Radio
from tests.group.case import GroupCase
from tests.vocoder.support import Numbering, coded, install, plain

VOICES = {"p25": Voice.IMBE, "twin": Voice.IMBE, "dmr": Voice.AMBE2}
TALKER = Radio("p25", 50)


@frozen
class NoSettings:
    pass


class Digital(Adapter):
    settings_type = NoSettings
    capabilities = frozenset(Capability)
    unit_range = talkgroup_range = range(10_000)

    def start(self):
        self.events = []
        self.context.link_up()

    def stop(self):
        self.context.link_down("stopped")

    def deliver(self, event):
        self.events.append(event)


def imbe(*numbers):
    return [coded(Voice.IMBE, number) for number in numbers]


class PatchCase(GroupCase):
    vocoders = {"fake": Numbering}

    def configure(self, config):
        install(self, **self.vocoders)
        for name, voice in VOICES.items():
            self.plugins = self.plugins | {name: type(name, (Digital,), {"voice": voice})}
            config["adapters"][name] = {"type": name}
            config["groups"][0]["talkgroups"][name] = 1
        config["users"].append(
            {"id": "sip:p@lmr.example.org", "adapter": "p25", "unit": 50, "profile": "crew"}
        )
        self.peer.takes_calls()

    @property
    def stations(self):
        return self.service.wiring.stations

    def adapter(self, name):
        return self.service.wiring.links[name].adapter

    def submit(self, kind):
        self.adapter("p25").context.submit(kind(unit=50, talkgroup=1))

    def speak(self, frames):
        for frame in frames:
            self.stations.audio(TALKER, CodedAudio(unit=50, frame=frame))
            self.advance(FRAME)

    def burst(self, frames):
        self.submit(Talk)
        self.speak(frames)
        self.submit(Release)
        self.advance(1)

    def heard(self, name):
        return [event.frame for event in self.adapter(name).events if isinstance(event, Audio | CodedAudio)]


class VocodedTests(PatchCase):
    def test_each_system_hears_its_own_coding_and_a_loss_is_filled(self):
        self.burst([*imbe(1), None, b"short", *imbe(4)])
        numbers = (1, Numbering.CONCEALED, Numbering.CONCEALED, 4)
        self.assertEqual(self.heard("twin"), [*imbe(1), Voice.IMBE.silence, Voice.IMBE.silence, *imbe(4)])
        self.assertEqual(self.heard("dmr"), [coded(Voice.AMBE2, number) for number in numbers])
        self.assertEqual((self.radio.heard, self.heard("p25")), (list(map(plain, numbers)), []))

    def test_pcm_reaches_the_digital_systems(self):
        self.say(4, 101, [plain(1), plain(2)])
        self.advance(1)
        self.assertEqual((self.heard("p25"), self.heard("twin")), (imbe(1, 2), imbe(1, 2)))

    def test_coded_audio_from_an_adapter_without_a_voice_is_ignored(self):
        self.radio.send("talk", 4, talkgroup=101)
        self.stations.audio(Radio("radio", 4), CodedAudio(unit=4, frame=Voice.IMBE.silence))
        self.radio.speak(4, [plain(1)])
        self.advance(1)
        self.assertEqual(self.heard("p25"), imbe(1))

    def test_the_plugins_lead_in_applies_unless_one_is_configured(self):
        self.plugins["p25"].lead_in = self.plugins["twin"].lead_in = 2
        self.restart(lambda config: config["adapters"]["twin"].update(lead_in=0))
        self.say(4, 101, [plain(1)])
        self.advance(1)
        self.assertEqual((self.heard("p25"), self.heard("twin")), ([], imbe(1)))
        self.advance(1.5)
        self.assertEqual(self.heard("p25"), imbe(1))


class EncryptionTests(PatchCase):
    def test_it_is_noted_once_and_never_decoded_and_ends_with_the_burst(self):
        self.submit(Talk)
        self.assertIsNone(self.stations.why_silent(TALKER))
        self.stations.mark_encrypted(TALKER)
        self.stations.mark_encrypted(TALKER)
        noted = [entry.user for entry in self.history() if entry.event == "talk-encrypted"]
        self.assertEqual(noted, ["sip:p@lmr.example.org"])
        self.assertEqual(self.stations.why_silent(TALKER), "the call is encrypted")
        self.assertIsNone(self.stations.why_silent(Radio("p25", 51)))
        self.burst(imbe(1))
        self.assertIsNone(self.stations.why_silent(TALKER))
        self.burst(imbe(2))
        self.assertEqual(self.heard("twin"), [Voice.IMBE.silence, *imbe(2)])
        self.assertEqual(self.radio.heard, [plain(Voice.IMBE.silence[0]), plain(2)])

    def test_it_lasts_while_held_speech_is_played(self):
        self.submit(Talk)
        for _ in range(25):
            self.stations.audio(TALKER, CodedAudio(unit=50, frame=Voice.IMBE.silence))
        self.submit(Release)
        self.stations.mark_encrypted(TALKER)
        self.advance(0.2)
        self.assertEqual(self.stations.why_silent(TALKER), "the call is encrypted")
        self.advance(1)
        self.assertIsNone(self.stations.why_silent(TALKER))

    def test_a_mark_after_the_burst_does_not_silence_the_next(self):
        self.burst(imbe(1))
        self.stations.mark_encrypted(TALKER)
        self.burst(imbe(2))
        self.assertEqual(self.heard("twin"), imbe(1, 2))


class NoVocoderTests(PatchCase):
    vocoders = {}

    def test_the_same_voice_is_heard_and_the_others_get_silence(self):
        self.burst(imbe(1, 2))
        self.assertEqual(self.heard("twin"), imbe(1, 2))
        self.assertEqual((self.heard("dmr"), self.radio.heard), ([Voice.AMBE2.silence] * 2, [SILENCE] * 2))

    def test_the_operator_is_told_why(self):
        self.assertEqual(self.stations.why_silent(TALKER), "no vocoder is installed for IMBE")
        self.assertIsNone(self.stations.why_silent(Radio("radio", 4)))
