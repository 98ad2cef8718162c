import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from sdr_link.channel.converters import Converter
from sdr_link.channel.theory import error_rates, integer_error_chances, squared_error_variance
from sdr_link.dsp.butterworth import Butterworth
from sdr_link.dsp.constellations import pam, psk, qam
from sdr_link.dsp.samples import mean_power, tone

Q = norm.sf


@pytest.mark.parametrize("esn0_db", [-10, 0, 10, 20])
def test_rates_equal_the_textbook_formulas(esn0_db):
    snr, close = 10 ** (esn0_db / 10), {"rel": 1e-4, "abs": 0}
    assert error_rates(psk(2), esn0_db).bit == pytest.approx(Q(np.sqrt(2 * snr)), **close)
    assert error_rates(qam(4), esn0_db).bit == pytest.approx(Q(np.sqrt(snr)), **close)
    assert error_rates(pam(4), esn0_db).symbol == pytest.approx(1.5 * Q(np.sqrt(0.4 * snr)), **close)
    q1, q3, q5 = Q(np.sqrt(snr / 5) * np.array([1, 3, 5]))
    assert error_rates(qam(16), esn0_db) == pytest.approx(((3 * q1 + 2 * q3 - q5) / 4, 3 * q1 - 9 / 4 * q1**2), **close)


@pytest.mark.parametrize("order", [4, 8, 16])
@pytest.mark.parametrize("esn0_db", [0, 15])
def test_psk_equals_craigs_integral(order, esn0_db):
    scale = 10 ** (esn0_db / 10) * np.sin(np.pi / order) ** 2
    craig, _ = quad(lambda angle: np.exp(-scale / np.sin(angle) ** 2) / np.pi, 0, np.pi - np.pi / order)
    assert error_rates(psk(order), esn0_db).symbol == pytest.approx(craig, rel=1e-4)


def test_qpsk_on_the_axes_and_between_them_suffer_alike_from_a_turn():
    for phase_rad in (0.2, np.pi / 4, 2, np.pi):
        on_axes, between = (error_rates(points, 8, phase_rad=phase_rad) for points in (psk(4), qam(4)))
        assert on_axes == pytest.approx(between, rel=1e-5)


def test_interference_averages_the_open_and_the_closed_eye():
    expected = Q(np.sqrt(2 * 10**0.6) * np.array([0.75, 1.25])).mean()
    assert error_rates(psk(2), 6, interference=[0.25, -0.25]).bit == pytest.approx(expected)


def test_random_bytes_differ_by_a_triangle():
    errors, chances = integer_error_chances(0.5, 8)
    assert chances == pytest.approx((256 - np.abs(errors)) / 256**2)
    assert squared_error_variance(0.5, 8) == pytest.approx(1.6702e8, rel=1e-4)
    assert squared_error_variance(0, 8) == 0


def test_the_hold_droops_as_a_sinc_and_rounding_adds_a_twelfth_of_a_step():
    wide_open, sent = Butterworth(order=1, cutoff_hz=9.9, sample_rate=20), tone(2 * np.pi * 0.3137, 20_000)
    analogue = Converter(20, wide_open).to_analogue(sent)
    fundamental = np.mean(analogue * tone(-2 * np.pi * 0.3137 / 20, len(analogue)))
    assert abs(fundamental) == pytest.approx(np.sinc(0.3137), rel=2e-3)

    exact, rounded = (Converter(20, wide_open, bits).to_digital(analogue, 10) for bits in (None, 8))
    assert mean_power(rounded - exact) == pytest.approx(2 * (3 / 128) ** 2 / 12, rel=0.1)
