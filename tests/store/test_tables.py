import random

from attrs import frozen
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from iwf.adapter import Position
from iwf.model.identity import McService, Radio, Right, Talkgroup
from iwf.model.signals import Cause, Confirmation, Location, Signal
from iwf.model.states import AlertState
from iwf.store import Batch, Row, Store, StoreError
from iwf.store.writer import RETRY_INTERVAL
from tests.store.records import Item, StoreCase


@frozen
class Everything:
    signal: Signal
    receipt: Confirmation | None
    state: AlertState
    cause: Cause | None
    rights: frozenset[Right]
    talkgroups: tuple[Talkgroup, ...]
    pair: tuple[str, int | None]
    since: float


EVERYTHING = Everything(
    Signal(
        sender="sip:müller\ud800@example.org",
        service=McService.MCVIDEO,
        alert=False,
        location=Location(Position(-33.8688, 151.2093), b"\0\xff<report/>"),
        radio=Radio("p25", 7),
    ),
    Confirmation(service=McService.MCPTT, client_id=None, alert=True),
    AlertState.CANCEL_PENDING,
    Cause.BUSY,
    frozenset(Right),
    (Talkgroup("p25", 1), Talkgroup("dmr", 2)),
    ("a", None),
    0.1,
)


class TableTests(StoreCase):
    def everything(self):
        return self.store.table("all", Everything, lambda it: (it.signal.radio, it.signal.group, it.state, 1))

    def test_every_kind_of_field_survives_a_restart(self):
        self.everything().put(EVERYTHING)
        self.restart()
        (record,) = self.everything().values()
        self.assertEqual(repr(record.signal), repr(EVERYTHING.signal))
        self.assertEqual(record, EVERYTHING)
        self.assertIs(record.state, AlertState.CANCEL_PENDING)

    def test_a_compound_key_can_be_discarded_after_a_restart(self):
        self.everything().put(EVERYTHING)
        self.restart()
        self.everything().discard((Radio("p25", 7), None, AlertState.CANCEL_PENDING, 1))
        self.restart()
        self.assertEqual(len(self.everything()), 0)

    def test_a_replaced_record_keeps_its_place_and_a_readded_one_goes_last(self):
        for name in "cab":
            self.items.put(Item(name))
        self.clock.advance(0)
        self.items.discard("c")
        self.items.put(Item("c"))
        self.items.put(Item("a", 1))
        self.restart()
        self.assertEqual(list(self.items.values()), [Item("a", 1), Item("b"), Item("c")])

    def test_changes_without_effect_are_not_written(self):
        self.items.put(Item("kept"))
        self.clock.advance(0)
        self.items.put(Item("kept"))
        self.items.discard("absent")
        self.items.put(Item("brief"))
        self.items.discard("brief")
        self.clock.advance(0)
        self.assertEqual(len(self.engine.batches), 1)

    def test_a_record_that_cannot_be_encoded_changes_nothing(self):
        self.assertRaises(TypeError, self.items.put, Item("a", object()))
        self.assertEqual(dict(self.items), {})

    def test_a_key_may_be_long(self):
        item = Item(random.Random(1).randbytes(20_000).hex())
        self.items.put(item)
        self.restart()
        self.assertEqual(list(self.items.values()), [item])

    def test_unclaimed_kinds_are_left_alone(self):
        self.everything().put(EVERYTHING)
        self.restart()
        self.items.put(Item("a"))
        self.restart()
        self.assertEqual(list(self.everything().values()), [EVERYTHING])

    def test_an_unreadable_record_is_named(self):
        bodies = {"torn": '{"name', "lacking": "{}", "mistyped": '{"name":"a","count":"x"}'}
        bodies["misfiled"] = '{"name":"b"}'
        self.engine.write(Batch(written=tuple(Row(kind, '"a"', body) for kind, body in bodies.items())))
        self.restart()
        for kind in bodies:
            error = self.assertRaises(StoreError, self.store.table, kind, Item, lambda item: item.name)
            self.assertIn(f'{kind} record "a"', str(error))

    def test_a_kind_has_one_table_and_only_in_an_open_store(self):
        self.assertRaises(RuntimeError, self.store.table, "item", Item, str)
        self.assertRaises(RuntimeError, Store(self.new_engine(), self.clock, 1).table, "item", Item, str)

    @settings(
        derandomize=True,
        deadline=None,
        suppress_health_check=[HealthCheck.differing_executors],
        database=None,
        max_examples=60,
    )
    @given(
        st.lists(
            st.tuples(
                st.sampled_from(["put", "put", "discard", "start", "commit", "fail"]), st.sampled_from("abc")
            ),
            min_size=15,
        )
    )
    def test_what_is_stored_ends_up_as_what_is_in_memory(self, steps):
        self.engine.stalled = True
        for count, (step, name) in enumerate(steps):
            if step == "put":
                self.items.put(Item(name, count))
            elif step == "discard":
                self.items.discard(name)
            elif step == "start":
                self.clock.advance(RETRY_INTERVAL)
            elif self.engine.gates:
                self.engine.broken = step == "fail"
                self.engine.proceed()
        self.engine.stalled = self.engine.broken = False
        if self.engine.gates:
            self.engine.proceed()
        expected = list(self.items.values())
        self.restart()
        self.assertEqual(list(self.items.values()), expected)
