"""A key management server (KMS) as we know it: its certificate, and the keys that it gave to identities."""

import base64
import math
from collections.abc import Mapping
from datetime import UTC, datetime
from enum import StrEnum
from hashlib import sha256

from attrs import evolve, field, frozen

from iwf.security import eccsi, sakke
from iwf.security.curves import BadKeyMaterial
from iwf.security.keys import kdf_input

NTP_EPOCH = 2_208_988_800
"""Seconds from 1900 to 1970. All times in this package count from 1970."""
USUAL_PERIOD = 2_592_000
UID_SIZE = 32
_LAST_DATE = 253_402_300_799


def written_time(at: float) -> str:
    """For people."""
    return f"{datetime.fromtimestamp(min(max(at, -NTP_EPOCH), _LAST_DATE), UTC):%Y-%m-%d %H:%M} UTC"


class IdentityForm(StrEnum):
    """How a UID enters SAKKE and ECCSI. Implementations disagree, and nothing works across the difference."""

    RAW = "raw"
    HEX = "hex"
    BASE64 = "base64"

    def octets(self, uid: bytes) -> bytes:
        return {"raw": uid, "hex": uid.hex().encode(), "base64": base64.b64encode(uid)}[self]


@frozen(kw_only=True)
class KmsCertificate:
    """TS 33.180 D.3.2. `encryption_key` is Z, and `authentication_key` is the KPAK."""

    uri: str
    period: int
    offset: int = 0
    encryption_key: bytes
    authentication_key: bytes
    valid_from: float = -math.inf
    valid_to: float = math.inf
    revoked: bool = False
    is_gateway: bool = False

    def period_number(self, at: float) -> int:
        return max(int(at) + NTP_EPOCH - self.offset, 0) // self.period

    def period_start(self, number: int) -> int:
        return number * self.period + self.offset - NTP_EPOCH

    def uid(self, user: str, number: int) -> bytes:
        """F.2.1."""
        numbers = (n.to_bytes(max((n.bit_length() + 7) // 8, 1)) for n in (self.period, self.offset, number))
        return sha256(kdf_input(0, b"MIKEY-SAKKE-UID", user.encode(), self.uri.encode(), *numbers)).digest()

    def objection(self, at: float) -> str | None:
        """Why it cannot be used at that time. The text follows "the certificate"."""
        if self.revoked:
            return "is revoked"
        if at < self.valid_from:
            return f"is not valid before {written_time(self.valid_from)}"
        return f"expired on {written_time(self.valid_to)}" if at > self.valid_to else None


@frozen(kw_only=True)
class KeySet:
    """One identity's keys for one period (D.3.3)."""

    kms: str
    user: str
    uid: bytes
    number: int
    rsk: bytes = field(repr=False)
    signing: eccsi.SigningKey = field(repr=False)
    revoked: bool = False

    def form(self, certificate: KmsCertificate) -> IdentityForm | None:
        """The form of identity that it was made for, if that certificate's KMS made it at all."""
        kpak = certificate.authentication_key
        fitting = (
            each for each in IdentityForm if eccsi.is_signing_key(self.signing, each.octets(self.uid), kpak)
        )
        return next(fitting, None)


@frozen(kw_only=True)
class KmsSecret:
    """All key sets follow from it."""

    z: int = field(repr=False)
    ksak: int = field(repr=False)

    @classmethod
    def new(cls) -> "KmsSecret":
        return cls(z=sakke.new_secret(), ksak=eccsi.new_secret())

    def public_keys(self) -> tuple[bytes, bytes]:
        """Z and the KPAK."""
        return sakke.public_key(self.z), eccsi.public_key(self.ksak)


@frozen(kw_only=True)
class KmsUser:
    """One identity in one period, with all that a worker needs to act for it or towards it."""

    certificate: KmsCertificate
    form: IdentityForm
    uri: str
    number: int
    uid: bytes
    private: KeySet | KmsSecret | None = None

    @property
    def identity(self) -> bytes:
        return self.form.octets(self.uid)

    def own_keys(self) -> KeySet | KmsSecret:
        """Raises `BadKeyMaterial`."""
        if self.private is None:
            start = written_time(self.certificate.period_start(self.number))
            raise BadKeyMaterial(f"we have no key set for {self.uri} in the period from {start}")
        return self.private

    def receiver_key(self) -> bytes:
        keys = self.own_keys()
        return keys.rsk if isinstance(keys, KeySet) else sakke.receiver_key(keys.z, self.identity)

    def signing_key(self) -> eccsi.SigningKey:
        keys = self.own_keys()
        return keys.signing if isinstance(keys, KeySet) else eccsi.signing_key(keys.ksak, self.identity)

    def key_set(self) -> KeySet:
        return KeySet(
            kms=self.certificate.uri,
            user=self.uri,
            uid=self.uid,
            number=self.number,
            rsk=self.receiver_key(),
            signing=self.signing_key(),
        )


@frozen(kw_only=True)
class Kms:
    """One security domain. With its `secret`, any identity's keys are derived when they are needed."""

    certificate: KmsCertificate
    form: IdentityForm = IdentityForm.RAW
    secret: KmsSecret | None = None
    key_sets: Mapping[bytes, KeySet] = field(factory=dict, repr=False)
    """By UID."""

    def user(self, uri: str, at: float) -> KmsUser:
        """In the period of that time. Raises `BadKeyMaterial` if the certificate is not valid then."""
        certificate = self.certificate
        if objection := certificate.objection(at):
            raise BadKeyMaterial(f"the certificate of the KMS {certificate.uri} {objection}")
        uid = certificate.uid(uri, number := certificate.period_number(at))
        private = self.key_sets.get(uid) or self.secret
        return KmsUser(
            certificate=certificate, form=self.form, uri=uri, number=number, uid=uid, private=private
        )

    def hidden_user(self, uid: bytes, at: float) -> KmsUser:
        """One whose signature can be checked, but whose name is not known."""
        return evolve(self.user("", at), uid=uid, private=None)
