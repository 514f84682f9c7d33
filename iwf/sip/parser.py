"""Bytes to messages, from a datagram or a stream. No I/O."""

import re
from collections.abc import Iterator
from enum import Enum

from iwf.sip.headers import Headers
from iwf.sip.limits import SipLimits
from iwf.sip.message import Request, Response
from iwf.sip.syntax import TOKEN, Malformed, number

DEFAULT_LIMITS = SipLimits()
# Enough for the headers that a response repeats.
_LINES_OF_A_REFUSAL = 64

# RFC 3261 25.1: Request-Line = Method SP Request-URI SP SIP-Version CRLF
_REQUEST_LINE = re.compile(rf"({TOKEN})[ \t]+(\S+)[ \t]+SIP/([0-9]+\.[0-9]+)\s*", re.IGNORECASE)
# 25.1: Status-Line = SIP-Version SP Status-Code SP Reason-Phrase CRLF
_STATUS_LINE = re.compile(r"SIP/2\.0[ \t]+([1-6][0-9]{2})(?:[ \t]([^\r]*+))?\r?", re.IGNORECASE)
_END_OF_HEAD = re.compile(rb"\r?\n\r?\n")
_EMPTY_LINE = re.compile(rb"\n\r?\n")
_NOT_A_LINE_END = re.compile(rb"[^\r\n]")


class Unacceptable(Malformed):
    """A request that could be read far enough to be refused."""

    def __init__(self, problem: str, status: int, reason: str, request: Request) -> None:
        super().__init__(problem, status, reason)
        self.request = request


class KeepAlive(Enum):
    PING = b"\r\n\r\n"
    PONG = b"\r\n"


class _Head:
    def __init__(self, data: bytes, limits: SipLimits) -> None:
        self._limits = limits
        self._size = len(data)
        line, _, section = data.partition(b"\n")
        text = line.decode("utf-8", "surrogateescape")
        self._status = _STATUS_LINE.fullmatch(text)
        self._request = None if self._status else _REQUEST_LINE.fullmatch(text)
        if not self._request and not self._status:
            raise Malformed("this is not SIP")
        try:
            self._headers = Headers.parse(section, limits.headers)
        except Malformed as error:
            first_lines = section.split(b"\n", _LINES_OF_A_REFUSAL)[:_LINES_OF_A_REFUSAL]
            self._headers = Headers.parse(b"\n".join(first_lines))
            raise self.fault(str(error), error.status, error.reason) from None
        lengths = set(map(number, self._headers.lines("Content-Length")))
        if None in lengths or len(lengths) > 1:
            raise self.fault("Content-Length is not well-formed")
        self.length = lengths.pop() if lengths else None

    def message(self, body: bytes) -> Request | Response:
        if self._request:
            return Request(self._request[1].upper(), self._request[2], self._headers, body)
        assert self._status
        return Response(int(self._status[1]), (self._status[2] or "").strip(), self._headers, body)

    def fault(self, problem: str, status: int = 400, reason: str = "malformed") -> Malformed:
        message = self.message(b"")
        if isinstance(message, Request):
            return Unacceptable(problem, status, reason, message)
        return Malformed(problem, status, reason)

    def check_size(self, size: int, status: int = 513) -> None:
        if size > self._limits.message_size:
            raise self.fault(f"the message is over {self._limits.message_size} bytes", status, "message_size")

    def checked(self, body: bytes) -> Request | Response:
        """The message, whose essential headers can then be read without fear."""
        if self._request and self._request[3] != "2.0":
            raise self.fault("only SIP/2.0 is spoken here", 505)
        message = self.message(body)
        message.limits, message.size = self._limits, self._size + len(body)
        try:
            message.check()
        except Malformed as error:
            raise self.fault(str(error)) from error
        if isinstance(message, Request) and message.cseq.method != message.method:
            raise self.fault("CSeq names another method")
        return message


def parse_datagram(data: bytes, limits: SipLimits = DEFAULT_LIMITS) -> Request | Response:
    """RFC 3261 18.3. Raises `Malformed`."""
    section, *rest = _EMPTY_LINE.split(data.lstrip(b"\r\n"), 1)
    section, body = (section.removesuffix(b"\r"), rest[0]) if rest else (section, b"")
    head = _Head(section, limits)
    head.check_size(len(section))
    head.check_size(len(data), 413)
    if head.length is not None and head.length > len(body):
        raise head.fault("the body is shorter than its Content-Length")
    return head.checked(body[: head.length])


class StreamParser:
    """Cuts a stream into messages, wherever its segments happen to end."""

    def __init__(self, limits: SipLimits = DEFAULT_LIMITS) -> None:
        self._limits = limits
        self._buffer = bytearray()
        self._searched = 0
        self._head: _Head | None = None
        self._blank_lines = 0

    @property
    def is_within_message(self) -> bool:
        return bool(self._buffer) or self._head is not None

    def feed(self, data: bytes) -> Iterator[Request | Response | KeepAlive | Malformed]:
        """Yields the fault of a message that can be skipped, and raises one after which nothing is sure."""
        self._buffer += data
        while True:
            if self._head is None:
                yield from self._pings()
                self._head = self._take_head()
            if self._head is None or len(self._buffer) < (length := self._head.length or 0):
                return
            head, self._head, body = self._head, None, bytes(self._buffer[:length])
            del self._buffer[:length]
            try:
                yield head.checked(body)
            except Malformed as error:
                yield error

    def _pings(self) -> Iterator[KeepAlive]:
        """RFC 5626 3.5.1: two line ends between messages are a ping, and one is a pong."""
        text = _NOT_A_LINE_END.search(self._buffer)
        blank = text.start() if text else len(self._buffer)
        self._blank_lines += self._buffer.count(b"\n", 0, blank)
        del self._buffer[:blank]
        if self._blank_lines >= 2:
            self._blank_lines = 0
            yield KeepAlive.PING

    def _take_head(self) -> _Head | None:
        end = _END_OF_HEAD.search(self._buffer, max(self._searched - 3, 0))
        if not end and len(self._buffer) <= self._limits.message_size:
            self._searched = len(self._buffer)
            return None
        size = end.start() if end else len(self._buffer)
        head = _Head(bytes(self._buffer[:size]), self._limits)
        head.check_size(size)
        assert end is not None
        head.check_size(end.end() + (head.length or 0), 413)
        del self._buffer[: end.end()]
        self._searched = self._blank_lines = 0
        return head
