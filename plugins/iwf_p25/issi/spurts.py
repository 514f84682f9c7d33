"""Talk spurts, as the ISSI calls transmissions: one that a peer sends us, and one that we send to a peer."""

from collections import deque
from collections.abc import Callable, Sequence
from math import inf
from typing import Protocol

from iwf.adapter import CodedAudio, Release, Reorder, Result, Talk, Voice
from iwf_p25.issi.identity import UNIT_BITS
from iwf_p25.issi.leg import HEARTBEAT_INTERVAL, Leg
from iwf_p25.issi.local import LocalRfss
from iwf_p25.issi.packets import Packet, Talker, Type, is_encrypted
from iwf_p25.wireline import (
    ALGORITHM_FRAME,
    CLEAR,
    EMERGENCY,
    ENCRYPTED,
    NORMAL_PRIORITY,
    SUPERFRAME,
    SYNC_FRAMES,
    ImbeBlock,
    read_imbe,
    sync_is_encrypted,
)

LONGEST_SILENCE = 1.0
"""Seconds after which a spurt whose end was lost is over. One make is silent for 0.45 s before it speaks."""
REORDER_WAIT = 0.08
NAMING_WAIT = 0.5
"""Seconds for which speech waits for its talker, who may be missing from the first packets."""
MAX_HELD = 3 * SUPERFRAME
PRIORITY_STEP = 17
"""Floor priorities, which go to 255, for each of a talker's 15 levels."""

END_REPEATS, END_INTERVAL = 4, 0.02
MUTED_INTERVAL = 0.5

Rank = tuple[bool, int, int]
"""The greater has the floor: an emergency, then a console, then the talker's priority."""


class Parties(Protocol):
    """What a call means to the IWF."""

    talkgroup: int | None
    to: int | None

    def unit_of(self, suid: int) -> int | None: ...

    def report_emergency(self, leg: Leg, unit: int | None, talk: Talk | None) -> Talk | None:
        """Tell the IWF of a talker's emergency. With a `talk`, returns the one that is to be submitted."""


