"""A simulated SIP phone or gateway. Its SIP, SDP and digest share no code with the adapter's."""

import hashlib
import itertools
import re
from urllib.request import parse_http_list, parse_keqv_list

from tests.analog.gateway import HOST, RtpGateway
from tests.support.agent import Agent, Dialog
from tests.support.wire import SDP, Message

IWF, SIP_PORT = "10.0.0.1", 5066
HASHES = {"MD5": "md5", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}
OPPOSITE = {"sendrecv": "sendrecv", "sendonly": "recvonly", "recvonly": "sendonly", "inactive": "inactive"}
_NUMBERS = itertools.count(1)
"""No two phones make the same Call-ID."""


def fields_of(header):
    scheme, rest = header.split(" ", 1)
    assert scheme == "Digest", header
    return parse_keqv_list(parse_http_list(rest))


def digest(fields, password, method="INVITE"):
    def h(text):
        return hashlib.new(HASHES[fields.get("algorithm", "MD5")], text.encode()).hexdigest()

    first, second = h(f"{fields['username']}:{fields['realm']}:{password}"), h(f"{method}:{fields['uri']}")
    middle = f":{fields['nc']}:{fields['cnonce']}:auth" if "qop" in fields else ""
    return h(f"{first}:{fields['nonce']}{middle}:{second}")


def authorization(challenge, user, password, uri, **changes):
    """A change to None leaves that field out."""
    fields = (
        fields_of(challenge) | {"username": user, "uri": uri, "nc": "00000001", "cnonce": "a,b"} | changes
    )
    fields = {name: value for name, value in fields.items() if value is not None and name != "stale"}
    fields["response"] = digest(fields, password)
    bare = ("nc", "qop", "algorithm")
    written = (f"{name}={value}" if name in bare else f'{name}="{value}"' for name, value in fields.items())
    return "Authorization", "Digest " + ",".join(written)


def direction_of(sdp):
    return next((each for each in OPPOSITE if f"a={each}\r\n" in sdp), "sendrecv")


def formats_of(sdp):
    return re.search(r"m=audio \d+ RTP/AVP (.*)\r", sdp)[1]


class Audio(RtpGateway):
    def aim(self, sdp):
        self._iwf = re.search(r"c=IN IP4 (\S+)", sdp)[1], int(re.search(r"m=audio (\d+)", sdp)[1])


class Phone(Agent):
    """It acknowledges by itself, answers within its calls, and knows no call from before it was made.

    `picks_up` is its status for a new call, or None to leave that in the inbox.
    """

    def __init__(self, network, host=HOST, iwf=IWF, audio_type=Audio):
        super().__init__(network, host, 5060, (iwf, SIP_PORT))
        self.uri = f"sip:1@{iwf}:{SIP_PORT}"
        self.audio = audio_type(network, iwf, host)
        self.formats, self.direction, self.address = "0 8", "sendrecv", host
        self.picks_up = 200
        self.dialog = None
        self._awaited = {}
        self._numbers = _NUMBERS
        self.rules.append(self._serve)

    def sdp(self, direction=None):
        lines = ["v=0", f"o=- 1 1 IN IP4 {self.host}", "s=-", f"c=IN IP4 {self.address}", "t=0 0"]
        lines += [f"m=audio {self.audio.port} RTP/AVP {self.formats}", f"a={direction or self.direction}", ""]
        return [(SDP, "\r\n".join(lines))]

    def dial(self, headers=(), parts=None, settle=True):
        parts, headers = self.sdp() if parts is None else parts, [self.contact(), *headers]
        return self._await(
            self.request("INVITE", self.uri, parts, headers, f"sip:me@{self.host}", False), settle
        )

    def log_in(self, user, password, **changes):
        """Dial, and answer the first challenge."""
        challenge = self.dial().response["WWW-Authenticate"]
        return self.dial([authorization(challenge, user, password, self.uri, **changes)])

    def reinvite(self, parts=None, **changes):
        vars(self).update(changes)
        parts = self.sdp() if parts is None else parts
        return self._await(self.dialog.request("INVITE", parts, [self.contact()], settle=False), True)

    def hang_up(self):
        dialog, self.dialog = self.dialog, None
        return dialog.request("BYE")

    def vanish(self):
        self.reactor.kill()
        self.audio._reactor.kill()

    def invitations(self):
        """The first INVITEs so far, without their retransmissions."""
        found = (each for each in self.wire if each.method == "INVITE" and not each.status)
        return list({each.branch: each for each in found if not each.tag("To")}.values())

    def datagramReceived(self, datagram, addr):
        super().datagramReceived(datagram, addr)
        response = Message(datagram)
        if (response.status or 0) < 200 or not (invite := self._awaited.pop(response.branch, None)):
            return
        own = {name: response[name] for name in ("From", "To", "Call-ID")} | {"CSeq": f"{response.cseq} ACK"}
        if response.status >= 300:
            self.start("ACK", invite.uri, own | {"Via": invite.headers["Via"]}, settle=False)
            return
        self.dialog = Dialog.calling(invite)
        self.audio.aim(response.sdp)
        self.start("ACK", response.contact, own, () if b"m=" in invite.data else self.sdp(), settle=False)

    def _await(self, invite, settle):
        self._awaited[invite.branch] = invite
        if settle:
            self.network.advance()
        return invite

    def _serve(self, request):
        is_ours = self.dialog and self.dialog.call_id == request.call_id
        if request.method == "ACK":
            return True
        if request.method == "CANCEL" or (not request.tag("To") and self.picks_up is None):
            return False
        if request.tag("To") and not is_ours:
            return self.answer(request, 481)
        if request.method == "BYE":
            self.dialog = None
            return self.answer(request)
        if not is_ours and self.picks_up != 200:
            return self.answer(request, self.picks_up)
        return self.pick_up(request)

    def pick_up(self, invite):
        if not invite.tag("To"):
            self.dialog = Dialog.answering(self, invite)
        self.audio.aim(invite.sdp)
        direction = OPPOSITE[direction_of(invite.sdp)] if self.direction == "sendrecv" else self.direction
        return self.answer(invite, 200, self.sdp(direction), [self.contact()])
