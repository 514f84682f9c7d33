"""The commands' way to the HTTP API of a running service."""

import argparse
import json
import os
import socket
import ssl
from collections.abc import Collection, Iterator, Mapping
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from attrs import frozen
from cryptography.hazmat.primitives.serialization import Encoding

from iwf.admin.connections import ANSWER_LIMIT
from iwf.admin.exchange import API, JSON, Row
from iwf.cli.command import CommandError, confirm, inert
from iwf.cli.scratch import read_contact
from iwf.config.admin import TOKEN, AdminConfig, AdminTls, Token
from iwf.config.loader import excerpt
from iwf.simulator.configuration import NAME, console_settings

TOKEN_VARIABLE = "IWF_TOKEN"
CONNECT_WAIT = 10
READ_WAIT = 30
_WILDCARDS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class NoService(CommandError):
    """There is no API to ask, or the node behind it does not have the state."""


@frozen
class HttpReply:
    status: int
    value: Any
    has_more: bool


class ApiClient:
    """A client of the API. `acting` says that the command needs an operator, if not `or_as_viewer`."""

    def __init__(
        self, options: argparse.Namespace, *, acting: bool = False, or_as_viewer: bool = False
    ) -> None:
        self._is_rehearsal: bool = options.rehearsal
        admin: AdminConfig | None = (
            console_settings(*read_contact(options.config)[:2])
            if self._is_rehearsal
            else excerpt(options.config, "admin")["admin"]
        )
        if not admin or not admin.listen.port:
            raise NoService("the configuration needs admin.listen, with a fixed port", 2)
        self.address = admin.listen
        self._admin = admin
        self._host = _WILDCARDS.get(admin.listen.host, admin.listen.host)
        self._tls = _tls_context(admin.tls, options.ca)
        if or_as_viewer and not any(each.token and each.role == "operator" for each in admin.tokens.values()):
            acting = False
        self.service: Row = self._introduce(options.token_name, acting)

    def get(self, name: str) -> Any:
        return self._request("GET", f"{API}/{name}").value

    def download(self, name: str) -> bytes:
        content: bytes = self._request("GET", f"{API}/{name}", is_file=True).value
        return content

    def rows(self, name: str) -> list[Row]:
        """During an upgrade the service may be of an earlier version, which lacks the list."""
        reply = self._request("GET", f"{API}/{name}", expected=(200, 404))
        return reply.value if reply.status == 200 else []

    def post(self, name: str, body: Row) -> HttpReply:
        """Its status is 200 or 409."""
        return self._request("POST", f"{API}/{name}", json.dumps(body), expected=(200, 409))

    def history(self, filters: Mapping[str, object]) -> Iterator[Row]:
        """Oldest first, a page at a time."""
        after = 0
        while True:
            page = self._request(
                "GET", f"{API}/history?{urlencode({**filters, 'after': after, 'limit': 1000})}"
            )
            yield from page.value
            if not page.has_more:
                return
            after = page.value[-1]["id"]

    def _introduce(self, name: str | None, acting: bool) -> Row:
        self._token = None
        # Asked first without a token, so that none is needed, or sent, where no service wants one.
        response = self._request("GET", f"{API}/service", expected=(200, 401))
        if response.status == 401 and self._is_rehearsal:
            self._token = self._admin.tokens[NAME].token
        elif response.status == 401:
            self._token = _choose_token(self._admin.tokens, name, acting)
        service: Row = self.get("service") if self._token else response.value
        if not isinstance(service, dict) or "you" not in service:
            raise CommandError(f"what answers at {self.address} is not an IWF")
        if bool(service.get("rehearsal")) != self._is_rehearsal:
            found = "the real service" if self._is_rehearsal else "a rehearsal; --rehearsal reaches that"
            raise CommandError(f"what answers at {self.address} is {found}")
        if name and service["you"]["name"] not in (None, name):
            owner = inert(service["you"]["name"])
            raise CommandError(f"the token is that of {owner}, not {name}; is {TOKEN_VARIABLE} set?", 2)
        return service

    def _request(
        self,
        method: str,
        path: str,
        body: str | None = None,
        expected: Collection[int] = (200,),
        is_file: bool = False,
    ) -> HttpReply:
        headers = {"Content-Type": JSON} if body else {}
        headers |= {"Authorization": f"Bearer {self._token}"} if self._token else {}
        connection = HTTPConnection(self._host, self.address.port)
        connection.sock = self._connect()
        try:
            connection.sock.settimeout(ANSWER_LIMIT + CONNECT_WAIT if body or is_file else READ_WAIT)
            connection.request(method, path, body, headers)
            answer = connection.getresponse()
            value = answer.read() if is_file and answer.status == 200 else json.load(answer)
            response = HttpReply(answer.status, value, "Link" in answer.headers)
        except (OSError, HTTPException, ValueError) as error:
            doubt = "; it may have acted all the same" if body else ""
            raise CommandError(f"no proper answer from {self.address} ({inert(error)}){doubt}") from error
        finally:
            connection.close()
        if response.status not in expected:
            raise CommandError(_complaint(response))
        return response

    def _connect(self) -> socket.socket:
        try:
            plain = socket.create_connection((self._host, self.address.port), CONNECT_WAIT)
        except OSError as error:
            raise NoService(f"no IWF answers at {self.address} ({error}); is it running?") from error
        if not self._tls:
            return plain
        try:
            return self._tls.wrap_socket(plain, server_hostname=next(iter(self._admin.hosts), self._host))
        except ssl.SSLCertVerificationError as error:
            problem = f"the certificate of {self.address} is not trusted ({error.verify_message})"
            raise CommandError(f"{problem}; if it was just renewed, send the service SIGHUP") from error
        except OSError as error:
            raise CommandError(f"TLS with {self.address} failed ({error})") from error


