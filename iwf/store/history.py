"""The history table: what both databases are asked about it."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from attrs import evolve, frozen

from iwf.store.encoding import storable
from iwf.store.engine import TRACE_KEPT, Entry, HistoryFilter, Note, Page, RadioFilter

SEARCH_TIME = 10.0
"""Seconds that a search may take, its wait behind others included."""
TOO_SLOW = f"the search takes more than {SEARCH_TIME:g} s; narrow it by time, user, group or event"

LONGEST_SILENCE = 7 * 86400.0

COLUMNS = 'at, event, "user", "group", actor, detail, topic, "to", call'
"""The last three repeat parts of the others, for the indexes."""

WORD = re.compile(r'(?<!\S)"([^"]+)"(?!\S)|(\S+)')

_ENDS = {"alert-raised": "alert-cleared", "talk-started": "talk-ended"}
_Condition = tuple[str, Sequence[object]]

_LARGEST_ID = 2**63 - 1
_READ_AT_ONCE = 1000


def columns(note: Note) -> tuple[object, ...]:
    to, call = (note.detail.get(name) for name in ("to", "call"))
    return (
        *(note.at, note.event, note.user, note.group, note.actor, _json(note.detail)),
        _topic(note.event),
        *(None if value is None else storable(str(value)) for value in (to, call)),
    )


@frozen
class History:
    """Blocking queries on one connection.

    `ask` runs SQL with `?` for each value. `scope` is the condition that selects our rows. `contains` gives
    the operator and pattern that find a run of characters, each of which is given in all its cases, and
    `has_number` those that find digits with no digit beside them and no point before them. `unit` is the
    indexed expression for the unit in a row's detail.
    """

    ask: Callable[[str, Sequence[object]], list[Any]]
    scope: str
    contains: Callable[[list[str]], tuple[str, str]]
    has_number: Callable[[str], tuple[str, str]]
    unit: str

    def page(self, page: Page) -> list[Entry]:
        where = page.where
        if (
            where.radio
            and where.radio.or_text
            and not self._select("id", self._naming(where.radio), "ORDER BY id LIMIT 1")
        ):
            where = evolve(where, radio=None, text=where.radio.or_text)
        conditions = list(self._conditions(where))
        if page.before is not None:
            conditions.append(("id < ?", [_clamp(page.before)]))
        if page.after is not None:
            conditions.append(("id > ?", [_clamp(page.after)]))
        limit, is_newest_first = _clamp(page.limit), page.after is None
        order = f"ORDER BY id {'DESC' if is_newest_first else 'ASC'} LIMIT {limit}"
        # A query for each way, since each can then read one index in order and stop at the limit.
        rows = {
            row[0]: row
            for way in (self._ways_to(where.radio) if where.radio else [[]])
            for row in self._select('id, at, event, "user", "group", actor, detail', way + conditions, order)
        }
        return [
            Entry(id=id, at=at, event=event, user=user, group=group, actor=actor, detail=json.loads(detail))
            for id, at, event, user, group, actor, detail in sorted(rows.values(), reverse=is_newest_first)[
                :limit
            ]
        ]

    def all(self, where: HistoryFilter) -> Iterator[Entry]:
        after = 0
        while entries := self.page(Page(_READ_AT_ONCE, where=where, after=after)):
            yield from entries
            after = entries[-1].id

    def horizon(self, now: float, age: float) -> float:
        """The time before which anything is older than `age`.

        A long gap between entries adds nothing to an age, because a clock that jumps ahead looks like one.
        """
        while (previous := self._time("max", float("-inf"), now)) is not None:
            if now - previous > LONGEST_SILENCE:
                now = previous
            elif now - previous > age:
                break
            else:
                reached = self._time("min", min(previous, now - min(age, LONGEST_SILENCE)), now)
                assert reached is not None
                now, age = reached, age - (now - reached)
        return now - age

    def prune(self, before: float, limit: int) -> int:
        oldest = f"SELECT id FROM history WHERE {self.scope} AND at < ? ORDER BY at LIMIT ?"
        sql = f"DELETE FROM history WHERE {self.scope} AND id IN ({oldest}) RETURNING id"
        return len(self.ask(sql, [before, limit]))

    def _time(self, extreme: str, since: float, until: float) -> float | None:
        sql = f"SELECT {extreme}(at) FROM history WHERE {self.scope} AND at >= ? AND at < ?"
        at: float | None = self.ask(sql, [since, until])[0][0]
        return at

    def _select(self, what: str, conditions: list[_Condition], rest: str = "") -> list[Any]:
        where = " AND ".join([self.scope, *(f"({sql})" for sql, _ in conditions)])
        values = [value for _, values in conditions for value in values]
        return self.ask(f"SELECT {what} FROM history WHERE {where} {rest}", values)

    def _naming(self, radio: RadioFilter) -> list[_Condition]:
        conditions: list[_Condition] = [(f"{self.unit} = ?", [_clamp(radio.unit)])]
        if radio.adapter:
            operator, pattern = self.contains(list(_json({"adapter": radio.adapter})[1:-1]))
            conditions.append((f"detail {operator} ?", [pattern]))
        return conditions

    def _ways_to(self, radio: RadioFilter) -> Iterator[list[_Condition]]:
        """The rows that name a radio; its own users' that name none; those where it is the other party."""
        yield self._naming(radio)
        for user in radio.users:
            yield [_equals(user, '"user"'), (f"{self.unit} IS NULL", [])]
            yield [_equals(user, '"to"')]
            is_another = f"""coalesce("user", '') <> ? AND ("user" IS NOT NULL OR {self.unit} IS NULL)"""
            yield [_equals(user, "actor"), (is_another, [storable(user)])]
        if ids := set(self._sequels(radio)):
            yield [(f"id IN ({', '.join(map(str, ids))})", [])]

    def _sequels(self, radio: RadioFilter) -> Iterator[int]:
        """Under a shared or former user: the ends of its alerts and bursts, and those alerts' states.

        The first release wrote them without a unit, and the end of a shared alert names only one radio.
        """
        ends = " ".join(f"WHEN '{start}' THEN '{end}'" for start, end in _ENDS.items())
        end = f"""(SELECT id FROM history AS later WHERE {self.scope} AND later.id > history.id
            AND substr(later."user", 1, 200) = substr(history."user", 1, 200) AND later."user" IS NOT NULL
            AND coalesce(later."group", later."to") = coalesce(history."group", history."to")
            AND later.event = CASE history.event {ends} END ORDER BY id LIMIT 1)"""
        starts: list[_Condition] = [
            *self._naming(radio),
            (f"event IN ({', '.join('?' * len(_ENDS))})", list(_ENDS)),
            *(('"user" <> ?', [storable(user)]) for user in radio.users),
        ]
        for first, last, event, user, place in self._select(
            f'id, {end}, event, "user", coalesce("group", "to")', starts
        ):
            if last:
                yield last
            if event == "alert-raised":
                between = 'id > ? AND id < ? AND event = \'alert-state\' AND coalesce("group", "to") = ?'
                states = [_equals(user, '"user"'), (between, [first, last or _LARGEST_ID, place])]
                yield from (id for (id,) in self._select("id", [*states, (f"{self.unit} IS NULL", [])]))

    def _conditions(self, where: HistoryFilter) -> Iterator[_Condition]:
        if not where.with_traces:
            yield "event <> ?", [TRACE_KEPT]
        if where.user:
            yield _equals(where.user, '"user"', "actor", '"to"')
        if where.group:
            yield _equals(where.group, '"group"')
        if where.call:
            yield _equals(str(where.call), "call")
        if where.event:
            prefix = f"{storable(where.event)}-"
            yield "substr(event || '-', 1, ?) = ?", [len(prefix), prefix]
            if not (where.user or where.call or where.radio):
                # Only for its index, which SQLite would otherwise prefer to those better ones.
                yield "topic = ?", [_topic(prefix)]
        if where.since is not None:
            yield "at >= ?", [where.since]
        if where.until is not None:
            yield "at < ?", [where.until]
        for phrase, word in WORD.findall(storable(where.text or "")):
            text, names = phrase or word, ("event", '"user"', '"group"', "actor")
            if text.isascii() and text.isdigit():
                padded = (f"' ' || {name} || ' '" for name in names[1:])
                tests = dict.fromkeys((*padded, "detail"), self.has_number(text))
            else:
                tests = dict.fromkeys(names, self.contains(_cases(text)))
                tests["detail"] = self.contains(_cases(_json(text)[1:-1]))
            sql = " OR ".join(f"{column} {operator} ?" for column, (operator, _) in tests.items())
            yield sql, [pattern for _, pattern in tests.values()]


def _equals(value: str, *names: str) -> tuple[str, list[str]]:
    """Indexes hold only the start of a name: PostgreSQL would refuse a row whose index entry is long."""
    value = storable(value)
    # SQLite would not use the index beside a plain comparison of the same column.
    whole, values = ("= ?", [value[:200], value]) if len(value) >= 200 else ("IS NOT NULL", [value])
    sql = " OR ".join(f"substr({name}, 1, 200) = ? AND {name} {whole}" for name in names)
    return sql, values * len(names)


def _cases(text: str) -> list[str]:
    """Neither database can be relied on to know the cases of letters beyond ASCII."""
    return ["".join(sorted(it for it in {each, each.lower(), each.upper()} if len(it) == 1)) for each in text]


def _topic(event: str) -> str:
    return event.partition("-")[0]


def _json(value: object) -> str:
    return storable(json.dumps(value, ensure_ascii=False))


def _clamp(number: int) -> int:
    """Integers have 64 bits, and SQLite takes a negative limit for none."""
    return max(0, min(number, _LARGEST_ID))
