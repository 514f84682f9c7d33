"""A simulated RF subsystem, written from the captures and sharing no code with the adapter.

It is as strict as NIST's emulator: it fails the test on a message that the captures would not have, takes no
call from an RFSS that has not registered, and ends a talk spurt that pauses for 0.2 s.
"""

import itertools
import re
import struct
from collections import namedtuple

from twisted.internet.protocol import DatagramProtocol

from iwf.adapter import Keying
from iwf.adapter.testing import FarEnd

HOME, OURS, OTHER = "01.002.abcde.p25dr", "06.002.abcde.p25dr", "02.002.abcde.p25dr"
SYSTEM = 0xABCDE002
PORT, IWF_PORT = 5064, 5062
SILENCE = bytes.fromhex("040cfd7bfb7df27b3d9e45")
PARAMETERS = "application/x-tia-p25-issi"

REQUEST, GRANT, PROGRESS, END, START, MUTE, UNMUTE, WAIT, DENY, HEARTBEAT, QUERY = range(11)
FRAME_TYPES = bytes.fromhex("c2c3c4c5c6c7c8c96acbcc6d6e6f70717273")
CLEAR_SYNC = ["000000", "000000", "000000", "800000", "acb8a4", "9bdc75"]
EXTRA = [0] * 8 + [3, 0, 0] + [4] * 6 + [3]

Ptt = namedtuple("Ptt", "type tsn options muted losing suid priority header frames ssrc")


def suid(unit):
    return unit if unit >> 24 else SYSTEM << 24 | unit


def group_uri(talkgroup, host="p25dr"):
    return f"sip:{talkgroup if talkgroup >> 16 else SYSTEM << 16 | talkgroup:012x}@{host};user=TIA-P25-SG"


def unit_uri(unit, host="p25dr"):
    return f"sip:{suid(unit):014x}@{host};user=TIA-P25-SU"


def number_in(uri):
    digits = re.search(r"sip:([0-9a-f]{14}|[0-9a-f]{12})@", uri)[1]
    return int(digits[8:] if int(digits[:8], 16) == SYSTEM else digits, 16)


def imbe_block(place, frame, sync=CLEAR_SYNC):
    word = bytes.fromhex(sync[place - 11]) if 11 <= place <= 16 else b""
    return bytes([FRAME_TYPES[place]]) + frame + bytes(2) + word.ljust(EXTRA[place], b"\0")


def header_word(algorithm=0x80):
    return bytes(9) + bytes([algorithm]) + bytes(5) + bytes.fromhex("f7e030")


def payload(kind, tsn=0, options=4, talker=None, header=None, frames=(), more=(), muted=False, losing=False):
    """`talker` is a SUID and a priority, `frames` are whole blocks, and `more` has other blocks' types."""
    blocks = [(1, bytes([kind | 0x80 * muted, options, 2 * tsn + losing, 10]))]
    blocks += [(11, talker[0].to_bytes(7) + bytes([talker[1]]))] if talker else []
    blocks += [*more, *([(5, header)] if header else []), *((0, frame) for frame in frames)]
    headers = [struct.pack("!BxH", 0x80 | kind, len(block)) for kind, block in blocks]
    return b"".join([bytes([len(blocks)]), *headers, *(block for _, block in blocks)])


def read_ptt(datagram):
    flags, kind, _, _, ssrc, control = struct.unpack_from("!BBHIIB", datagram)
    assert (flags, kind, control & 0x40) == (0x80, 100, 0)
    at, blocks = 13 + 4 * (control & 63), []
    for index in range(control & 63):
        kind, _, size = struct.unpack_from("!BBH", datagram, 13 + 4 * index)
        blocks.append((kind & 0x7F, datagram[at : at + size % 1024]))
        at += size % 1024
    assert at == len(datagram) and blocks[0][0] == 1
    (first, options, tsn, interval), found = blocks[0][1], dict(blocks)
    assert interval or first & 127 < HEARTBEAT, "the emulator hangs up after four such intervals"
    talker = found.get(11, bytes(8))
    frames = [block for kind, block in blocks if kind == 0]
    named = int.from_bytes(talker[:7]), talker[7]
    kind = first & 127, tsn >> 1, options, first > 127, bool(tsn & 1)
    return Ptt(*kind, *named, found.get(5), frames, ssrc)


