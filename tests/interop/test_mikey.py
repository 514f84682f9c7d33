"""MIKEY-SAKKE with real pairings: others' messages, an independent peer, tshark, and two services."""

import base64
import json
import os
import re
import signal
from functools import partial
from pathlib import Path
from urllib.request import urlopen

import yaml
from twisted.internet import reactor
from twisted.trial.unittest import SynchronousTestCase, TestCase

from iwf.base.timing import Scheduler
from iwf.config import loads
from iwf.directory.key_ring import KeyRing
from iwf.mcx.key_documents import (
    read_key_sets,
    read_kms_certificates,
    write_key_sets,
    write_kms_certificate,
)
from iwf.security import eccsi, sakke, worker
from iwf.security.curves import BadKeyMaterial
from iwf.security.key_parameters import unprotect
from iwf.security.keys import Key
from iwf.security.kms import KeySet, Kms, KmsCertificate
from iwf.security.mikey import MikeyMessage
from tests.cli.support import CommandCase
from tests.interop.capture import Capture
from tests.interop.iwf_process import Iwf
from tests.interop.test_speech import mirrored
from tests.security import test_call_keys, test_document_keys, test_key_files
from tests.security.case import write
from tests.security.test_mikey import fixture, opened
from tests.security.test_sakke import flipped
from tests.support import mikey
from tests.support import sakke_vectors as rfc
from tests.support.protected import SPK
from tests.support.speech import loudness, tone
from tests.support.world import ENGINE, FIRE, NURSE


class CallsWithPairingsTests(test_call_keys.BothWaysTests):
    pairings = True


class GroupsWithPairingsTests(test_document_keys.SpeechTests):
    pairings = True


class CommandsWithPairingsTests(test_key_files.CommandTests):
    pairings = True

    def test_verify_finds_a_wrong_receiver_key(self):
        sets = self.ours.key_sets([ENGINE], [self.now])
        self.kms["ours"]["key_sets"] = write(self.folder / "sets.xml", sets)
        self.assertIn(f"Key set of {ENGINE}, valid from", self.succeeds("keys", "verify", self.saved()))
        write(self.folder / "sets.xml", re.sub("(?<=<UserDecryptKey>)[0-9a-f]+", rfc.RSK.hex(), sets))
        self.assertStops(1, "has a wrong UserDecryptKey", "keys", "verify", self.file)


class VectorTests(SynchronousTestCase):
    def test_our_copy_of_the_rfcs_numbers(self):
        vectors = json.loads(fixture("rfc-vectors.json"))
        parameters, keys, signing = (vectors[name] for name in list(vectors)[:3])
        self.assertEqual([int(parameters[name], 16) for name in ("p", "g")], [sakke.CURVE.p, rfc.G])
        ours = [each.hex() for each in (rfc.IDENTITY, rfc.Z, rfc.RSK, rfc.ENCAPSULATED, rfc.SIGNATURE)]
        self.assertEqual(ours, [*(keys[n] for n in ("id", "Z", "rsk", "encapsulated")), signing["signature"]])

    def test_the_independent_peer_holds_to_the_rfc(self):
        self.assertEqual(mikey.Sakke.decapsulate(rfc.ENCAPSULATED, rfc.IDENTITY, rfc.Z_SECRET), rfc.SSV)

    def test_the_key_check(self):
        self.assertTrue(sakke.is_receiver_key(rfc.RSK, rfc.IDENTITY, rfc.Z))
        self.assertFalse(sakke.is_receiver_key(rfc.RSK, b"another", rfc.Z))

    def test_changed_data_and_a_point_of_order_two(self):
        for data in (flipped(rfc.ENCAPSULATED, 270), b"\4" + bytes(272), rfc.Z + rfc.SSV):
            self.assertRaises(BadKeyMaterial, sakke.decapsulate, data, rfc.IDENTITY, rfc.Z, rfc.RSK)

    def test_streamwides_key_set(self):
        [certificate] = read_kms_certificates(fixture("streamwide-02-kms-init.xml"))
        [key_set] = read_key_sets(fixture("streamwide-03-kms-keyprov.xml"))
        self.assertEqual(sakke.receiver_key(rfc.Z_SECRET, key_set.uid.hex().encode()), key_set.rsk)
        self.assertFalse(sakke.is_receiver_key(key_set.rsk, key_set.uid, certificate.encryption_key))


