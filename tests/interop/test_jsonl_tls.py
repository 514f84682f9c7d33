"""`iwf talk` and `iwf listen`, whose TLS is Python's own, against an adapter with a secret and TLS."""

from iwf.codecs.wav import read_wav, write_wav
from tests.cli.support import CommandCase
from tests.interop.iwf_process import Iwf
from tests.interop.processes import IWF, LOOPBACK
from tests.jsonl.test_access import write_certificates
from tests.support.speech import tone
from tests.support.world import SECRET


class TlsTests(CommandCase):
    def test_speech_crosses_a_patch_and_strangers_stay_out(self):
        authority, files = write_certificates(self.folder)
        own, spoken, heard = (self.folder / name for name in ("own.pem", "spoken.wav", "heard.wav"))
        authority.issue_cert("console.test").private_key_and_cert_chain_pem.write_to_path(own)
        write_wav(spoken, tone(10))
        secured = {"secret": SECRET, "tls": {key: str(path) for key, path in files.items()}}
        adapters = self.config["adapters"]
        adapters["radio"].update(secured)
        adapters["other"] = {"type": "jsonl", "listen": f"tcp://{LOOPBACK}:{self.ports.take()}", **secured}
        self.config["groups"][0].update(talkgroups={"radio": 101, "other": 101}, affiliated=[])
        service = Iwf(self, self.config).launch()
        self.until_written(service.process, "Serving SIP")

        common = ("--talkgroup", "101", "--certificate", own)
        listener = self.spawn("listen", IWF, "listen", service.file, heard, "--adapter", "other", *common)
        self.until("the listener is in", lambda: any(row["up"] for row in service.get("adapters")))
        talk = (spoken, "--adapter", "radio", "--unit", 4)
        self.assertEqual(self.command("talk", service.file, *talk, *common)[::2], (0, ""))
        self.until_written(listener, "Wrote")
        self.assertEqual(read_wav(heard), tone(10))

        self.assertStops(2, "--certificate is needed", "talk", service.file, *talk, *common[:2])
        adapters["radio"]["secret"] = SECRET * 2
        self.assertStops(1, "wrong secret", "talk", Iwf(self, self.config, "wrong").file, *talk, *common)
        adapters["radio"]["tls"] = {
            key: str(path) for key, path in write_certificates(self.folder)[1].items()
        }
        self.assertStops(
            1, "TLS with the adapter", "talk", Iwf(self, self.config, "wrong").file, *talk, *common
        )
        service.stop()
        self.assertNotIn(SECRET, service.process.errors)
