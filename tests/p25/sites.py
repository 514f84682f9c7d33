"""What `dvmfne` lets through, and what a `dvmhost` site puts on the air, by their source at 435ff45b.

Messages are read here by their offsets, and not with the adapter's code.
"""

from attrs import define

TDU, LDU1, TSDU, LDU2 = 0x03, 0x05, 0x07, 0x0A
SWITCH_OVER, GRANT_DEMAND = 0x20, 0x80
COLLISION_TIMEOUT, WATCHDOG = 5, 1.5
RADIOS_MOVE = 0.3
"""Seconds from a grant until radios listen on its channel."""


def fields(message):
    """Data unit, source, destination and control."""
    return message[22], int.from_bytes(message[5:8]), int.from_bytes(message[8:11]), message[14]


@define
class ActiveCall:
    source: int
    stream_id: int
    latest: float
    may_be_taken: bool = False


class CallTable:
    """The hub's one call for each destination. Only a terminator ends it, however old it is."""

    def __init__(self, now, is_talkgroup):
        self.calls = {}
        self._now = now
        self._is_talkgroup = is_talkgroup

    def passes(self, message, stream_id):
        kind, source, destination, control = fields(message)
        call = self.calls.get(destination)
        if kind == TDU:
            is_refused = not self._is_talkgroup(destination) or (call and not control & SWITCH_OVER)
            if not destination or (control & GRANT_DEMAND and is_refused):
                return False
            self.calls.pop(destination, None)
        elif kind in (LDU1, LDU2):
            is_taken = call and call.source not in (0, source) and call.stream_id != stream_id
            is_free = not is_taken or call.may_be_taken or int(self._now() - call.latest) > COLLISION_TIMEOUT
            if not (is_free or control & SWITCH_OVER):
                return False
            self.calls[destination] = ActiveCall(source, stream_id, self._now())
        return True


class Site:
    """One voice channel and, if `trunked`, a dedicated control channel.

    `aired` has the source and the frame of all that its radios hear from the network.
    """

    def __init__(self, now):
        self.trunked = True
        self.aired = []
        self.grants = {}
        """For each destination: since when, and whether it is a private call and an emergency."""
        self.receiving = None
        """The stream of a radio that is talking here, during which the network is ignored."""
        self._now = now
        self._locked = None
        self._latest = 0

    def hears(self, message, stream_id, sequence, block, frames):
        kind, source, destination, control = fields(message)
        if self._now() - self._latest > WATCHDOG:
            self._locked = None
        if sequence != 0xFFFF:
            self._locked = self._locked or stream_id
            if self._locked != stream_id:
                return
        elif self._locked == stream_id:
            self._locked = None
        self._latest = self._now()
        if block and block[:2] in (b"\x80\0", b"\x84\0"):
            private = block[0] == 0x84
            target = int.from_bytes(block[4 if private else 5 : 7])
            self.grants.setdefault(target, (self._now(), private, bool(block[2] & 0x80)))
        elif block and block[:2] == b"\x8f\x9c":
            self.grants.pop(int.from_bytes(block[5:7]), None)
        elif kind == TDU and control & GRANT_DEMAND:
            self.grants.setdefault(destination, (self._now(), False, False))
        elif kind == TDU:
            self.grants.pop(destination, None)
        elif self.receiving is None and self._is_listening(destination):
            self.aired += [(source, frame) for frame in frames]

    def _is_listening(self, destination):
        grant = self.grants.get(destination)
        return not self.trunked or (grant and self._now() - grant[0] >= RADIOS_MOVE)
