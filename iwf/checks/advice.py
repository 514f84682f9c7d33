"""What `iwf check`, start-up and a reload warn of."""

import time
from collections.abc import Iterator

from iwf.adapter import Capability
from iwf.base.bulk import bulk_work
from iwf.base.files import file_limit
from iwf.checks.groups import group_warnings, some
from iwf.checks.keys import kms_warnings
from iwf.checks.notify import receiver_warnings
from iwf.checks.resources import resource_warnings
from iwf.codecs.amr_wb import missing_packages
from iwf.config import Config
from iwf.config.network_checks import certificate_warnings
from iwf.config.texts import as_ip
from iwf.directory import Directory
from iwf.media import vocoders
from iwf.media.formats import Codec
from iwf.model.identity import Radio, Talkgroup


@bulk_work()
def start_warnings(config: Config, directory: Directory | None = None) -> list[str]:
    """What is valid, but is unlikely to be meant or works less well than it could.

    Pass the configuration's `directory` if there is one already: that of a large fleet is dear to make.
    """
    directory = directory or Directory(config)
    return [
        *_of_machine(config),
        *unmet_needs(config, directory),
        *(warning for report in config.lists for warning in report.warnings),
        *group_warnings(config, directory.entries),
        *resource_warnings(config, directory, file_limit(once_raised=True)),
        *_of_network(config),
        *certificate_warnings(config.sip, time.time()),
        *kms_warnings(config, time.time()),
        *_of_priorities(config),
        *receiver_warnings(config),
    ]


def interface_notes(config: Config) -> Iterator[str]:
    """What the radio systems' interfaces cannot do, however they are configured."""
    for name, adapter in config.adapters.items():
        for note in adapter.plugin.needs(adapter.settings).notes:
            yield f"Adapter {name}: {note}"
        groups = [group.id for group in config.groups if name in group.talkgroups]
        if groups and Capability.ALERTS not in adapter.plugin.capabilities:
            instead = ", though emergency calls do" if adapter.supports.emergency_calls else ""
            lost = f"those in {some(groups)} do not reach its radios"
            yield f"Adapter {name} carries no alerts, so {lost}{instead}"


def _of_machine(config: Config) -> Iterator[str]:
    if packages := missing_packages():
        yield f"AMR-WB is unavailable, so speech is G.711 only; install {' and '.join(packages)}"
        for name in (name for name, peer in config.peers.items() if peer.preferred_codecs == (Codec.AMR_WB,)):
            yield f"Peer {name} is to be offered AMR-WB alone, and is offered G.711 instead"
        if groups := [group.id for group in config.groups if group.preferred_codec == "amr-wb"]:
            yield f"AMR-WB is the preferred codec of {some(groups)}, where G.711 is offered instead"
    for name, adapter in config.adapters.items():
        if adapter.plugin.voice and (problem := vocoders.problem(config.media, adapter.plugin.voice)):
            yield f"Adapter {name}: {problem}"


def _of_network(config: Config) -> Iterator[str]:
    admin = config.admin
    if admin and admin.tokens and not admin.tls and _is_remote(admin.listen.host):
        yield "Tokens cross the network in clear text, since admin.listen is beyond loopback; set admin.tls"
    for name, peer in config.peers.items():
        if any(_is_remote(hop.host) for hop in peer.next_hop):
            if not any(_is_remote(address.host) for address in config.sip.listen):
                yield f"Peer {name} is on another machine and cannot reach sip.listen on loopback"
            elif not _is_remote(config.media.address):
                yield f"Peer {name} is on another machine and cannot reach media.address on loopback"
        if peer.registers and (register := peer.register):
            radios = sum(entry.adapter is not None and entry.unit is not None for entry in config.users)
            if radios > register.rate * register.expires / 2:
                yield f"Peer {name} cannot keep {radios:,} radios registered; raise register.rate or expires"
        elif peer.register and not peer.register.password:
            yield f"Peer {name} has register without a password, which does nothing unless mode is client"
        shows_certificate = peer.tls and peer.tls.mutual
        if not shows_certificate and any(network.prefixlen == 0 for network in peer.trust or ()):
            yield f"Peer {name} trusts every address, so anyone who reaches us may cancel alerts in its name"


def _of_priorities(config: Config) -> Iterator[str]:
    normal, emergency = (
        each.lower().split(".") for each in (config.priorities.normal, config.priorities.emergency)
    )
    if normal[0] == emergency[0] in ("mcpttp", "mcpttq") and int(emergency[1]) <= int(normal[1]):
        yield "An emergency gets no precedence, since priorities.emergency is not above priorities.normal"


def _is_remote(host: str) -> bool:
    """Only an address is known to be. A name could stand for either."""
    address = as_ip(host)
    return address is not None and not address.is_loopback


def unmet_needs(config: Config, directory: Directory) -> Iterator[str]:
    """Warnings for an operator."""
    for name, adapter in config.adapters.items():
        needs = adapter.plugin.needs(adapter.settings)
        for unit, purpose in needs.units.items():
            if directory.user_for(Radio(name, unit)) is None:
                yield (
                    f"Adapter {name}: unit {unit} has no user, so {purpose} will be refused; "
                    "give it one, or set fallback_user"
                )
        for talkgroup, purpose in needs.talkgroups.items():
            if directory.group_on(Talkgroup(name, talkgroup)) is None:
                yield (
                    f"Adapter {name}: talkgroup {talkgroup} has no group, so {purpose} will be refused; "
                    "add it to a group's talkgroups"
                )
