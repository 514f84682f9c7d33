"""A SIP message as the bytes that a trace keeps."""

from iwf.sip import Message


def wire_of(message: Message, sent: bool) -> bytes:
    """One that came in has its headers unfolded. Joining them costs far less than `Message.wire` would."""
    if sent:
        return message.wire
    head = "\r\n".join((message.start_line, *map(": ".join, message.headers), "\r\n"))
    return head.encode("utf-8", "surrogateescape") + message.body
