"""What a VectorCore server, with MCOP or a scripted user behind it, said to its client, played again.

`tests.peers.test_client_mode` has our own imitations of the same habits.
"""

import re

from tests.support import schemas
from tests.support.mcptt import FloorSocket
from tests.support.shared import shared
from tests.support.speech import need_amr_wb
from tests.support.world import DISPATCH, ENGINE, IWF, OPS, PEER, WorldCase

# The recordings' service was at 127.0.3.1, and their server at 127.0.0.1.
_TO_US = re.compile(
    r"^### \[ *([\d.]+)\] 127\.0\.0\.1:\d+ > 127\.0\.3\.1:\d+ ([^\n]*)\n(.*?)(?=^###|\Z)", re.M | re.S
)
_OURS = {"127.0.0.1:5070": f"{PEER}:5060", "127.0.0.1": PEER, "127.0.3.1": IWF, "engine4@": "engine@"}


class RecordingCase(WorldCase):
    recording = None

    def configure(self, config):
        path = shared(
            f"reference/transcripts/{self.recording}.txt", "what VectorCore really sent to its client"
        )
        need_amr_wb()
        self.said = _TO_US.findall(path.read_text())
        server = "sip:mcptt-as@mcptt.example.org"
        config["peers"]["county"].update(mode="client", register={}, participating=server, controlling=server)
        config["peers"]["county"]["dialect"] = {"like": "vectorcore"}
        schemas.accept_bare_values(self)
        config["users"][0]["profile"] = "control"
        self.floor_socket = FloorSocket(self.peer.reactor, PEER, 30002)
        for method in ("REGISTER", "PUBLISH"):
            self.peer.rules.append(
                lambda request, method=method: (
                    request.method == method and self.answer(request, "", f"{method}]")
                )
            )

    def setUp(self):
        super().setUp()
        self.advance(0.2)

    def recorded(self, at, summary):
        text = next(text for time, line, text in self.said if time.startswith(at) and summary in line)
        for theirs, ours in _OURS.items():
            text = text.replace(theirs, ours)
        return text

    def write(self, text, **replaced):
        head, _, body = text.partition("\n\n")
        body = body.removesuffix("\n").replace("\n", "\r\n")
        for name, value in (replaced | {"Content_Length": len(body)}).items():
            name = name.replace("_", "-")
            head = re.sub(f"(?m)^{name}: .*", lambda _, line=f"{name}: {value}": line, head)
        self.peer.write(f"{head}\n\n".replace("\n", "\r\n").encode() + body.encode())

    def answer(self, request, at, summary="200 OK"):
        to = request["To"] + ";tag=far" * (not request.tag("To"))
        copied = {name.replace("-", "_"): request[name] for name in ("Via", "From", "Call-ID", "CSeq")}
        self.write(self.recorded(at, summary), To=to, **copied)
        return True

    def play(self, at, method, **replaced):
        """Returns our final response."""
        seen = len(self.peer.wire)
        self.write(self.recorded(at, f"{method} sip:"), **replaced)
        self.advance()
        return next((each for each in self.peer.wire[seen:] if (each.status or 0) >= 200), None)

    def floor(self, ours, at, name):
        port = int(re.search(r"m=application (\d+)", ours.sdp)[1])
        self.floor_socket.transport.write(bytes.fromhex(self.recorded(at, name).split()[0]), (IWF, port))
        self.advance(0.1)

    def radio_calls_the_group(self, at):
        self.radio.send("talk", 4, talkgroup=202)
        invite = self.peer.take("INVITE")
        for summary in ("100 Trying", "180 Ringing", "200 OK"):
            self.answer(invite, at, summary)
        self.assertOk(self.radio.result("talk"))
        self.assertOk(self.radio.ask("release", 4, talkgroup=202))
        return invite

    def user_calls_the_radio(self, at):
        response = self.play(at, "INVITE")
        self.assertEqual(response.status, 200)
        self.assertHas(self.radio.events("call")[0], to=4, user=DISPATCH)
        return response


