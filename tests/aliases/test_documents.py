"""The alias and location documents: whatever is written is read back, valid, and hidden by an SPK."""

from hypothesis import given
from hypothesis import strategies as st
from lxml import etree
from twisted.trial.unittest import SynchronousTestCase

from iwf.mcx.alias_presence import AliasPresence, read_alias_presence
from iwf.mcx.location import decode, read_location, report_part
from iwf.mcx.location_orders import read_order
from iwf.model.location import Fix, LocationReport, RequestedLocation, Trigger
from iwf.sip import Part
from tests.support import aliases, location, wire
from tests.support.aliases import DUTY, AliasOwner
from tests.support.mcptt import PARTICIPATING
from tests.support.properties import bits, few, ids
from tests.support.protected import SPK, ProtectingSystem
from tests.support.schemas import validate
from tests.support.world import ENGINE, MEDIC, WorldCase

words = st.text("a <>&\"'\t\nü", min_size=1, max_size=8).map("a{}z".format)
fixes = st.builds(Fix, st.builds(decode, bits(24), bits(24)), st.floats(0, 4e9))


def part(pair):
    return Part(pair[0], pair[1].encode())


class PropertyTests(SynchronousTestCase):
    @few
    @given(ids, ids, st.booleans(), st.none() | words, st.sampled_from((None, "urn:uuid:1")))
    def test_an_activation_in_either_shape(self, user, alias, take_over, publication, client):
        alias += ".alias"
        said = {"holdings": ((user, alias),), "take_over": take_over, "publication": publication}
        presence = AliasPresence(entity=user if client else alias, **said)
        written = presence.to_part(client, expires=0)
        self.assertTrue(validate(written.content_type, written.content))
        self.assertEqual(read_alias_presence([written]), presence)

    @few
    @given(st.none() | fixes, st.booleans(), st.none() | words, st.lists(words, max_size=3).map(tuple))
    def test_a_report(self, fix, in_emergency, request, triggers):
        written = report_part(
            LocationReport(fix=fix, in_emergency=in_emergency, request=request, triggers=triggers)
        )
        self.assertTrue(validate(written.content_type, written.content))
        report = etree.fromstring(written.content)[0]
        self.assertEqual(
            (report.get("ReportID"), tuple(each.text for each in report[:-1])), (request, triggers)
        )
        self.assertEqual(read_location([written]).position, fix and fix.position)
        self.assertIsNone(read_order([written]))

    @few
    @given(bits(29), bits(29).filter(bool))
    def test_a_configuration(self, period, interval):
        read = read_order([part(location.configuration(location.every(period), interval))])
        self.assertEqual(read.normal, RequestedLocation(True, interval))
        self.assertEqual(read.criteria.period, Trigger("tick", period) if period else None)

    def test_a_tuple_may_have_either_id_and_a_pending_alias_is_no_verdict(self):
        kind, text = aliases.document(DUTY, ENGINE)
        for changed in (
            text.replace(f'id="{ENGINE}"', f'id="{DUTY}"'),
            text.replace(f' user="{ENGINE}"', ""),
        ):
            self.assertEqual(read_alias_presence([part((kind, changed))]).holdings, ((ENGINE, DUTY),))
        pending = part((kind, text.replace(" user=", ' status="activating" user=')))
        self.assertIsNone(read_alias_presence([pending], is_notice=True))


class ProtectionTests(WorldCase):
    system = ProtectingSystem

    def configure(self, config):
        config["peers"]["county"].update(protection={"spk": SPK, "floor": False}, aliases="strict")
        config["users"][0]["alias"] = DUTY
        config["profiles"]["crew"]["allow"] += ["share-location", "request-location"]
        config["aliases"] = [{"id": "sip:role@mcptt.example.org", "unit": 900}]
        self.owner = AliasOwner(self.peer)

    def test_no_alias_user_or_position_is_in_clear(self):
        self.radio.send("locate", 4, **location.PARIS)
        self.peer.message(PARTICIPATING, wire.recipients(ENGINE), location.request(), calling_user=MEDIC)
        self.assertEqual(self.peer.take("MESSAGE").coordinates, location.PARIS_CODES)
        self.radio.send("call", 4, to=900)
        self.peer.respond(self.peer.take("INVITE"), 300, [wire.info(request_uri=MEDIC)])
        self.assertHas(self.peer.take("INVITE").info, alias=DUTY, called_alias="sip:role@mcptt.example.org")
        for secret in (b"duty@", b"role@", b"engine@", b"medic@", b"%d" % location.PARIS_CODES[0]):
            self.assertNotIn(secret, b"".join(self.peer.raw))
