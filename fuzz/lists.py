"""Lists of radios, users and talkgroups, as CSV. The first byte chooses the entry that includes the list."""

import tempfile
from pathlib import Path

from iwf.checks.groups import group_warnings
from iwf.config import ConfigError, loads
from iwf.config.workbook import SIGNATURES
from iwf.directory import Directory
from tests.config.support import PLUGINS, complete

WORDS = (
    *(b"Radio ID", b" (Hex)", b"Decimal", b"Alias", b"Status", b"Enabled", b"Call Type", b"Homed", b"units"),
    *(b"sep=;\n", b"#N/A", b'="', b"0x", b"sip:", b"@lmr.test", b"${", b"{unit}", b"{org}", b"\xff\xfe"),
)
_RADIOS = "users: [{csv: list, adapter: a, profile: crew, id: 'sip:{unit}@lmr.test'"
_GROUPS = "groups: [{csv: list, adapter: a, "
_ENTRIES = (
    _RADIOS + "}]\ngroups: [{id: sip:g@lmr.test, members: [{org: Fire}, {units: 1-9999}]}]",
    _RADIOS + ", base: 16, encoding: windows-1252}]",
    "users: [{csv: list, columns: {profile: Role}}]",
    _GROUPS + "id: 'sip:tg{talkgroup}@{home}', members: [{org: '{org}'}]}]",
    _GROUPS + "id: 'sip:tg{talkgroup}@lmr.test', base: 16, columns: {talkgroups.b: DMR}}]",
)


def run(data):
    """A list is refused in lines fit for a terminal, or each of its rows can be found by its number."""
    # A workbook is parsed in another process, by a library.
    if not data or data[1:].startswith(SIGNATURES):
        return
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "list").write_bytes(data[1:])
        try:
            config = loads(complete(_ENTRIES[data[0] % len(_ENTRIES)]), Path(folder, "iwf.yaml"), PLUGINS)
        except ConfigError as error:
            assert all(str(fault).isprintable() for fault in error.faults)
            return
    directory = Directory(config)
    [report] = config.lists
    said = [*report.summary.split("\n"), *report.warnings, *group_warnings(config, directory.entries)]
    assert all(map(str.isprintable, said))
    for user in config.users:
        assert user.unit is None or directory.entries.numbered(user.adapter, user.unit) == user
    for group in directory.groups:
        assert all(directory.group_on(talkgroup) is group for talkgroup in group.talkgroups)


def seeds():
    return [
        b'\0Fleet\nunit;units;org;Status\n1;;"Fire; Rescue";Lost\n# spare\n;20-29;;\n',
        b"\0Radio ID,Radio ID (Hex),Alias,Agency,Enabled,Call Type\n1004,3EC,E1,Fire,No,Private Call\n",
        b"\1MDC ID\tName\n0495\tM\xfcller\n291C\tE2\n",
        b"\2MCPTT ID,Display Name,Role\nsip:+15550100@mcx.test,Desk,crew\n",
        b"\3Decimal,Hex,Alpha Tag,Category,Homed\n1001,3e9,TAC 1,Fire,county\n1002,3ea,TAC 2,,here\n",
        b"\4TGID,Name,DMR\n03E9,TAC 1,9\n",
    ]