class Sip:
    def __init__(self, data):
        self.data = data
        head, _, self.body = data.decode("latin-1").partition("\r\n\r\n")
        self.line, *lines = head.split("\r\n")
        self.headers = [(name, value.strip()) for name, _, value in (line.partition(":") for line in lines)]
        first, self.uri = self.line.split()[:2]
        self.method, self.status = (None, int(self.uri)) if first == "SIP/2.0" else (first, None)

    def __getitem__(self, name):
        return next((value for each, value in self.headers if each.lower() == name.lower()), None)

    def __repr__(self):
        return self.line

    @property
    def branch(self):
        return re.search(r"branch=([^;,]+)", self["Via"])[1]

    @property
    def media(self):
        found = re.search(r"c=IN IP4 (\S+).*m=audio (\d+) RTP/AVP 100\r\n", self.body, re.DOTALL)
        return (found[1], int(found[2])) if found and found[2] != "0" else None

    @property
    def warning(self):
        return re.fullmatch(r'399 \S+\.p25dr "TIA-P25-ISSI-(\w+):.+"', self["Warning"])[1]


class Spurt:
    """One of the IWF's, as it arrived."""

    def __init__(self, first):
        self.first, self.packets, self.frames, self.is_over, self.timed_out = first, [], [], False, False
        self.place = self.timer = None

    @property
    def speech(self):
        return [frame for frame in self.frames if frame != SILENCE]


class Talk:
    """One of our radios' spurts. As a serving RFSS it asks first, and obeys a mute."""

    def __init__(self, leg, unit, frames, options, priority, *, each=3, first=0, ends=True, **habits):
        self.leg, self.tsn, self.options, self.talker = leg, next(leg.tsns), options, (suid(unit), priority)
        self.answers, self.is_muted, self.is_over = [], False, False
        self.each, self.ends, self.losing = each, ends, habits.get("losing", False)
        self.header, self.more = habits.get("header", header_word()), habits.get("more", ())
        sync = habits.get("sync", CLEAR_SYNC)
        self.blocks = [imbe_block(at % 18, frame, sync) for at, frame in enumerate(frames, first)]
        self.asks = habits.get("asks", True)

    def begin(self):
        if self.asks:
            self.send(START if self.leg.decides else REQUEST)
        if self.leg.decides or not self.asks:
            self.go_on()

    def send(self, kind, **fields):
        talker = self.talker if kind in (START, REQUEST, PROGRESS) else None
        more = self.more if talker else ()
        self.leg.send(payload(kind, self.tsn, self.options, talker, more=more, losing=self.losing, **fields))

    def answered(self, kind):
        self.answers.append(kind)
        if kind == GRANT and self.answers.count(GRANT) == 1 and self.asks:
            self.go_on()
        elif kind == DENY:
            self.end()
        elif kind in (MUTE, UNMUTE):
            self.is_muted = kind == MUTE
            self.send(HEARTBEAT, muted=self.is_muted)

    def go_on(self):
        blocks, self.blocks = self.blocks[: self.each], self.blocks[self.each :]
        if self.is_over or not blocks:
            return self.ends and self.end()
        if self.is_muted:
            self.send(HEARTBEAT, muted=True)
        else:
            self.send(PROGRESS, header=self.header, frames=blocks)
            self.header = None
        return self.leg.rfss.reactor.callLater(0.02 * len(blocks), self.go_on)

    def end(self):
        if not self.is_over:
            self.is_over = True
            for index in range(4):
                self.leg.rfss.reactor.callLater(0.02 * index, self.send, END)


