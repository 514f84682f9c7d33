"""AMR-WB coders, from the system's libraries. PCM here is 16 kHz."""

import ctypes
import weakref
from ctypes import c_char_p, c_int, c_void_p
from functools import cache

from attrs import frozen

from iwf.codecs.amr_payload import is_sound
from iwf.codecs.frames import LOST, NO_DATA, SAMPLES, SID, Coding, Frame

_WIDE_BYTES = 4 * SAMPLES
# The libraries speak the storage format (RFC 4867 5.3): a header octet and at most 60 more.
_BUFFER = 128


class CodecMissing(Exception):
    """A library is not installed."""


@frozen
class _Library:
    package: str
    file: str
    prefix: str


_ENCODER = _Library("libvo-amrwbenc0", "libvo-amrwbenc.so.0", "E_IF")
_DECODER = _Library("libopencore-amrwb0", "libopencore-amrwb.so.0", "D_IF")
_SIGNATURES = {
    "E_IF_init": (c_void_p, []),
    "E_IF_encode": (c_int, [c_void_p, c_int, c_void_p, c_char_p, c_int]),
    "E_IF_exit": (None, [c_void_p]),
    "D_IF_init": (c_void_p, []),
    "D_IF_decode": (None, [c_void_p, c_char_p, c_void_p, c_int]),
    "D_IF_exit": (None, [c_void_p]),
}


@cache
def _load(library: _Library) -> ctypes.CDLL | None:
    try:
        loaded = ctypes.CDLL(library.file)
        for name, (result, arguments) in _SIGNATURES.items():
            if name.startswith(library.prefix):
                function = getattr(loaded, name)
                function.restype, function.argtypes = result, arguments
    except (OSError, AttributeError):
        return None
    return loaded


def missing_packages() -> list[str]:
    """The Debian packages that must be installed before AMR-WB can be converted."""
    return [library.package for library in (_ENCODER, _DECODER) if _load(library) is None]


class _NativeCoder:
    def __init__(self, library: _Library) -> None:
        loaded = _load(library)
        if loaded is None:
            raise CodecMissing(f"AMR-WB needs the package {library.package}")
        self._library = loaded
        self._pointer: int = getattr(loaded, f"{library.prefix}_init")()
        if not self._pointer:
            raise MemoryError
        self._free = weakref.finalize(self, getattr(loaded, f"{library.prefix}_exit"), self._pointer)
        self._free.atexit = False
        self._pcm = ctypes.create_string_buffer(_WIDE_BYTES)

    def close(self) -> None:
        self._pointer = 0
        self._free()

    def _state(self) -> int:
        if not self._pointer:
            raise ValueError("the coder is closed")
        return self._pointer


class AmrWbEncoder(_NativeCoder):
    def __init__(self, dtx: bool) -> None:
        super().__init__(_ENCODER)
        self._dtx = dtx
        self._output = ctypes.create_string_buffer(_BUFFER)

    def encode(self, pcm: bytes, mode: int | None) -> Frame:
        if mode is None or not 0 <= mode < SID or len(pcm) != _WIDE_BYTES:
            raise ValueError(f"cannot encode {len(pcm)} bytes in mode {mode}")
        # A copy, because the library may work in place and other encoders share these samples.
        self._pcm.raw = pcm
        size = self._library.E_IF_encode(self._state(), mode, self._pcm, self._output, self._dtx)
        stored = self._output.raw[:size]
        return Frame(Coding.AMR_WB, stored[1:], stored[0] >> 3 & 0x0F)


class AmrWbDecoder(_NativeCoder):
    """Conceals lost frames, and makes comfort noise from SID frames."""

    def __init__(self) -> None:
        super().__init__(_DECODER)

    def decode(self, frame: Frame) -> bytes:
        mode = frame.mode
        # The library ignores the Q bit, and would play a damaged frame as it is.
        if mode is None or frame.damaged or not is_sound(frame):
            mode = NO_DATA if mode in (SID, NO_DATA) else LOST
        stored = (bytes([mode << 3 | 0x04]) + frame.data).ljust(_BUFFER, b"\0")
        self._library.D_IF_decode(self._state(), stored, self._pcm, 0)
        return self._pcm.raw
