"""Debian's libsrtp2, in the place of `tests.support.srtp.Gcm`."""

import ctypes
import weakref
from ctypes import POINTER, byref, c_char_p, c_int, c_uint, c_ulong, c_void_p
from functools import cache

from twisted.trial.unittest import SkipTest

_SPECIFIC_SSRC = 1
_ROOM = 200


class _MasterKey(ctypes.Structure):
    _fields_ = (("key", c_char_p), ("mki", c_char_p), ("mki_size", c_uint))


class _Policy(ctypes.Structure):
    _fields_ = (
        ("ssrc_type", c_int),
        ("ssrc", c_uint),
        ("rtp", c_int * 6),
        ("rtcp", c_int * 6),
        ("key", c_void_p),
        ("keys", POINTER(POINTER(_MasterKey))),
        ("key_count", c_ulong),
        ("unused", c_void_p * 6),
    )


@cache
def library():
    try:
        found = ctypes.CDLL("libsrtp2.so.1")
    except OSError:
        raise SkipTest("libsrtp2 is not installed") from None
    assert found.srtp_init() == 0
    return found


class Libsrtp:
    """It is told each ROC, since it does not carry that in the packet. It writes and checks the MKI."""

    def __init__(self, key, salt, mki, ssrc):
        self._library, self._ssrc, self._roc, self._session = library(), c_uint(ssrc), 0, c_void_p()
        keys = ctypes.pointer(ctypes.pointer(_MasterKey(key + salt, mki, len(mki))))
        policy = _Policy(_SPECIFIC_SSRC, ssrc, keys=keys, key_count=1)
        for each in (policy.rtp, policy.rtcp):
            self._library.srtp_crypto_policy_set_aes_gcm_128_16_auth(each)
        assert self._library.srtp_create(byref(self._session), byref(policy)) == 0
        weakref.finalize(self, self._library.srtp_dealloc, self._session)

    def protect_rtp(self, packet, roc):
        return self._call("srtp_protect_mki", packet, roc)

    def open_rtp(self, packet, roc):
        return self._call("srtp_unprotect_mki", packet, roc)

    def protect_rtcp(self, packet):
        return self._call("srtp_protect_rtcp_mki", packet)

    def open_rtcp(self, packet):
        return self._call("srtp_unprotect_rtcp_mki", packet)

    def _call(self, name, packet, roc=0):
        if roc != self._roc:
            self._roc = roc
            assert self._library.srtp_set_stream_roc(self._session, self._ssrc, c_uint(roc)) == 0
        buffer, size = ctypes.create_string_buffer(packet, len(packet) + _ROOM), c_int(len(packet))
        with_first_mki = (1,) if "unprotect" in name else (1, 0)
        status = getattr(self._library, name)(self._session, buffer, byref(size), *with_first_mki)
        assert status == 0, f"{name} gives {status}"
        return buffer.raw[: size.value]
