"""Whatever we write, we read back. The error-correcting codes have theirs in test_codes."""

from hypothesis import given
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from iwf_p25 import ldu, tsbk
from iwf_p25.envelope import Envelope, read_envelope
from iwf_p25.message import Control, DataUnit, Header, System, read_header, read_tsdu, write_tdu, write_tsdu
from tests.p25.hub import call_header
from tests.support.properties import bits, few, octets

units, talkgroups = st.integers(1, 2**24 - 1), st.integers(1, 2**16 - 1)
systems = st.builds(System, wacn=bits(20), system_id=bits(12), nac=bits(12))


class PropertyTests(SynchronousTestCase):
    @few
    @given(
        st.builds(
            Envelope,
            sequence=bits(16),
            message=st.binary(min_size=1),
            **dict.fromkeys(("function", "subfunction"), bits(8)),
            **dict.fromkeys(("stream_id", "peer", "origin", "timestamp"), bits(32)),
        )
    )
    def test_envelope(self, envelope):
        self.assertEqual(read_envelope(envelope.encode()), envelope)

    @few
    @given(
        st.builds(
            Header,
            source=units,
            destination=units,
            control=bits(8).map(Control),
            **dict.fromkeys(("data_unit", "opcode", "manufacturer"), bits(8)),
        ),
        systems,
    )
    def test_header(self, header, system):
        self.assertEqual(read_header(write_tdu(header, system)), header)

    @few
    @given(units, talkgroups, st.booleans(), st.booleans(), st.lists(octets(11), min_size=9, max_size=9))
    def test_speech(self, unit, target, private, emergency, frames):
        for data_unit in (DataUnit.LDU1, DataUnit.LDU2):
            header = call_header(unit, target, target if private else None, data_unit)
            message = ldu.write_ldu(header, System(), frames, emergency=emergency, first=True)
            said = {
                "emergency": emergency and data_unit == DataUnit.LDU1,
                "encrypted": False,
                "frames": frames,
            }
            expected = ldu.Ldu(source=unit, destination=target, private=private, **said)
            self.assertEqual(ldu.read_ldu(read_header(message), message), expected)

    @few
    @given(units, talkgroups, systems)
    def test_an_alarm_and_an_acknowledgement_that_is_none(self, unit, talkgroup, system):
        blocks = tsbk.relayed_alarm(unit, talkgroup), tsbk.acknowledgement(tsbk.Opcode.ALARM, unit)
        heard = [tsbk.read_block(read_tsdu(write_tsdu(block, 0, 0, system))) for block in blocks]
        self.assertEqual(heard, [tsbk.AlarmRequest(unit, talkgroup, relayed=True), None])
