"""One group on P25, DMR, an analogue channel and MCPTT: whoever talks, the other three hear it."""

from contextlib import closing

from iwf.adapter import Voice
from iwf.codecs.amr_payload import write_payload
from iwf.codecs.frames import AcceptedCoding, Coding
from iwf.model.floor import FloorRelease, FloorTaken, Indicator
from iwf_dmr import DmrAdapter
from iwf_p25 import P25Adapter
from tests.analog.case import ADAPTERS
from tests.analog.gateway import UsrpGateway
from tests.dmr import peers as dmr
from tests.dmr.world import need_vocoder
from tests.group.case import GRANTING, GroupCase
from tests.interop.test_media_wire import play_in_ffmpeg, storage_frames
from tests.p25 import hub as p25
from tests.support.speech import convert, need_amr_wb, pcm_frames, spoken
from tests.support.world import DISPATCH, FIRE, IWF, MEDIC
from tests.vocoder.support import vocoded_stoi

HUB = "10.0.0.8"
UNITS = {"trunk": 5001, "site": 6001, "vhf": 7001}
# Two vocoders in a row cost more than one.
INTELLIGIBLE, IN_TANDEM = 0.8, 0.78


def coded(voice, direction, frames):
    from iwf_blip25 import Blip25Vocoder

    with closing(Blip25Vocoder(voice)) as vocoder:
        return [getattr(vocoder, direction)(frame) for frame in frames]


class PatchCase(GroupCase):
    plugins = {**GroupCase.plugins, **ADAPTERS, "dmr": DmrAdapter, "p25-fne": P25Adapter}

    def configure(self, config):
        self.hub = p25.Hub(self.network.reactor(HUB), HUB)
        login = {"hub": f"udp://{HUB}:{p25.PORT}", "peer_id": p25.PEER_ID, "password": p25.PASSWORD}
        config["adapters"] |= {
            "trunk": {"type": "p25-fne", **login},
            "site": {"type": "dmr", "listen": f"udp://{IWF}:62031", "password": dmr.PASSWORD},
            "uplink": {"type": "dmr", "listen": f"udp://{IWF}:62032", "password": dmr.PASSWORD},
            "vhf": UsrpGateway.settings(),
        }
        for adapter, unit in UNITS.items():
            user = {
                "id": f"sip:{adapter}@lmr.example.org",
                "adapter": adapter,
                "unit": unit,
                "profile": "crew",
            }
            config["users"].append(user)
        config["groups"][0]["talkgroups"] = {"trunk": 1001, "site": 2002, "uplink": 3003, "vhf": 1}

    def setUp(self):
        need_amr_wb()
        need_vocoder()
        super().setUp()
        self.site = dmr.Repeater(self.network.reactor("10.0.1.1"), (IWF, 62031)).log_in()
        self.second_site = dmr.Repeater(self.network.reactor("10.0.1.2"), (IWF, 62032)).log_in()
        self.gateway = UsrpGateway(self.network)
        self.peer.takes_calls(delay=0.7, codec="AMR-WB")
        self.peer.accepts("MESSAGE")
        self.advance(1)

    def talk(self, side, emergency=False):
        if side == "trunk":
            self.hub.talk(UNITS[side], 1001, coded(Voice.IMBE, "encode", spoken()), emergency=emergency)
        elif side == "site":
            self.site.talk(UNITS[side], 2002, coded(Voice.AMBE2, "encode", spoken()), emergency=emergency)
        elif side == "vhf":
            self.gateway.talk(spoken(), unit=UNITS[side])
        else:
            leg = self.peer.calls_group(MEDIC, FIRE, codec="AMR-WB", floor_control=GRANTING)
            encoded = convert(pcm_frames(spoken()), AcceptedCoding(Coding.AMR_WB))
            leg.speak([write_payload([frame], octet_aligned=False) for frame in encoded])
            leg.floor(FloorRelease())
        self.advance(9)

    def scores(self):
        """STOI by the sides that heard anything."""
        stored = [
            frame for payload in self.peer.legs[DISPATCH].heard for frame in storage_frames(payload, False)
        ]
        heard = {
            "trunk": coded(Voice.IMBE, "decode", [frame for call in self.hub.heard for frame in call.frames]),
            "site": coded(
                Voice.AMBE2, "decode", [frame for call in self.site.calls for frame in call.frames]
            ),
            "vhf": self.gateway.heard,
            "mcptt": play_in_ffmpeg(stored),
        }
        return {side: vocoded_stoi(spoken(), frames) for side, frames in heard.items() if frames}


class PatchTests(PatchCase):
    def assertHeardBy(self, **least):
        scores = self.scores()
        self.assertEqual(set(scores), set(least))
        for side, score in scores.items():
            self.assertGreaterEqual(score, least[side], side)

    def test_from_p25_with_its_talker_and_its_emergency(self):
        self.talk("trunk", emergency=True)
        self.assertHeardBy(site=IN_TANDEM, vhf=INTELLIGIBLE, mcptt=INTELLIGIBLE)
        keying, taken = self.site.calls[0].keying, self.peer.legs[DISPATCH].floor_messages(FloorTaken)[0]
        self.assertEqual((keying.unit, keying.talkgroup, keying.emergency), (5001, 2002, True))
        self.assertEqual(
            (taken.user, Indicator.EMERGENCY in taken.indicator), ("sip:trunk@lmr.example.org", True)
        )
        self.assertEqual(self.site.alarms, [(5001, 2002)])

    def test_from_dmr_which_another_dmr_adapter_gets_untouched(self):
        self.talk("site")
        self.assertHeardBy(trunk=IN_TANDEM, vhf=INTELLIGIBLE, mcptt=INTELLIGIBLE)
        sent = [frame for frame in coded(Voice.AMBE2, "encode", spoken()) if frame != dmr.SILENCE]
        self.assertEqual((self.second_site.calls[0].speech, self.hub.heard[0].keying.unit), (sent, 6001))

    def test_from_analogue(self):
        self.talk("vhf")
        self.assertHeardBy(trunk=INTELLIGIBLE, site=INTELLIGIBLE, mcptt=INTELLIGIBLE)
        self.assertEqual(self.hub.heard[0].keying.unit, 7001)

    def test_from_mcptt(self):
        self.talk("mcptt")
        self.assertHeardBy(**dict.fromkeys(("trunk", "site", "vhf", "mcptt"), INTELLIGIBLE))
        self.assertEqual(self.peer.legs[MEDIC].heard, [])
        self.assertEqual(self.site.calls[0].keying.unit, 92)