class Leg(DatagramProtocol):
    """`decides` is whether we have the floor's last word. `ssrcs` are ours and the IWF's."""

    def __init__(self, rfss, target, decides, ssrcs):
        self.rfss, self.target, self.decides, self.ssrcs = rfss, target, decides, ssrcs
        self.port = next(rfss.ports)
        self.listening = rfss.reactor.listenUDP(self.port, self, rfss.host)
        self.far = self.local = self.remote = self.call_id = self.invite = self.response = None
        self.is_up = self.is_over = False
        self.priorities, self.received, self.progress, self.talks, self.waiting = [], [], [], {}, []
        self.tsns = itertools.cycle(range(1 if decides else 2, 128, 2))
        self.sequences, self.cseqs = itertools.count(65500), itertools.count(1)
        self.spurts = {}

    def sdp(self, port=None):
        port = self.port if port is None else port
        host = f"IN IP4 {self.rfss.host}"
        return (
            f"v=0\r\no=- 1 1 {host}\r\ns=TIA-P25-GroupCall\r\nc={host}\r\nt=0 0\r\n"
            f"m=audio {port} RTP/AVP 100\r\na=rtpmap:100 X-TIA-P25-IMBE/8000\r\n"
        )

    def request(self, method, headers=(), body="", uri=None, cseq=None, then=None):
        own = [("From", self.local), ("To", self.remote), ("Call-ID", self.call_id)]
        own.append(("CSeq", f"{cseq or next(self.cseqs)} {method}"))
        uri = uri or re.search("<(.*)>", self.remote)[1]
        return self.rfss.request(method, uri, [*own, *headers], body, then)

    def send_invite(self, priority, body=None, headers=(), uri=None):
        def answered(response):
            if response.status < 200:
                self.progress.append(response.status)
            elif response.status < 300:
                self.response, self.remote, self.far = response, response["To"], response.media
                self.request("ACK", cseq=int(response["CSeq"].split()[0]))
                self.priorities.append(priority)
                self.came_up()
            else:
                self.response = response
                self.rfss.sibling(invite, "ACK", response["To"])
                if not self.is_up:
                    self.close()

        contact = re.sub(r"@p25dr(;[^>]*>).*", rf"@{self.rfss.name}\1", self.local)
        headers = [("Contact", contact), ("Priority", priority), *headers]
        invite = self.invite = self.request("INVITE", headers, body or self.sdp(), uri, then=answered)

    def came_up(self):
        if not self.is_up:
            self.is_up = True
            self.beat(QUERY)
        while self.waiting and self.far:
            self.waiting.pop(0).begin()

    def beat(self, kind=HEARTBEAT):
        if not self.is_over and self.rfss.beats:
            self.send(payload(kind, options=0))
            self.rfss.reactor.callLater(10, self.beat)

    def send(self, data):
        if self.far and not self.is_over:
            header = struct.pack("!BBHII", 0x80, 100, next(self.sequences) % 65536, 0, self.ssrcs[0])
            self.transport.write(header + data, self.far)

    def talk(self, unit, frames, emergency=False, priority=4, options=4, **habits):
        talk = Talk(self, unit, frames, options | 0x80 * emergency, priority, **habits)
        self.talks[talk.tsn] = talk
        self.waiting.append(talk)
        if self.is_up:
            self.came_up()
        return talk

    def tell(self, kind):
        """About the IWF's latest spurt."""
        self.send(payload(kind, list(self.spurts)[-1]))

    def bye(self):
        self.request("BYE")
        self.close()

    def close(self):
        if not self.is_over:
            self.is_over = True
            self.listening.stopListening()

    def of(self, kind):
        return [ptt for ptt in self.received if ptt.type == kind]

    def datagramReceived(self, datagram, addr):
        ptt = read_ptt(datagram)
        assert ptt.ssrc == self.ssrcs[1]
        self.received.append(ptt)
        if ptt.type == QUERY and self.rfss.beats:
            self.send(payload(HEARTBEAT, options=0))
        elif ptt.type in (GRANT, WAIT, DENY, MUTE, UNMUTE):
            assert not self.decides
            if ptt.tsn in self.talks:
                self.talks[ptt.tsn].answered(ptt.type)
        elif ptt.type in (REQUEST, START):
            assert (ptt.type, ptt.tsn % 2) == ((REQUEST, 0) if self.decides else (START, 1))
            self.opened(ptt)
        elif ptt.type == PROGRESS and (spurt := self.spurts.get(ptt.tsn)) and not spurt.is_over:
            self.progressed(spurt, ptt)
        elif ptt.type == END and ptt.tsn in self.spurts:
            self.ended(self.spurts[ptt.tsn])

    def opened(self, ptt):
        if (spurt := self.spurts.get(ptt.tsn)) is None or spurt.is_over:
            self.spurts.pop(ptt.tsn, None)
            spurt = self.spurts[ptt.tsn] = Spurt(ptt)
            self.rfss.spurts.append(spurt)
        if self.decides:
            rivals = [talk for talk in self.talks.values() if not talk.is_over and not talk.losing]
            wins = all(ptt.priority > rival.talker[1] for rival in rivals)
            if (answer := self.rfss.floor or (GRANT if wins else DENY)) != "nothing":
                self.tell(answer)
            for rival in rivals if answer == GRANT else ():
                rival.losing = True

    def progressed(self, spurt, ptt):
        assert 1 <= len(ptt.frames) <= 3 and ptt.suid
        for block in ptt.frames:
            spurt.place = FRAME_TYPES.index(block[0])
            assert len(block) == 14 + EXTRA[spurt.place]
        spurt.packets.append(ptt)
        frames = [block[1:12] for block in ptt.frames]
        spurt.frames += frames
        unit = ptt.suid % 2**24 if ptt.suid >> 24 == SYSTEM else ptt.suid
        self.rfss.hear(spurt, Keying(unit=unit, emergency=ptt.options > 127, **self.target), frames)
        if spurt.timer and spurt.timer.active():
            spurt.timer.cancel()
        spurt.timer = self.rfss.reactor.callLater(0.2, self.paused, spurt)

    def paused(self, spurt):
        is_muted = any(ptt.muted for ptt in self.of(HEARTBEAT))
        spurt.timed_out = not (spurt.is_over or is_muted or self.is_over)
        spurt.is_over = spurt.is_over or spurt.timed_out

    def ended(self, spurt):
        spurt.is_over = True
        self.rfss.hear_end(spurt)


