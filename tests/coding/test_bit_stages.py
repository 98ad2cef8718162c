import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdr_link.coding.crc import CRC16, CRC32
from sdr_link.coding.interleaver import Interleaver, golden_order
from sdr_link.coding.scrambler import PERIOD_BITS, pseudo_random_bits, scramble


@pytest.mark.parametrize(("crc", "check"), [(CRC32, "cbf43926"), (CRC16, "29b1")])
def test_published_check_values(crc, check):
    assert crc.append(b"123456789") == b"123456789" + bytes.fromhex(check)
    assert crc.split(b"123456789" + bytes.fromhex(check)) == (b"123456789", True)
    assert crc.split(b"123456780" + bytes.fromhex(check)) == (b"123456780", False)


def test_scrambler_is_dvbs_maximal_sequence():
    assert np.packbits(scramble(np.zeros(32, np.uint8))).tobytes().hex() == "03f60834"
    spectrum = abs(np.fft.fft(1.0 - 2 * pseudo_random_bits(PERIOD_BITS, start=100))) ** 2
    assert spectrum[1:] == pytest.approx(PERIOD_BITS + 1)


@given(st.integers(0, 5000))
def test_deinterleave_undoes_interleave(length):
    interleaver = Interleaver(golden_order(length + 3), length)
    assert np.array_equal(interleaver.deinterleave(interleaver.interleave(np.arange(length))), np.arange(length))


@pytest.mark.parametrize("length", [2000, 18_352, 18_736])
def test_a_run_of_errors_is_scattered(length):
    assert np.diff(np.sort(golden_order(length)[500:532])).min() >= length / 128
