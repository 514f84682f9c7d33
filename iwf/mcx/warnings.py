"""The Warning header, whose text starts with a code of its own (TS 24.379 4.4, TS 29.379 4.2.2)."""

import re

from iwf.sip import Headers

NOT_VERIFIED, NOT_DECRYPTED = 139, 140

_TEXTS = {
    100: "function not allowed due to local policy",
    101: "service authorisation failed",
    102: "too many simultaneous affiliations",
    103: "maximum simultaneous MCPTT group calls reached",
    104: "isfocus not assigned",
    105: "subscription not allowed in a broadcast group call",
    106: "user not authorised to join chat group",
    107: "user not authorised to make private calls",
    108: "user not authorised to make chat group calls",
    109: "user not authorised to make prearranged group calls",
    110: "user declined the call invitation",
    111: "group call proceeded without all required group members",
    112: "group call abandoned due to required group members not part of the group session",
    113: "group document does not exist",
    114: "unable to retrieve group document",
    115: "group is disabled",
    116: "user is not part of the MCPTT group",
    117: "the group identity indicated in the request is a prearranged group",
    118: "the group identity indicated in the request is a chat group",
    119: "user is not authorised to initiate the group call",
    120: "user is not affiliated to this group",
    121: "user is not authorised to join the group call",
    122: "too many participants",
    123: "MCPTT session already exists",
    124: "maximum number of private calls reached",
    125: "user not authorised to make private call with automatic commencement",
    126: "user not authorised to make private call with manual commencement",
    127: "user not authorised to be called in private call",
    136: "authentication of the MIKEY-SAKKE I_MESSAGE failed",
    137: "the indicated group call does not exist",
    138: "subscription of conference events not allowed",
    139: "integrity protection check failed",
    140: "unable to decrypt XML content",
    141: "user unknown to the participating function",
    142: "unable to determine the controlling function",
    143: "not authorised to force auto answer",
    144: "user not authorised to call this particular user",
    145: "unable to determine called party",
    146: "T-PF unable to determine the service settings for the called user",
    148: "group is regrouped",
    149: "SIP INFO request pending",
    150: "invalid combinations of data received in MIME body",
    153: "user not authorised to call any of the users requested in the first-to-answer call",
    156: "user not authorised to originate a first-to-answer call",
    159: "user not authorised to be called by this originating user",
    160: "user not authorised to request creation of a regroup",
    161: "user not authorised to request removal of a regroup",
    163: "the group identity indicated in the request does not exist",
    165: "group ID for regroup already in use",
    167: "call is not allowed on the preconfigured group",
    168: "alert is not allowed on the preconfigured group",
    169: "user is not authorised to remove regroup in an emergency state",
    192: "unable to determine the target of the location request",
    193: "user not authorised to request location information",
    194: "user not authorised to configure location reporting",
    198: "no users are affiliated to this group",
    199: "expected MIME bodies not in the request",
    204: "unable to determine targeted user for one-to-one SDS",
    216: "unable to correlate the disposition notification",
    217: "user not authorised for SDS communications on this group identity due to message size",
    218: "user not authorised for one-to-one SDS communications due to message size",
    229: "one-to-one MCData communication not authorised to the targeted user",
    300: "LMR end-to-end encryption not permitted",
    301: "LMR end-to-end encryption required",
    302: "LMR codec required",
}

# RFC 3261 25.1: warning-value = warn-code SP warn-agent SP warn-text. We also take a text without quotes.
_WARNING = re.compile(r'\b[0-9]{3}\s+(?:[^\s"]+\s+)?(?:"((?:[^"\\]|\\.)*)"?|([^\s"].*))')
_UNQUOTABLE = re.compile(r'[^ -~]|["\\]')
_CODE = re.compile(r"[0-9]{3}(?![0-9])")


def warning(code: int, host: str) -> tuple[str, str]:
    """The header that says `code` in the name of `host`."""
    return warning_saying(f"{code} {_TEXTS[code]}", host)


def warning_saying(text: str, host: str) -> tuple[str, str]:
    agent = f"[{host}]" if host.count(":") > 1 and not host.startswith("[") else host
    return "Warning", f'399 {agent} "{_UNQUOTABLE.sub(" ", text[:200])}"'


def warning_codes(headers: Headers) -> set[int]:
    """The codes alone, since implementations word the texts as they please."""
    return {int(code[0]) for text in _texts(headers) if (code := _CODE.match(text))}


def warning_text(headers: Headers) -> str | None:
    """A reason to show to people, code included. One with a code is preferred to what a proxy added."""
    return min(_texts(headers), key=lambda text: not _CODE.match(text), default=None)


def _texts(headers: Headers) -> list[str]:
    found = (
        match[1] or match[2] for value in headers.values("Warning") for match in _WARNING.finditer(value)
    )
    return [re.sub(r"\\(.)", r"\1", text).strip() for text in found if text]
