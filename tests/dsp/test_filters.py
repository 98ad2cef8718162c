import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import welch

from sdr_link.dsp.correlation import convolve, correlate, cross_correlation
from sdr_link.dsp.matched_filter import MatchedFilter
from sdr_link.dsp.pulses import srrc
from sdr_link.dsp.resampling import resample
from sdr_link.dsp.samples import tone
from sdr_link.dsp.spectra import power_density
from sdr_link.dsp.sync.differential_correlator import correlate_steps, differential_taps
from sdr_link.dsp.sync.limiter import DC_REACH, limit
from sdr_link.dsp.sync.smoothing import moving_average
from signals import noise, shaped


@pytest.mark.parametrize("rolloff", [0.1, 0.25, 0.5, 1])
def test_srrc_has_the_root_raised_cosine_spectrum(rolloff):
    assert srrc(np.arange(-80, 81) / 8, rolloff) == pytest.approx(shaped([1], 8, rolloff)[720:881], abs=1e-4)


@pytest.mark.parametrize("frequency", [0, 0.2, -0.44])
def test_resampling_a_tone(frequency):
    instants = 100.3 + 0.737 * np.arange(1000)
    resampled = resample(tone(2 * np.pi * frequency, 1000), 100.3, 0.737, 1000)
    assert abs(resampled - np.exp(2j * np.pi * frequency * instants)).max() < 10 ** (-90 / 20)


@pytest.mark.parametrize("step", [1, 0.5, 0.25])
@pytest.mark.parametrize("count", [1, 2, 1001])
def test_resampling_by_whole_factors(step, count):
    resampled = resample(tone(0.7, 2000), 100.125, step, count)
    assert abs(resampled - np.exp(0.7j * (100.125 + step * np.arange(count)))).max() < 10 ** (-90 / 20)


def test_resampling_far_outside_the_signal_gives_zeros():
    assert not resample(np.ones(10, np.complex64), -1e6, 3, 50).any()
    assert not resample(np.ones(10, np.complex64), 1e6, 3, 50).any()


@pytest.mark.parametrize(("rolloff", "samples_per_symbol"), [(0.25, 2), (0.25, 8), (0.9, 3), (0.1, 5)])
def test_matched_filter_returns_the_symbols(rolloff, samples_per_symbol, rng):
    symbols = noise(rng, 300)
    samples = shaped(symbols, samples_per_symbol, rolloff, delay_samples=0.4).astype(np.complex64)
    filtered = MatchedFilter(rolloff, samples_per_symbol)(
        samples, 100 * samples_per_symbol + 0.4, samples_per_symbol, 300
    )
    assert np.mean(abs(filtered - symbols) ** 2) < 1e-4


@given(st.integers(1, 70), st.integers(0, 1500))
def test_correlations_match_numpy(tap_count, extra):
    rng = np.random.default_rng(extra)
    samples, taps = noise(rng, tap_count + extra), noise(rng, tap_count)
    taps[::3], taps[1::3] = 0, taps[1::3].real
    centre = tap_count // 3
    assert np.allclose(correlate(samples, taps), np.correlate(samples, taps), atol=1e-4)
    assert np.allclose(convolve(samples, taps, centre), np.convolve(samples, taps)[centre:][: len(samples)], atol=1e-4)
    expected = np.correlate(np.pad(samples, 5), taps)[2:10]
    assert np.allclose(cross_correlation(samples, taps, -3, 4), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("points", "count"), [([1, -1], 191), ([1, 1j, -1, -1j, 0.4, 0], 90), ([1, 1j, -1, -1j], 6000)]
)
def test_step_correlator_matches_numpy_on_noise_and_on_a_perfect_match(points, count, rng):
    pattern = np.kron(rng.choice(points, count), [1, 0])[:-1].astype(complex)
    match = np.exp(1j * np.angle(pattern[::2] + 1e-9).cumsum()).repeat(2)
    samples = np.concatenate([noise(rng, 900), [1, 1], match, noise(rng, 900)]).astype(np.complex64)
    varying = (samples - np.convolve(samples, np.ones(64) / 64, "same"))[DC_REACH:-DC_REACH]
    steps = np.exp(1j * (np.angle(varying[2:]) - np.angle(varying[:-2])))
    expected = abs(np.correlate(steps, pattern)) / np.linalg.norm(pattern)
    scores, mirrored = correlate_steps(limit(samples), *differential_taps(pattern[None]))
    assert np.sqrt(scores[~mirrored]) == pytest.approx(expected[~mirrored], rel=0.1, abs=0.9)
    assert scores.argmax() - expected.argmax() in (-1, 0, 1)
    assert not mirrored[scores.argmax()]


@pytest.mark.parametrize("count", [37, 20_011])
def test_power_density_is_welchs(count, rng):
    samples = noise(rng, count, 1e-8) + np.exp(0.3j * np.arange(count))
    size = min(count, 250)
    expected = welch(samples, 1e6, "blackmanharris", size, 3 * size // 4, detrend=False, return_onesided=False)
    assert np.allclose(
        power_density(samples, sample_rate=1e6, resolution_hz=4e3), np.fft.fftshift(expected, 1), 0.02, 0
    )


@given(st.integers(1, 60), st.integers(0, 40))
def test_moving_average_matches_numpy(count, reach):
    values = np.random.default_rng(count).normal(size=count)
    expected = [values[max(n - reach, 0) : n + reach + 1].mean() for n in range(count)]
    assert np.allclose(moving_average(values, reach), expected)
