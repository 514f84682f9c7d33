import os
from importlib.metadata import EntryPoint, EntryPoints
from ipaddress import ip_network
from pathlib import Path

from iwf.adapter import ENTRY_POINT_GROUP, SocketAddress
from iwf.config import ConfigError, loader, loads
from tests.config.support import ConfigCase, Login, Settings, Slot, complete, configure


def narrow(*lines):
    return "adapters:\n  b:\n    type: narrow\n" + "".join(f"    {line}\n" for line in lines)


class ValueTests(ConfigCase):
    def test_defaults(self):
        config = configure()
        self.assertEqual(config.state, Path("/etc/iwf/iwf.db"))
        self.assertEqual(config.sip.participating, "sip:participating@lmr.test")
        self.assertEqual(config.sip.controlling, "sip:controlling@lmr.test")
        self.assertEqual(config.peers["county"].participating, "sip:participating@mcx.test")
        self.assertEqual(config.peers["county"].controlling, "sip:controlling@mcx.test")
        self.assertEqual(config.media.address, "127.0.0.1")
        self.assertIsNone(config.admin)

    def test_an_empty_section_is_its_default(self):
        self.assertEqual(configure("users:\ntimers:\nmedia:"), configure())

    def test_every_kind_of_field_in_an_adapter_s_settings(self):
        text = narrow(
            *("password: 12345678", "colour: 0xA", "gain: 2", "duplex: yes", "keys: k.bin", "band: uhf"),
            *("slot: 2", "block: 5 - 7", "hub: udp://[::1]:1", "allow: [10.0.0.0/8, '::1']", "tones: 67"),
            *("slots: {9: 1}", "login: {name: No}"),
        )
        expected = Settings(
            password="12345678",
            colour=10,
            gain=2.0,
            duplex=True,
            keys=Path("/etc/iwf/k.bin"),
            band="uhf",
            slot=Slot.SECOND,
            block=range(5, 8),
            hub=SocketAddress("udp", "::1", 1),
            allow=(ip_network("10.0.0.0/8"), ip_network("::1")),
            tones=frozenset({67}),
            slots={9: Slot.FIRST},
            login=Login(name="No"),
        )
        self.assertEqual(configure(text).adapters["b"].settings, expected)

    def test_values_that_do_not_fit(self):
        for line, key, words in [
            ("colour: 0101", "colour", "without leading zeros"),
            ("colour: 1:30", "colour", "not a whole number"),
            ("colour: true", "colour", "not a whole number"),
            ("colour: [1]", "colour", "found a list"),
            ("colour: 16", "colour", "must be in range(0, 16)"),
            ("gain: 1e999", "gain", "not a number"),
            ("gain: 10s", "gain", "without a unit"),
            ("duplex: 1", "duplex", "neither true nor false"),
            ("band: UHF", "band", "did you mean uhf?"),
            ("block: 7-5", "block", "backwards"),
            ("hub: 127.0.0.1:1", "hub", "write it like udp://"),
            ("allow: [10.0.0.0/8, 10.0.0.1/8]", "allow[1]", "host bits"),
            ("slots: {x: 1}", "slots.x", "not a whole number"),
            ("login: me", "login", "expected keys"),
            ("login: {tries: 1}", "login.name", "missing"),
            ("login: {name: x, tries: 0}", "login.tries", "must be > 0"),
            ("pasword: x", "pasword", "did you mean password?"),
            ("plugin: x", "plugin", "unknown key"),
            ("type: narrow", "type", "given twice; the first is on line 3"),
        ]:
            self.assertFault(narrow(line), f"adapters.b.{key}", words, line=4)

    def test_a_rule_between_settings(self):
        self.assertFault(narrow("hub: udp://h:1", "listen: udp://h:2"), "adapters.b", "not both", line=2)

    def test_ids_are_canonical(self):
        config = configure(
            "domain: LMR.Test\nusers: [{id: 'SIP:Ann{unit}@LMR.test', adapter: a, units: 1-2}]"
        )
        self.assertEqual((config.domain, config.users[0].id), ("lmr.test", "sip:Ann{unit}@lmr.test"))

    def test_ids_are_safe_in_a_header(self):
        for bad in (
            "ann",
            "sip:a b@lmr.test",
            "<sip:a@lmr.test>",
            r"sip:a\r\nX@lmr.test",
            r"sip:\"@lmr.test",
        ):
            self.assertFault(f'users: [{{id: "{bad}"}}]', "users[0].id", "not a URI")
        self.assertFault("groups: [{id: 'sip:*@lmr.test'}]", "groups[0].id", "not a pattern")

    def test_all_faults_come_at_once_and_in_order(self):
        faults = self.faults("""
            users:
              - nonsense
              - {id: sip:a@lmr.test, adapter: a, unit: x, profile: crw}
              - {id: sip:b@elsewhere.test}
            timers: {t1: 0}
            medai: {}
        """)
        self.assertEqual(
            [(fault.line, fault.key) for fault in faults],
            [
                (2, "users[0]"),
                (3, "users[1].unit"),
                (3, "users[1].profile"),
                (4, "users[2].id"),
                (5, "timers.t1"),
                (6, "medai"),
            ],
        )
        self.assertEqual(str(faults[-1]), "/etc/iwf/iwf.yaml:6: medai: unknown key; did you mean media?")

    def test_one_fault_does_not_cause_others(self):
        users = "\nusers: [{id: sip:a@lmr.test, adapter: a, unit: 1, profile: crew}, {id: sip:b@mcx.test}]"
        for text, key in [
            ("domain:", "domain"),
            ("sip: 5060", "sip"),
            ("sip: {listen: [x]}", "sip.listen[0]"),
            ("peers: {county: {domains: 'a b', next_hop: udp://h:1}}", "peers.county.domains"),
            ("adapters: {a: {type: json}}", "adapters.a.type"),
            ("profiles: [crew]", "profiles"),
        ]:
            self.assertEqual([fault.key for fault in self.faults(text + users)], [key])


