"""The demo's account of what happens: who sends what to whom, and the states as they change."""

from collections.abc import Callable

from iwf.admin import Status
from iwf.mcx.info import read_info
from iwf.mcx.location import read_location
from iwf.mcx.profiles import SDS_PAYLOAD_TYPE, SDS_SIGNALLING_TYPE
from iwf.sip import Request, Response

_LEFT, _RIGHT = 36, 60


def short(identity: str | None) -> str:
    return (identity or "").removeprefix("sip:").partition("@")[0]


class PrintedLadder:
    def __init__(self, write: Callable[[str], None]) -> None:
        self.status: Status | None = None
        self._write = write
        self._states: dict[str, str] = {}

    def chapter(self, title: str) -> None:
        self._write(f"\n{title}\n")
        self._write(f"{'radio':{_LEFT}}{'IWF':{_RIGHT - 2}}MCPTT")

    def remark(self, text: str) -> None:
        self._write(f"|{'':{_LEFT}}({text})")

    def fall_silent(self) -> None:
        self.status = None
        self._states = {}
        self._write = lambda line: None

    def radio(self, text: str, to_iwf: bool) -> None:
        self._line(_arrow(text, _LEFT, rightwards=to_iwf), "")

    def mcptt(self, text: str, to_iwf: bool) -> None:
        self._line("", _arrow(text, _RIGHT, rightwards=not to_iwf))

    def sip(self, message: Request | Response, sent: bool) -> None:
        is_probe = message.cseq.method == "OPTIONS"
        if not is_probe and (isinstance(message, Request) or message.status > 100):
            self.mcptt(_summary(message), to_iwf=not sent)

    def show_states(self) -> None:
        states = self._read_states()
        for subject in self._states.keys() - states.keys():
            states[subject] = (
                "MEA 1: no-alert" if self._states[subject].startswith("MEA") else _gone(self._states[subject])
            )
        for subject, state in states.items():
            if self._states.get(subject, "MEG 1: no-emergency") != state:
                self._write(f"|{'':{_LEFT}}* {subject}: {state}")
        self._states = self._read_states()

    def _line(self, left: str, right: str) -> None:
        self.show_states()
        self._write(f"|{left:{_LEFT}}|{right:{_RIGHT}}|")

    def _read_states(self) -> dict[str, str]:
        if self.status is None:
            return {}
        states = {}
        for alert in self.status.alerts():
            states[f"{short(alert['user'])}'s {'alert' if alert['group'] else 'private alert'}"] = alert[
                "state"
            ]
        for call in self.status.calls():
            if call["kind"] == "private":
                states["the call"] = f"{call['priority_state']}, {call['call_state']}"
        for group in self.status.groups():
            states[f"group {short(group['id'])}"] = group["emergency_state"]
        return states


def _gone(state: str) -> str:
    return "MPEA 1: no-alert" if state.startswith("MPEA") else "ended"


def _arrow(text: str, width: int, rightwards: bool) -> str:
    shaft = f"- {text} ".ljust(width - 1, "-")
    return f"{shaft}>" if rightwards else f"<{shaft}"


def _summary(message: Request | Response) -> str:
    if isinstance(message, Response):
        return f"{message.status} {message.reason}"
    words = ["re-INVITE" if message.method == "INVITE" and message.to.tag else message.method]
    if info := read_info(message.parts):
        words += ["confirmation"] if info.alert_received else []
        indicators = {"emergency": info.emergency, "alert": info.alert}
        words += [f"{name}={str(value).lower()}" for name, value in indicators.items() if value is not None]
    if any(part.content_type == SDS_SIGNALLING_TYPE for part in message.parts):
        is_report = all(part.content_type != SDS_PAYLOAD_TYPE for part in message.parts)
        words.append("delivery report" if is_report else "short data")
    if (location := read_location(message.parts)) and location.position:
        words.append(f"at {location.position.lat:.2f},{location.position.lon:.2f}")
    return " ".join(words)
