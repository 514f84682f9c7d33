"""The keys under `kms`, and a group's `key_document`. Their files are read with the configuration."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Self, TypeVar

from attrs import frozen

from iwf.config.files import Unreadable, read_bytes
from iwf.config.scalars import FileContent, InvalidSecret
from iwf.config.texts import Domain, Line
from iwf.mcx.documents import MAX_SIZE, UnreadableBody
from iwf.mcx.key_documents import Gktp, read_gktps, read_key_sets, read_kms_certificates, read_kms_secrets
from iwf.model.identity import canonical, domain_of
from iwf.security.kms import IdentityForm, KeySet, Kms, KmsCertificate, KmsSecret

T = TypeVar("T")

MAX_GKTPS = 64


def as_id(uri: str) -> str:
    """A user as a KMS names it. Some leave the scheme out."""
    return canonical(uri if domain_of(uri) else f"sip:{uri}")


def _read(path: Path, read: Callable[[bytes], list[T]], what: str, name: str = "the file") -> tuple[T, ...]:
    """The path is not quoted, since a key may have been pasted in its place."""
    try:
        if len(content := read_bytes(path)) > MAX_SIZE:
            raise InvalidSecret(f"{name} is larger than {MAX_SIZE >> 20} MiB")
        found = read(content)
    except Unreadable as error:
        raise InvalidSecret(f"{name} {error}") from None
    except UnreadableBody as error:
        raise InvalidSecret(f"in {name}, {error}") from None
    if not found:
        raise InvalidSecret(f"{name} holds no {what}")
    return tuple(found)


@frozen
class CertificateFile(FileContent):
    certificates: tuple[KmsCertificate, ...]

    @classmethod
    def parse(cls, path: Path) -> Self:
        return cls(_read(path, read_kms_certificates, "KmsCertificate"))


@frozen
class SecretFile(FileContent):
    path: Path
    secret: KmsSecret

    @classmethod
    def parse(cls, path: Path) -> Self:
        return cls(path, _read(path, read_kms_secrets, "KMS secret")[0])


@frozen
class KeySetFiles(FileContent):
    """One file, or all XML files of a folder."""

    files: dict[Path, tuple[KeySet, ...]]

    @classmethod
    def parse(cls, path: Path) -> Self:
        if not path.is_dir():
            return cls({path: _read(path, read_key_sets, "KmsKeySet")})
        if not (files := sorted(path.glob("[!.]*.xml"))):
            raise InvalidSecret("the folder holds no .xml file, or cannot be read")
        return cls({each: _read(each, read_key_sets, "KmsKeySet", repr(each.name)) for each in files})


@frozen
class GktpFile(FileContent):
    gktps: tuple[Gktp, ...]

    @classmethod
    def parse(cls, path: Path) -> Self:
        if len(gktps := _read(path, read_gktps, "GKTP with a GMK")) > MAX_GKTPS:
            raise InvalidSecret(f"the file holds more than {MAX_GKTPS} keys")
        return cls(gktps)


@frozen(kw_only=True)
class KeyDocumentEntry:
    """The two identities are spelt as their KMS has them."""

    file: GktpFile
    sender: Line | None = None
    receiver: Line | None = None


@frozen(kw_only=True)
class KmsEntry:
    domains: tuple[Domain, ...]
    certificate: CertificateFile
    uri: Line | None = None
    """Which of its file's certificates is meant."""
    identity: IdentityForm = IdentityForm.RAW
    secret: SecretFile | None = None
    key_sets: tuple[KeySetFiles, ...] = ()

    @property
    def certificates(self) -> list[KmsCertificate]:
        return [each for each in self.certificate.certificates if self.uri in (None, each.uri)]

    @property
    def key_set_files(self) -> dict[Path, tuple[KeySet, ...]]:
        return {path: sets for each in self.key_sets for path, sets in each.files.items()}

    @cached_property
    def value(self) -> Kms:
        """A key set that any file calls revoked is left out."""
        sets = [each for sets in self.key_set_files.values() for each in sets]
        revoked = {each.signing.pvt for each in sets if each.revoked}
        return Kms(
            certificate=self.certificates[0],
            form=self.identity,
            secret=self.secret.secret if self.secret else None,
            key_sets={each.uid: each for each in sets if each.signing.pvt not in revoked},
        )

    @cached_property
    def spellings(self) -> dict[str, str]:
        """How the key sets spell each ID."""
        return {as_id(each.user): each.user for each in self.value.key_sets.values()}