class Reception:
    """One spurt from a peer. Between `pass_on` and `withhold` the IWF has its talker and its speech.

    Its emergency is reported in any case. `over` is told once of its end, and `refused` of the IWF's refusal.
    """

    def __init__(
        self,
        local: LocalRfss,
        parties: Parties,
        leg: Leg,
        tsn: int,
        over: Callable[["Reception"], None],
        refused: Callable[["Reception", Result], None],
    ) -> None:
        self.leg = leg
        self.tsn = tsn
        self.talker = Talker(priority=0)
        self.options = 0
        self.header_word: bytes | None = None
        self.losing = False
        self.has_ended = False
        self.end_sequence = 0
        """The RTP sequence number of its end."""
        self.spoke_at = inf
        """When speech that is passed on last came."""
        self._heard_at = local.scheduler.now()
        self._local = local
        self._parties = parties
        self._over, self._refused = over, refused
        self._encrypted: bool | None = None
        self._sync: dict[int, bytes] = {}
        self._is_doubted = False
        self._last_told: object = None
        self._talk: Talk | None = None
        self._reported: set[int | None] = set()
        self._order: Reorder[ImbeBlock] | None = None
        self._latest: tuple[int, int] | None = None
        """The RTP sequence number of the newest speech, and the number of its last frame."""
        self._held: deque[bytes | None] = deque()
        self._naming = local.scheduler.timer(self._tell)
        self._naming.start(NAMING_WAIT)
        self._silence = local.scheduler.timer(self._fell_silent)
        self._silence.start(LONGEST_SILENCE)

    @property
    def emergency(self) -> bool:
        return bool(self.options & EMERGENCY)

    @property
    def rank(self) -> Rank:
        return self.emergency, self.talker.console, self.talker.priority

    @property
    def is_blocked(self) -> bool:
        unit = self._parties.unit_of(self.talker.suid)
        return unit is not None and self._local.context.is_blocked(unit)

    def learn(self, packet: Packet) -> bool:
        """Whether the packet tells anything new. Some makes leave out what they have told before."""
        # Most packets differ from the one before only in their speech.
        told = packet.type, packet.options, packet.talker, packet.header_word, packet.losing
        if told == self._last_told:
            return False
        self._last_told = told
        known, talker = self.talker, packet.talker
        before = known, self.options, self.losing, self._encrypted
        if talker and talker != known:
            suid = talker.suid if talker.suid % (1 << UNIT_BITS) else known.suid
            self.talker = Talker(suid, max(talker.priority, known.priority), talker.console or known.console)
        self.options |= packet.options & (EMERGENCY | ENCRYPTED)
        if packet.type in (Type.START, Type.PROGRESS):
            self.losing = packet.losing
        if packet.header_word:
            self.header_word = packet.header_word
            self._encrypted = self._encrypted or is_encrypted(packet.header_word)
        if self.options & ENCRYPTED:
            self._encrypted = True
        return before != (self.talker, self.options, self.losing, self._encrypted)

    def pass_on(self) -> None:
        if self._order is None:
            self._order = Reorder(self._local.scheduler, 2**32, REORDER_WAIT, self._play)
            self._latest = None
        self._tell()

    def withhold(self) -> None:
        if self._order:
            self._order.flush()
            self._order, self.spoke_at = None, inf
            self._held.clear()
            self._release()
        self._tell()

    def hear(self, packet: Packet, sequence: int) -> bool:
        """False for speech that has come before, which does not keep the spurt alive."""
        now = self._local.scheduler.now()
        if packet.blocks and self._order:
            blocks = list(map(read_imbe, packet.blocks))
            is_first = self._latest is None and blocks[0].place == 0
            is_new, push = False, self._order.push
            for number, block in enumerate(blocks, self._number(sequence, blocks)):
                is_new |= push(number, block, is_first)
            if not is_new:
                self._local.context.count("duplicates")
                return False
            self.spoke_at = now
        self._heard_at = now
        return True

    def allow_silence(self, seconds: float) -> None:
        """From now, and until its next packet."""
        if not self.has_ended:
            self._heard_at = self._local.scheduler.now() + seconds - LONGEST_SILENCE
            self._silence.start(LONGEST_SILENCE)

    def end(self, sequence: int) -> None:
        """The peer's end, which may have overtaken its last speech."""
        if not self.has_ended:
            self.has_ended, self.end_sequence = True, sequence
            self._silence.start(REORDER_WAIT)

    def close(self) -> None:
        self._naming.close()
        self._silence.close()
        if self._order:
            self._order.flush()
        if self._encrypted is None and not self._is_doubted:
            # It was too short to have the frame that tells, and its service options say that it is clear.
            self._encrypted = False
        self._tell()
        if self._held:
            self._local.context.discard("streams-undecoded", "a talk spurt was never known to be in clear")
        self.withhold()
        self._over(self)

    def _fell_silent(self) -> None:
        """The timer is not restarted for each packet, which would cost more than the packet."""
        left = self._heard_at + LONGEST_SILENCE - self._local.scheduler.now()
        if left > 1e-6 and not self.has_ended:
            self._silence.start(left)
            return
        if not self.has_ended:
            self._local.context.count("streams-unterminated")
        self.close()

    def _number(self, sequence: int, blocks: Sequence[ImbeBlock]) -> int:
        """Of the first frame. Its type gives its place in the superframe, and RTP tells which superframe.

        The sequence number alone cannot, because floor control and other spurts use the same counter.
        """
        newest, last = self._latest or (sequence - 1, blocks[0].place - 1)
        ahead = (sequence - newest + 2**15) % 2**16 - 2**15
        earliest = last + 1 + (ahead - 1) * len(blocks) - SUPERFRAME // 2
        if ahead > 0:
            earliest = max(earliest, last + 1)
        number = earliest + (blocks[0].place - earliest) % SUPERFRAME
        if number > last:
            self._latest = sequence, number + len(blocks) - 1
        return number

    def _play(self, block: ImbeBlock | None) -> None:
        if block is None:
            self._local.context.count("frames-lost")
        elif self._encrypted is None and block.place in SYNC_FRAMES:
            self._read_sync(block)
        self._held.append(block.frame if block else None)
        self._submit_speech()

    def _read_sync(self, block: ImbeBlock) -> None:
        self._sync[block.place] = block.word
        if block.place == ALGORITHM_FRAME and block.word[0] == CLEAR:
            self._encrypted = False
        elif block.place == ALGORITHM_FRAME:
            self._is_doubted = True
        elif block.place == SYNC_FRAMES[-1]:
            word = b"".join(self._sync.pop(place, bytes(3)) for place in SYNC_FRAMES)
            self._encrypted = sync_is_encrypted(word) if self._is_doubted else None
            self._tell()

    def _tell(self) -> None:
        """Bring the IWF up to date."""
        local, parties = self._local, self._parties
        unit = parties.unit_of(self.talker.suid)
        if unit is None and self._naming.running:
            return
        talk = None
        if self._order:
            talk = Talk(
                unit=unit,
                talkgroup=parties.talkgroup,
                to=parties.to,
                emergency=self.emergency,
                encrypted=bool(self._encrypted),
                priority=None if self.talker.console else PRIORITY_STEP * (self.talker.priority & 0x0F),
            )
        if self._talk and self._talk.unit != unit:
            self._release()
        is_news, self._talk = talk != self._talk, talk
        if self.emergency and unit not in self._reported:
            self._reported = {unit}
            talk, is_news = parties.report_emergency(self.leg, unit, talk), True
        if talk and is_news:
            told = self._talk
            local.submit(talk, lambda result: self._settled(told, result))
        self._submit_speech()

    def _settled(self, talk: Talk | None, result: Result) -> None:
        if talk and talk == self._talk and not result.ok:
            self._local.context.discard("talks-refused", f"unit {talk.unit}: {result.reason}")
            self._refused(self, result)

    def _submit_speech(self) -> None:
        """Silence stands in for speech that may be encrypted, so that its talker keeps the floor."""
        held, talk = self._held, self._talk
        while len(held) > (0 if talk and self._encrypted is not None else MAX_HELD):
            frame = held.popleft()
            if talk:
                frame = frame if self._encrypted is False else Voice.IMBE.silence
                self._local.submit(
                    CodedAudio(unit=talk.unit, talkgroup=talk.talkgroup, to=talk.to, frame=frame)
                )

    def _release(self) -> None:
        talk, self._talk = self._talk, None
        if talk:
            self._local.submit(Release(unit=talk.unit, talkgroup=talk.talkgroup, to=talk.to))


