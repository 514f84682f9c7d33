"""What a viewer may read, the OpenAPI description included."""

import io
import os
from functools import cache
from importlib.resources import files
from typing import Any

import yaml
from attrs import asdict
from twisted.internet.task import deferLater

from iwf import __version__
from iwf.admin.backend import ActiveBackend, Backend
from iwf.admin.exchange import RETRY_SOON, ApiCall, ApiError, ApiResponse, Row, encode, iso_time, json_answer
from iwf.admin.history_csv import write_csv
from iwf.admin.history_search import with_radio
from iwf.admin.references import ladder_url, subject_of
from iwf.base.clock import date_on
from iwf.base.exact_json import exact
from iwf.config.changes import Reload
from iwf.directory.names import NAMING_FIELDS
from iwf.monitor import Subject
from iwf.monitor.metrics import node_metrics
from iwf.store import HistoryFilter, Note, StoreError

LISTS = (
    "alerts",
    "emergencies",
    "undelivered",
    "groups",
    "patches",
    "calls",
    "peers",
    "adapters",
    "receivers",
    "blocked",
)
HISTORY_PAGE = 100
LARGEST_HISTORY_PAGE = 1000
ROWS_A_TURN = 25
"""Speech and alerts get the reactor between so many rows of a long list."""

_PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"
_IDLE_METRICS = b"""\
# HELP iwf_serving Whether this node is serving.
# TYPE iwf_serving gauge
iwf_serving 0
"""


def active_of(backend: Backend) -> ActiveBackend:
    if backend.active is None:
        raise ApiError(503, "this node is starting, or stands by for another", RETRY_SOON)
    return backend.active


def health_row(backend: Backend) -> Row:
    failure = backend.store.failure
    return {"serving": backend.serving, "storing": not failure, "reason": failure or backend.store.waiting}


def node_rows(backend: Backend) -> list[Row]:
    return [{"name": node.name, "role": node.role} for node in backend.store.nodes]


def recording_row(backend: Backend) -> Row | None:
    recording = backend.active.status.view.recording if backend.active else None
    if not recording or not recording.config:
        return None
    return {
        "what": recording.config.what,
        "keep_days": recording.config.keep_days,
        "bytes": recording.size,
        "max_bytes": recording.config.max_bytes,
        "trouble": recording.trouble,
        "lost_seconds": round(recording.lost_seconds, 2),
    }


def reload_row(reload: Reload) -> Row:
    return asdict(reload, filter=lambda field, _: field.name != "changes") | {"at": iso_time(reload.at)}


def note_row(note: Note) -> Row:
    """With `id` if the note is an entry."""
    detail = dict(note.detail)
    naming = {field: detail.pop(field, None) for field in NAMING_FIELDS}
    names = naming["names"] = naming["names"] or {}
    return {
        "name": names.get(note.user),
        "group_name": names.get(note.group),
        **asdict(note, recurse=False),
        "at": iso_time(note.at),
        "detail": detail,
        **naming,
        "ladder": ladder_url(subject_of(note)),
    }


