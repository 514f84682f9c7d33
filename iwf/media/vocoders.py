"""Which vocoder serves each voice, and a vocoder as an encoder or a decoder that cannot fail."""

from collections.abc import Callable, Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import TypeVar

from iwf.codecs.frames import SILENCE, Coding, Frame
from iwf.codecs.vocoder import VOCODER_ENTRY_POINT_GROUP, Vocoder, Voice
from iwf.media.settings import MediaSettings

SOFTWARE = "blip25"
LONGEST_DELAY = 25

_SOFTWARE_LIBRARY = "blip25_vocoder"
_ADVICE = "install a licensed one, or read docs/vocoders.md and install the extra iwf[vocoder]"

Installed = Mapping[str, type[Vocoder] | str]
"""By name: the class, or why it does not load."""


@cache
def installed() -> Installed:
    """The first call imports the plugins. Tests replace this function to substitute the set."""
    loaded = {point.name: _load(point) for point in entry_points(group=VOCODER_ENTRY_POINT_GROUP)}
    return {name: plugin for name, plugin in loaded.items() if plugin is not None}


def available(settings: MediaSettings) -> Mapping[Voice, type[Vocoder]]:
    """A voice that the preferred vocoder cannot serve goes to the next, since some speech beats none."""
    return {voice: plugin for voice in Voice for _, plugin in _candidates(settings, voice)[:1]}


def problem(settings: MediaSettings, voice: Voice) -> str | None:
    """What an operator should put right, as a sentence."""
    named, found = settings.vocoder, installed()
    serving = [name for name, _ in _candidates(settings, voice)]
    # The failure of one that was not asked for matters only if it leaves the voice unserved.
    faults = [
        f"the vocoder {name!r} does not load ({reason})"
        for name, reason in found.items()
        if isinstance(reason, str) and (name == named or not serving)
    ]
    if named is not None and named not in found:
        faults.append(f"the vocoder {named!r} is not installed")
    if not serving:
        return "; ".join([*faults, f"{absence(voice)}, so its speech cannot be converted", _ADVICE])
    return f"{faults[0]}, so {serving[0]!r} converts {voice} instead" if faults else None


def absence(voice: Voice) -> str:
    return f"no vocoder is installed for {voice}"


def _candidates(settings: MediaSettings, voice: Voice) -> list[tuple[str, type[Vocoder]]]:
    able = [
        (name, plugin)
        for name, plugin in installed().items()
        if not isinstance(plugin, str) and voice in plugin.voices
    ]
    return sorted(able, key=lambda each: (each[0] != settings.vocoder, each[0] == SOFTWARE, each[0]))


def _load(point: EntryPoint) -> type[Vocoder] | str | None:
    """None for the bundled plugin without its library, which is absent and not broken."""
    try:
        plugin = point.load()
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        if isinstance(error, ModuleNotFoundError) and error.name == _SOFTWARE_LIBRARY:
            return None
        return f"{type(error).__name__}: {error}"
    if not (isinstance(plugin, type) and issubclass(plugin, Vocoder)):
        return f"{point.value} is not a Vocoder"
    if not isinstance(getattr(plugin, "voices", None), frozenset | set):
        return "it declares no set of voices"
    if not (isinstance(plugin.delay, int) and 0 <= plugin.delay <= LONGEST_DELAY):
        return f"its delay is not 0 to {LONGEST_DELAY} frames"
    return plugin


A = TypeVar("A")
T = TypeVar("T")

_LONGEST_REASON = 200


class VoiceCoder:
    """A vocoder for one direction.

    Where it is absent or at fault this gives silence, and tells `complain` why.
    """

    def __init__(self, voice: Voice, plugin: type[Vocoder] | None, complain: Callable[[str], None]) -> None:
        self._coding = Coding(voice)
        self._silence = voice.silence
        self._plugin = plugin
        self._complain = complain
        self._fault = absence(voice)
        self._vocoder = self._guarded(plugin, voice) if plugin else None
        self.delay = plugin.delay if plugin and self._vocoder else 0

    def encode(self, pcm: bytes, mode: int | None) -> Frame:
        return Frame(self._coding, self._convert("encode", pcm, self._silence))

    def decode(self, frame: Frame) -> bytes:
        return self._convert("decode", frame.data or None, SILENCE)

    def close(self) -> None:
        vocoder, self._vocoder = self._vocoder, None
        if vocoder is not None:
            self._guarded(lambda each: each.close(), vocoder)

    def _convert(self, method: str, data: bytes | None, silence: bytes) -> bytes:
        if self._vocoder is None:
            self._complain(self._fault)
            return silence
        try:
            result = getattr(self._vocoder, method)(data)
            return (
                result
                if type(result) is bytes and len(result) == len(silence)
                else _checked(result, len(silence))
            )
        except BaseException as error:
            self._failed(error)
            return silence

    def _guarded(self, step: Callable[[A], T], argument: A) -> T | None:
        try:
            return step(argument)
        except BaseException as error:
            self._failed(error)
            return None

    def _failed(self, error: BaseException) -> None:
        """Not just an `Exception`: a library may try to exit, and a panic in Rust is none either."""
        if isinstance(error, KeyboardInterrupt):
            raise error
        name = self._plugin.__name__ if self._plugin else None
        self._fault = f"the vocoder {name} failed on {self._coding}: {error!r}"[:_LONGEST_REASON]
        self._complain(self._fault)


def _checked(result: object, length: int) -> bytes:
    if not isinstance(result, (bytes, bytearray)):
        raise TypeError(f"it returned {type(result).__name__}, not bytes")
    if len(result) != length:
        raise ValueError(f"it returned {len(result)} bytes, not {length}")
    return bytes(result)
