"""What happens in the demo. Each step is checked, on both sides and in the service's own state."""

from collections.abc import Callable, Sequence
from typing import Any

from attrs import define, evolve
from twisted.internet.defer import Deferred
from twisted.internet.task import deferLater

from iwf.adapter import Grant, Position, Receipt, Release, Talk, Text
from iwf.admin import Status
from iwf.codecs.frames import FRAME
from iwf.mcx.info import Info
from iwf.mcx.location import location_part
from iwf.model.floor import FloorGranted, FloorIdle, FloorRelease, FloorRequest, FloorTaken
from iwf.model.identity import McService
from iwf.model.short_data import Disposition
from iwf.model.signals import Location
from iwf.simulator.facing import FacingAdapter
from iwf.simulator.ladder import PrintedLadder
from iwf.simulator.mcptt import Dispatcher, McpttSystem
from iwf.simulator.radio import UNIT, RadioSystem, SimulatedRepeater
from iwf.simulator.speech import is_audible
from iwf.simulator.waiting import NotDone, until

FIRE = "sip:fire@lmr.example.org"
DISPATCH = "sip:dispatch@mcptt.example.org"
ROADS = "sip:roads@lmr.example.org"
PLOUGH = "sip:plough1@lmr.example.org"
HIGHWAY = "sip:highway@lmr.example.org"
TROOPER = "sip:trooper9@lmr.example.org"
ENGINE = 1004

_TO_FIRE = Info(service=McService.MCPTT, request_uri=FIRE, calling_user=DISPATCH, client_id="urn:uuid:demo")