class Queries:
    def __init__(self, backend: Backend, reactor: Any) -> None:
        self._backend = backend
        self._reactor = reactor

    def health(self, *, for_stranger: bool) -> ApiResponse:
        health = health_row(self._backend)
        if for_stranger and health["reason"]:
            # The store's own words name files and hosts.
            health["reason"] = "this node stands by" if health["storing"] else "the state is not being stored"
        return json_answer(health, 200 if health["serving"] else 503)

    async def metrics(self, asked: ApiCall) -> ApiResponse:
        backend = self._backend
        own = node_metrics(backend.node, backend.role, backend.store.nodes, backend.is_rehearsal)
        work = backend.active.monitor.metrics(backend.serving) if backend.active else _IDLE_METRICS
        return ApiResponse(own + work, content_type=_PROMETHEUS_TEXT)

    async def service(self, asked: ApiCall) -> ApiResponse:
        backend = self._backend
        return json_answer(
            {
                "version": __version__,
                "domain": backend.config.domain,
                "node": backend.node,
                "role": backend.role,
                "rehearsal": backend.is_rehearsal,
                "shard": backend.config.shard,
                "nodes": node_rows(backend),
                **health_row(backend),
                "now": iso_time(date_on(self._reactor)),
                "started": iso_time(backend.started),
                "pid": os.getpid(),
                "media_workers": [
                    {"pid": each.pid, "up": each.up, "calls": each.load, "restarts": each.restarts}
                    for each in backend.media.workers
                ],
                "recording": recording_row(backend),
                "map": backend.config.admin and backend.config.admin.map,
                "you": asdict(asked.caller),
                "tokens": asked.caller.name is not None,
                "reload": reload_row(backend.last_reload) if backend.last_reload else None,
            }
        )

    async def live_list(self, asked: ApiCall) -> ApiResponse:
        start, limit = asked.query.number("offset") or 0, asked.query.number("limit", least=1)
        name, only = asked.path.rpartition("/")[2], asked.query.text("only")
        if only not in (None, "active"):
            raise ApiError(400, "only must be active")
        listing = active_of(self._backend).status.listing(f"{only} {name}" if only else name)
        total = len(listing.items)
        stop = min(start + limit, total) if limit else total
        pieces: list[bytes] = []
        for first in range(start, stop, ROWS_A_TURN):
            if pieces:
                await deferLater(self._reactor, 0)
            pieces.append(encode(listing.rows(first, min(first + ROWS_A_TURN, stop)))[1:-1])
        link = asked.query.next_page(asked.path, offset=stop) if stop < total else {}
        return ApiResponse(b"[%s]\n" % b", ".join(pieces), headers={"X-Total-Count": str(total), **link})

    async def history(self, asked: ApiCall) -> ApiResponse:
        query = asked.query
        limit = min(query.number("limit", least=1) or HISTORY_PAGE, LARGEST_HISTORY_PAGE)
        before, after = query.number("before"), query.number("after")
        where = HistoryFilter(
            text=query.text("q"),
            user=query.identity("user"),
            group=query.identity("group"),
            event=query.text("event"),
            call=query.text("call"),
            since=query.time("since"),
            until=query.time("until"),
        )
        active = active_of(self._backend)
        if query.text("format") not in (None, "json", "csv"):
            raise ApiError(400, "format must be json or csv")
        try:
            where = with_radio(
                where, query.number("unit"), query.text("adapter"), active.status.view.directory
            )
        except ValueError as error:
            raise ApiError(400, str(error)) from None
        try:
            entries = await active.store.history(limit + 1, before, where, after=after)
        except StoreError as error:
            raise ApiError(503, str(error), RETRY_SOON) from error
        cursor = "before" if after is None else "after"
        link = query.next_page(asked.path, **{cursor: entries[limit - 1].id}) if entries[limit:] else {}
        rows = [note_row(entry) for entry in entries[:limit]]
        if query.text("format") != "csv":
            return json_answer(rows, headers=link)
        write_csv(map(exact, rows), text := io.StringIO())
        return ApiResponse(text.getvalue().encode(), content_type="text/csv; charset=utf-8", headers=link)

    async def ladder(self, asked: ApiCall) -> ApiResponse:
        query = asked.query
        subject = Subject(
            user=query.identity("user"),
            group=query.identity("group"),
            to=query.identity("to"),
            call=query.text("call"),
            since=query.time("since") or 0,
            until=query.time("until"),
        )
        try:
            return json_answer(await active_of(self._backend).monitor.ladder(subject))
        except StoreError as error:
            raise ApiError(503, str(error), RETRY_SOON) from error


async def describe(asked: ApiCall) -> ApiResponse:
    return _description()


@cache
def _description() -> ApiResponse:
    text = files("iwf.admin").joinpath("openapi.yaml").read_text("utf-8")
    document = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    document["info"]["version"] = __version__
    # What is not known is null, and never absent.
    for schema in document["components"]["schemas"].values():
        if "properties" in schema:
            schema["required"] = list(schema["properties"])
    return json_answer(document)
