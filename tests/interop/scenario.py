"""Writes SIPp scenarios. It knows SIP and SIPp, and nothing of MCPTT."""

import re
from xml.sax.saxutils import escape

from attrs import frozen

REST_OF_LINE = "[^[:cntrl:]]*"
_LINE = "[[:cntrl:]]"
_TAG = ";tag=[pid]-[call_number]"
_REASONS = {
    180: "Ringing",
    200: "OK",
    202: "Accepted",
    300: "Multiple Choices",
    403: "Forbidden",
    480: "Temporarily Unavailable",
}
_MAKE_DIALOGS = ("INVITE", "SUBSCRIBE")
_KEEP_MESSAGE = '<ereg regexp=".*" search_in="msg" assign_to="message"/>'


@frozen
class Check:
    """A POSIX regular expression that a message must match, or must not. `keep` names its first group."""

    pattern: str
    present: bool = True
    keep: str | None = None

    def xml(self):
        check = "check_it" if self.present else "check_it_inverse"
        return _ereg(self.pattern, f"unused,{self.keep}" if self.keep else "unused", f'{check}="true"')


def literal(text):
    return re.sub(r"[.*+?(){}|$\[]", lambda special: f"[{special[0]}]", text)


def header(name, value=""):
    """The header is there, and holds this text."""
    return Check(f"{_LINE}{name}:{REST_OF_LINE}{literal(value)}")


def header_is(name, value):
    return Check(f"{_LINE}{name}: *{literal(value)}{_LINE}")


def without(check):
    return Check(check.pattern, present=False)


def kept_header(name, variable):
    return Check(f"{_LINE}{name}: *({REST_OF_LINE})", keep=variable)


class Dialog:
    """All the messages with one Call-ID, from SIPp's side. `key` tells the IWF's dialogs apart."""

    def __init__(self, key=None, contact=""):
        self.key = key
        self.method = None
        self.steps = []
        self._contact = f"Contact: <sip:server@[local_ip]:[local_port];transport=[transport]>{contact}"
        self._sequence = 0
        self._local_tag = ""

    def start(self, method, uri, sender, headers=(), parts=()):
        self.method = method
        ends = [f"From: <{sender}>{_TAG}", f"To: <{uri}>"]
        return self._request(method, uri, [*ends, *headers], parts)

    def send(self, method, headers=(), parts=()):
        ends = ["[routes]", f"From: [$local]{self._local_tag}", "To: [$remote]"]
        return self._request(method, "[next_url]", [*ends, *headers], parts)

    def answered(self, status, *checks):
        first = self._sequence == 1 and not self.key and self.method in _MAKE_DIALOGS
        ends = [kept_header("From", "local"), kept_header("To", "remote")] if first else []
        self.steps.append('<recv response="100" optional="true"/>')
        return self._receive(f'response="{status}"' + ' rrs="true"' * first, [*checks, *ends])

    def expect(self, method, *checks):
        """`PREVIOUS_HOP` stands for the Via of whoever must have handed the request over."""
        checks = [Check(f"^{method} {REST_OF_LINE}.*{_LINE}Via: PREVIOUS_HOP"), *checks]
        if self.steps:
            return self._receive(f'request="{method}"', checks)
        self.method, self._local_tag = method, _TAG
        ends = [kept_header("To", "local"), kept_header("From", "remote")]
        self.steps.append(f"<nop><action>{_actions([*checks, *ends])}</action></nop>")
        return self

    def reply(self, status, headers=(), parts=()):
        opening = self.key and not any(step.startswith("<recv") for step in self.steps)
        lines = [f"SIP/2.0 {status} {_REASONS[status]}", "[last_Via:]", "[last_Record-Route:]"]
        lines += ["[last_From:]", f"[last_To:]{_TAG if opening else ''}", "[last_Call-ID:]", "[last_CSeq:]"]
        return self._send([*lines, self._contact, *headers], parts)

    def answered_and_notified(self, answer_checks, notify_checks):
        """RFC 6665 4.1.2.4: the NOTIFY may overtake the 200, as it does where a proxy has two connections."""
        vias = Check(f"{_LINE}(Via:{REST_OF_LINE}({_LINE}+Via:{REST_OF_LINE})*)", keep="Via")
        copied = ("From", "To", "CSeq")
        kept = [vias, *(kept_header(name, name) for name in copied)]
        self.answered(200, *answer_checks).expect("NOTIFY", *notify_checks, *kept)
        # It answers only when it has both, because SIPp aborts if one arrives while it has something to send.
        lines = ["SIP/2.0 200 OK", "[$Via]", *(f"{name}: [${name}]" for name in copied), "Call-ID: [call_id]"]
        self._send(lines, ())
        trying, answer, notify, reply = self.steps[-4:]
        early = notify.replace("<recv ", '<recv optional="true" next="earlyMARK" ', 1)
        in_order = [trying, early, answer, notify.replace("<recv ", '<recv next="bothMARK" ', 1)]
        overtaken = ['<label id="earlyMARK"/>', answer, '<label id="bothMARK"/>']
        self.steps[-4:] = ["\n".join([*in_order, *overtaken, reply])]
        return self

    def xml(self, number):
        """Each set of checks ends by logging the message, which a check that fails prevents."""
        steps = [step.replace("MARK", f"{number}.{at}") for at, step in enumerate(self.steps)]
        return "\n".join([*steps, f'<nop next="end"><action>{_log(f"done {number}")}</action></nop>'])

    def marks(self, number):
        return [f"{number}.{at}" for at, step in enumerate(self.steps) if "MARK" in step]

    def _request(self, method, uri, headers, parts):
        self._sequence += method != "ACK"
        via = "Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]"
        lines = [f"{method} {uri} SIP/2.0", via, "Max-Forwards: 70", "Call-ID: [call_id]"]
        lines += [f"CSeq: {self._sequence} {method}", *headers]
        return self._send(lines + [self._contact] * (method in (*_MAKE_DIALOGS, "NOTIFY")), parts)

    def _send(self, lines, parts):
        kind, body = parts[0] if parts else (None, "")
        if len(parts) > 1:
            kind = "multipart/mixed;boundary=part"
            body = "".join(f"--part\nContent-Type: {each}\n\n{text}\n\n" for each, text in parts) + "--part--"
        lines = [*lines, *[f"Content-Type: {kind}"] * bool(kind), "Content-Length: [len]", "", body]
        self.steps.append("<send><![CDATA[\n" + "\n".join(lines) + "\n]]></send>")
        return self

    def _receive(self, what, checks):
        self.steps.append(f"<recv {what}><action>{_KEEP_MESSAGE}{_actions(checks)}</action></recv>")
        return self