class Source(Protocol):
    """Whose speech a `Transmission` carries: a peer's that we relay, or the IWF's."""

    talker: Talker
    options: int
    header_word: bytes | None


class Transmission:
    """One spurt of ours on one leg."""

    def __init__(self, local: LocalRfss, leg: Leg, source: Source) -> None:
        self.tsn = leg.next_tsn()
        self.is_muted = False
        self._leg = leg
        self._source = source
        self._header_word: bytes | None = None
        self._ends = 0
        self._muted = local.scheduler.timer(self._confirm)
        self._ending = local.scheduler.timer(self.end)

    def announce(self, kind: Type) -> None:
        """Send a request or a start."""
        self._leg.send(Packet(kind, self.tsn, self._options, self._source.talker))

    def speak(self, blocks: Sequence[bytes]) -> None:
        """A header word goes with speech, because NIST's emulator takes none by itself."""
        if not self.is_muted:
            source, told = self._source, self._header_word
            self._header_word = source.header_word
            word = None if source.header_word == told else source.header_word
            self._leg.send(Packet(Type.PROGRESS, self.tsn, self._options, source.talker, word, blocks))

    def mute(self, is_muted: bool) -> None:
        self.is_muted = is_muted
        self._muted.stop()
        self._confirm()

    def end(self) -> None:
        self._muted.close()
        self._ends += 1
        self._leg.send(Packet(Type.END, self.tsn, self._options))
        if self._ends < END_REPEATS:
            self._ending.start(END_INTERVAL)
        else:
            self._ending.close()

    @property
    def _options(self) -> int:
        return self._source.options | NORMAL_PRIORITY

    def _confirm(self) -> None:
        self._leg.send(
            Packet(Type.HEARTBEAT, self.tsn, self._options, muted=self.is_muted, interval=HEARTBEAT_INTERVAL)
        )
        if self.is_muted:
            self._muted.start(MUTED_INTERVAL)