def operators_client(options: argparse.Namespace) -> ApiClient:
    client = ApiClient(options, acting=True)
    if client.service["you"]["role"] != "operator":
        raise CommandError("this needs an operator's token in admin.tokens", 2)
    return client


def perform(
    client: ApiClient, options: argparse.Namespace, what: str, path: str, body: Row, hint: str = ""
) -> None:
    """Ask, act, and say what came of it. `what` completes the sentence "Do you want to ...?"."""
    what += " in the rehearsal" * options.rehearsal
    confirm(options, f"As {client.service['you']['name']}, {what}?")
    outcome = client.post(path, body).value
    if not outcome["ok"]:
        raise CommandError(inert(f"could not {what}: {outcome['error']}{hint}"))
    print(inert(f"Done: {what}."))
    if outcome["note"]:
        print(inert(f"Note: {outcome['note']}."))


def _choose_token(tokens: Mapping[str, Token], name: str | None, acting: bool) -> str:
    usable = {each: entry for each, entry in tokens.items() if entry.token}
    if not (token := os.environ.get(TOKEN_VARIABLE, "").strip()):
        token = usable[_choose_name(usable, name, acting)].token
    if not TOKEN.fullmatch(token):
        raise CommandError("the token has spaces, or characters that are not ASCII", 2)
    return token


def _choose_name(tokens: Mapping[str, Token], name: str | None, acting: bool) -> str:
    """An action is recorded under the name, so there it is never a guess. Reading takes the least it can."""
    operators = [each for each, entry in tokens.items() if entry.role == "operator"]
    viewers = [each for each in tokens if each not in operators]
    if name:
        fitting = [name] if name in tokens else []
    else:
        fitting = operators if acting else (viewers + operators)[:1]
    if len(fitting) > 1:
        raise CommandError(f"say who acts, with --as and one of: {inert(', '.join(fitting))}", 2)
    if not fitting:
        wanted = f"token named {name}" if name else "operator's token" if acting else "token"
        raise CommandError(f"no {wanted} can be read from the configuration; set {TOKEN_VARIABLE}", 2)
    return fitting[0]


def _tls_context(tls: AdminTls | None, authority: Path | None) -> ssl.SSLContext | None:
    if not tls:
        if authority:
            raise CommandError("--ca is for a configuration with admin.tls", 2)
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        if authority:
            context.load_verify_locations(authority)
        else:
            # This very certificate is trusted, and not its issuers, so its names do not matter.
            context.load_verify_locations(cadata=tls.chain()[0].public_bytes(Encoding.DER))
            context.check_hostname = False
    except (OSError, ValueError) as error:
        raise CommandError(f"{authority or tls.certificate}: {error}", 2) from error
    return context


def _complaint(response: HttpReply) -> str:
    error = response.value.get("error") if isinstance(response.value, dict) else None
    hint = f"; if it has changed in the file, set {TOKEN_VARIABLE} to the one in force"
    return inert(error or f"the answer has the status {response.status}") + hint * (response.status == 401)
