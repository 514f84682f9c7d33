"""The adapter by itself, and in the whole service, each connected to a simulated station."""

from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import CodedAudio, Release, SocketAddress, Talk
from iwf.adapter.testing import Network, RecordingContext
from iwf_p25.dfsi import DfsiAdapter
from iwf_p25.dfsi.settings import DfsiSettings
from tests.dfsi.station import PORT, Station
from tests.p25.cases import Levels
from tests.support.world import IWF, WorldCase
from tests.vocoder.support import install

STATION = "10.0.0.6"
LISTEN = 50010
RADIO = "sip:6001@lmr.example.org"


def settings(**changes):
    listen, station = (SocketAddress("udp", "127.0.0.1", port) for port in (LISTEN, PORT))
    return DfsiSettings(**{"listen": listen, "station": station, "talkgroup": 1001, **changes})


def attach_station(config, network, talkgroup=1001, units="6000-6999", **keys):
    """Adds the adapter `station` and its radios to a `WorldCase`'s configuration, and maps no talkgroup."""
    addresses = {"listen": f"udp://{IWF}:{LISTEN}", "station": f"udp://{STATION}:{PORT}"}
    config["adapters"]["station"] = {"type": "p25-dfsi", **addresses, "talkgroup": talkgroup, **keys}
    radios = {"id": "sip:{unit}@lmr.example.org", "adapter": "station", "units": units}
    config["users"].append({**radios, "profile": "crew"})
    return Station(network.reactor(STATION), STATION)


class AdapterCase(SynchronousTestCase):
    def setUp(self):
        self.network = Network()
        self.advance = self.network.advance
        self.station = Station(self.network.reactor())
        self.adapter = None
        self.addCleanup(self.stop)
        self.start()

    def start(self, **changes):
        self.stop()
        self.station.requests.clear()
        self.context = RecordingContext(self.network.reactor(), DfsiAdapter, (1001, 1002))
        self.counters = self.context.counters
        self.adapter = DfsiAdapter(settings(**changes), self.context)
        self.adapter.start()
        self.advance()

    def stop(self):
        adapter, self.adapter = self.adapter, None
        if adapter:
            adapter.stop()
            self.advance()
            self.assertEqual((self.context.reactor.leftovers(), self.counters["errors"]), ([], 0))

    def events(self):
        """All but speech."""
        return [event for event in self.context.events if not isinstance(event, CodedAudio)]

    def frames(self, unit=None):
        return [event.frame for event in self.context.of(CodedAudio) if unit in (None, event.unit)]

    def speak(self, frames, unit=91, emergency=False, released=True, **target):
        """Towards the radios. Without a release, the next call of this continues the burst."""
        heading = {"unit": unit, **(target or {"talkgroup": 1001})}
        self.adapter.deliver(Talk(**heading, emergency=emergency))
        for frame in frames:
            self.adapter.deliver(CodedAudio(**heading, frame=frame))
            self.advance(0.02)
        if released:
            self.adapter.deliver(Release(**heading))
            self.advance(0.7)


class ServiceCase(WorldCase):
    """The station has the radios 6000-6999, FIRE as talkgroup 1001 and OPS as 1002."""

    plugins = {**WorldCase.plugins, "p25-dfsi": DfsiAdapter}
    vocoders = {"levels": Levels}
    units = "6000-6999"

    def setUp(self):
        install(self, **self.vocoders)
        super().setUp()

    def configure(self, config):
        self.station = attach_station(config, self.network, units=self.units)
        config["groups"][0]["talkgroups"]["station"] = 1001
        config["groups"][2]["talkgroups"]["station"] = 1002

    def link(self):
        return next(row for row in self.status.adapters() if row["name"] == "station")
