"""Whatever we write, we read back."""

from hypothesis import given
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from iwf_analog import mdc_code, usrp
from iwf_analog.mdc_code import BLOCK, MdcMessage
from iwf_analog.mdc_modem import modulate
from iwf_analog.pcm import to_pcm
from tests.analog import tones
from tests.analog.gateway import decoded
from tests.support.properties import bits, few, octets

messages = st.builds(MdcMessage, bits(8), bits(8), bits(16))


class PropertyTests(SynchronousTestCase):
    @few
    @given(messages, st.sets(st.integers(0, BLOCK - 1), max_size=1))
    def test_an_mdc_block_is_the_other_coders_and_survives_a_wrong_bit(self, message, wrong):
        block = mdc_code.encode(message)
        self.assertEqual(
            "".join(map(str, block)), tones.block((message.opcode, message.argument), message.unit)
        )
        block[list(wrong)] ^= 1
        self.assertEqual(mdc_code.decode(2.0 * block - 1), message)

    @few
    @given(messages, st.integers(-40, 0))
    def test_mdc_as_sound(self, message, level):
        self.assertEqual(
            decoded(modulate(message, level)), [((message.opcode, message.argument), message.unit)]
        )

    @few
    @given(bits(32), octets(320), st.integers(1, 2**24 - 1), bits(24))
    def test_usrp(self, sequence, pcm, unit, talkgroup):
        sound = usrp.read_packet(usrp.write_packet(sequence, pcm))
        self.assertEqual((sound.sequence, to_pcm(sound.samples)), (sequence, pcm))
        self.assertEqual(usrp.read_packet(usrp.write_packet(sequence)), usrp.Closing(sequence))
        self.assertEqual(
            usrp.read_packet(usrp.write_caller(sequence, unit, talkgroup)), usrp.UsrpCaller(unit)
        )
