"""`iwf keys show` and `iwf keys verify`. Neither prints a secret."""

import argparse
import math
import sys
import time
from collections.abc import Iterable, Iterator
from hashlib import sha256

from iwf.checks.keys import kms_warnings, open_document
from iwf.cli.command import CommandError, inert
from iwf.config import load
from iwf.config.files import Unreadable, read_bytes
from iwf.config.kms_checks import key_set_problem
from iwf.directory.key_ring import KeyRing
from iwf.mcx.documents import UnreadableBody
from iwf.mcx.key_documents import read_gktps, read_key_sets, read_kms_certificates, read_kms_secrets
from iwf.security import sakke
from iwf.security.curves import BadKeyMaterial
from iwf.security.key_parameters import KeyParameters
from iwf.security.keys import Key
from iwf.security.kms import KeySet, Kms, KmsCertificate, written_time
from iwf.security.mikey import MikeyParty


def show(options: argparse.Namespace) -> None:
    try:
        lines = list(_contents(read_bytes(options.file)))
    except (Unreadable, UnreadableBody, BadKeyMaterial) as error:
        raise CommandError(f"{options.file}: {inert(error)}", 2) from None
    if not lines:
        raise CommandError(f"{options.file} holds no KMS certificate, KMS secret, key set or GKTP", 2)
    print(*map(inert, lines), sep="\n")


def verify(options: argparse.Namespace) -> None:
    config, now, problems = load(options.config), time.time(), list[str]()
    warnings, ring = list(kms_warnings(config, now)), KeyRing(config)
    for name, entry in config.kms.items():
        kms = entry.value
        print(inert(f"KMS {name}: {_certificate(kms.certificate)}, identity {kms.form}"))
        if kms.secret:
            print("  We hold its secret")
        for key_set in kms.key_sets.values():
            start, end = (kms.certificate.period_start(key_set.number + each) for each in (0, 1))
            print(inert(f"  Key set of {key_set.user}, {_span(start, end)}"))
            if problem := key_set_problem(kms, key_set, thoroughly=True) or _receiving_problem(kms, key_set):
                problems.append(f"KMS {name}: {problem}")
    for group in config.groups:
        if group.key_document:
            schedule, unusable = open_document(ring, group.id, group.key_document)
            print(f"Group {group.id}")
            for key, parameters in schedule.keys:
                print(
                    f"  {group_key(key, parameters)}" + ", sent under now" * (key == schedule.at(now).sending)
                )
            problems += [f"Group {group.id} {each}" for each in unusable]
            warnings += [f"Group {group.id} {each}" for each in schedule.warnings(now)]
    warn(warnings)
    if problems:
        raise CommandError("\n".join(["some keys cannot be used:", *map(inert, problems)]))
    print(f"{options.config}: " + ("every key opens" if config.kms else "there is no KMS"))


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {inert(warning)}", file=sys.stderr)


def fingerprint(certificate: KmsCertificate) -> str:
    """For two operators to compare, since nothing else proves whose a certificate is."""
    return _fingerprint(certificate.encryption_key, certificate.authentication_key)


def group_key(key: Key, parameters: KeyParameters) -> str:
    return f"GMK {key.id.hex()}, {_span(parameters.activation, parameters.expiry)}"


def _fingerprint(*public_keys: bytes) -> str:
    return sha256(b"".join(public_keys)).digest()[:16].hex(" ", 2)


def _contents(content: bytes) -> Iterator[str]:
    for certificate in read_kms_certificates(content):
        yield f"KMS certificate of {_certificate(certificate)}"
    for secret in read_kms_secrets(content):
        yield f"KMS secret for the certificate with the fingerprint {_fingerprint(*secret.public_keys())}"
    for each in read_key_sets(content):
        yield f"Key set of {each.user} from {each.kms}, period {each.number}" + ", revoked" * each.revoked
    for gktp in read_gktps(content):
        message, active = (
            gktp.message,
            f", active from {written_time(gktp.activation)}" if gktp.activation else "",
        )
        yield (
            f"GKTP {gktp.id} for {gktp.group or 'an unnamed group'}, from {_party(message.sender)} "
            f"to {_party(message.receiver)}, made on {written_time(message.time)}{active}"
        )


def _certificate(certificate: KmsCertificate) -> str:
    flags = ", a security gateway" * certificate.is_gateway + ", revoked" * certificate.revoked
    return (
        f"{certificate.uri}{flags}, {_span(certificate.valid_from, certificate.valid_to)}, "
        f"periods of {certificate.period} s, fingerprint {fingerprint(certificate)}"
    )


def _party(party: MikeyParty) -> str:
    return (party.uri or "a hidden identity") + (f" at {party.kms}" if party.kms else "")


def _span(start: float, end: float) -> str:
    until = f"until {written_time(end)}" if end < math.inf else "with no end"
    return f"valid from {written_time(start)} {until}" if start > 0 else f"valid {until}"


def _receiving_problem(kms: Kms, key_set: KeySet) -> str | None:
    try:
        if sakke.is_receiver_key(key_set.rsk, kms.form.octets(key_set.uid), kms.certificate.encryption_key):
            return None
    except BadKeyMaterial:
        pass
    return f"the key set of {key_set.user} for period {key_set.number} has a wrong UserDecryptKey"
