"""A radio system with full SUIDs, which controls its floor, signals its calls and carries no alerts."""

from attrs import frozen

from iwf.adapter import Adapter, Audio, Capability, Needs, Supports
from tests.support.world import FIRE, OPS, WorldCase

SUID, SGID = 0xBEE00_2A1_00_0457, 0xBEE00_2A1_0065
"""The SUID is odd and above 2^53, so that no double holds it."""
OPS_SGID = SGID + 1
LADDER, VISITOR = "sip:ladder@lmr.example.org", "sip:visitor@lmr.example.org"

UNKNOWN_REQUEST = (
    b"PUBLISH sip:tg@p25dr SIP/2.0\r\n"
    b'Authorization: Digest username="north",\r\n response="hunter2"\r\n'
    b"Subject: <b>alarm</b>\r\n"
    b"\r\n"
    b"emergency:1\r\n"
)


@frozen
class TrunkSettings:
    pass


class TrunkAdapter(Adapter):
    """It only records what it is given. A test speaks for the radio system, through `context`."""

    settings_type = TrunkSettings
    capabilities = frozenset({Capability.VOICE, Capability.PRIVATE_CALLS})
    supports = Supports(emergency_calls=True, floor_control=True, call_setup=True)
    unit_range = range(1, 1 << 56)
    talkgroup_range = range(1, 1 << 48)

    @classmethod
    def needs(cls, settings):
        return Needs(notes=("its emergency alarm is not known",))

    def start(self):
        self.delivered, self.asked_about = [], []
        self.takes = lambda event: True
        self.on_event = lambda event: None
        self.context.link_up()

    def stop(self):
        """It has opened nothing."""

    def deliver(self, event):
        self.delivered.append(event)
        self.on_event(event)

    def has_taken(self, event):
        self.asked_about.append(event)
        return self.takes(event)


def add_trunk(config, name="trunk"):
    """LADDER is its radio SUID, and VISITOR its fallback user. It is on FIRE as SGID, and on OPS."""
    config["adapters"][name] = {"type": "trunk", "fallback_user": VISITOR}
    config["users"].append({"id": LADDER, "adapter": name, "unit": hex(SUID), "profile": "control"})
    config["users"].append({"id": VISITOR, "profile": "crew"})
    for group in config["groups"]:
        if number := {FIRE: SGID, OPS: OPS_SGID}.get(group["id"]):
            group["talkgroups"][name] = hex(number)


class WithTrunk(WorldCase):
    """Put it first among a test's bases."""

    plugins = {**WorldCase.plugins, "trunk": TrunkAdapter}

    def configure(self, config):
        super().configure(config)
        add_trunk(config)

    @property
    def trunk(self):
        return self.service.wiring.links["trunk"].adapter

    def submit(self, event):
        """Returns a list, which gets the result once there is one."""
        results = []
        self.trunk.context.submit(event).addCallback(results.append)
        self.advance()
        return results

    def told(self, *kinds):
        """What the radio system has been given since the last call: by default, all but speech."""
        self.advance()
        events = [each for each in self.trunk.delivered if not isinstance(each, Audio)]
        self.trunk.delivered[:] = [each for each in self.trunk.delivered if isinstance(each, Audio)]
        return [each for each in events if not kinds or isinstance(each, kinds)]

    def told_kinds(self):
        return [type(each) for each in self.told()]

    @property
    def on_air(self):
        return [each.pcm for each in self.trunk.delivered if isinstance(each, Audio)]

    def notes(self, event):
        """The details of the history's entries whose names start so."""
        return [entry.detail for entry in self.history(links=True) if entry.event.startswith(event)]