def client_scenario(dialog):
    return _scenario(dialog.xml(0))


def server_scenario(dialogs):
    """SIPp plays one script for every Call-ID, so this one jumps to the first unplayed dialog that fits."""
    methods = sorted({dialog.method for dialog in dialogs} | {"MESSAGE"})
    lines = []
    for method in methods:
        optional = ' optional="true"' * (method != methods[-1])
        action = f"<action>{_KEEP_MESSAGE}</action>"
        routes = ' rrs="true"' * (method in _MAKE_DIALOGS)
        lines.append(f'<recv request="{method}" next="choose"{routes}{optional}>{action}</recv>')
    lines.append('<label id="choose"/>')
    # A longer key is a narrower one.
    for n, dialog in sorted(enumerate(dialogs), key=lambda each: -len(each[1].key)):
        fits = _ereg(f"^{dialog.method} .*{dialog.key}", f"fits{n}")
        lines += [f'<nop test="played{n}" next="after{n}"/>', f"<nop><action>{fits}</action></nop>"]
        lines += [f'<nop test="fits{n}" next="play{n}"/>', f'<label id="after{n}"/>']
    lines.append(f'<nop next="end"><action>{_log("[$message] unexpected")}</action></nop>')
    for n, dialog in enumerate(dialogs):
        played = f'<nop><action><assign assign_to="played{n}" value="1"/></action></nop>'
        lines += [f'<label id="play{n}"/>', played, dialog.xml(n)]
    text = "\n".join(lines)
    names = sorted(set(re.findall(r"played\d+|shared_\w+", text)))
    return _scenario(f'<Global variables="{",".join(names)}"/>\n' * bool(names) + text)


def _scenario(steps):
    # SIPp refuses a variable that is named only once.
    names = {name for each in re.findall('assign_to="(.*?)"', steps) for name in each.split(",")}
    ending = f'<label id="end"/>\n<nop/>\n<Reference variables="{",".join(sorted(names))}"/>'
    return f'<?xml version="1.0"?>\n<scenario name="MCPTT server">\n{steps}\n{ending}\n</scenario>\n'


def _actions(checks):
    return "\n".join(["", *(check.xml() for check in checks), _log("[$message] passed MARK;")])


def _ereg(pattern, variables, more=""):
    quoted = escape(pattern, {'"': "&quot;"})
    return f'<ereg regexp="{quoted}" search_in="var" variable="message" assign_to="{variables}" {more}/>'


def _log(text):
    return f'<log message="{text}"/>'
