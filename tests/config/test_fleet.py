import os
from pathlib import Path

from attrs import evolve

from iwf.config import ConfigError, loads
from tests.config.support import PLUGINS, ConfigCase, complete, configure

DEFAULTS = "adapter: a, profile: crew, id: 'sip:{unit}@lmr.test'"
PLAIN = "unit,org\n1004,Müller AG\n7,\n"


class FleetCase(ConfigCase):
    def setUp(self):
        self.folder = Path(self.mktemp())
        self.folder.mkdir()

    def load(self, content, keys=DEFAULTS, others="", section="users"):
        (self.folder / "fleet.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        text = complete(f"{section}:\n- {{csv: fleet.csv, {keys}}}\n{others}")
        return loads(text, self.folder / "iwf.yaml", PLUGINS)

    def users(self, *arguments, **keywords):
        return self.load(*arguments, **keywords).users

    def refusals(self, *arguments, **keywords):
        error = self.assertRaises(ConfigError, self.users, *arguments, **keywords)
        return str(error).replace(f"{self.folder}/", "").split("\n")

    def assertRefused(self, content, pattern, **keywords):
        faults = self.refusals(content, **keywords)
        self.assertEqual(len(faults), 1, faults)
        self.assertRegex(faults[0], pattern)


class ReadingTests(FleetCase):
    def test_rows_are_what_the_same_entries_in_yaml_are(self):
        rows = "unit,units,id,adapter,alias\n0x10,,,,sip:ic@LMR.test\n5,,sip:Ann@lmr.test,b,\n,20-29,,,\n"
        expected = configure("""
            users:
              - {id: sip:16@lmr.test, adapter: a, unit: 16, profile: crew, alias: sip:ic@lmr.test}
              - {id: sip:Ann@lmr.test, adapter: b, unit: 5, profile: crew}
              - {id: 'sip:{unit}@lmr.test', adapter: a, units: 20-29, profile: crew}
              - {id: sip:x@mcx.test}
        """)
        users = self.users(rows, others="- {id: sip:x@mcx.test}")
        self.assertEqual([user.list for user in users], ["fleet.csv"] * 3 + [None])
        self.assertEqual(tuple(evolve(user, list=None) for user in users), expected.users)

    def test_as_spreadsheets_save_it(self):
        for content in [
            PLAIN,
            *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
            *(PLAIN.replace(",", separator) for separator in ";\t|"),
            *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", ",,\n", "\n\n,\n")),
            *(
                PLAIN.replace("1004", unit)
                for unit in ("1004.0", '"1004,00"', "1\u00a0004", "'1004", '="1004"')
            ),
            "\ufeffsep=:\r\n" + PLAIN.replace(",", ":"),
            'Fleet, by unit;;\n"As of\nMay";;\n;;\n' + PLAIN.replace(",", ";"),
            "Units,\n\n" + PLAIN,
            " O R G ,UNIT\u00a0\nMüller\u00a0AG ,\u00a01004\u200b\n ,7",
            'Notes,Unit,Unit name,Asset ID,Org\n"a, ""b""\nc",1004,x,1,Müller AG\nunit,7',
        ]:
            found = [(user.id, user.unit, user.org) for user in self.users(content)]
            self.assertEqual(
                found, [("sip:1004@lmr.test", 1004, "Müller AG"), ("sip:7@lmr.test", 7, None)], content
            )

    def test_a_code_page_is_needed_only_where_it_matters(self):
        self.assertEqual(self.users(b"unit,notes\n5\xa0,caf\xe9")[0].unit, 5)
        self.assertRefused(PLAIN.encode("cp1252"), r"^fleet.csv:2: org: .*encoding: windows-1252")
        for encoding, org in (("windows-1252", "Müller"), ("cp1251", "Пожарная"), ("gbk", "消防")):
            for saved_as in (encoding, "utf-8"):
                [user] = self.users(
                    f"unit,org\n5,{org}".encode(saved_as), f"{DEFAULTS}, encoding: {encoding}"
                )
                self.assertEqual(user.org, org)

    def test_the_environment_fills_defaults_and_never_cells(self):
        self.patch(os, "environ", {"NAME": "Fire"})
        users = self.users("unit,org\n1,\n2,${NAME}", DEFAULTS + ", org: '${NAME}'")
        self.assertEqual([user.org for user in users], ["Fire", "${NAME}"])


class RefusalTests(FleetCase):
    def test_ambiguous_units(self):
        for unit, words in [
            *((each, "ambiguous") for each in ("1.004", "1,004", "1.000", "101 102")),
            *((each, "exponent") for each in ("1E+05", "1,23457E+06")),
            *((each, "date") for each in ("2024-03-05", "5/3/2024", "05-Jan", "1.2.2024")),
            ("0101", "leading zeros"),
            ("1004.5", "not a whole number"),
            ("#N/A", "spreadsheet's error"),
            ("", "missing"),
        ]:
            faults = self.refusals(f'Title\n\nunit;notes\n1;"two\nlines"\n{unit};x\n{unit};y')
            self.assertRegex("\n".join(faults), rf"\Afleet.csv:5: unit: .*{words}.* \(likewise row 6\)\Z")

    def test_headers_and_shapes(self):
        for content, expected in [
            ("Unit,org, UNIT\n1,a,2", "1: unit: could be column 1 .Unit. or column 3 .UNIT."),
            ("unit,Profil\n1,a", "1: Profil: is this profile?"),
            ("Fleet\nUnti,org\n1,a", "2: Unti: is this unit?"),
            ("Radio ID,Unit\n1,Engine 4", "1: unit: could be column 2 .Unit. or column 1 .Radio ID."),
            ("ID,Radio ID\n1,1004", "1: unit: could be column 1 .ID. or column 2 .Radio ID."),
            ("Radio ID,Alias\n", "1: file: there are no rows"),
            ("org,profile\na,b", "1: row: the header needs"),
            ("1,a\n2,b", "1: file: no header"),
            ("", "1: file: no header"),
            ("unit,org\n", "1: file: there are no rows"),
            ("5,a\nunit,org\n6,b", "1: row: looks like a user"),
            ("unit,org\n5,Fire, Rescue", "2: row: has more cells"),
            ("unit,org,notes\n1,004,Fire,", "2: row: has more cells"),
            ('unit,notes\n1,a\n2,"b\n3,c', "3: row: a quote is not closed"),
            ("unit,org\n1,#REF!", "2: org: .*spreadsheet's error"),
            ("unit,profile\n1,Crew", "2: profile: .*did you mean crew"),
            ("units\n05-Jan", "2: units: .*date"),
            (b"PK\x03\x04\x14\0", "1: file: this is no workbook that can be read"),
            (b"\xef\xbb\xbfunit\n\xff", "2: file: this is not UTF-8"),
        ]:
            self.assertRefused(content, f"^fleet.csv:{expected}")

    def test_a_fault_in_the_entry_is_reported_once_and_there(self):
        for keys, expected in [
            (DEFAULTS.replace("crew", "crw"), "profile: .*did you mean crew"),
            (DEFAULTS.replace("{unit}", "one"), "id: needs {unit}"),
            (DEFAULTS + ", encoding: base64", "encoding: .*not an encoding"),
            (DEFAULTS + ", unit: 1", "unit: unknown key"),
        ]:
            self.assertRefused(PLAIN, rf"^iwf.yaml:2: users\[0\].{expected}", keys=keys)
        self.assertRefused(PLAIN, "^fleet.csv:1: id: no such column", keys="adapter: a")
        self.assertFault("users: [{csv: absent.csv}]", "users[0].csv", "cannot be read")

    def test_a_clash_names_both_places(self):
        rows = "unit,id\n5,sip:a@lmr.test\n6,sip:b@lmr.test\n"
        self.assertRefused(
            rows + "5,sip:c@lmr.test", "^fleet.csv:4: unit: '5' clashes with row 2 of fleet.csv$"
        )
        self.assertRefused(rows + "7,sip:b@lmr.test", "^fleet.csv:4: id: .*the ID of row 3 of fleet.csv$")
        later = "- {id: sip:x@mcx.test, unit: 6}"
        self.assertRefused(rows, r"^iwf.yaml:3: users\[1\].unit: .*row 3 of fleet.csv$", others=later)
        text = complete(f"users:\n{later}\n- {{csv: fleet.csv, adapter: a}}")
        error = self.assertRaises(ConfigError, loads, text, self.folder / "iwf.yaml", PLUGINS)
        self.assertRegex(str(error), r"fleet.csv:3: unit: .*users\[0\].unit on line 2 of \S+iwf.yaml$")