class Rfss(FarEnd, DatagramProtocol):
    """The home of every group, or with `is_home=False` a serving RFSS of those that it has registered."""

    leg_type = Leg

    def __init__(self, reactor, host="127.0.0.1", iwf="127.0.0.1", name=HOME, is_home=True, port=PORT):
        super().__init__(reactor)
        self.host, self.iwf, self.name, self.is_home = host, (iwf, IWF_PORT), name, is_home
        self.ports, self.serial = itertools.count(port * 6, 2), itertools.count(1)
        self.requests, self.responses, self.spurts, self.legs = [], [], [], []
        self.registered, self.unknown_groups = set(), set()
        self.is_silent, self.beats = False, True
        self.floor = None
        """The answer to every request to talk, or "nothing". By default the higher priority wins."""
        self.on_invite = self.accept
        self.waiting, self.answered = {}, {}
        reactor.listenUDP(port, self, host)

    def restart(self):
        """It forgets every registration and dialog, and tells nobody."""
        for leg in self.legs:
            leg.close()
        self.registered.clear()
        self.answered.clear()

    def leg(self, talkgroup=None):
        live = [leg for leg in self.legs if not leg.is_over and leg.target.get("talkgroup") == talkgroup]
        return live[-1] if live else None

    def of(self, method):
        return [request for request in self.requests if request.method == method]

    def write(self, line, headers, body=""):
        if body and not any(name == "Content-Type" for name, _ in headers):
            headers = [*headers, ("Content-Type", "application/sdp" if body[:2] == "v=" else PARAMETERS)]
        lines = [line, *(f"{name}: {value}" for name, value in headers), f"Content-Length: {len(body)}"]
        data = "\r\n".join([*lines, "", body]).encode()
        self.transport.write(data, self.iwf)
        return Sip(data)

    def request(self, method, uri, headers, body="", then=None):
        def repeat(left):
            if left and not self.waiting[key][1]:
                self.transport.write(request.data, self.iwf)
                self.reactor.callLater(0.5, repeat, left - 1)

        via = ("Via", f"SIP/2.0/UDP {self.name};branch=z9hG4bK{next(self.serial)}")
        request = self.write(f"{method} {uri} SIP/2.0", [via, ("Max-Forwards", 70), *headers], body)
        if method != "ACK":
            self.waiting[key := (request.branch, method)] = then, []
            self.reactor.callLater(0.5, repeat, 4)
        return request

    def sibling(self, invite, method, to=None):
        """An ACK or a CANCEL in the INVITE's transaction."""
        same = [(name, invite[name]) for name in ("Via", "Max-Forwards", "From", "Call-ID")]
        own = [("To", to or invite["To"]), ("CSeq", f"{invite['CSeq'].split()[0]} {method}")]
        self.waiting[invite.branch, method] = None, []
        self.write(f"{method} {invite.uri} SIP/2.0", same + own)

    def ask(self, method, party, headers=(), body=""):
        """A request outside any call. Returns the list that its responses are added to."""
        own = [
            ("From", f"<{party}>;tag=1"),
            ("To", f"<{party}>"),
            ("Call-ID", f"{next(self.serial)}@{self.host}"),
        ]
        request = self.request(method, f"sip:{OURS}", [*own, ("CSeq", f"1 {method}"), *headers], body)
        return self.waiting[request.branch, method][1]

    def register(self, talkgroup, expires=86400):
        (self.registered.add if expires else self.registered.discard)(talkgroup)
        contact = ("Contact", f"<{group_uri(talkgroup, self.name)}>")
        return self.ask("REGISTER", group_uri(talkgroup), [contact, ("Expires", expires)])

    def respond(self, request, status, headers=(), body="", warning=None):
        same = [(name, request[name]) for name in ("Via", "From", "Call-ID", "CSeq")]
        to = request["To"] + ("" if ";tag=" in request["To"] else ";tag=far")
        more = [("Warning", f'399 {self.name} "TIA-P25-ISSI-{warning}: Refused"')] if warning else []
        response = self.write(f"SIP/2.0 {status} Status", [*same, ("To", to), *headers, *more], body)
        self.answered[request.branch, request.method] = response

    def new_leg(self, target, decides, ssrcs, local, remote, call_id=None):
        self.legs.append(leg := self.leg_type(self, target, decides, ssrcs))
        leg.local, leg.remote, leg.call_id = local, remote, call_id or f"{next(self.serial)}@{self.host}"
        return leg

    def call(self, talkgroup, priority="4;a", port=None, body=None):
        uri, ssrcs = group_uri(talkgroup), (1, 2) if self.is_home else (2, 1)
        leg = self.new_leg({"talkgroup": talkgroup}, self.is_home, ssrcs, f"<{uri}>;tag=near", f"<{uri}>")
        route = [] if self.is_home else [("Route", f"<sip:TIA-P25-Groupcall@{OURS};lr>")]
        leg.send_invite(
            priority, body or leg.sdp(port), route, group_uri(talkgroup, OURS) if self.is_home else uri
        )
        return leg

    def call_unit(self, unit, to, priority="4;a", rings=False):
        """As the calling home."""
        leg = self.new_leg({"to": unit}, False, (12, 11), f"<{unit_uri(unit)}>;tag=near", f"<{unit_uri(to)}>")
        parts = [("application/sdp", leg.sdp()), (PARAMETERS, f"c-resavail:1\r\nc-pref:{rings:d}\r\n")]
        body = "".join(
            f"--P25 ISSI body boundary\r\nContent-Type: {kind}\r\n\r\n{text}\r\n" for kind, text in parts
        )
        headers = [
            ("Route", f"<sip:TIA-P25-U2UDest@{OURS};lr>"),
            ("Record-Route", f"<sip:TIA-P25-U2UOrig@{self.name};lr>"),
            ("Content-Type", 'multipart/mixed;boundary="P25 ISSI body boundary"'),
        ]
        leg.send_invite(priority, body + "--P25 ISSI body boundary--", headers, f"sip:{suid(to):014x}@{OURS}")
        return leg

    def talk(self, unit, talkgroup, frames, **how):
        return (self.leg(talkgroup) or self.call(talkgroup)).talk(unit, frames, **how)

    def accept(self, invite, port=None):
        number, is_group = number_in(invite["To"]), "TIA-P25-SG" in invite["To"]
        if is_group:
            kind = {"talkgroup": number}, self.is_home, (1, 2) if self.is_home else (2, 1)
        else:
            kind = {"to": number}, True, (11, 12)
        leg = self.new_leg(*kind, invite["To"] + ";tag=far", invite["From"], invite["Call-ID"])
        leg.invite = invite
        self.confirm(leg, invite, port)
        return leg

    def confirm(self, leg, invite, port=None):
        leg.far = invite.media
        leg.priorities.append(invite["Priority"])
        contact = re.sub(r"@p25dr(;[^>]*>).*", rf"@{self.name}\1", leg.local)
        self.respond(invite, 200, [("Contact", contact)], leg.sdp(port))

    def datagramReceived(self, datagram, addr):
        message = Sip(datagram)
        if "multipart" in (message["Content-Type"] or ""):
            assert message["Content-Type"] == 'multipart/mixed;boundary="P25 ISSI body boundary"'
            assert message.body.count("--P25 ISSI body boundary") == 3
        if self.is_silent:
            return
        if message.status:
            self.responses.append(message)
            then, responses = self.waiting.get((message.branch, message["CSeq"].split()[1]), (None, []))
            responses.append(message)
            if then:
                then(message)
        elif response := self.answered.get((message.branch, message.method)):
            self.transport.write(response.data, self.iwf)
        else:
            self.check(message)
            self.requests.append(message)
            self.serve(message)

    def check(self, request):
        assert re.fullmatch(rf"SIP/2\.0/UDP {OURS};branch=z9hG4bK[^;]+", request["Via"]), request["Via"]
        assert request["Max-Forwards"] == "70" and int(request["Content-Length"]) == len(request.body)
        assert not any(request[name] for name in ("Require", "Supported", "Session-Expires"))
        if request.method in ("INVITE", "REGISTER"):
            assert request["Accept"] == f"application/sdp;level=1,{PARAMETERS}"
            assert {"ACK", "BYE", "CANCEL", "INVITE", "REGISTER"} <= set(re.split(", ?", request["Allow"]))
        if request.method == "INVITE":
            assert re.fullmatch("([1-9]|10);[ae]", request["Priority"])
            assert re.fullmatch(rf"<sip:[0-9a-f]+@{OURS};user=TIA-P25-S[GU]>", request["Contact"])
            assert "a=rtpmap:100 X-TIA-P25-IMBE/8000\r\n" in request.body and request.media[1] % 2 == 0

    def serve(self, request):
        leg = next((leg for leg in self.legs if leg.call_id == request["Call-ID"] and not leg.is_over), None)
        if request.method == "ACK":
            return leg and leg.came_up()
        if request.method == "REGISTER":
            return self.serve_register(request, number_in(request["To"]))
        if request.method == "CANCEL":
            self.respond(request, 200)
            invite = next(each for each in self.of("INVITE") if each.branch == request.branch)
            return self.respond(invite, 487)
        if request.method == "OPTIONS":
            return self.respond(request, 405)
        if ";tag=" not in request["To"]:
            return self.serve_invite(request, number_in(request["To"]))
        if leg is None:
            return self.respond(request, 481)
        if request.method == "INVITE":
            assert "talkgroup" in leg.target or not leg.far, "the emulator takes none in a private call"
            return self.confirm(leg, request)
        leg.close()
        return self.respond(request, 200)

    def serve_register(self, request, talkgroup):
        assert request.uri == f"sip:{self.name}" and request["From"].startswith(request["To"])
        contact = [("Contact", f"<{group_uri(talkgroup, self.name)}>"), ("Expires", 864000)]
        if not self.is_home:
            assert request["Contact"] is None and request["Expires"] is None and "r-force:" in request.body
        elif request["Expires"] == "0":
            self.registered.discard(talkgroup)
            return self.respond(request, 200, [("Expires", 0)])
        elif talkgroup not in self.unknown_groups:
            assert request["Contact"] == f"<{group_uri(talkgroup, OURS)}>"
            self.registered.add(talkgroup)
        if talkgroup in self.registered:
            return self.respond(request, 200, contact)
        return self.respond(request, 404, warning="21")

    def serve_invite(self, request, number):
        if "TIA-P25-SU" in request["To"]:
            assert (
                request["Route"] == f"<sip:TIA-P25-U2UDest@{self.name};lr>" and "c-resavail:1" in request.body
            )
        else:
            assert request["From"].startswith(request["To"]) and request["Content-Type"] == "application/sdp"
            route = f"<sip:TIA-P25-Groupcall@{self.name};lr>" if self.is_home else None
            assert (request.uri, request["Route"]) == (
                group_uri(number, "p25dr" if route else self.name),
                route,
            )
            if number not in self.registered:
                return self.respond(request, 404, warning="21")
        self.respond(request, 100)
        return self.on_invite(request)

    def send_alarm(self, unit, talkgroup):
        raise NotImplementedError("the ISSI's alarm is not known")

    def send_burst(self, keying, frames, terminated):
        self.talk(keying.unit, keying.talkgroup, frames, emergency=keying.emergency, ends=terminated)
