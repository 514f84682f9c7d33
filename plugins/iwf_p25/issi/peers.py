"""Registration of groups with each other RFSS, in both roles, and the link state that it proves."""

from collections import deque
from collections.abc import Callable
from functools import partial

from twisted.internet.defer import Deferred

from iwf.adapter import SipMessage, SipRequest, SipTarget
from iwf_p25.issi.local import LocalRfss
from iwf_p25.issi.messages import ACCEPT, Cause, expires_of, explain, parameters, read_parameters

EXPIRES = 86400
PROBE_INTERVAL = 10.0
LONGEST_SILENCE = 5.0
"""Seconds without an answer, or anything else from the peer, after which its link is down."""
LOOK_INTERVAL = 1.0
MAX_UNANSWERED = 8

_GROUP_PROFILE = parameters(
    "g-access:1",
    "g-pri:4",
    "g-ecap:1",
    "g-eprempt:1",
    "g-rfhangt:0",
    "g-ccsetupT:0",
    "g-intmode:1",
    # Encrypted calls too, or a serving RFSS would refuse an emergency that we could at least report.
    "g-sec:3",
    "g-ic:0",
)
_QUERY = parameters("r-force:0", "r-confirm:0")


class Peer:
    """Another RFSS. We register each talkgroup whose home it is, and it may register those whose home we are.

    When it is first heard, and after each outage, a home query asks which of ours it serves: one of us may
    have restarted. `changed` is told when `is_up` changes, and `joined` of each talkgroup that it registers.
    """

    def __init__(
        self,
        local: LocalRfss,
        name: str,
        changed: Callable[["Peer"], None],
        joined: Callable[["Peer", int], None],
    ) -> None:
        address = local.settings.peers[name]
        self.name = name
        self.remote = address.host, address.port
        self.is_up = False
        self.reason = "has not answered yet"
        self.heard_at = -LONGEST_SILENCE
        self._local = local
        self._changed = changed
        self._joined = joined
        self._answers = False
        self._mapped: frozenset[int] | None = None
        self._theirs: set[int] = set()
        self._ours: set[int] = set()
        self._serves_until: dict[int, float] = {}
        self._refused: dict[int, str] = {}
        self._due: dict[int, None] = {}
        self._unanswered = 0
        self._probes: deque[int] = deque()
        self._asked_at = 0.0
        self._looking = local.scheduler.timer(self._look)
        self._refreshing = local.scheduler.timer(self._refresh)
        self._silence = local.scheduler.timer(self._fell_silent)

    def start(self) -> None:
        self._local.context.peer_state(self.name, False, self.reason)
        self._refreshing.start(self._local.settings.refresh)
        self._look()

    def serves(self, talkgroup: int) -> bool:
        return self._serves_until.get(talkgroup, 0) > self._local.scheduler.now()

    def note_interest(self, talkgroup: int, seconds: float = EXPIRES) -> None:
        self._serves_until[talkgroup] = self._local.scheduler.now() + seconds

    def heard(self) -> None:
        """Anything of SIP has come from it."""
        self.heard_at = self._local.scheduler.now()
        if not self._answers:
            self._answers = True
            self._due = dict.fromkeys(sorted(self._theirs) + sorted(self._ours))
            self._local.scheduler.soon(self._send_due)
            self._report()

    def register(self, talkgroup: int) -> Deferred[SipMessage]:
        return self._send(talkgroup, EXPIRES).addCallback(self._registered, talkgroup)

    def register_all(self) -> None:
        """It has forgotten one of our registrations, and so probably all."""
        self._due.update(dict.fromkeys(sorted(self._theirs)))
        self._send_due()

    def registration_received(self, request: SipRequest, talkgroup: int) -> None:
        """A registration, if we are the talkgroup's home. Otherwise the home's query, or its withdrawal."""
        local, asked = self._local, expires_of(request)
        is_mapped, home = talkgroup in local.context.talkgroups, local.settings.home_of(talkgroup)
        contact = ("Contact", f"<{local.numbering.group(talkgroup).uri(local.name)}>")
        if not is_mapped or home not in (local.name, self.name):
            problem = f"has its home at {home}" if is_mapped else "is not mapped to a group"
            local.refuse(request, Cause.UNKNOWN_GROUP, f"talkgroup {talkgroup} {problem}")
        elif asked == 0:
            request.respond(200, [("Expires", "0")])
            self._serves_until.pop(talkgroup, None)
            if home == self.name:
                self._note_refusal(talkgroup, "its home has withdrawn our registration")
        elif home == local.name:
            granted = min(asked or EXPIRES, EXPIRES)
            request.respond(200, [contact, ("Expires", str(granted))], _GROUP_PROFILE)
            self.note_interest(talkgroup, granted)
            self._joined(self, talkgroup)
        elif request.header("Contact"):
            problem = f"it takes us for the home of talkgroup {talkgroup}, and we take it for that"
            local.refuse(request, Cause.UNKNOWN_GROUP, problem)
        else:
            request.respond(200, [contact, ("Expires", str(EXPIRES))])
            if read_parameters(request).get("r-force") == "1":
                self._due[talkgroup] = None
                self._send_due()

    def _look(self) -> None:
        """For talkgroups that a reload has mapped or dropped, and whether a probe is due."""
        local = self._local
        if (mapped := local.context.talkgroups) is not self._mapped:
            self._remap(mapped)
        if local.scheduler.now() - self._asked_at >= PROBE_INTERVAL or self._mapped is None:
            self._probe()
        self._mapped = mapped
        self._looking.start(LOOK_INTERVAL)

    def _remap(self, mapped: frozenset[int]) -> None:
        local, before = self._local, self._theirs | self._ours
        self._theirs = {each for each in mapped if local.settings.home_of(each) == self.name}
        self._ours = {each for each in mapped if local.settings.home_of(each) == local.name}
        self._probes = deque(sorted(self._theirs or self._ours))
        self._due.update(dict.fromkeys(sorted((self._theirs | self._ours) ^ before)))
        for talkgroup in before - mapped:
            self._serves_until.pop(talkgroup, None)
            self._note_refusal(talkgroup, None)
        self._send_due()

    def _probe(self) -> None:
        if self._probes:
            self._probes.rotate(-1)
            self._ask(self._probes[-1])
        else:
            uri = f"sip:{self.name}"
            target = SipTarget(uri=uri, to=uri, from_=f"sip:{self._local.name}", remote=self.remote)
            self._follow(self._local.agent.request("OPTIONS", target))

    def _refresh(self) -> None:
        self._refreshing.start(self._local.settings.refresh)
        self.register_all()

    def _send_due(self) -> None:
        while self._due and self._answers and self._unanswered < MAX_UNANSWERED:
            self._unanswered += 1
            self._ask(next(iter(self._due))).addCallback(self._send_next)

    def _send_next(self, _response: SipMessage) -> None:
        self._unanswered -= 1
        self._local.scheduler.soon(self._send_due)

    def _ask(self, talkgroup: int) -> Deferred[SipMessage]:
        self._due.pop(talkgroup, None)
        if talkgroup in self._theirs:
            return self.register(talkgroup)
        if self._local.settings.home_of(talkgroup) == self.name:
            return self._send(talkgroup, 0)
        return self._send(talkgroup, None).addCallback(self._queried, talkgroup)

    def _send(self, talkgroup: int, expires: int | None) -> Deferred[SipMessage]:
        """Without `expires`, it is a home query."""
        local, group = self._local, self._local.numbering.group(talkgroup)
        target = SipTarget(uri=f"sip:{self.name}", to=group.uri(), from_=group.uri(), remote=self.remote)
        request = partial(local.agent.request, "REGISTER", target)
        if expires is None:
            return self._follow(request([ACCEPT], _QUERY))
        return self._follow(
            request([ACCEPT, ("Contact", f"<{group.uri(local.name)}>"), ("Expires", str(expires))])
        )

    def _follow(self, response: Deferred[SipMessage]) -> Deferred[SipMessage]:
        def answered(message: SipMessage) -> SipMessage:
            if message.source:
                self._silence.stop()
                self.heard()
            return message

        self._asked_at = self._local.scheduler.now()
        if not self._silence.running:
            self._silence.start(LONGEST_SILENCE)
        return response.addCallback(answered)

    def _registered(self, response: SipMessage, talkgroup: int) -> SipMessage:
        if response.source and talkgroup in self._theirs:
            is_accepted = response.status < 300 and expires_of(response) != 0
            refusal = f"its home refuses our registration: {explain(response)}"
            self._note_refusal(talkgroup, None if is_accepted else refusal)
        return response

    def _queried(self, response: SipMessage, talkgroup: int) -> SipMessage:
        is_served = response.status < 300 and response.header("Contact") and expires_of(response) != 0
        if is_served and talkgroup in self._ours:
            is_news = not self.serves(talkgroup)
            self.note_interest(talkgroup, expires_of(response) or EXPIRES)
            if is_news:
                self._joined(self, talkgroup)
        return response

    def _note_refusal(self, talkgroup: int, reason: str | None) -> None:
        """Such a talkgroup is shown as a link of its own, because its radios are cut off."""
        if self._refused.pop(talkgroup, None) != reason:
            self._local.context.peer_state(f"{self.name} talkgroup {talkgroup}", reason is None, reason)
        if reason:
            self._refused[talkgroup] = reason
            self._local.context.count("registrations-refused")
        self._report()

    def _fell_silent(self) -> None:
        if (left := self.heard_at + LONGEST_SILENCE - self._local.scheduler.now()) > 1e-6:
            self._silence.start(left)
        else:
            self._answers = False
            self._report()

    def _report(self) -> None:
        refuses_all = bool(self._refused) and len(self._refused) == len(self._theirs) and not self._ours
        is_up = self._answers and not refuses_all
        reason = "refuses every talkgroup" if self._answers else "does not answer"
        if is_up != self.is_up or not (is_up or reason == self.reason):
            self.is_up, self.reason = is_up, reason
            self._local.context.peer_state(self.name, is_up, None if is_up else reason)
            self._changed(self)
