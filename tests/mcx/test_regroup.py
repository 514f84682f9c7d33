"""The regroup body."""

from hypothesis import given
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from iwf.mcx.documents import UnreadableBody
from iwf.mcx.regroup import read_regroup, regroup_part
from iwf.model.regroup import RegroupRequest
from iwf.sip import Part
from tests.support import schemas
from tests.support.properties import few
from tests.support.regroup import REGROUP, regroup
from tests.support.shared import shared

TWO_GROUPS = RegroupRequest(
    create=True, id="sip:rg@x", preconfigured="sip:pre@x", groups=("sip:n@x", "sip:s@x")
)
ids = st.text("abZ09.-+&'", min_size=1, max_size=8).map("sip:{}@example.org".format)


def read(text):
    return read_regroup([Part(REGROUP, text if isinstance(text, bytes) else text.encode())])


class RegroupBodyTests(SynchronousTestCase):
    def test_openmcx(self):
        sample = shared("reference/dialects/services/openmcx-04-regroup.xml", "openMCX's regroup")
        self.assertEqual(read(sample.read_bytes()), TWO_GROUPS)

    def test_another_root_and_wrapped_values_as_vectorcore_has_them(self):
        def wrapped(name, *ids):
            return f"<{name}>{''.join(f' <mcpttURI>{each}</mcpttURI> ' for each in ids)}</{name}>"

        in_one = wrapped("groups-for-regroup", *TWO_GROUPS.groups)
        each_its_own = "".join(wrapped("group", each) for each in TWO_GROUPS.groups)
        for groups in (in_one, f"<groups-for-regroup>{each_its_own}</groups-for-regroup>"):
            body = (
                wrapped("mcptt-regroup-uri", "sip:rg@X")
                + wrapped("preconfigured-group", "sip:pre@x")
                + groups
            )
            text = f'<regroup xmlns="urn:other"><regroup-action>create</regroup-action>{body}</regroup>'
            self.assertEqual(read(text), TWO_GROUPS)

    def test_what_makes_no_sense_is_named(self):
        for arguments, reason in (
            (("merge", "sip:a@x"), "neither create nor remove"),
            (("create", "sip:a@x"), "no preconfigured group"),
            (("remove", ""), "<mcptt-regroup-uri> needs a SIP URI"),
            (("create", "sip:a@x", "sip:p@x", ["no one"]), "<groups-for-regroup> needs a SIP URI"),
            (("create", "sip:a@x", "sip:p@x", ["sip:g@x"], ["sip:u@x"]), "both groups and users"),
            (("remove", "<EncryptedData/>"), "encrypted"),
        ):
            self.assertIn(reason, str(self.assertRaises(UnreadableBody, read, regroup(*arguments)[1])))

    @few
    @given(
        st.booleans(), ids, ids, st.sampled_from(["groups", "users"]), st.lists(ids, unique=True, max_size=4)
    )
    def test_what_we_write_is_valid_and_reads_the_same(self, create, id, preconfigured, kind, listed):
        request = RegroupRequest(create=create, id=id, preconfigured=preconfigured, **{kind: tuple(listed)})
        part = regroup_part(request)
        schemas.validate(part.content_type, part.content)
        self.assertEqual(read_regroup([part]), request)

    @few
    @given(st.data())
    def test_a_damaged_body_is_refused_or_can_be_passed_on(self, data):
        content = regroup_part(TWO_GROUPS).content
        at = data.draw(st.integers(0, len(content)))
        try:
            request = read(content[:at] + data.draw(st.binary(max_size=3)) + content[at + 1 :])
        except UnreadableBody:
            return
        self.assertEqual(read_regroup([regroup_part(request)]), request)
