import gc
import re
from pathlib import Path

import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from iwf.config import Config, ConfigError, document, load, loads
from iwf_jsonl import JsonlAdapter
from tests.config.support import PLUGINS, ConfigCase, complete, configure
from tests.support.shared import ROOT, shared

EXAMPLE = ROOT / "config" / "iwf.yaml"
CORE_KEYS = Path(__file__).with_name("core_keys.yaml")


def reference_example():
    return shared("example.yaml", "the reference configuration (ours with the same keys was loaded)")


def keys(value, path=""):
    """The path to each value, with `*` for a name that the administrator chooses."""
    if isinstance(value, list):
        return {key for each in value for key in keys(each, path)}
    if not isinstance(value, dict):
        return {path}
    is_named = path.endswith((".peers", ".adapters", ".profiles", ".talkgroups"))
    return {key for name, each in value.items() for key in keys(each, f"{path}.{'*' if is_named else name}")}


class ExampleTests(ConfigCase):
    def test_our_example_loads_and_stays_on_loopback(self):
        config = load(EXAMPLE)
        addresses = [*config.sip.listen, config.admin.listen, config.adapters["quay"].settings.listen]
        self.assertEqual({address.host for address in addresses}, {"127.0.0.1"})
        self.assertEqual(config.state, ROOT / "config" / "iwf.db")

    def test_every_core_key_loads(self):
        config = load(CORE_KEYS)
        self.assertIs(config.adapters["docks"].plugin, JsonlAdapter)
        self.assertEqual(config.users[0].units, range(500, 600))

    def test_the_reference_example_has_no_key_that_ours_lacks(self):
        theirs, ours = (keys(yaml.safe_load(path.read_text())) for path in (reference_example(), CORE_KEYS))
        self.assertLessEqual(theirs, ours)

    def test_the_reference_example_loads(self):
        config = load(reference_example())
        self.assertIs(config.adapters["radio"].plugin, JsonlAdapter)
        self.assertEqual(config.users[2].units, range(2000, 3000))


