"""The routes, and what a request passes on its way to one."""

import json
import re
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from typing import Any
from urllib.parse import unquote

from attrs import evolve, frozen
from twisted.logger import Logger

from iwf.admin import console
from iwf.admin.access import CHALLENGE, foreign, header, identify
from iwf.admin.actions import Actions
from iwf.admin.backend import Backend
from iwf.admin.connections import ApiRequest
from iwf.admin.events import EventStreams
from iwf.admin.exchange import (
    API,
    JSON,
    RETRY_SOON,
    ApiCall,
    ApiCaller,
    ApiError,
    ApiResponse,
    Query,
    Row,
    json_answer,
)
from iwf.admin.incidents import INCIDENT_FILTERS, Incidents
from iwf.admin.radios import RadioSearch
from iwf.admin.readings import LISTS, Queries, describe
from iwf.admin.recordings import RECORDING_FILTERS, Recordings
from iwf.base.timing import Scheduler
from iwf.config.admin import AdminConfig

MAX_AT_WORK = 64
"""Reads, and as many actions. Their clients may have gone, so the bound on connections is not enough."""
LOG_INTERVAL = 10.0

_PAGING = ("limit", "offset")
_RADIO_FILTERS = ("unit", "q", "adapter", "limit")
_HISTORY_FILTERS = ("q", "unit", "adapter", "user", "group", "event", "call", "since", "until", "format")

_log = Logger()


@frozen
class Route:
    """One route. `switches` are the fields that its body may have, all true or false.

    `values` are its other fields, which the handler checks.
    """

    method: str
    path: str
    handler: Callable[[ApiCall], Awaitable[ApiResponse]] | None = None
    parameters: tuple[str, ...] = ()
    switches: tuple[str, ...] = ()
    values: tuple[str, ...] = ()

    def target_in(self, path: str) -> str | None:
        """None if the path is another route's."""
        match = re.fullmatch(re.escape(self.path).replace(r"\{id\}", "([^/]+)"), path)
        return unquote("".join(match.groups())) if match else None


CONSOLE, HEALTH, EVENTS = Route("GET", "/"), Route("GET", "/healthz"), Route("GET", f"{API}/events")


