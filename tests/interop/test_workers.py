"""Media workers as real processes: their speech, and what happens when one is lost."""

import base64
import os
import signal
from pathlib import Path

from twisted.internet import reactor
from twisted.internet.defer import Deferred
from twisted.internet.task import deferLater
from twisted.trial.unittest import TestCase

from iwf.codecs.frames import AcceptedCoding, Coding, Frame
from iwf.codecs.packing import unpack
from iwf.media.handles import BurstHandle, RadioSourceHandle, StreamHandle
from iwf.media.pool import WorkerPool
from iwf.media.ports import MediaSocket, PortPool
from iwf.media.settings import MediaSettings
from iwf.rtp.packet import SEQUENCES, RtpPacket, ahead
from tests.group.case import as_g711, words
from tests.interop.iwf_process import Iwf, Radio, configuration, port_of
from tests.interop.processes import LOOPBACK, PATIENCE, Ports, ProcessCase
from tests.interop.test_media_wire import play_in_ffmpeg, storage_frames
from tests.media.legs import AMR_WB, PCMU, agreement
from tests.support.speech import convert, need_amr_wb, pcm_frames, spoken, stoi
from tests.support.world import ENGINE
from tests.vocoder.support import IMBE, need_blip25, vocoded_stoi


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


class WorkerCase(TestCase):
    timeout = PATIENCE

    def setUp(self):
        numbers = Ports()
        self.addCleanup(numbers.close)
        first = numbers.take(16)
        self.pool = WorkerPool(reactor, MediaSettings(), "iwf", processes=1)
        [self.worker] = self.pool.workers
        self.ports = PortPool(reactor, LOOPBACK, range(first, first + 16), for_workers=True)
        self.far = MediaSocket(reactor, LOOPBACK, numbers.take(2))
        self.packets = []
        self.far.receiver = lambda data, _: self.packets.append(RtpPacket.read(data))
        for close in (self.far.close, self.ports.stop, self.pool.stop):
            self.addCleanup(close)
        self.pool.start()

    def stream(self, format, port):
        ports = self.ports.allocate()
        stream = StreamHandle(ports, self.pool.totals)
        stream.use(agreement(format, LOOPBACK, port))
        stream.attach(self.worker)
        return stream, ports.rtp.port

    def talk(self, coding, frames, stream):
        """Returns the source, and the function that ends it, whose result fires once all has been sent."""
        source, burst, done = (
            RadioSourceHandle(self.worker, coding),
            BurstHandle(self.worker, 0.2),
            Deferred(),
        )
        burst.hold().start(stream, paced=False)
        for frame in frames:
            source.feed(frame)
        burst.play(source, paced=True)
        return source, lambda: source.end(lambda: burst.end(lambda: done.callback(None))) or done

    async def until(self, happened):
        while not happened():
            await deferLater(reactor, 0.01)


class SpeechTests(WorkerCase):
    async def heard_by_ffmpeg(self, coding, frames):
        need_amr_wb()
        await self.talk(coding, frames, self.stream(AMR_WB, self.far.port)[0])[1]()
        await self.until(lambda: len(self.packets) > len(frames))
        steps = {
            ahead(b.sequence, a.sequence, SEQUENCES)
            for a, b in zip(self.packets, self.packets[1:], strict=False)
        }
        self.assertEqual((len(self.packets), steps), (len(frames) + 1, {1}))
        return play_in_ffmpeg([one for each in self.packets for one in storage_frames(each.payload, False)])

    async def test_pcm_reaches_ffmpeg_whole(self):
        self.assertGreaterEqual(stoi(spoken(), await self.heard_by_ffmpeg(Coding.PCM, spoken())), 0.9)

    async def test_p25_reaches_ffmpeg_whole(self):
        need_blip25()
        imbe = [frame.data for frame in convert(pcm_frames(spoken()), IMBE)]
        self.assertGreaterEqual(vocoded_stoi(spoken(), await self.heard_by_ffmpeg(Coding.IMBE, imbe)), 0.8)

    async def test_amr_wb_reaches_p25_whole(self):
        need_amr_wb()
        need_blip25()
        listener, port = self.stream(AMR_WB, self.far.port)
        talker, its_port = self.stream(AMR_WB, port)
        listener.use(agreement(AMR_WB, LOOPBACK, its_port))
        burst, heard, drained = BurstHandle(self.worker, 0.2), [], Deferred()
        burst.play(listener)
        sink = burst.hold()
        sink.on_frame = lambda data, _: heard.append(Frame(Coding.IMBE, data))
        sink.start(Coding.IMBE, paced=True)
        await self.talk(Coding.PCM, spoken(), talker)[1]()
        await self.until(lambda: len(heard) > len(spoken()))
        burst.end(lambda: sink.end(lambda: drained.callback(None)))
        await drained
        self.assertEqual(len(heard), len(spoken()) + 5)
        self.assertGreaterEqual(vocoded_stoi(spoken(), convert(heard, AcceptedCoding(Coding.PCM))), 0.8)


