"""What MCOP and VectorCore sent in recorded runs, played to the service again with its own tags and ports."""

import ast
import re

import yaml

from iwf.model.floor import FloorDeny, FloorRelease, FloorRevoke
from tests.support import floor_codec, schemas
from tests.support.mcptt import FloorSocket
from tests.support.shared import shared
from tests.support.world import DISPATCH, IWF, PEER, WorldCase

OURS, UNIT = "127.0.3.1:5060", 1004
_EVENT = re.compile(r"^### (?:\[ *([\d.]+)\] )?(.*)\n", re.MULTILINE)
_OWN_VALUES = (
    r"^Call-ID: (\S+)",
    r"branch=(\w+)",
    r"^From: .*tag=(\w+)",
    r"^To: .*tag=(\w+)",
    r"sip:(call-\w+)",
)


class TranscriptCase(WorldCase):
    """`theirs` is the recorded address of the peer's SIP."""

    def load_transcript(self, name, theirs, **dialect):
        text = shared(f"reference/transcripts/{name}", "what MCOP and VectorCore sent").read_text()
        pieces = _EVENT.split(text)[1:]
        self.events = list(zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True))
        self.theirs, self.taken, self.floor, self.floor_port, self.now = theirs, set(), None, None, 0
        self.names = {theirs: f"{PEER}:5060", theirs.partition(":")[0]: PEER, "127.0.3.1": IWF}
        recorded = yaml.safe_load(next(content for _, title, content in self.events if title == "iwf.yaml"))
        peer = recorded["peers"]["county"] | {
            "next_hop": [f"udp://{PEER}:5060"],
            "trust": None,
            "dialect": dialect,
        }
        self.peer.rules.clear()
        kept = {key: recorded[key] for key in ("profiles", "users", "groups")} | {"peers": {"county": peer}}
        self.restart(lambda config: (config.update(kept), config["adapters"]["radio"].pop("fallback_user")))

    def play_until(self, words):
        while words not in self.events[0][1]:
            at, title, content = self.events.pop(0)
            self.advance(max(float(at or 0) - self.now, 0))
            self.now = max(float(at or 0), self.now)
            source, _, destination, *what = [*title.split(), "", "", ""]
            if (source, _) == ("radio", ">"):
                self.radio.send(destination, UNIT, **ast.literal_eval(title[title.index("{") :]))
            elif source == OURS:
                self._match(content)
            elif destination == OURS and not re.search("PUBLISH|REGISTER", title):
                self._send(content)
            elif what[0] == "Floor" and destination.startswith("127.0.3.1:"):
                self.floor.transport.write(bytes.fromhex(content), (IWF, self.floor_port))
                self.advance()

    def _match(self, recorded):
        """Our own message, if we still send it, tells what stands for the recorded tags."""
        cseq = re.search(r"^CSeq: (.*)", recorded, re.MULTILINE)[1]
        start = recorded.split()[: 2 if recorded.startswith("SIP/") else 1]
        for message in self.peer.wire:
            if message.data not in self.taken and (message["CSeq"], message.line.split()[: len(start)]) == (
                cseq,
                start,
            ):
                self.taken.add(message.data)
                live = message.data.decode()
                for pattern in _OWN_VALUES:
                    old, new = (re.search(pattern, each, re.MULTILINE) for each in (recorded, live))
                    self.names |= {old[1]: new[1]} if old and new else {}
                if port := re.search(r"m=application (\d+)", live):
                    self.floor_port = int(port[1])
                return

    def _send(self, recorded):
        for old, new in self.names.items():
            recorded = recorded.replace(old, new)
        head, _, body = recorded.partition("\n\n")
        body = body.strip("\n").replace("\n", "\r\n") + "\r\n" * bool(body.strip())
        head = re.sub(r"Content-Length: \d+", f"Content-Length: {len(body)}", head).replace("\n", "\r\n")
        if not self.floor and (port := re.search(r"m=application (\d+)", body)):
            self.floor = FloorSocket(self.peer.reactor, PEER, int(port[1]))
        self.peer.send(f"{head}\r\n\r\n{body}".encode())

    def requests(self, method):
        return list(
            {
                each.branch: each for each in self.peer.wire if each.method == method and not each.status
            }.values()
        )

    def floor_messages(self, kind):
        return [each for each in self.floor.messages if isinstance(each, kind)]


class McopTests(TranscriptCase):
    def load_mcop(self, name):
        self.load_transcript(name, "127.0.3.3:5080", like="mcop")

    def test_a_private_emergency_call(self):
        self.load_mcop("mcop-calledparty.txt")
        self.play_until("===== the same INVITE")
        self.assertHas(self.requests("INVITE")[0].info, called_party=DISPATCH, emergency=True)
        for request in ("call", "hangup"):
            self.assertOk(self.radio.result(request))

    def test_an_implicit_request_and_a_deny(self):
        self.load_mcop("mcop-implicit-deny.txt")
        self.play_until("SIP/2.0 200 OK [422511474 BYE]")
        self.assertEqual([each.indicator for each in self.floor_messages(FloorDeny)], [None])
        self.assertEqual([event["type"] for event in self.radio.events()], ["talk", "release"])
        self.assertEqual((self.peer.wire[-1].method, self.peer.wire[-1].status), ("BYE", 200))

    def test_an_emergency_pre_empts_its_user(self):
        self.load_mcop("mcop-in.txt")
        self.play_until("SIP/2.0 100 Trying (sent from the Transaction Layer) [3 INVITE]")
        first, change = self.requests("INVITE")
        self.assertEqual((change.sdp, len(self.floor_messages(FloorRevoke))), (first.sdp, 1))
        self.play_until("[3 ACK]")
        # The recording has no answer to a Floor Revoke that was heeded.
        self.radio.lines.clear()
        self.floor.transport.write(floor_codec.encode(FloorRelease(), 1), (IWF, self.floor_port))
        self.advance(0.1)
        self.assertOk(self.radio.result("talk"))
        self.assertEqual((len(self.requests("ACK")), self.status.undelivered()), (2, []))


class VectorCoreTests(TranscriptCase):
    def play_cancellation(self, **dialect):
        schemas.accept_bare_values(self)
        self.load_transcript("vectorcore-cancel-never-ends.txt", "127.0.0.1:5070", **dialect)
        self.play_until("OPTIONS")
        self.peer.accepts("MESSAGE")
        self.advance(100)
        return self.radio.result("alert_cancel")["ok"], len(self.alerts()), len(self.requests("MESSAGE")) > 2

    def test_its_bare_200_ends_the_alert(self):
        self.assertEqual(self.play_cancellation(like="vectorcore"), (True, 0, False))

    def test_without_the_key_the_alert_stands_and_is_raised_again(self):
        self.assertEqual(self.play_cancellation(bare_values=["booleans", "strings"]), (False, 1, True))