class FileTests(ConfigCase):
    def load(self, data):
        path = Path(self.mktemp())
        path.write_bytes(data)
        return load(path, PLUGINS)

    def refusal(self, data):
        [fault] = self.assertRaises(ConfigError, self.load, data).faults
        return f"{fault.line}: {fault.problem}"

    def test_marked_encodings_and_line_ends(self):
        text = complete("users: [{id: sip:x@mcx.test, org: Müller}]")
        for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le"):
            for end in ("\n", "\r\n", "\r"):
                config = self.load(("\ufeff" + text.replace("\n", end)).encode(encoding))
                self.assertEqual(config.users[0].org, "Müller")

    def test_a_missing_file_or_a_folder(self):
        error = self.assertRaises(ConfigError, load, "absent.yaml")
        self.assertEqual(str(error), "absent.yaml:1: file: cannot be read: No such file or directory")
        self.assertIn("directory", str(self.assertRaises(ConfigError, load, ".")))

    def test_what_is_not_a_configuration(self):
        for data, expected in [
            (b"", "1: the file is empty"),
            (b"a: 1\nb: M\xfcller", "2: this is not UTF-8"),
            (b"a: \0", "save the file as UTF-8"),
            (b"sip:\n\tlisten: x", "2: not valid YAML.*tabs"),
            ("sip:\n\u00a0 listen: x".encode(), "2: .*ordinary spaces"),
            ("a: 1\nb:\u00a02".encode(), "2: .*ordinary spaces"),
            (b"```yaml\na: 1", "Markdown fence"),
            (b"a: {b: ${X}}", "put quotes around"),
            (b"a: [1\nb: 2", "starts on line 1"),
            (b"a: &a [*a]", "refers to itself"),
            (b"a: " + b"[" * 40 + b"]" * 40, "nested more than"),
            (b"a: " + b"[" * 5000, "nest"),
            (b"a: !!python/name:os.getcwd x", "tags are not supported"),
            (b"a: 1\n---\nb: 2", "3: a second document"),
            (b"[a]: 1", "plain text"),
            (b"- domain", "expected keys with values"),
        ]:
            self.assertRegex(self.refusal(data), expected)

    def test_aliases_cannot_multiply_without_bound(self):
        lines = ["a0: &a0 [x, x]", *(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]" for n in range(60))]
        self.assertIn("aliases repeat", self.refusal("\n".join(lines).encode()))

    def test_merged_keys_give_way_to_an_entry_s_own(self):
        config = configure("""
            users:
              - &first {id: sip:one@lmr.test, adapter: a, unit: 1, org: Fire}
              - {<<: *first, id: sip:two@lmr.test, unit: 2}
        """)
        self.assertEqual([(user.unit, user.org) for user in config.users], [(1, "Fire"), (2, "Fire")])

    def test_a_repeated_key_is_a_fault_wherever_it_stands(self):
        for entry in (
            "{id: sip:r@mcx.test, unit: 1, unit: 2}",
            "{id: sip:r@mcx.test, unit: 1, 'unit': }",
            "{<<: {unit: 1, unit: 2}, id: sip:r@mcx.test}",
            "{<<: {org: x}, id: sip:r@mcx.test, unit: 1, unit: 2}",
            "{<<: {unit: 1}, <<: {unit: 2}, id: sip:r@mcx.test}",
        ):
            [fault] = self.faults(f"users:\n- {entry}")
            self.assertEqual((fault.line, fault.problem), (2, "given twice; the first is on line 2"))
        groups = "groups: [{id: sip:g@lmr.test, talkgroups: {a: 1, a: 2}}]"
        self.assertFault(groups, "groups[0].talkgroups.a", "given twice")

    def test_a_number_is_never_silently_another(self):
        for text in (
            "0101",
            "1:30",
            "1_000",
            "no",
            "0o17",
            "0b11",
            "1e3",
            "1.004",
            "'1,004'",
            "2024-03-05",
            ".inf",
        ):
            self.assertFault(f"users: [{{id: sip:r@mcx.test, unit: {text}}}]", "users[0].unit", text)
        [user] = configure("users: [{id: sip:r@mcx.test, unit: 0x10, org: no, alias: }]").users
        self.assertEqual((user.unit, user.org, user.alias), (16, "no", None))

    def test_faults_have_their_lines_beyond_the_parser_s_first_block(self):
        users = "users:\n" + "".join(f"- id: sip:r{n}@mcx.test\n  unit: {n}\n" for n in range(1, 1001))
        self.assertFault(
            users + "- {id: sip:x@mcx.test, unit: 999}", "users[1000].unit", "on line 1999", 2002
        )
        self.assertFault(users + "- \x01", "file", "U+0001", 2002)

    def test_the_list_of_faults_has_an_end(self):
        faults = self.faults("users:\n" + "- x\n" * 1500)
        self.assertEqual(len(faults), 1001)
        self.assertIn("checking stopped here", faults[-1].problem)

    def test_the_collector_runs_again_afterwards(self):
        self.faults("a: [")
        self.assertTrue(gc.isenabled())

    def test_no_fault_quotes_a_secret_that_stands_in_the_file(self):
        adapter = "adapters:\n  b:\n    type: narrow\n    "
        tokens = "admin:\n  listen: tcp://127.0.0.1:0\n  tokens: "
        spoilt = ("*hunter2", "!hunter2", "!hunter2!x y", "@hunter2", "%hunter2", '"hunter2', '"\\hunter2"')
        spoilt += ("hunter2", "a: hunter2", "{hunter2}", "[hunter2]", "|hunter2", "'a'hunter2", "${hunter2")
        texts = [
            *(f"{adapter}password: {value}" for value in spoilt),
            f"{adapter}password:hunter2\n    gain: 1",
            f"{adapter}hub: udp://me:hunter2@host",
            "adapters: {b: {type: narrow, password: long enough,hunter2}}",
            tokens + "{me: {token:hunter2}}",
            tokens + "{me: {token: hunter2}}",
            tokens + "{me: hunter2}",
            tokens + "{hunter2}",
            "sate: postgresql://iwf:hunter2@db/iwf",
        ]
        for loader in (yaml.CSafeLoader, yaml.SafeLoader):
            self.patch(document, "_LOADER", loader)
            for text in texts:
                self.assertNotIn("hunter2", str(self.faults(text)), text)

    @settings(max_examples=200, deadline=None, database=None, derandomize=True)
    @given(st.data())
    def test_any_edit_gives_a_configuration_or_faults_of_one_line_each(self, data):
        lines = [line for line in EXAMPLE.read_text().split("\n") if line.strip() and "#" not in line]
        values = st.sampled_from(["", "[]", "{}", "[[]]", "[~]", "{a: b}", "0", "-1", '""', '"\\n"', "sip:"])
        for index in data.draw(st.lists(st.integers(0, len(lines) - 1), min_size=1, max_size=4)):
            start = re.match(r"[ -]*(\w+:(?= |$))?", lines[index])[0]
            lines[index] = data.draw(st.just("") | (values | st.text(max_size=8)).map(f"{start} ".__add__))
        try:
            self.assertIsInstance(loads("\n".join(lines), "f", PLUGINS), Config)
        except ConfigError as error:
            for fault in error.faults:
                self.assertRegex(str(fault), r"\Af:\d+: .+: .+\Z")