class LossTests(WorkerCase):
    async def assertGoesOnAfter(self, number):
        lost = []
        self.pool.on_lost = lost.append
        stream, _ = self.stream(PCMU, self.far.port)
        source, end = self.talk(Coding.PCM, words(20), stream)
        recorded = []
        source.burst.record(lambda piece: recorded.extend(frame.data for frame in unpack(piece.packed)))
        await self.until(lambda: len(self.packets) == len(recorded) == 20 and source.consumed == 20)
        first = self.worker.pid
        os.kill(first, number)
        for frame in words(10, 21):
            source.feed(frame)
        await end()
        await self.until(lambda: len(self.packets) == 30 and not is_running(first))
        before, after = self.packets[19:21]
        self.assertEqual((after.ssrc, self.worker.restarts, self.worker.up), (before.ssrc, 1, True))
        self.assertIn(ahead(after.sequence, before.sequence, SEQUENCES), range(1, 3000))
        self.assertGreater(ahead(after.timestamp, before.timestamp, 2**32), 0)
        self.assertEqual([each.payload for each in self.packets], as_g711(words(30)))
        self.assertEqual(recorded, words(30))
        return lost[0]

    async def test_a_stream_goes_on_with_numbers_that_a_receiver_accepts(self):
        self.assertIn("has ended", await self.assertGoesOnAfter(signal.SIGSEGV))

    async def test_a_worker_that_is_stuck_is_replaced(self):
        self.assertIn("is stuck", await self.assertGoesOnAfter(signal.SIGSTOP))

    async def test_rtp_from_before_a_stream_was_opened_is_not_played(self):
        ports = self.ports.allocate()

        def send(number):
            packet = RtpPacket(
                payload_type=0,
                sequence=number,
                timestamp=0,
                ssrc=7,
                marker=True,
                payload=160 * bytes([number]),
            )
            self.far.sendto(packet.write(), (LOOPBACK, ports.rtp.port))

        await self.until(lambda: self.worker.up)
        send(1)
        await deferLater(reactor, 0.2)
        stream, burst, heard = StreamHandle(ports, self.pool.totals), BurstHandle(self.worker, 0.2), []
        stream.use(agreement(PCMU, LOOPBACK, self.far.port))
        stream.attach(self.worker)
        burst.play(stream)
        sink = burst.hold()
        sink.on_frame = lambda data, _: heard.append(data[0])
        sink.start(Coding.PCMU, paced=False)
        send(2)
        await self.until(lambda: heard)
        self.assertEqual(heard, [2])


class ServiceTests(ProcessCase):
    def launch(self, workers, t1=6):
        config = configuration(self.ports)
        config["adapters"]["second"] = {"type": "jsonl", "listen": f"tcp://{LOOPBACK}:{self.ports.take()}"}
        config["groups"][0].update(talkgroups={"radio": 101, "second": 1}, affiliated=[])
        config["floor"], config["media"]["workers"] = {"t1": t1}, workers
        self.iwf = Iwf(self, config).launch()
        self.talker = self.iwf.connect()
        self.listener = Radio(self, port_of(config["adapters"]["second"]["listen"]))
        self.until("all is up", lambda: all(row["up"] for row in self.iwf.get("adapters") + self.workers()))

    def workers(self):
        return self.iwf.get("service")["media_workers"]

    def say(self, frames):
        said = [base64.b64encode(frame).decode() for frame in frames]
        for pcm in said:
            self.talker.send("audio", 4, pcm=pcm)
        return said

    def hear(self, count):
        return [self.listener.hears("audio")["pcm"] for _ in range(count)]

    def test_a_worker_is_killed_in_mid_speech(self):
        self.launch(1)
        self.talker.do("alert", 4, talkgroup=101)
        self.talker.do("talk", 4, talkgroup=101)
        self.assertEqual(self.say(words(5)), self.hear(5))
        [call], alerts, [first] = self.iwf.get("calls"), self.iwf.alerts(), self.workers()
        os.kill(first["pid"], signal.SIGKILL)
        self.until("it is missed", lambda: self.workers()[0]["restarts"])
        said = self.say(words(5, 6))
        while self.hear(1) != said[:1]:
            pass  # What had not been reported as played is repeated.
        self.assertEqual(self.hear(4), said[1:])
        [later] = self.iwf.get("calls")
        self.assertEqual((later["id"], later["talker"], self.iwf.alerts()), (call["id"], ENGINE, alerts))
        self.talker.do("release", 4)
        self.listener.hears("release")
        [lost] = self.iwf.get("history?event=media-worker-lost")
        self.assertIn("a media worker has ended", lost["detail"]["reason"])
        self.iwf.stop()

    def test_a_stuck_worker_costs_a_radio_neither_the_floor_nor_a_frame(self):
        self.launch(1, t1=3)
        self.talker.do("talk", 4, talkgroup=101, emergency=True)
        os.kill(self.workers()[0]["pid"], signal.SIGSTOP)
        said = self.say(words(10))
        self.talker.send("release", 4)
        self.assertEqual(self.hear(10), said)

    def test_calls_spread_over_the_workers(self):
        self.launch(2)
        self.talker.do("talk", 4, talkgroup=101)
        self.talker.do("talk", 1, talkgroup=102)
        self.assertEqual([row["calls"] for row in self.workers()], [1, 1])

    def test_no_worker_outlives_the_service_even_if_it_is_stuck(self):
        for number in (signal.SIGTERM, signal.SIGKILL):
            self.launch(2)
            pids = [row["pid"] for row in self.workers()]
            os.kill(pids[0], signal.SIGSTOP)
            self.iwf.process.stop(number)
            self.until("the workers have gone", lambda pids=pids: not any(map(is_running, pids)))

    def test_a_signal_to_the_whole_group_lets_the_talker_finish(self):
        self.launch(1)
        self.talker.do("talk", 4, talkgroup=101)
        said = self.say(words(25))
        self.hear(1)
        os.killpg(self.iwf.process.pid, signal.SIGTERM)
        self.talker.send("release", 4)
        self.assertEqual((self.hear(24), self.iwf.process.wait()), (said[1:], 0))

    def test_with_no_worker_the_engine_runs_in_the_service(self):
        self.launch(0)
        self.talker.do("talk", 4, talkgroup=101)
        self.assertEqual((self.say(words(5)), self.workers()[0]["pid"]), (self.hear(5), None))