class StreamwideTests(CommandCase):
    def setUp(self):
        super().setUp()
        self.vectors = json.loads(fixture("streamwide-01-mikey.json"))
        kms = self.vectors["kms"]
        public = {"encryption_key": bytes.fromhex(kms["Z"]), "authentication_key": bytes.fromhex(kms["kpak"])}
        sets = [
            KeySet(
                kms=kms["uri"],
                user=each["uri"],
                uid=bytes.fromhex(each["uid"]),
                number=kms["number"],
                rsk=bytes.fromhex(each["rsk"]),
                signing=eccsi.SigningKey(int(each["ssk"], 16), bytes.fromhex(each["pvt"])),
            )
            for each in self.vectors["users"]
        ]
        certificate = KmsCertificate(uri=kms["uri"], period=kms["period"], **public)
        self.kms = Kms(certificate=certificate, key_sets={each.uid: each for each in sets})

    def test_each_message_opens(self):
        for each in self.vectors["messages"]:
            data = base64.b64decode(each["base64"])
            key, _ = opened(data, self.kms, each["initiator"], each["responder"])
            message = MikeyMessage.read(data)
            plain = unprotect(message.parameters, Key(key=key.key, id=message.csb_id, rand=b""))
            self.assertEqual(
                [part.hex() for part in (key.key, key.id, key.rand, plain)],
                [each[name] for name in ("key", "key_id", "rand", "key_parameters")],
            )
        self.assertEqual(len(self.vectors["messages"]), 3)

    def test_its_pck_and_openmcxs_key_document_through_a_configuration(self):
        (self.folder / "kms.xml").write_bytes(write_kms_certificate(self.kms.certificate))
        (self.folder / "sets.xml").write_bytes(write_key_sets(self.kms.key_sets.values()))
        (self.folder / "group.xml").write_bytes(fixture("openmcx-01-gktp.xml"))
        text = """
            domain: streamwide.com
            sip: {listen: "udp://127.0.0.1:0"}
            peers: {far: {domains: example.org, next_hop: "udp://127.0.0.1:9"}}
            kms: {both: {domains: [streamwide.com, example.org], certificate: kms.xml, key_sets: sets.xml}}
            groups:
              - {id: "sip:group@example.org", key_document: {file: group.xml, sender: gms@streamwide.com}}
        """
        file = write(self.folder / "iwf.yaml", text)
        self.assertIn(
            "GMK 0df9bc39, valid from 2025-10-02 23:47 UTC", self.command("keys", "verify", file)[1]
        )
        pck = self.vectors["messages"][2]
        message = MikeyMessage.read(base64.b64decode(pck["base64"]))
        opening = KeyRing(loads(text, file)).call_opening(message, pck["initiator"], pck["responder"])
        self.assertEqual(opening().key.key.hex(), pck["key"])


def key_workers(iwf):
    children = Path(f"/proc/{iwf.process.pid}/task/{iwf.process.pid}/children").read_text().split()
    return [int(pid) for pid in children if b"iwf.security" in _read(pid, "cmdline")]


def is_running(pid):
    return bool(_read(pid, "cmdline"))


def _read(pid, name):
    try:
        return Path(f"/proc/{pid}/{name}").read_bytes()
    except OSError:
        return b""


