"""The whole service with a webhook on the fake network, and a stand-in for the process that runs Apprise."""

import base64
import json
from email.parser import BytesHeaderParser
from types import SimpleNamespace

from twisted.internet.protocol import Factory, Protocol

from tests.admin.support import OperatorCase

CAD = "10.0.0.9"
SECRET = "whsec_" + base64.b64encode(bytes(range(32))).decode()
HIDDEN = "s3cr3t"
"""Is in every URL, and must be nowhere else."""


class Hook(Factory):
    """A webhook's receiver. `answer` gives a status, raw bytes, or None for silence."""

    noisy = False

    def __init__(self, network, port=80):
        self.requests, self.taken, self.open = [], [], set()
        self.answer = lambda event: 204
        self.port = network.reactor(CAD).listenTCP(port, self)

    def buildProtocol(self, addr):
        return _Connection(self)

    def events(self, *names):
        """Those that it has taken. By default, all but those about links."""
        return [
            each
            for each in self.taken
            if each["event"] in names or not (names or each["event"].startswith("link-"))
        ]

    def names(self):
        return [each["event"] for each in self.events()]


class _Connection(Protocol):
    received = b""

    def __init__(self, hook):
        self.hook = hook

    def connectionMade(self):
        self.hook.open.add(self)

    def connectionLost(self, reason):
        self.hook.open.remove(self)

    def dataReceived(self, data):
        self.received += data
        head, _, body = self.received.partition(b"\r\n\r\n")
        line, _, rest = head.partition(b"\r\n")
        headers = BytesHeaderParser().parsebytes(rest)
        if len(body) != int(headers.get("Content-Length", -1)):
            return
        event = json.loads(body)
        self.hook.requests.append(SimpleNamespace(line=line, headers=headers, body=body, event=event))
        answer = self.hook.answer(event)
        if isinstance(answer, int):
            self.hook.taken += [event] * (answer < 300)
            answer = b"HTTP/1.1 %d X\r\nLocation: /elsewhere\r\nContent-Length: 0\r\n\r\n" % answer
        if answer:
            self.transport.write(answer)


class Child:
    """Speaks the lines of `iwf.notify.apprise_process`."""

    def __init__(self, case, protocol):
        self.case, self.protocol, self.is_loaded = case, protocol, False
        protocol.makeConnection(self)

    def write(self, line):
        failure = self.case.pager_failure if self.is_loaded else None
        if self.is_loaded and not failure:
            title, body, is_urgent = json.loads(line)
            self.case.pages.append(SimpleNamespace(title=title, body=body, is_urgent=is_urgent))
        self.is_loaded = True
        if failure != "hangs":
            self.case.reactor.callLater(0, self.protocol.outReceived, json.dumps(failure).encode() + b"\n")

    def signalProcess(self, name):
        self.case.killed += 1


class PagingCase(OperatorCase):
    receivers = {"cad": {"url": f"http://user:{HIDDEN}@{CAD}/in/{HIDDEN}?key={HIDDEN}", "secret": SECRET}}

    def configure(self, config):
        super().configure(config)
        config["notify"] = {name: dict(each) for name, each in self.receivers.items()}
        config["users"][0]["name"], config["groups"][0]["name"] = "E4 Capt. O'Brien", "FIRE TAC 1"
        config["peers"]["county"]["probe_interval"] = 0
        self.hook = Hook(self.network)
        self.pages, self.pager_failure, self.killed = [], None, 0

    def load(self):
        self.reactor.spawnProcess = lambda protocol, *_, **__: Child(self, protocol)
        return super().load()

    def receiver(self, name="cad"):
        return next(row for row in self.get("receivers") if row["name"] == name)

    def noted(self, event):
        return [entry.detail for entry in self.history(links=True) if entry.event == event]