class CallsTests(RecordingCase):
    recording = "vectorcore-calls-client-registered"

    def test_the_registrar_states_no_time_and_lists_a_contact_that_is_not_ours(self):
        self.advance(100)
        self.assertHas(self.status.peers()[0]["registrations"], registered=4)
        self.assertEqual(
            sum(each.method == "REGISTER" and bool(each["Contact"]) for each in self.peer.wire), 4
        )

    def test_a_radios_group_call_with_its_emergency_and_the_users_answer(self):
        invite = self.radio_calls_the_group("4.0")
        self.floor(invite, "5.44", "Floor Idle")
        self.floor(invite, "6.34", "Floor Taken")
        self.assertHas(self.radio.events("talk")[0], user=DISPATCH, talkgroup=202)
        self.floor(invite, "7.79", "Floor Idle")
        for kind, at, emergency in (("emergency", "10.71", True), ("emergency_cancel", "11.07", False)):
            self.radio.send(kind, 4, talkgroup=202)
            self.answer(self.peer.take("INVITE"), at)
            self.assertOk(self.radio.result(kind))
            self.assertEqual(self.group(OPS)["emergency"], emergency)

    def test_invitations_with_the_group_in_the_place_of_the_member(self):
        self.assertEqual([self.play(at, "INVITE").status for at in ("11.41", "15.49")], [200, 200])
        self.assertEqual([call["group"] for call in self.status.calls()], [OPS])

    def test_and_without_register(self):
        self.restart(lambda config: config["peers"]["county"].pop("register"))
        self.assertEqual(self.play("11.41", "INVITE").status, 200)

    def test_a_users_emergency_and_its_end(self):
        for at, emergency in (("13.92", True), ("14.45", False)):
            self.assertEqual(self.play(at, "MESSAGE").status, 200)
            self.assertEqual(self.group(OPS)["emergency"], emergency)

    def test_a_user_calls_a_group_that_is_homed_here(self):
        self.peer.takes_calls()
        self.assertEqual(self.play("16.54", "INVITE").status, 200)

    def test_a_users_private_call(self):
        response = self.user_calls_the_radio("25.91")
        self.play("25.93", "ACK", To=response["To"])
        self.floor(response, "26.45", "Floor Taken")
        self.assertHas(self.radio.events("talk")[0], user=DISPATCH, to=4)
        self.assertEqual(self.play("28.57", "BYE", To=response["To"]).status, 200)
        self.assertEqual(self.status.calls(), [])

    def test_a_radios_private_call_names_what_the_server_missed_and_outlasts_its_refusal(self):
        self.radio.send("call", 4, to=91, emergency=True)
        first = self.peer.take("INVITE")
        self.assertEqual(first["P-Preferred-Identity"], f"<{ENGINE}>")
        self.answer(first, "24.92", "404")
        self.answer(self.peer.take("INVITE"), "4.03")
        self.assertOk(self.radio.result("call"))


class McopTests(RecordingCase):
    recording = "vectorcore-mcop"

    def test_a_radios_group_call(self):
        self.radio_calls_the_group("3.")
        self.assertEqual(len(self.status.calls()), 1)

    def test_mcop_calls_the_radio_with_payload_types_that_the_server_leaves_unnamed(self):
        response = self.user_calls_the_radio("8.48")
        self.play("8.50", "ACK", To=response["To"])
        self.assertIn("a=rtpmap:115 AMR-WB/16000", response.sdp)
        self.floor(response, "9.47", "Floor Taken")
        self.assertHas(self.radio.events("talk")[0], user=DISPATCH, to=4)
        self.floor(response, "11.28", "Floor Idle")
        self.advance(1)
        self.radio.send("talk", 4, to=91)
        self.floor(response, "11.98", "Floor Granted")
        self.assertOk(self.radio.result("talk"))