class EnvironmentTests(ConfigCase):
    def set(self, value):
        self.patch(os, "environ", {"SECRET": value})

    def test_variables_fill_any_value(self):
        self.set("7")
        settings = (
            configure(narrow("password: a${SECRET}b$${SECRET}", "colour: ${SECRET}")).adapters["b"].settings
        )
        self.assertEqual((settings.password, settings.colour), ("a7b${SECRET}", 7))

    def test_unset_or_malformed(self):
        self.set("")
        self.assertFault(narrow("password: ${OTHER}"), "adapters.b.password", "OTHER is not set")
        self.assertFault(narrow("password: ${SECRET"), "adapters.b.password", "as ${NAME}")

    def test_no_fault_prints_a_value(self):
        for value, text in [
            ("hunter2", narrow("password: ${SECRET}")),
            ("hunter2", narrow("colour: ${SECRET}")),
            ("hunter2", narrow("hub: ${SECRET}")),
            ("udp://Hunter2:1", narrow("hub: ${SECRET}", "listen: udp://h:2")),
            ("hunter2", "adapters: {a: {type: '${SECRET}'}}"),
            ("Hunter2", "users: [{id: 'sip:a@${SECRET}', profile: '${SECRET}'}]"),
            ("hunter2", "domain: ${SECRET}\nusers: [{id: sip:a@x, adapter: a, unit: 1}, {id: sip:b@hunter}]"),
        ]:
            self.set(value)
            self.assertNotIn("hunter2", "".join(map(str, self.faults(text))).lower())


class PluginTests(ConfigCase):
    def test_an_unknown_type(self):
        self.assertFault("adapters: {a: {type: json, x: 1}}", "adapters.a.type", "did you mean jsonl?")

    def test_an_entry_point_that_gives_no_adapter(self):
        for target, words in [("no_such_module:A", "ModuleNotFoundError"), ("json:loads", "not a complete")]:
            points = EntryPoints([EntryPoint("broken", target, ENTRY_POINT_GROUP)])
            self.patch(loader, "entry_points", points.select)
            error = self.assertRaises(ConfigError, loads, complete("adapters: {a: {type: broken}}"), "f")
            self.assertRegex(str(error), rf"\Af:1: adapters.a.type: .*cannot be loaded.*{words}.*\Z")
