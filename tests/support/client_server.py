"""An MCPTT server that has clients only: a gate that asks for passwords, a registrar, and affiliation."""

import hashlib
import itertools
import re

from lxml import etree

from tests.support import wire
from tests.support.agent import Dialog

SETTINGS = "application/poc-settings+xml"
_HASHES = {"MD5": "md5", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}


def sender(request):
    return re.search("<([^>]+)>", request["From"])[1]


class Gate:
    """Challenges all but ACK and CANCEL, and takes each nonce once (RFC 3261 22, RFC 8760)."""

    def __init__(self, peer, passwords, algorithms=("SHA-256", "MD5")):
        self.peer, self.passwords, self.algorithms = peer, passwords, algorithms
        self.passed = []
        self._nonces, self._numbers, self._cseqs = set(), itertools.count(), {}
        peer.rules.insert(0, self)

    def __call__(self, request):
        if request.method in ("ACK", "CANCEL"):
            return False
        assert request.cseq > self._cseqs.get(request.call_id, 0), "the CSeq has not risen"
        self._cseqs[request.call_id] = request.cseq
        status, asking, answering = 407, "Proxy-Authenticate", "Proxy-Authorization"
        if request.method == "REGISTER":
            status, asking, answering = 401, "WWW-Authenticate", "Authorization"
        if self.is_right(request, request[answering]):
            self.passed.append(request)
            return False
        return self.peer.answer(request, status, headers=self.challenges(asking))

    def challenges(self, name):
        self._nonces.add(nonce := f"n{next(self._numbers)}")
        common = f'Digest realm="county", nonce="{nonce}", opaque="o", qop="auth"'
        return [(name, f"{common}, algorithm={each}") for each in self.algorithms]

    def is_right(self, request, line):
        said = {name: value.strip('"') for name, value in re.findall(r'(\w+)=("[^"]*"|[^,]+)', line or "")}
        if said.get("nonce") not in self._nonces:
            return False
        self._nonces.remove(said["nonce"])
        assert (said["uri"], said["opaque"], said["algorithm"]) == (request.uri, "o", self.algorithms[0])

        def digest(text):
            return hashlib.new(_HASHES[said["algorithm"]], text.encode()).hexdigest()

        secret = digest(f"{said['username']}:county:{self.passwords.get(said['username'])}")
        target = digest(f"{request.method}:{request.uri}")
        return said["response"] == digest(
            f"{secret}:{said['nonce']}:{said['nc']}:{said['cnonce']}:auth:{target}"
        )


class ClientServer:
    """Refuses whoever lacks a binding or settings. What it lets through is the test's to answer."""

    def __init__(self, peer):
        self.peer = peer
        self.longest, self.shortest = 3600, 0
        self.barred = set()
        self.registers = []
        self._tags = itertools.count()
        self.restart()
        peer.rules.insert(0, self)

    def restart(self):
        self.bindings, self.settings, self.groups, self.subscriptions = {}, {}, {}, {}

    @property
    def registered(self):
        now = self.peer.network.seconds()
        return {user for user, (_, until) in self.bindings.items() if until > now}

    def contact_of(self, user):
        return self.bindings[user][0]

    def __call__(self, request):
        user, answer = sender(request), self.peer.answer
        if request.method == "REGISTER":
            return self._register(request, user)
        if request.method == "SUBSCRIBE" and request.tag("To"):
            dialog = self.subscriptions.get(user)
            return self._subscribe(request, user) if dialog else answer(request, 481)
        if request.tag("To") or request.method in ("ACK", "CANCEL"):
            return False
        assert request["P-Preferred-Identity"] == f"<{user}>" and not request["P-Asserted-Identity"], request
        assert request.uri == "sip:participating@mcptt.example.org" and "calling_user" not in request.info
        if user not in self.registered:
            return answer(request, 403)
        if request["Event"] == "poc-settings":
            return self._take_settings(request, user)
        if user not in self.settings:
            return answer(request, 404, headers=[("Warning", '399 county "141 user unknown"')])
        if request.method == "PUBLISH":
            return self._affiliate(request, user)
        if request.method == "SUBSCRIBE":
            self.subscriptions[user] = Dialog.answering(self.peer, request)
            return self._subscribe(request, user)
        return False

    def _register(self, request, user):
        now, asked = self.peer.network.seconds(), int(request["Expires"])
        assert request["To"] == f"<{user}>" and "@" not in request.uri
        if request["Contact"]:
            assert ";+g.3gpp.mcptt;" in request["Contact"]
            self.registers.append(request)
            if user in self.barred:
                return self.peer.answer(request, 403)
            if 0 < asked < self.shortest:
                return self.peer.answer(request, 423, headers=[("Min-Expires", self.shortest)])
            self.bindings[user] = request.contact, now + min(asked, self.longest)
        listed = [("Contact", "<sip:another@10.9.9.9>;expires=1")]
        if user in self.registered:
            contact, until = self.bindings[user]
            listed.append(("Contact", f"<{contact}>;expires={int(until - now)}"))
        return self.peer.answer(request, 200, headers=listed)

    def _take_settings(self, request, user):
        assert request.info["request_uri"] == user and request.info["client_id"].startswith("urn:uuid:")
        if request["SIP-If-Match"] not in (None, self.settings.get(user, (None, None))[1]):
            return self.peer.answer(request, 412)
        mode = etree.fromstring(request.parts[SETTINGS]).findtext(".//{*}answer-mode")
        self.settings[user] = mode, f"e{next(self._tags)}"
        return self.peer.answer(request, 200, headers=[("SIP-ETag", self.settings[user][1])])

    def _affiliate(self, request, user):
        """TS 24.379 9.2.2.2.3: the document replaces the one before."""
        root = etree.fromstring(request.parts[wire.PIDF])
        [entry] = root.findall("{*}tuple")
        groups = [each.attrib["group"] for each in entry.iter("{urn:3gpp:ns:mcpttPresInfo:1.0}affiliation")]
        assert root.get("entity") == request.info["request_uri"] == user
        assert request["Expires"] == ("4294967295" if groups else "0")
        self.groups[user] = entry.get("id"), groups
        self.peer.answer(request, 200, headers=[("Expires", request["Expires"])])
        self.notify(user)
        return True

    def _subscribe(self, request, user):
        self.peer.answer(request, 200, headers=[("Expires", request["Expires"]), self.peer.contact()])
        if request["Expires"] == "0":
            self.notify(user, state="terminated")
            del self.subscriptions[user]
        self.notify(user)
        return True

    def notify(self, user, status="affiliated", state="active"):
        if not (dialog := self.subscriptions.get(user)):
            return
        client, groups = self.groups.get(user, ("none", []))
        listed = "".join(f'<m:affiliation group="{group}" status="{status}"/>' for group in groups)
        document = (
            f'<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="{user}"'
            ' xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0">'
            f'<tuple id="{client}"><status>{listed}</status></tuple></presence>'
        )
        headers = [("Event", "presence"), ("Subscription-State", state), self.peer.contact()]
        dialog.request("NOTIFY", [(wire.PIDF, document)], headers, settle=False)
