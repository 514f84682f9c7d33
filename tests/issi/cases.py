"""The adapter by itself, and in the whole service, each with simulated subsystems."""

from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter import CodedAudio, Release, SocketAddress, Talk
from iwf.adapter.testing import Network, RecordingContext
from iwf_p25.issi import IssiAdapter
from iwf_p25.issi.settings import IssiSettings
from tests.issi.rfss import HOME, IWF_PORT, OTHER, OURS, PORT, Rfss
from tests.p25.cases import GRANTING, Levels
from tests.support.world import IWF, WorldCase
from tests.vocoder.support import install

FIRST, SECOND = "10.0.0.7", "10.0.0.8"
RADIO = "sip:5001@lmr.example.org"
URGENT = [("Resource-Priority", "mcpttp.15")]


def settings(host="127.0.0.1", peers=None, **changes):
    addresses = {name: SocketAddress("udp", at, PORT) for name, at in (peers or {HOME: host}).items()}
    listen = SocketAddress("udp", host, IWF_PORT)
    return IssiSettings(**{"listen": listen, "rfss": OURS, "peers": addresses, "home": HOME, **changes})


def frames(count, start=1):
    return [number.to_bytes(11) for number in range(start, start + count)]


class AdapterCase(SynchronousTestCase):
    """As a serving RFSS of `rfss`. With `is_home`, as its home and that of `other`. Both have registered."""

    is_home = False
    talkgroups = (1001, 1002)

    def setUp(self):
        self.network = Network()
        self.advance = self.network.advance
        self.rfss = Rfss(self.network.reactor(FIRST), FIRST, IWF, is_home=not self.is_home)
        if self.is_home:
            self.other = Rfss(self.network.reactor(SECOND), SECOND, IWF, OTHER, is_home=False)
            self.rfss.registered.update(self.talkgroups)
            self.other.registered.update(self.talkgroups)
        self.adapter = None
        self.addCleanup(self.stop)
        self.start()

    def start(self, **changes):
        self.stop()
        role = (
            {"peers": {HOME: FIRST, OTHER: SECOND}, "home": OURS}
            if self.is_home
            else {"peers": {HOME: FIRST}}
        )
        self.context = RecordingContext(self.network.reactor(IWF), IssiAdapter, self.talkgroups)
        self.adapter = IssiAdapter(settings(IWF, **{**role, **changes}), self.context)
        self.adapter.start()
        self.advance()

    def stop(self):
        adapter, self.adapter = self.adapter, None
        if adapter:
            stopped = adapter.stop()
            self.advance()
            self.successResultOf(stopped)
            errors = [detail for what, detail in self.context.discarded if what == "errors"]
            self.assertEqual((self.context.reactor.leftovers(), errors), ([], []))

    def events(self):
        """All but speech since the last look."""
        self.advance()
        events = [event for event in self.context.events if not isinstance(event, CodedAudio)]
        self.context.events.clear()
        return events

    def kinds(self):
        return [type(event) for event in self.events()]

    def frames(self, unit=...):
        return [event.frame for event in self.context.of(CodedAudio) if unit in (..., event.unit)]

    def key_up(self, unit=91, talkgroup=1001, **how):
        self.adapter.deliver(Talk(unit=unit, talkgroup=talkgroup, **how))
        self.advance()

    def speak(self, speech, unit=91, talkgroup=1001, released=True, **target):
        for frame in speech:
            self.adapter.deliver(CodedAudio(unit=unit, talkgroup=talkgroup, frame=frame, **target))
            self.advance(0.02)
        if released:
            self.adapter.deliver(Release(unit=unit, talkgroup=talkgroup, **target))
            self.advance(0.1)


class ServiceCase(WorldCase):
    """`rfss` has the radios 5000-5999, FIRE as talkgroup 1001 and OPS as 1002. `is_home` is our role."""

    plugins = {**WorldCase.plugins, "p25-issi": IssiAdapter}
    vocoders = {"levels": Levels}
    is_home = False

    def setUp(self):
        install(self, **self.vocoders)
        super().setUp()
        self.messages = self.peer.accepts("MESSAGE")
        self.peer.takes_calls(floor_control=GRANTING)

    def configure(self, config):
        self.rfss = Rfss(self.network.reactor(FIRST), FIRST, IWF, is_home=not self.is_home)
        self.rfss.registered.update([1001, 1002] if self.is_home else [])
        config["adapters"]["trunk"] = {
            "type": "p25-issi",
            "listen": f"udp://{IWF}:{IWF_PORT}",
            "rfss": OURS,
            "peers": {HOME: f"udp://{FIRST}:{PORT}"},
            "home": OURS if self.is_home else HOME,
            "fallback_user": "sip:unnamed@lmr.example.org",
        }
        radios = {"id": "sip:{unit}@lmr.example.org", "adapter": "trunk", "units": "5000-5999"}
        config["users"] += [
            {**radios, "profile": "crew"},
            {"id": "sip:unnamed@lmr.example.org", "profile": "crew"},
        ]
        config["groups"][0]["talkgroups"] = {"trunk": 1001}
        config["groups"][2]["talkgroups"] = {"trunk": 1002}

    def link(self):
        return next(row for row in self.status.adapters() if row["name"] == "trunk")

    def teach_format(self):
        """An earlier call shows the IWF that this peer takes G.711, so that it holds speech as that."""
        self.radio.send("call", 4, to=91)
        self.advance()
        self.peer.legs.popitem()[1].bye()
