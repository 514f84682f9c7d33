"""How a radio protocol packs speech, and what its packets say of their talker."""

from attrs import Factory, field, frozen
from attrs.validators import ge, gt, le

FRAME = 0.02
PCM_SILENCE = bytes(320)


@frozen(kw_only=True)
class Framing:
    """The size and pace of a radio protocol's speech packets. Times are in seconds."""

    frames_per_packet: int = field(default=1, validator=ge(1))
    packets_per_cycle: int = field(default=1, validator=ge(1))
    """What we send is padded with silence to whole cycles, such as DMR's superframes."""
    sequence_modulus: int = 2**32
    numbers_frames: bool = False
    """A sequence number is that of a packet's first frame, so packets that arrive may have any size."""
    reorder_wait: float = Factory(lambda self: max(0.06, 1.5 * self.period), takes_self=True)
    """The wait for a packet that another has overtaken. By default, two neighbours can change places."""
    timeout: float = 1.0
    """A stream that brings nothing for so long has ended."""

    @property
    def period(self) -> float:
        return self.frames_per_packet * FRAME


@frozen(kw_only=True)
class Keying:
    """Who talks to whom, as far as one packet tells. `encrypted` is None where it does not tell."""

    unit: int
    talkgroup: int | None = None
    to: int | None = None
    emergency: bool = False
    encrypted: bool | None = False


@frozen(kw_only=True)
class RadioSettings:
    """The keys that every `RadioAdapter` has. Subclass it to add the protocol's own."""

    alert_on_emergency: bool = True
    """Whether an emergency key-up raises the radio's alert, since many systems never send an alarm."""

    default_unit: int = field(default=1, validator=ge(1))
    """The source that radios see for a talker who has no number, and for the IWF's acknowledgements."""

    private_hang: float = field(default=10, validator=[gt(0), le(3600)])
    """Seconds of silence after which a radio's private call ends, unless it is an emergency."""
