"""A client's service settings (TS 24.379 7.2 and 7.4.1, RFC 4354)."""

from iwf.mcx import documents
from iwf.sip import Part

SETTINGS_EVENT = "poc-settings"
_TYPE = "application/poc-settings+xml"
_NAMESPACE = "urn:oma:params:xml:ns:poc:poc-settings"


def settings_part(client: str, *, answers_manually: bool) -> Part:
    root = documents.document(_NAMESPACE, "poc-settings")
    answering = documents.add(documents.add(root, "entity", id=client), "am-settings")
    documents.add(answering, "answer-mode", "manual" if answers_manually else "automatic")
    return Part(_TYPE, documents.serialise(root))
