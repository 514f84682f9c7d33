"""`iwf group-entry`, and the reader of group documents."""

import contextlib
import io
from contextlib import redirect_stderr, redirect_stdout

import yaml
from hypothesis import given
from hypothesis import strategies as st

from fuzz.xml_bodies import GROUP_DOCUMENT
from iwf.cli.main import main
from iwf.mcx.documents import UnreadableBody, escaped
from iwf.mcx.group_document import read_group_document
from tests.support.properties import few, ids
from tests.support.shared import shared
from tests.support.world import DISPATCH, FIRE, MEDIC, WorldCase


class GroupEntryTests(WorldCase):
    def convert(self, content, *options):
        """The exit status, and all that was printed."""
        path = self.folder / "group.xml"
        path.write_bytes(content)
        with redirect_stdout(io.StringIO()) as output, redirect_stderr(output):
            return main(["group-entry", str(path), *options]), output.getvalue()

    def test_the_entry_runs_as_the_document_says(self):
        _, text = self.convert(GROUP_DOCUMENT)
        [entry] = yaml.safe_load(text)
        self.assertHas(entry, required=[DISPATCH], tng1=2.5, preferred_codec="pcma", conference_state=None)
        self.assertIn("add gmk", text)
        self.reload(lambda config: config.update(groups=[{**entry, "affiliated": [DISPATCH, MEDIC]}]))
        leg = self.peer.calls_group(MEDIC, FIRE)
        self.advance(2.6)
        self.assertEqual((leg.invite.status, leg.invite.response.warning), (480, 112))
        [entry] = yaml.safe_load(self.convert(GROUP_DOCUMENT, "--at-peer")[1])
        self.assertEqual(list(entry), ["id", "call", "members", "preferred_codec"])

    def test_the_document_of_cims(self):
        path = shared("reference/dialects/services/cims-01-group-document.xml", "a group document of cims")
        status, text = self.convert(path.read_bytes())
        expected = {
            "id": "tel:g102",
            "name": "음성 전용",
            "call": "prearranged",
            "members": [f"tel:+8251000200{number}" for number in (1, 2, 3)],
            "preferred_codec": "amr-wb",
            "tng1": 5,
            "without_required": "abandon",
            "conference_state": True,
        }
        self.assertEqual((status, yaml.safe_load(text)), (0, [expected]))
        notes = (
            "(?s)no SIP URIs.*30 s for floor.t4.*3600 s for.*allow-mcptt-emergency-call.*require-talker-id"
        )
        self.assertRegex(text, notes)
        self.assertNotIn("gmk", text)

    def test_a_fault_names_its_cause(self):
        for content, cause in ((b"<group/>", "list-service"), (GROUP_DOCUMENT.replace(b"PT", b""), "PT30S")):
            status, text = self.convert(content)
            self.assertEqual((status, cause in text), (2, True))

    @few
    @given(st.lists(ids, unique=True, max_size=3), st.integers(0, 999), st.integers(0, 999))
    def test_members_and_durations_are_read_as_written(self, members, minutes, seconds):
        entries = "".join(f'<entry uri="{escaped(each)}"/>' for each in members)
        timer = f"<on-network-hang-timer>PT{minutes}M{seconds}S</on-network-hang-timer>"
        text = f'<list-service uri="{FIRE}"><list>{entries}</list>{timer}</list-service>'
        document = read_group_document(text.encode())
        self.assertEqual((document.members, document.hang_time), (tuple(members), 60 * minutes + seconds))

    @few
    @given(st.integers(0, len(GROUP_DOCUMENT)), st.binary(max_size=4))
    def test_a_damaged_document_is_read_or_refused(self, at, damage):
        with contextlib.suppress(UnreadableBody):
            document = read_group_document(GROUP_DOCUMENT[:at] + damage + GROUP_DOCUMENT[at + 1 :])
            self.assertLessEqual(set(document.required), set(document.members))
