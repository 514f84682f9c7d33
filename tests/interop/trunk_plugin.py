"""An adapter for a real process, whose radio system has had an eventful start."""

from iwf.adapter import Talk
from tests.support.trunk import SGID, SUID, UNKNOWN_REQUEST, TrunkAdapter


class EventfulAdapter(TrunkAdapter):
    def start(self):
        super().start()
        self.context.peer_state("north", True)
        self.context.peer_state("south", False, "no answer")
        self.context.keep("unknown-requests", UNKNOWN_REQUEST + b"W" * 300)
        # Only once for each state, so that a restart shows what was stored.
        if self.context.knows(SUID):
            talk = Talk(unit=SUID, talkgroup=SGID, emergency=True, alert=True)
            self.context.reactor.callLater(0, self.context.submit, talk)
