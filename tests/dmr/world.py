"""The whole service, with a `dmr` adapter `site` and one repeater. Units 5000-5999 are its radios."""

from importlib.util import find_spec

from twisted.trial.unittest import SkipTest

from iwf_dmr import DmrAdapter
from tests.dmr.peers import PASSWORD, Repeater
from tests.support.world import IWF, WorldCase

RADIO = "sip:dmr5001@lmr.example.org"
FIRE_TALKGROUP, OPS_TALKGROUP = 1001, 1002
GRANTING = "mc_implicit_request;mc_granted"


def need_vocoder():
    if find_spec("blip25_vocoder") is None:
        raise SkipTest("iwf[vocoder] is not installed")


class DmrWorldCase(WorldCase):
    plugins = {**WorldCase.plugins, "dmr": DmrAdapter}

    def configure(self, config):
        config["adapters"]["site"] = {"type": "dmr", "listen": f"udp://{IWF}:62031", "password": PASSWORD}
        radios = {"id": "sip:dmr{unit}@lmr.example.org", "adapter": "site", "units": "5000-5999"}
        config["users"].append({**radios, "profile": "crew"})
        config["groups"][0]["talkgroups"]["site"] = FIRE_TALKGROUP
        config["groups"][2]["talkgroups"]["site"] = OPS_TALKGROUP

    def setUp(self):
        super().setUp()
        self.site = Repeater(self.network.reactor("10.0.1.1"), (IWF, 62031)).log_in()
        self.advance()