@define(eq=False, repr=False)
class Scenario:
    _reactor: Any
    _ladder: PrintedLadder
    _radio: RadioSystem
    _mcptt: McpttSystem
    _status: Status
    _interrupted: Deferred[None]

    async def radio_alert(self) -> None:
        self._ladder.chapter("1. A firefighter presses the emergency button, and later cancels")
        await self._ask("alert", talkgroup=202, lat=38.8977, lon=-77.0365)
        await self._until("the alert reaches the MCPTT system", lambda: self._mcptt.received[-1].alert)
        await self._until("the alert stands", lambda: self._alert_states() == ["MEA 3"])
        await self._ask("alert_cancel", talkgroup=202)
        await self._until("the alert is cleared", lambda: not self._alert_states())

    async def mcptt_alert(self) -> None:
        self._ladder.chapter("2. An MCPTT user raises an alert in the radios' group, and a radio cancels it")
        where = location_part(McService.MCPTT, Location(Position(38.8893, -77.0502)))
        await self._mcptt.message("controlling", evolve(_TO_FIRE, alert=True), where)
        await self._until(
            "the talkgroup hears the alert", lambda: self._radio.take(type="alert", user=DISPATCH)
        )
        await self._until("the sender gets its confirmation", lambda: self._mcptt.received[-1].alert_received)
        await self._ask("alert_cancel", talkgroup=101, originator=9001)
        await self._until(
            "the MCPTT user is told", lambda: self._mcptt.received[-1].originated_by == DISPATCH
        )
        await self._until("the alert is cleared", lambda: not self._alert_states())

    async def private_call(self) -> None:
        self._ladder.chapter("3. An emergency private call to the dispatcher is downgraded")
        await self._ask("call", to=9001, emergency=True, alert=True)
        await self._until("the call is an emergency", lambda: self._call_states() == ["MEPP 2"])
        await self._ask("emergency_cancel", to=9001, alert=True)
        await self._until(
            "the call is normal", lambda: self._call_states() == ["MEPP 1"] and not self._alert_states()
        )
        await self._ask("hangup", to=9001)
        await self._until("the call ends", lambda: self._dispatcher.over)

    async def group_call(self, words: Sequence[Sequence[bytes]]) -> dict[str, list[bytes]]:
        """Returns what each side heard."""
        self._ladder.chapter("4. A group call turns into an emergency, and back")
        await self._radio_talks(words[0], emergency=False)
        await self._radio_talks(words[1], emergency=True)
        await self._until("the group is in emergency", lambda: self._call_states() == ["MEG 2"])
        await self._dispatcher_talks(words[2])
        await self._dispatcher.change(evolve(_TO_FIRE, emergency=False))
        await self._until("the talkgroup hears of its end", lambda: self._radio.take(type="emergency_cancel"))
        await self._until("the call is normal", lambda: self._call_states() == ["MEG 1"])
        await self._dispatcher_hangs_up()
        return {"dispatcher": list(self._dispatcher.heard), "radio": self._radio.heard}

    async def dmr_alarm(self, repeater: SimulatedRepeater) -> None:
        self._ladder.chapter("5. A DMR repeater passes on a radio's alarm, and the dispatcher cancels it")
        repeater.log_in()
        await self._until("the repeater is logged in", lambda: repeater.logged_in)
        repeater.raise_alarm()
        await self._dispatcher_gets_alert(PLOUGH)
        await self._until("the radio is acknowledged", lambda: repeater.acknowledged)
        cancellation = evolve(_TO_FIRE, request_uri=ROADS, alert=False, originated_by=PLOUGH)
        await self._mcptt.message("controlling", cancellation)
        await self._until("the alert is cleared", lambda: not self._alert_states())

    async def issi_emergency(
        self, home: FacingAdapter, frames: Sequence[bytes], why_silent: str | None
    ) -> list[bytes]:
        """`frames` are IMBE. Returns what the dispatcher heard."""
        self._ladder.chapter(
            "6. A P25 radio makes an emergency call over the ISSI, and the dispatcher ends it"
        )
        talk = Talk(unit=6009, talkgroup=404, emergency=True)
        await self._until("the ISSI is up", lambda: home.up)
        self._ladder.radio(f"ISSI call +emergency ({talk.unit})", to_iwf=True)
        home.deliver(talk)
        await self._until("the IWF takes the ISSI call", lambda: home.take(Grant))
        await home.say(talk, frames)
        await self._until("the dispatcher is called", lambda: HIGHWAY in self._mcptt.in_group)
        dispatcher = self._mcptt.in_group[HIGHWAY]
        await self._until("the dispatcher gets the RTP", lambda: len(dispatcher.heard) >= len(frames))
        heard = list(dispatcher.heard)
        await self._until(
            "the dispatcher's call is the radio's emergency",
            lambda: dispatcher.invitation.emergency and dispatcher.invitation.calling_user == TROOPER,
        )
        await self._dispatcher_gets_alert(TROOPER)
        await self._until(
            "the dispatcher is told who talks",
            lambda: any(isinstance(m, FloorTaken) and m.user == TROOPER for m in dispatcher.floor_messages),
        )
        self._ladder.radio(
            f"{len(frames) * FRAME:.1f} s of IMBE {'silence' if why_silent else 'speech'}", to_iwf=True
        )
        self._ladder.mcptt(f"RTP, {len(heard) * FRAME:.1f} s", to_iwf=False)
        if why_silent:
            self._ladder.remark(f"The dispatcher hears no speech, because {why_silent}")
        else:
            await self._until("the dispatcher hears speech", lambda: is_audible(b"".join(heard)))
        self._ladder.radio(f"end of transmission ({talk.unit})", to_iwf=True)
        home.deliver(Release(unit=talk.unit, talkgroup=talk.talkgroup))
        await self._floor_says(FloorIdle)
        await self._until("the emergency outlasts the talk", lambda: self._call_states() == ["MEG 2"])
        ending = evolve(_TO_FIRE, request_uri=HIGHWAY, emergency=False, alert=False, originated_by=TROOPER)
        await dispatcher.change(ending)
        await self._until(
            "the call is normal", lambda: self._call_states() == ["MEG 1"] and not self._alert_states()
        )
        await self._dispatcher_hangs_up()
        return heard

    async def dmr_text(self, repeater: FacingAdapter) -> None:
        self._ladder.chapter("7. A DMR radio sends the dispatcher a text, and confirms the answer")
        question, answer, received = "Route 9 is clear. What next?", "Take route 12.", self._mcptt.short_data
        await repeater.start()
        await self._until("another repeater is logged in", lambda: repeater.up)
        self._ladder.radio(f"TMS text ({UNIT})", to_iwf=True)
        repeater.deliver(Text(unit=UNIT, to=9001, text=question, id="question"))
        await self._until(
            "the dispatcher gets the text",
            lambda: any((each.to, each.text) == (DISPATCH, question) for each in received),
        )
        self._ladder.remark(f'The dispatcher reads "{question}"')
        await self._until("the radio's text is acknowledged", lambda: repeater.take(Receipt))
        self._ladder.radio(f"TMS acknowledgement ({UNIT})", to_iwf=False)
        await self._mcptt.text(DISPATCH, PLOUGH, answer)
        await self._until(
            "the radio gets the answer",
            lambda: (text := repeater.take(Text)) and (text.unit, text.to, text.text) == (9001, UNIT, answer),
        )
        self._ladder.radio(f"TMS text ({UNIT})", to_iwf=False)
        self._ladder.remark(f'The radio shows "{answer}"')
        self._ladder.radio(f"TMS acknowledgement ({UNIT})", to_iwf=True)
        await self._until(
            "the dispatcher is told of the delivery",
            lambda: any(
                (each.sender, each.disposition) == (PLOUGH, Disposition.DELIVERED) for each in received
            ),
        )

    @property
    def _dispatcher(self) -> Dispatcher:
        if self._mcptt.dispatcher is None:
            raise NotDone("the dispatcher was not called")
        return self._mcptt.dispatcher

    async def _radio_talks(self, frames: Sequence[bytes], emergency: bool) -> None:
        earlier = 0 if self._dispatcher.over else len(self._dispatcher.heard)
        await self._radio.talk(self._reactor, ENGINE, 101, frames, emergency)
        await self._result("talk")
        await self._until(
            "the dispatcher hears it all", lambda: len(self._dispatcher.heard) >= earlier + len(frames)
        )
        self._ladder.radio(f"{len(frames) * FRAME:.1f} s of speech", to_iwf=True)
        self._ladder.mcptt(f"RTP, {(len(self._dispatcher.heard) - earlier) * FRAME:.1f} s", to_iwf=False)
        await self._ask("release", talkgroup=101)
        await self._floor_says(FloorIdle)

    async def _dispatcher_talks(self, frames: Sequence[bytes]) -> None:
        self._dispatcher.send(FloorRequest())
        await self._floor_says(FloorGranted)
        await self._dispatcher.say(frames)
        await self._until("the radios hear it all", lambda: len(self._radio.heard) >= len(frames))
        self._ladder.mcptt(f"RTP, {len(frames) * FRAME:.1f} s", to_iwf=True)
        self._ladder.radio(f"{len(self._radio.heard) * FRAME:.1f} s of speech", to_iwf=False)
        self._dispatcher.send(FloorRelease())
        await self._until(
            "the talkgroup is released", lambda: self._radio.take(type="release", user=DISPATCH)
        )

    async def _dispatcher_gets_alert(self, user: str) -> None:
        await self._until(
            "the dispatcher gets the alert",
            lambda: any(each.alert and each.calling_user == user for each in self._mcptt.received),
        )

    async def _dispatcher_hangs_up(self) -> None:
        self._dispatcher.session.hang_up()
        self._dispatcher.ended("we hung up")
        await self._until("the call ends", lambda: not self._call_states())

    async def _floor_says(self, kind: type) -> None:
        await self._until(kind.__name__, lambda: self._dispatcher.was_last_told(kind))

    async def _ask(self, kind: str, **fields: object) -> None:
        self._radio.send(kind, unit=ENGINE, **fields)
        await self._result(kind)

    async def _result(self, kind: str) -> None:
        await self._until(f"{kind} succeeds", lambda: self._radio.take(type="result", request=kind, ok=True))

    async def _until(self, step: str, happened: Callable[[], object]) -> None:
        failure = f"this step did not happen: {step}"
        await until(self._reactor, lambda: self._interrupted.called or happened(), failure)
        if self._interrupted.called:
            raise NotDone("the demo was interrupted")
        # Answers that are on their way belong to this step.
        await deferLater(self._reactor, 0.02)
        self._ladder.show_states()

    def _alert_states(self) -> list[str]:
        return [alert["state"].partition(":")[0] for alert in self._status.alerts()]

    def _call_states(self) -> list[str]:
        return [call["priority_state"].partition(":")[0] for call in self._status.calls()]