class Api:
    def __init__(self, backend: Backend, reactor: Any, scheduler: Scheduler) -> None:
        self._backend = backend
        self._scheduler = scheduler
        self._events = EventStreams(backend, scheduler)
        self._at_work: Counter[str] = Counter()
        self._quiet_until = 0.0
        self._readings = read = Queries(backend, reactor)
        act, recordings = Actions(backend), Recordings(backend)
        self.routes: tuple[Route, ...] = (
            CONSOLE,
            HEALTH,
            EVENTS,
            Route("GET", "/metrics", read.metrics),
            Route("GET", f"{API}/openapi.json", describe),
            Route("GET", f"{API}/service", read.service),
            *(Route("GET", f"{API}/{name}", read.live_list, _PAGING) for name in LISTS if name != "groups"),
            Route("GET", f"{API}/groups", read.live_list, (*_PAGING, "only")),
            Route("GET", f"{API}/radios", RadioSearch(backend, reactor).radios, _RADIO_FILTERS),
            Route("GET", f"{API}/history", read.history, (*_HISTORY_FILTERS, "before", "after", "limit")),
            Route("GET", f"{API}/ladder", read.ladder, ("user", "group", "to", "call", "since", "until")),
            Route("GET", f"{API}/recordings", recordings.search, RECORDING_FILTERS),
            Route("GET", f"{API}/recordings/{{id}}", recordings.listen),
            Route("GET", f"{API}/incident", Incidents(backend, reactor, recordings).export, INCIDENT_FILTERS),
            Route(
                "POST",
                f"{API}/alerts/{{id}}/cancel",
                act.cancel_alert,
                ("stamp",),
                ("end_emergency", "force"),
            ),
            Route("POST", f"{API}/groups/{{id}}/end-emergency", act.end_emergency, ("stamp",), ("force",)),
            Route("POST", f"{API}/calls/{{id}}/end", act.end_call),
            Route("POST", f"{API}/undelivered/{{id}}/dismiss", act.dismiss, ("count",)),
            Route("POST", f"{API}/acknowledge", act.acknowledge, values=("stamps",)),
            Route("POST", f"{API}/radios/{{id}}/block", act.block),
            Route("POST", f"{API}/radios/{{id}}/unblock", act.unblock),
            Route("POST", f"{API}/radios/{{id}}/alias", act.set_alias, (), ("take_over",), ("alias",)),
            Route("POST", f"{API}/patch", act.patch, values=("groups", "seconds", "in_clear")),
            Route("POST", f"{API}/patches/{{id}}/end", act.end_patch),
            Route("POST", f"{API}/receivers/{{id}}/test", act.test_receiver),
            Route("POST", f"{API}/reload", act.reload),
        )

    async def serve(self, request: ApiRequest) -> None:
        if self._backend.is_rehearsal:
            request.responseHeaders.setRawHeaders(b"IWF-Rehearsal", [b"true"])
        try:
            answer = await self._answer(request)
        except ApiError as refusal:
            answer = refusal.answer
        except Exception:
            _log.failure("A request to the API failed")
            answer = json_answer({"error": "the IWF failed; its log says how"}, 500)
        if answer:
            await request.answer_in_pieces(answer, self._scheduler.clock)

    @property
    def _config(self) -> AdminConfig:
        """Read anew each time, since a reload replaces the tokens."""
        assert self._backend.config.admin
        return self._backend.config.admin

    async def _answer(self, request: ApiRequest) -> ApiResponse | None:
        """None once the request has become an event stream."""
        raw_path, _, query = request.uri.partition(b"?")
        path = raw_path.decode("latin-1").rstrip("/") or "/"
        method = "GET" if request.method == b"HEAD" else request.method.decode("latin-1")
        caller = identify(request, self._config.tokens)
        refusal = foreign(request, self._config, linkable=(method, path) == ("GET", CONSOLE.path))
        if (method, path) == ("GET", HEALTH.path):
            return self._readings.health(for_stranger=bool(refusal or not caller))
        if refusal:
            raise refusal
        if (method, path) == ("GET", CONSOLE.path):
            return _console(caller)
        if caller is None:
            raise self._unauthorised(request)
        route, target = self._route(method, path)
        asked = ApiCall(
            caller=caller,
            path=path,
            target=target,
            query=Query(query, route.parameters),
            body=_orders(request, caller, route) if method == "POST" else {},
        )
        return await self._work(route, asked) if route.handler else self._stream(request, caller)

    def _route(self, method: str, path: str) -> tuple[Route, str]:
        for route in self.routes:
            if (target := route.target_in(path)) is not None:
                if route.method != method:
                    allowed = "GET, HEAD" if route.method == "GET" else route.method
                    raise ApiError(405, f"this route takes only {allowed}", {"Allow": allowed})
                return route, target
        raise ApiError(404, "no such route")

    async def _work(self, route: Route, asked: ApiCall) -> ApiResponse:
        assert route.handler
        if self._at_work[route.method] >= MAX_AT_WORK:
            raise ApiError(503, "too many requests are being worked on", RETRY_SOON)
        self._at_work[route.method] += 1
        try:
            return await route.handler(asked)
        finally:
            self._at_work[route.method] -= 1

    def _stream(self, request: ApiRequest, caller: ApiCaller) -> ApiResponse | None:
        self._events.check_room()
        # Without the last header, nginx would hold events back.
        head = ApiResponse(b"", content_type="text/event-stream", headers={"X-Accel-Buffering": "no"})
        if request.method == b"HEAD":
            return head
        request.begin_stream(head)
        self._events.open(request, lambda: identify(request, self._config.tokens) == caller)
        return None

    def _unauthorised(self, request: ApiRequest) -> ApiError:
        if header(request, "Authorization") is None:
            return ApiError(401, "a token is needed, as Authorization: Bearer TOKEN", CHALLENGE)
        if (now := self._scheduler.now()) >= self._quiet_until:
            self._quiet_until = now + LOG_INTERVAL
            _log.warn("The API refused a token from {client}", client=getattr(request.client, "host", None))
        return ApiError(401, "the token is not valid", CHALLENGE)


def _console(caller: ApiCaller | None) -> ApiResponse:
    """The page holds no data. A stranger gets it too, because it is what asks for the token."""
    page = console.page()
    headers = {"Content-Security-Policy": page.policy}
    answer = ApiResponse(page.html, 200, "text/html; charset=utf-8", headers)
    return answer if caller else evolve(answer, status=401, headers=headers | CHALLENGE)


def _orders(request: ApiRequest, caller: ApiCaller, route: Route) -> Row:
    """The body of an action, from one who may act."""
    if caller.name is None:
        raise ApiError(403, "without admin.tokens the API is read-only")
    if caller.role != "operator":
        raise ApiError(403, "this needs a token whose role is operator")
    # No form can send this type, and no other site's script can without a leave that we never give.
    if (header(request, "Content-Type") or "").partition(";")[0].strip().lower() != JSON:
        raise ApiError(415, f"the Content-Type must be {JSON}")
    try:
        body = json.loads(request.body().strip() or b"{}")
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, Mapping):
        raise ApiError(400, "the body must be a JSON object")
    fields = (*route.switches, *route.values)
    for name, value in body.items():
        if name not in fields:
            raise ApiError(400, f"unknown field; this route takes {', '.join(fields) or 'none'}")
        if name in route.switches and not isinstance(value, bool):
            raise ApiError(400, f"{name} must be true or false")
    return dict(body)
