"""Protected media against libsrtp, and between two real services."""

import base64
import os
import select
import signal
from functools import partial

import yaml

from iwf.peers.indices import RESERVED
from tests.group.case import words
from tests.interop.capture import Capture
from tests.interop.iwf_process import Iwf, configuration
from tests.interop.libsrtp import Libsrtp, library
from tests.interop.pair import PairCase
from tests.interop.processes import ProcessCase
from tests.security import test_media
from tests.support import wire
from tests.support.srtp import GMK, NEXT_GMK, SPK
from tests.support.world import DISPATCH, ENGINE, FIRE


class WithLibsrtp:
    cipher = Libsrtp

    def setUp(self):
        library()
        super().setUp()


class LibsrtpGroupTests(WithLibsrtp, test_media.ExchangeTests):
    pass


class LibsrtpPrivateTests(WithLibsrtp, test_media.PrivateExchangeTests):
    pass


class LibsrtpNonceTests(WithLibsrtp, test_media.NonceTests):
    pass


class TwoServicesTests(ProcessCase):
    """One homes FIRE, and the other has DISPATCH as a radio."""

    def setUp(self):
        super().setUp()
        home, far = configuration(self.ports), configuration(self.ports)
        group = {"id": FIRE, "talkgroups": {"radio": 101}, "members": "*", "gmk": [GMK, NEXT_GMK]}
        home["groups"], far["groups"] = [group | {"affiliated": [DISPATCH]}], [group]
        far |= {"domain": "mcptt.example.org"}
        far["users"] = [{"id": DISPATCH, "adapter": "radio", "unit": 91, "profile": "control"}]
        del far["adapters"]["radio"]["fallback_user"]
        for config, other in ((home, far), (far, home)):
            config["media"]["workers"] = 1
            config["floor"] = {"t1": 6, "t4": 120}
            peer = {"domains": [other["domain"]], "next_hop": other["sip"]["listen"]}
            config["peers"]["county"] |= peer | {"protection": {"spk": SPK, "xml": []}}
        self.home, self.far = Iwf(self, home, "home").launch(), Iwf(self, far, "far").launch()
        self.radios = {4: self.home.connect(), 91: self.far.connect()}

    def say(self, unit, user):
        talker, listener = self.radios[unit], self.radios[95 - unit]
        listener._lines.clear()
        talker.do("talk", unit, talkgroup=101)
        listener.hears("talk", user=user)
        for frame in words(30):
            talker.send("audio", unit, pcm=base64.b64encode(frame).decode())
        for _ in range(20):
            listener.hears("audio")
        talker.do("release", unit, talkgroup=101)
        listener.hears("release")

    def test_speech_and_floor_control_survive_a_change_of_keys_and_lost_workers(self):
        capture = Capture(self, [self.home, self.far])
        capture.started()
        self.say(4, ENGINE)
        self.say(91, DISPATCH)
        self.change_key()
        for iwf in (self.home, self.far):
            self.lose_worker(iwf)
        self.say(4, ENGINE)
        self.say(91, DISPATCH)
        self.assertEqual(len(self.home.get("history?event=call-started")), 1)
        for iwf in (self.home, self.far):
            iwf.stop()
        sent = capture.payloads_from([*self.home.media_ports, *self.far.media_ports])
        speech = [data for port, data in sent if data[1] not in range(200, 205)]
        control = [data for port, data in sent if data[1] in range(200, 205)]
        self.assertEqual({data[-12:-8].hex() for data in speech}, {GMK["id"], NEXT_GMK["id"]})
        self.assertEqual(
            {(data[1], data[-4:].hex()) for data in control}, {(201, SPK["id"]), (204, SPK["id"])}
        )
        nonces = [data[8:12] + data[2:4] + data[-12:] for data in speech]
        nonces += [data[4:8] + data[-8:] for data in control]
        self.assertEqual(len(set(nonces)), len(sent))
        for _, data in sent:
            self.assertNotRegex(data, rb"(?s)MCPT|sip:|example|(.)\1{7}")
        # Clear AMR-WB begins with the same two octets in each packet.
        self.assertGreater(len({data[12:14] for data in speech}), 0.8 * len(speech))
        self.assertGreater(len(speech), 50)

    def change_key(self):
        self.home.config["groups"][0]["gmk"].reverse()
        self.home.file.write_text(yaml.safe_dump(self.home.config))
        self.home.process.send(signal.SIGHUP)
        self.until("it has reloaded", lambda: self.home.get("history?event=reloaded"))

    def lose_worker(self, iwf):
        def worker():
            return iwf.get("service")["media_workers"][0]

        lost = worker()["pid"]
        os.kill(lost, signal.SIGKILL)
        self.until("another worker is up", lambda: (now := worker())["up"] and now["pid"] != lost)


class TakeOverTests(PairCase):
    def test_a_dictated_ssrc_goes_on_above_all_that_a_killed_node_may_have_used(self):
        self.patch(wire, "sdp", partial(wire.sdp, floor="mc_ssrc=77;mc_floor_ssrc=77"))
        floor = self.peer.bind(self.peer.media.getsockname()[1] + 2)
        configs = [self.configuration(name) for name in "ab"]
        for config in configs:
            config["peers"]["county"]["protection"] = {"spk": SPK, "xml": []}
            config["groups"][0]["gmk"] = GMK
        self.begin(*configs)
        before = self.first_indices(self.a, floor)
        stored = "SELECT count(*) FROM iwf.records WHERE kind = 'srtp-index'"
        self.until("both are stored", lambda: self.server.sql(stored, database=self.database) == [(2,)])
        self.a.process.kill()
        self.until("b serves", self.b.serves)
        after = self.first_indices(self.b, floor)
        for earlier, later in zip(before, after, strict=True):
            self.assertIn(later - earlier, range(RESERVED // 2, 3 * RESERVED))

    def first_indices(self, node, floor):
        """The ROC and the SRTCP index with which the node carries a radio's burst."""
        radio = node.radio()
        radio.do("talk", 4, talkgroup=101)
        for frame in words(5):
            radio.send("audio", 4, pcm=base64.b64encode(frame).decode())

        def from_node(bound):
            while select.select([bound], [], [], 0)[0]:
                data, (_, port) = bound.recvfrom(2000)
                if port in node.media_ports:
                    return data
            return None

        speech, control = (
            self.until("it sends", partial(from_node, each)) for each in (self.peer.media, floor)
        )
        self.assertEqual([speech[8:12], control[4:8]], [(77).to_bytes(4)] * 2)
        return int.from_bytes(speech[-4:]), int.from_bytes(control[-8:-4])
