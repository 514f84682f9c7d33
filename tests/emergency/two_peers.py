"""The service between the county and a second peer, whose users are members of FIRE too."""

from tests.support.mcptt import McpttSystem
from tests.support.world import FIRE, IWF, WorldCase

BOB = "sip:bob@other.example.org"


class TwoPeersCase(WorldCase):
    def configure(self, config):
        hops = ["udp://10.0.0.9:5060"]
        config["peers"]["other"] = {
            "domains": ["other.example.org"],
            "next_hop": hops,
            "affiliation": "static",
        }
        config["users"].append({"id": "sip:*@other.example.org", "profile": "crew"})
        config["groups"][0]["members"].append("sip:*@other.example.org")
        self.other = McpttSystem(self.network, "10.0.0.9", 5060, (IWF, 5060))

    def affiliate_others(self, count):
        for number in range(count):
            self.other.publishes(f"sip:u{number}@other.example.org", FIRE, "urn:uuid:1")

    def refused_alarms(self):
        return [row for row in self.status.undelivered() if row["kind"] == "turned-away"]

    def heard(self):
        return [event["type"] for event in self.radio.events()]