class TwoServicesTests(CommandCase):
    """Each is its own security domain, made as docs/keys.md says."""

    def setUp(self):
        super().setUp()
        configs = {"near": self.config, "far": mirrored(self.ports, self.config)}
        self.config["users"].append({"id": NURSE, "unit": 8, "profile": "crew"})
        self.config["groups"][0]["affiliated"] = []
        configs["far"]["users"].append({"id": ENGINE, "unit": 4, "profile": "crew"})
        for name in configs:
            self.assertEqual(self.command("keys", "kms", self.folder / name, "--uri", f"kms.{name}")[0], 0)
        for name, config in configs.items():
            config["kms"] = {
                each: {"domains": other["domain"], "certificate": f"../{each}/kms-certificate.xml"}
                for each, other in configs.items()
            }
            config["kms"][name]["secret"] = "kms-secret.xml"
        self.near, self.far = (Iwf(self, config, name) for name, config in configs.items())

    def begin(self):
        for each in (self.near, self.far):
            each.launch("--log-level", "debug")
        self.radios = {4: self.near.connect(), 8: self.far.connect()}

    def talk(self, talker, listener, **target):
        self.radios[talker].do("talk", talker, **target)
        for frame in tone(10):
            self.radios[talker].send("audio", talker, pcm=base64.b64encode(frame).decode(), **target)
        self.radios[talker].do("release", talker, **target)
        self.radios[listener].hears("release")
        self.assertGreater(loudness(self.radios[listener].speech()), 1000)

    def test_tshark_reads_a_message_that_names_its_users_and_one_that_hides_them(self):
        for each, dialect in ((self.near, {"reads_mikey_uids": False}), (self.far, {})):
            each.config["peers"]["county"] |= {"protection": {"spk": SPK}, "dialect": dialect}
            each.file.write_text(yaml.safe_dump(each.config))
        capture = Capture(self, [self.near, self.far])
        self.begin()
        capture.started()
        for caller, callee in ((4, 8), (8, 4)):
            self.radios[caller].do("call", caller, to=callee)
            self.radios[caller].do("hangup", caller, to=callee)
            self.radios[callee].hears("hangup")
        fields = ("type", "id.role", "sakke.len", "sign.type", "sign.len", "id.data")
        named, hidden = capture.fields_of("mikey", "_ws.malformed", *(f"mikey.{each}" for each in fields))
        self.assertEqual(
            named, ["", "26", "1,2,6,7", "273", "2", "129", f"{ENGINE},{NURSE},kms.near,kms.far"]
        )
        self.assertEqual(hidden[:-1], ["", "26", "8,9,6,7", "273", "2", "129"])

    def test_group_speech_under_a_key_document_that_the_home_wrote(self):
        def write_document(iwf, *options):
            file = iwf.file.with_name("fire.xml")
            self.assertEqual(
                self.command("keys", "document", self.near.file, file, "--group", FIRE, *options)[0], 0
            )
            iwf.config["groups"][0]["key_document"] = {"file": "fire.xml"}
            iwf.file.write_text(yaml.safe_dump(iwf.config))

        write_document(self.near, "--new")
        write_document(self.far, "--to", "sip:controlling@mcptt.example.org")
        self.begin()
        for each in (self.near, self.far):
            self.assertEqual(self.command("reload", each.file)[0], 0)
        self.radios[8].do("affiliate", 8, talkgroup=9)
        self.talk(4, 8, talkgroup=101)
        self.talk(8, 4, talkgroup=9)

    def test_the_worker_is_replaced_and_never_outlives_the_service(self):
        self.begin()
        [first], [near] = (self.until("it starts", lambda i=i: key_workers(i)) for i in (self.far, self.near))
        os.kill(first, signal.SIGSTOP)
        self.radios[4].send("call", 4, to=8, emergency=True)
        url = f"http://{self.far.config['admin']['listen'].removeprefix('tcp://')}/metrics"
        invited = 'iwf_sip_requests_total{direction="received",method="INVITE"}'
        self.until("the call waits for the worker", lambda: invited in urlopen(url).read().decode())
        os.kill(first, signal.SIGKILL)
        self.assertTrue(self.radios[4].result("call")["ok"])
        self.assertIn("The worker for MIKEY-SAKKE has ended, and is replaced", self.far.process.errors)
        self.assertIn('iwf_call_keys_total{result="opened"} 1', urlopen(url).read().decode())
        [second] = key_workers(self.far)
        os.kill(second, signal.SIGSTOP)
        self.near.stop()
        self.assertFalse(is_running(near))
        self.far.process.stop(signal.SIGKILL)
        self.until("the worker has gone too", lambda: not is_running(second))


class ProcessTests(TestCase):
    """The worker alone, on the real reactor."""

    def setUp(self):
        scheduler = Scheduler(reactor)
        self.worker = worker.PairingProcess(reactor, scheduler)
        self.addCleanup(scheduler.stop)
        self.addCleanup(self.worker.stop)

    async def assertGivenUp(self, job, reason):
        error = await self.assertFailure(self.worker.run(job), worker.PairingUnavailable)
        self.assertIn(reason, str(error))
        self.patch(worker, "STUCK_AFTER", 30)
        self.assertEqual(await self.worker.run(os.getpid), self.worker.pid)

    async def test_a_job_that_ends_it_is_given_up(self):
        await self.assertGivenUp(partial(os._exit, 1), "has ended")

    async def test_a_job_that_sticks_is_given_up(self):
        self.patch(worker, "STUCK_AFTER", 0.5)
        await self.assertGivenUp(signal.pause, "is stuck")
