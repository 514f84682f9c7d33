"""Warnings about the KMSs' files and the groups' key documents."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

from iwf.checks.groups import some
from iwf.config import Config
from iwf.config.kms import KeyDocumentEntry, KmsEntry
from iwf.config.network_checks import NOTICE as CERTIFICATE_NOTICE
from iwf.directory.key_ring import KeyRing, scheduled
from iwf.security.curves import BadKeyMaterial
from iwf.security.key_schedule import NOTICE, KeySchedule
from iwf.security.kms import written_time

_OTHERS_MAY_READ = 0o007


def kms_warnings(config: Config, now: float) -> Iterator[str]:
    """Not faults, because a service that would not start could not carry alerts either."""
    for name, entry in config.kms.items():
        certificate = entry.value.certificate
        if objection := certificate.objection(now):
            yield f"KMS {name}: its certificate {objection}, so its users' private calls are refused"
        elif certificate.valid_to < now + CERTIFICATE_NOTICE.total_seconds():
            yield f"KMS {name}: its certificate expires on {written_time(certificate.valid_to)}"
        if config.domain in entry.domains and not entry.secret:
            yield from (f"KMS {name}: {each}" for each in _of_key_sets(config, entry, now))
        for path in [*([entry.secret.path] if entry.secret else []), *entry.key_set_files]:
            with suppress(OSError):
                if path.stat().st_mode & _OTHERS_MAY_READ:
                    yield f"KMS {name}: every user of this machine may read {path}; run chmod o= on it"
    served = {domain for entry in config.kms.values() for domain in entry.domains}
    for name, peer in config.peers.items():
        others = [domain for domain in peer.domains if domain not in served]
        if 0 < len(others) < len(peer.domains) and peer.protection.private_calls is None:
            yield f"Peer {name}: private calls with users of {some(others)} are clear, for want of a KMS"


def _of_key_sets(config: Config, entry: KmsEntry, now: float) -> Iterator[str]:
    certificate, periods = entry.value.certificate, defaultdict[str, set[int]](set)
    for key_set in entry.value.key_sets.values():
        periods[key_set.user].add(key_set.number)
    radios = [user.id for user in config.users if user.adapter and user.unit is not None]
    current, ending = certificate.period_number(now), defaultdict[int, list[str]](list)
    for user in dict.fromkeys([*radios, *entry.spellings]):
        number, held = current, periods[entry.spellings.get(user, user)]
        while number in held:
            number += 1
        ending[number].append(user)
    for number, users in sorted(ending.items()):
        if number == current:
            yield f"there is no key set for {some(users)} in this period, so their private calls are refused"
        elif (end := certificate.period_start(number)) < now + NOTICE:
            yield f"the key sets of {some(users)} expire on {written_time(end)}; add those of the next period"


def open_document(ring: KeyRing, group: str, entry: KeyDocumentEntry) -> tuple[KeySchedule, list[str]]:
    """Its keys, and why any cannot be used. It does the pairings itself, so it is not for the service."""
    keys, problems = [], []
    for gktp in entry.file.gktps:
        try:
            keys.append(scheduled(group, gktp, ring.group_opening(group, entry, gktp)()))
        except BadKeyMaterial as error:
            problems.append(f"cannot use GKTP {gktp.id}: {error}")
    return KeySchedule(keys), problems


def document_warnings(config: Config, now: float) -> Iterator[str]:
    """For `iwf check`. The service says the same as it opens each document."""
    ring = KeyRing(config)
    for group in config.groups:
        if group.key_document:
            schedule, problems = open_document(ring, group.id, group.key_document)
            yield from (f"Group {group.id} {each}" for each in (*problems, *schedule.warnings(now)))
