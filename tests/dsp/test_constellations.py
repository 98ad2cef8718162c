import numpy as np
import pytest
from scipy.special import erfc, softmax

from sdr_link.dsp.constellations import NAMED, bit_llrs, bits_per_symbol, map_bits, soft_decisions
from signals import noise

each_constellation = pytest.mark.parametrize("points", NAMED.values(), ids=NAMED)


@each_constellation
def test_unit_energy_and_gray_neighbours(points):
    assert np.mean(abs(points) ** 2) == pytest.approx(1)
    distance = abs(points[:, None] - points) + 9 * np.eye(len(points))
    first, second = np.nonzero(distance < 1.01 * distance.min())
    assert (np.bitwise_count(first ^ second) == 1).all()


@each_constellation
def test_llrs_and_soft_decisions_match_their_definitions(points, rng):
    symbols, variance = noise(rng, 700), rng.uniform(0.01, 1, 700)
    cost = abs(symbols[:, None] - points) ** 2 / variance[:, None]
    ones = [np.arange(len(points)) >> bit & 1 == 1 for bit in reversed(range(bits_per_symbol(points)))]
    expected = np.transpose([cost[:, one].min(axis=1) - cost[:, ~one].min(axis=1) for one in ones]).ravel()
    assert np.allclose(bit_llrs(symbols, variance, points), expected, rtol=1e-3, atol=1e-3)

    posterior = softmax(-cost, axis=1)
    mean, decision_variance = soft_decisions(symbols, variance, points)
    assert np.allclose(mean, posterior @ points, atol=0.02)
    assert np.allclose(decision_variance, posterior @ abs(points) ** 2 - abs(posterior @ points) ** 2, atol=0.03)


def test_qpsk_bit_error_rate_matches_theory(rng):
    bits, esn0 = rng.integers(0, 2, 400_000, np.uint8), 4.0
    received = map_bits(bits, NAMED["qpsk"]) + noise(rng, 200_000, 1 / esn0)
    expected = len(bits) * erfc(np.sqrt(esn0 / 2)) / 2
    assert np.sum((bit_llrs(received, 1, NAMED["qpsk"]) < 0) != bits) == pytest.approx(expected, abs=4 * expected**0.5)
