"""What the group call tests share."""

from iwf.codecs.frames import AcceptedCoding, Coding
from tests.support.speech import convert, pcm_frames
from tests.support.world import DISPATCH, MEDIC, Radios, WorldCase

NORMAL, PERIL, EMERGENCY = "mcpttp.0", "mcpttp.8", "mcpttp.15"
GRANTING = "mc_implicit_request;mc_granted"


def words(count, start=1):
    """Frames that are all different, also after G.711."""
    levels = [300 * (1 + number % 90) * (-1) ** (number // 90) for number in range(start, start + count)]
    return [level.to_bytes(2, "little", signed=True) * 160 for level in levels]


def as_g711(frames):
    return [frame.data for frame in convert(pcm_frames(frames), AcceptedCoding(Coding.PCMU))]


class GroupCase(WorldCase):
    def say(self, unit, talkgroup, frames, radio=None, **fields):
        """A whole burst, spoken without waiting for the grant."""
        radio = radio or self.radio
        radio.send("talk", unit, talkgroup=talkgroup, **fields)
        radio.speak(unit, frames)
        radio.send("release", unit, talkgroup=talkgroup)

    def call_with_both(self):
        """A normal call in FIRE, which a radio has started. Returns the legs of DISPATCH and MEDIC."""
        self.peer.takes_calls()
        self.say(4, 101, words(2))
        self.advance(0.5)
        self.radio.lines.clear()
        return self.peer.legs[DISPATCH], self.peer.legs[MEDIC]

    def add_patch(self, **settings):
        """A second adapter on FIRE and OPS, with the unit 50. Returns its client."""

        def change(config):
            config["adapters"]["other"] = {"type": "jsonl", "listen": "tcp://10.0.0.1:7001", **settings}
            config["users"].append(
                {"id": "sip:far@lmr.example.org", "adapter": "other", "unit": 50, "profile": "crew"}
            )
            config["groups"][0]["talkgroups"]["other"] = 1
            config["groups"][2]["talkgroups"]["other"] = 2

        self.restart(change)
        return Radios(self.network, 7001)

    def kinds(self, radio=None):
        return [event["type"] for event in (radio or self.radio).events()]
