"""Lists as other programs export them."""

import io
import zipfile
from contextlib import chdir, redirect_stdout
from xml.sax.saxutils import escape

from iwf.checks.advice import start_warnings
from iwf.cli.main import main
from iwf.config import ConfigError, included, load, loads, workbook
from iwf.directory import Directory
from iwf.model.identity import Radio, Talkgroup
from tests.config.support import PLUGINS, complete
from tests.config.test_fleet import DEFAULTS, FleetCase
from tests.support import county

GROUPS = "adapter: a, id: 'sip:tg{talkgroup}@lmr.test'"
HOMED = "adapter: a, id: 'sip:tg{talkgroup}@{home}'"


def archive(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as packed:
        for name, text in files.items():
            packed.writestr(name, text)
    return data.getvalue()


def xlsx(**sheets):
    """Each sheet maps references, such as A1, to values."""

    def cell(reference, value):
        if isinstance(value, int):
            return f'<c r="{reference}"><v>{value}</v></c>'
        if value.startswith("#"):
            return f'<c r="{reference}" t="e"><v>{value}</v></c>'
        return f'<c r="{reference}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'

    def relationships(kind, targets):
        kind = f"http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}"
        each = (f'<Relationship Id="{id}" Type="{kind}" Target="{path}"/>' for id, path in targets.items())
        return f"<Relationships>{''.join(each)}</Relationships>"

    names = "".join(f'<sheet name="{name}" r:id="{name}"/>' for name in sheets)
    files = {
        "_rels/.rels": relationships("officeDocument", {"book": "xl/workbook.xml"}),
        "xl/workbook.xml": f'<workbook xmlns:r="r"><sheets>{names}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": relationships("worksheet", {n: f"worksheets/{n}.xml" for n in sheets}),
    }
    for name, cells in sheets.items():
        row = "".join(cell(*each) for each in cells.items())
        files[f"xl/worksheets/{name}.xml"] = f"<worksheet><sheetData><row>{row}</row></sheetData></worksheet>"
    return archive(files)


class ExportCase(FleetCase):
    def radios(self, content, keys=""):
        users = self.users(content, f"{DEFAULTS}, {keys}")
        return [(user.unit, user.name, user.org) for user in users]

    def warnings(self, content, keys=""):
        return self.load(content, f"{DEFAULTS}, {keys}").lists[0].warnings


class HeadingTests(ExportCase):
    def test_the_usual_headings(self):
        for content, org in [
            ("\ufeffRadio ID,Radio ID (Hex),Alias,Agency,Serial,Status\n31,1F,E1,Fire,77,Enabled", "Fire"),
            ("RADIO_ID,CALLSIGN,FIRST_NAME,CITY,STATE\n31,E1,Ann,Boise,ID", None),
            ("Contact Name,ID,ID Type,TS Override\nE1,31,Private,\nTAC 1,9,Group,", None),
            ("No.,Radio ID,Callsign,Name,Call Type\n1,31,N0X,E1,Private Call\n2,9,,TAC,Group Call", None),
            ("#,Unit ID (hex),Unit Alias,Organisation\n1,001F,E1,Fire", "Fire"),
            ("# Radio ID,Name\n31,E1", None),
        ]:
            self.assertEqual(self.radios(content), [(31, "E1", org)], content)

    def test_mcptt_users_get_rights_only_from_a_column_that_is_named(self):
        content = "MCPTT ID,Display Name,Agency,Role\nsip:+1555@mcx.test,Desk,Fire,crew"
        for keys, profile in (("", None), ("columns: {profile: role}", "crew")):
            [user] = self.users(content, keys)
            self.assertEqual(
                (user.id, user.name, user.org, user.profile), ("sip:+1555@mcx.test", "Desk", "Fire", profile)
            )

    def test_columns_win_and_settle_doubts(self):
        content = "Report\nUnit,Funk-Nr.,Name,Profil\nEngine 4,31,Ann,x"
        self.assertEqual(
            self.radios(content, "columns: {unit: funk nr, name: Unit, profile: ''}"),
            [(31, "Engine 4", None)],
        )
        for keys, fault in [
            (
                "columns: {unit: Funk, profile: ''}",
                "fleet.csv:2: unit: no column is headed 'Funk'; choose from",
            ),
            ("columns: {nmae: Name}", r"users\[0\].columns.nmae: unknown key; did you mean name"),
        ]:
            self.assertRefused(content, fault, keys=f"{DEFAULTS}, {keys}")

    def test_the_report_names_what_was_used_ignored_and_skipped(self):
        [report] = self.load("Serial,Radio ID,Alias,,Model\n# Station 1\n7,31,E1\n8,#32,E2").lists
        self.assertEqual(
            report.summary.split("\n  ")[1:],
            [
                "used: Radio ID as unit, Alias as name",
                "ignored: Serial, Model",
                "skipped as comments: rows 2, 4",
            ],
        )

    def test_comments(self):
        content = "# unit, name\nunit,name\n# Station 1, north, old\n####\n31,E1\n#32,E2 (retired)"
        self.assertEqual(self.radios(content), [(31, "E1", None)])
        self.assertEqual(
            self.radios("name,unit\n# Station 1, north\n#2 Engine,32"), [(32, "#2 Engine", None)]
        )
        self.assertIn("# starts row 2", self.warnings("name,unit\n#2 Engine,32")[0])
        self.assertRefused("unit,name\n####,E1", "2: unit: .*spreadsheet's error")

    def test_a_list_with_our_headings_keeps_its_units_and_rights_whatever_its_notes(self):
        notes = "unit,Role,Status,Call Type,Hex,Agency,Name,Name\n31,boss,Disabled,Group,99,#N/A,M\xfcller,x"
        config = self.load(notes.encode("cp1252"))
        self.assertEqual(config.users, self.users("unit\n31"))
        self.assertEqual(len(config.lists[0].warnings), 3)
        self.assertEqual(self.users("id,Radio ID\nsip:a@mcx.test,31", "")[0].unit, None)
        self.assertEqual(self.radios("Units\nNotes;2024;unit;org\n#1;x;+31"), [(31, None, None)])
        self.assertEqual(self.radios("unit,Agency\n31,EMS", "org: Fire"), [(31, None, "Fire")])

    def test_one_fault_for_each_cause(self):
        rows = "".join(f"{unit},boss\n" for unit in range(1, 1201))
        faults = self.refusals(f"Radio ID,Profile\n{rows}1.004,\n5,")
        self.assertEqual(len(faults), 3, faults)
        self.assertRegex(faults[0], r"2: profile: .*\(likewise rows 3, 4, 5, 6, 7 and 1,194 more\)$")


class HexadecimalTests(ExportCase):
    def test_it_is_suggested_and_not_guessed(self):
        self.assertRefused("unit\n0495\n291C\n1200", r"2: unit: '0495' .*add base: 16.*\(likewise row 3\)$")
        self.assertEqual(self.users("unit\n0495", DEFAULTS + ", base: 10")[0].unit, 495)
        self.assertRefused("unit\n29G1", "'29G1' is not a hexadecimal", keys=DEFAULTS + ", base: 16")

    def test_it_is_read_and_shown(self):
        config = self.load("unit,units\n0495\n1e10\n,2900-29FF", DEFAULTS + ", base: 16")
        self.assertEqual(config.users[0].id, "sip:1173@lmr.test")
        shown = [Directory(config).shown(Radio("a", unit)) for unit in (0x495, 0x1E10, 0x291C)]
        self.assertEqual(shown, ["0495", "1E10", "291C"])

    def test_a_decimal_column_is_never_read_as_hexadecimal(self):
        for content in ("Radio ID,Radio ID (Hex)\n31,1F", "unit,Hex\n31,1F", "Decimal\n31"):
            [user] = self.users(content, DEFAULTS + ", base: 16")
            self.assertEqual((user.unit, user.base), (31, 16))


class DisabledTests(ExportCase):
    def blocked(self, content, keys=""):
        return [user.unit for user in self.users(content, f"{DEFAULTS}, {keys}") if user.blocked]

    def test_a_status_blocks(self):
        for heading, out, working in [
            ("Status", "DISABLED", "Enabled"),
            ("Radio Status", "Lost / Stolen", ""),
            ("Enabled", "No", "Yes"),
            ("Inhibited?", "x", ""),
        ]:
            self.assertEqual(self.blocked(f"Radio ID,{heading}\n1,{out}\n2,{working}"), [1], heading)

    def test_what_does_not_block_is_warned_of(self):
        for content, words in [
            ("Radio ID,Status\n1,Spare", "'Spare' is not known"),
            ("unit,Status\n1,Disabled", "write columns: {blocked: Status}"),
            ("unit,Status\n1,Disabled since May", "Status seems to mark row 2"),
            ("Radio ID,Is Radio Disabled\n1,Yes", "seems to mark row 2"),
            ("Radio ID,Status,Notes\n1,Enabled,stolen", "Notes seems to mark row 2"),
        ]:
            config = self.load(content)
            self.assertFalse(config.users[0].blocked)
            self.assertTrue(any(words in warning for warning in start_warnings(config)), content)

    def test_columns_settle_it(self):
        self.assertEqual(self.blocked("unit,Status\n1,Disabled", "columns: {blocked: Status}"), [1])
        self.assertEqual(self.blocked("Radio ID,Status\n1,Disabled", "columns: {blocked: ''}"), [])
        self.assertEqual(self.warnings("Radio ID,Status\n1,Disabled", "columns: {blocked: ''}"), ())


class TalkgroupTests(ExportCase):
    def groups(self, content, keys=GROUPS):
        return self.load(content, keys, section="groups").groups

    def test_the_usual_headings(self):
        for content in [
            "TGID,TGID (Hex),Name,Agency,Homed\n1001,03E9,TAC 1,Fire,county",
            "Decimal,Hex,Alpha Tag,Mode,Description,Tag,Category\n1001,3e9,TAC 1,D,Tactical,Fire-Tac,Fire",
            "No.,Radio ID,Name,Call Type\n1,1001,TAC 1,Group Call\n2,31,E1,Private Call",
            "Talkgroup,Alias\n1001,TAC 1",
        ]:
            [group] = self.groups(content, GROUPS + ", call: chat")
            self.assertEqual(
                (group.id, group.name, group.talkgroups, group.call),
                ("sip:tg1001@lmr.test", "TAC 1", {"a": 1001}, "chat"),
            )

    def test_homes_members_and_other_adapters_from_columns(self):
        keys = HOMED + ", members: [{org: '{org}'}], columns: {talkgroups.b: DMR}"
        groups = self.groups("TGID,Agency,Homed,DMR\n1,Fire,County,9\n2,EMS,here,\n3,Fire,,", keys)
        self.assertEqual(
            [(group.id, group.talkgroups, group.members[0].org) for group in groups],
            [
                ("sip:tg1@mcx.test", {"a": 1, "b": 9}, "Fire"),
                ("sip:tg2@lmr.test", {"a": 2}, "EMS"),
                ("sip:tg3@lmr.test", {"a": 3}, "Fire"),
            ],
        )

    def test_hexadecimal(self):
        config = self.load("TGID\n03E9", GROUPS + ", base: 16", section="groups")
        self.assertEqual(Directory(config).shown(Talkgroup("a", 1001)), "03E9")

    def test_faults(self):
        rows = "TGID,Home\n1,here\n2,here"
        for content, keys, fault in [
            ("TGID,Home\n1,cuonty", HOMED, "fleet.csv:2: home: 'cuonty' .*did you mean county"),
            ("TGID\n1", HOMED, "fleet.csv:1: home: no such column"),
            ("TGID\n1\n1", GROUPS, "fleet.csv:3: talkgroups.a: '1' is already mapped by row 2"),
            ("TGID,Name\n,TAC 1", GROUPS, "fleet.csv:2: talkgroup: missing"),
            ("Talkgroup,TGID\nTAC 1,1", GROUPS, "fleet.csv:1: talkgroup: could be column 1"),
            (rows, GROUPS + ", columns: {home: Home}", r"groups\[0\].id: needs {home}"),
            (rows, GROUPS.replace("adapter: a, ", ""), r"groups\[0\].adapter: missing"),
            (rows, GROUPS.replace("adapter: a", "adapter: c"), r"groups\[0\].adapter: .*not defined"),
            (rows, GROUPS + ", members: sip:a@elsewhere.test", r"groups\[0\].members: .*neither in our"),
            (rows, GROUPS + ", members: [{org: '{org}'}]", "fleet.csv:1: org: no such column"),
            (rows, GROUPS + ", name: TAC", r"groups\[0\].name: unknown key"),
        ]:
            self.assertRefused(content, fault, keys=keys, section="groups")


class WorkbookTests(ExportCase):
    def test_the_sheet_with_the_header_is_read(self):
        radios = {"B3": "Radio ID", "C3": "Alias", "B4": 31, "C4": "M\xfcller, A."}
        self.assertEqual(self.radios(xlsx(Notes={"A1": "May"}, Radios=radios)), [(31, "M\xfcller, A.", None)])

    def test_of_two_lists_one_must_be_named(self):
        book = xlsx(Old={"A1": "unit", "A2": 1}, New={"A2": "unit", "A3": "#N/A", "A4": 53685054420550743})
        self.assertRefused(book, "give sheet beside csv; choose from Old, New")
        faults = self.refusals(book, f"{DEFAULTS}, sheet: new")
        self.assertRegex(
            "\n".join(faults), "3: unit: .*spreadsheet's error.*\n.*4: unit: .*digits may be lost"
        )

    def test_one_that_would_fill_the_memory_is_refused(self):
        for stray in ("XFD1048576", "AZ1048576"):
            self.assertRefused(xlsx(Radios={"A1": "unit", stray: 1}), "too large to read")
        self.patch(workbook, "_UNPACKED_MIB", 1)
        self.assertRefused(archive({"xl/sharedStrings.xml": " " * (2 << 20)}), "unpacks to more than 1 MiB")


class LimitTests(ExportCase):
    def test_too_much_is_refused_before_any_row_is_read(self):
        self.patch(included.IncludedList, "_read", None)
        self.assertRefused("unit\n" + "1\n" * 500_001, "more than 500,000 rows")
        (self.folder / "fleet.csv").write_text("unit\n" + "1\n" * 10_000)
        text = complete("users: [&list {csv: fleet.csv}" + ", *list" * 200 + "]")
        error = self.assertRaises(ConfigError, loads, text, self.folder / "iwf.yaml", PLUGINS)
        self.assertRegex(str(error), r"\A[^\n]*users\[50\].csv: .*more than 500,000 rows\Z")
        members = f"{GROUPS}, members: [{'sip:a@lmr.test,' * 300}]"
        self.assertRefused("TGID\n" + "1\n" * 10_000, "2,000,000 members", keys=members, section="groups")

    def test_a_row_without_end(self):
        for header in (
            "unit" + "," * 20_000,
            "unit" + "," * 2_000_000,
            "unit" + (',"\n"' + "," * 999) * 1100,
        ):
            self.assertRefused(header + "\n1", "1: row: has more than 16,384 cells")


class CountyTests(ExportCase):
    def test_the_example_is_short_and_its_sample_lists_are_the_generator_s(self):
        self.assertLess(len(county.EXAMPLE.read_text().splitlines()), 60)
        county.write_lists(self.folder, radios=20, users=10, talkgroups=8)
        for path in self.folder.iterdir():
            self.assertEqual(path.read_text(), county.EXAMPLE.with_name(path.name).read_text())

    def test_the_manual_s_commands_work_and_print_what_it_shows(self):
        root = county.EXAMPLE.parents[1]
        blocks = (root / "docs" / "county.md").read_text().split("```\n")[1::2]
        with chdir(root), redirect_stdout(output := io.StringIO()):
            for block in blocks:
                if block.startswith("iwf "):
                    self.assertFalse(main(block.split()[1:]), block)
                else:
                    self.assertIn(block, output.getvalue())
        self.assertIn("E1 Capt. O'Brien", output.getvalue())

    def test_at_full_size(self):
        config = load(county.write_county(self.folder))
        directory = Directory(config)
        self.assertEqual((len(config.users), len(config.groups)), (3804, 124))
        self.assertEqual(start_warnings(config, directory), [])
        captain = directory.user_for(Radio("trunk", 7100002))
        fire, sheriff = (directory.group_on(Talkgroup("trunk", number)) for number in (2001, 2002))
        self.assertEqual((captain.name, fire.name), ("E1 Capt. O'Brien", "FIRE TAC 1"))
        self.assertEqual([directory.may_alert(captain, group) for group in (fire, sheriff)], [True, False])
