"""An HTTP client on the fake network, which holds every response against the OpenAPI description."""

import copy
import io
import json
import re
from functools import cache
from http.client import HTTPResponse
from types import SimpleNamespace

from jsonschema import Draft202012Validator
from twisted.internet.defer import Deferred
from twisted.internet.protocol import ClientFactory, Protocol

from iwf.admin.readings import describe
from tests.support.world import IWF, WorldCase

ADMIN = ("127.0.0.1", 8080)
ALICE, WALL = "alice-0123456789abcdef", "wall-0123456789abcdef"
TOKENS = {"alice": {"token": ALICE, "role": "operator"}, "wall": {"token": WALL, "role": "viewer"}}


@cache
def description():
    return json.loads(Deferred.fromCoroutine(describe(None)).result.body)


@cache
def _closed_components():
    """Clients must put up with new fields, but the service may send none that is not described."""
    components = copy.deepcopy(description()["components"])
    for schema in components["schemas"].values():
        schema["additionalProperties"] = False
    return components


def validate(value, schema):
    schema = {**schema, "components": _closed_components()}
    Draft202012Validator(schema, format_checker=Draft202012Validator.FORMAT_CHECKER).validate(value)


def operation(method, path):
    for template, methods in description()["paths"].items():
        if re.fullmatch(template.replace("{id}", "[^/]+"), path.partition("?")[0]):
            return methods.get(method.lower())
    return None


def hold_against_description(method, path, response):
    errors = description()["components"]["responses"]["Error"]
    responses = (operation(method, path) or {}).get("responses", {})
    assert response.status >= 400 or str(response.status) in responses, f"{method} {path} is not described"
    described = responses.get(str(response.status), errors)
    described = errors if "$ref" in described else described
    media = described["content"][response.headers.get_content_type()]
    validate(response.value, media["schema"])
    headers = described.get("headers", {})
    assert all(name in response.headers for name, each in headers.items() if each.get("required"))
    assert all(name in headers for name in ("Link", "X-Total-Count") if name in response.headers)


class Browser(Protocol):
    received = b""
    closed = False

    def dataReceived(self, data):
        self.received += data

    def connectionLost(self, reason):
        self.closed = True

    def ask(self, path, method="GET", body=b"", **headers):
        """A header's name is written with _ for -, and None leaves it out."""
        headers = {"Host": "localhost:8080", "Content_Length": len(body) or None, **headers}
        lines = [
            f"{name.replace('_', '-')}: {value}\r\n" for name, value in headers.items() if value is not None
        ]
        self.received = b""
        self.transport.write(f"{method} {path} HTTP/1.1\r\n{''.join(lines)}\r\n".encode("latin-1") + body)

    def response(self, method="GET"):
        """As the standard library reads it, with `body` and `value`."""
        response = HTTPResponse(
            SimpleNamespace(makefile=lambda mode: io.BytesIO(self.received)), method=method
        )
        response.begin()
        response.body = response.read()
        is_json = response.headers.get_content_type() == "application/json" and response.body
        response.value = json.loads(response.body) if is_json else response.body.decode(errors="replace")
        return response

    def events(self):
        """(name, data) for each event since the last call."""
        described = operation("GET", "/api/v1/events")["responses"]["200"]["content"]["text/event-stream"]
        found = re.findall(r"^event: (\w+)\ndata: (.*)\n\n", self.received.decode(), re.MULTILINE)
        self.received = b""
        for name, data in found[:20]:
            validate(json.loads(data), described["x-events"][name])
        return [(name, json.loads(data)) for name, data in found]


class ApiCase(WorldCase):
    admin = {}
    token = None

    def configure(self, config):
        config["admin"] = {"listen": "tcp://{}:{}".format(*ADMIN), **copy.deepcopy(self.admin)}

    def connect(self, address=ADMIN):
        browser = Browser()
        self.network.reactor(IWF).connectTCP(*address, ClientFactory.forProtocol(lambda: browser))
        self.advance()
        return browser

    def send(self, path, method="GET", body=b"", **headers):
        browser = self.connect()
        browser.ask(path, method, body, **{"Authorization": self.token and f"Bearer {self.token}", **headers})
        self.advance()
        return browser

    def request(self, path, method="GET", body=b"", **headers):
        response = self.send(path, method, body, Connection="close", **headers).response(method)
        if method != "HEAD":
            hold_against_description(method, path, response)
        return response

    def get(self, name):
        response = self.request(name if name.startswith("/") else f"/api/v1/{name}")
        self.assertEqual(response.status, 200, response.value)
        return response.value

    def post(self, name, body=b"{}", **headers):
        return self.request(
            f"/api/v1/{name}", "POST", body, **{"Content_Type": "application/json", **headers}
        )

    def listen(self, **headers):
        return self.send("/api/v1/events", **headers)


class OperatorCase(ApiCase):
    admin = {"tokens": TOKENS}
    token = ALICE
