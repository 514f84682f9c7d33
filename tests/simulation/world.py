"""One run: the service between radios and an MCPTT system, what can befall them, and the reckoning."""

from functools import partial

from twisted.internet.defer import Deferred

from iwf.model.signals import AlertKey
from tests.simulation import checks
from tests.simulation.cast import EMERGENCY, OPERATOR, PEER_USERS, RADIOS, TALKGROUPS, Subject
from tests.simulation.ledger import Ledger
from tests.simulation.node import SHORTEST_WRITE, Node
from tests.simulation.radios import Radios
from tests.simulation.system import System
from tests.simulation.watch import Watch
from tests.simulation.wires import Wires
from tests.support.timers import timers
from tests.support.world import CHIEF, DISPATCH, FIRE, IWF, OPS, PEER

SETTLING = 300
"""Seconds. Longer than any chain of timeouts, back-off and doubt."""
UNSTORED_HELP = "a call for help that was passed on, and lost with the process before it was stored"
UNSTORED_END = "an end that was passed on while the disk failed, and lost with the process"


class World:
    subjects = [Subject(user, group) for group in TALKGROUPS for user in (*RADIOS, *PEER_USERS, EMERGENCY)]

    def __init__(self, random, folder, few_ports=False):
        self.network = network = Wires()
        self.ledger = ledger = Ledger(network)
        self.node = Node(network, folder, random, few_ports)
        self.system = System(network, ledger, random, partial(checks.acknowledged, self))
        self.radios = Radios(network, ledger, partial(checks.acknowledged, self))
        self.watch = Watch(network, ledger, self.system.controller)
        self.idle_timers = 0

    def begin(self):
        self.revive()
        self.network.advance(1)
        self.idle_timers = len(timers(self.node.reactor))

    def wait(self, seconds):
        self.network.advance(seconds)
        checks.kept(self)

    def revive(self):
        """Start whatever is not running."""
        if not self.system.running:
            self.ledger.note("peer", "starts")
            self.system.start()
        if not self.node.service:
            self.ledger.note("iwf", "starts")
            self.node.start()
        if not self.radios.connected:
            self.ledger.note("radios", "connect")
            self.radios.connect(self.node.variant.port)

    def stop_service(self, cleanly):
        node, ledger = self.node, self.ledger
        ledger.note("iwf", "stops" if cleanly else "is killed")
        ledger.tally["clean stops" if cleanly else "kills in a write" if node.disk.writing else "kills"] += 1
        service = node.service
        was_failing = service.store.failure or (cleanly and (node.disk.full or node.disk.longest_write > 2))
        if cleanly:
            leftovers = node.stop()
            ledger.require(not leftovers, "leak", f"after the stop: {leftovers}")
        else:
            node.kill()
        for subject, stood in node.unstored(service).items():
            if stood or was_failing:
                ledger.excuse(subject, UNSTORED_HELP if stood else UNSTORED_END, not stood)
        self.watch.restarted(IWF)
        self.network.advance()

    def kill_peer(self):
        self.ledger.note("peer", "is killed")
        self.system.agent.kill()
        self.watch.restarted(PEER)

    def operator_cancels(self, subject, end_emergency=False):
        operator = self.node.service.wiring.operator
        if subject.user == EMERGENCY:
            cancel, work = None, operator.end_emergency(OPERATOR, subject.place)
        else:
            group, to = (subject.place, None) if subject.place in TALKGROUPS else (None, subject.place)
            cancel = self.ledger.open_cancel(subject)
            work = operator.cancel_alert(OPERATOR, AlertKey(subject.user, group, to), end_emergency)

        def done(reply):
            self.ledger.note(OPERATOR, f"{subject} is {reply.outcome.value}: {reply.reason}")
            self.ledger.close_cancel(cancel)

        self.ledger.note(OPERATOR, f"cancels {subject}")
        Deferred.fromCoroutine(work).addCallback(done)

    def heal(self):
        self.ledger.note("all", "heals")
        self.network.heal()
        self.node.disk.full, self.node.disk.longest_write = False, SHORTEST_WRITE
        self.system.overload = self.system.controller.forgetfulness = 0
        self.revive()

    def reckon(self):
        """Heal, and compare. Then end everything by the book, and see that nothing is left."""
        self.heal()
        for seconds in (40, SETTLING - 40):
            self.wait(seconds)
            self._end_calls()
        checks.agreement(self)
        if self.ledger.violations:
            return
        self._clear_up()
        self.wait(SETTLING)
        leftovers = checks.leftovers(self)
        self.ledger.require(not leftovers, "leak", leftovers)
        self.stop_service(cleanly=True)

    def _end_calls(self):
        for call in list(self.system.agent.calls.values()):
            if call.idle:
                self.system.agent.hang_up(call)
        for call in self.node.service.wiring.private_calls.calls:
            if call.caller.user.radio and call.callee.user.radio:
                self.radios.ask(call.caller.user.id, "hangup", call.callee.user.id)

    def _clear_up(self):
        self.ledger.note("all", "is cleared up")
        for subject in self.node.alerts:
            self.ledger.release(subject)
            if subject.place == OPS:
                self.system.controller.apply(DISPATCH, False, subject.user)
            else:
                self.operator_cancels(subject)
        self.radios.ask(CHIEF, "emergency_cancel", FIRE)
