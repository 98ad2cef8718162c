"""Each kernel beside a plain NumPy version of it. The filters' and the smoother's are with their other tests."""

import numpy as np
import pytest

from sdr_link.coding.bits import median_exponent, scale_and_round
from sdr_link.dsp.constellations import NAMED, bit_llrs, soft_decisions, square_levels
from sdr_link.dsp.correlation import autocorrelation, cross_correlation
from sdr_link.dsp.fourier import fft
from sdr_link.dsp.least_squares import solve_sparse
from sdr_link.dsp.llr_grid import grid_llrs
from sdr_link.dsp.resampling import Interpolator, interpolate_within
from sdr_link.dsp.samples import as_samples, decay, downconvert, power
from sdr_link.dsp.sync import carrier, carrier_loop, smoothing, snr, timing
from sdr_link.dsp.sync.segment_correlator import correlate_segments, segment_taps
from sdr_link.dsp.tones import strongest_tone
from sdr_link.modem.rx.acquisition import _fit_one_path, _remove_modulation
from sdr_link.modem.rx.detector import _peaks
from signals import noise


def symbols_and_errors(rng, count, name="16qam", error_power=0.01):
    sent = rng.choice(NAMED[name], count)
    return sent, sent + noise(rng, count, error_power)


@pytest.mark.parametrize("count", [0, 1, 255, 257, 5000])
def test_downconverting(count, rng):
    samples = noise(rng, count)
    wanted = (samples - (0.1 - 0.2j)) / 3 * np.exp(-0.37j * (np.arange(count) + 11))
    assert np.allclose(downconvert(samples, 0.1 - 0.2j, 3, 0.37, first=11), wanted, atol=1e-5)


@pytest.mark.parametrize("place", [0, 17, 99])
@pytest.mark.parametrize("bad", [np.nan, -np.inf, complex(1, np.nan), 1e300])
def test_only_what_is_not_finite_is_zeroed(bad, place):
    samples = np.full(100, 3e38 + 1e-44j)
    samples[place] = bad
    assert np.flatnonzero(as_samples(samples) == 0).tolist() == [place]


def test_decay_is_nearly_an_exponential():
    exponents = np.linspace(0, 60, 200, dtype=np.float32)
    assert np.allclose([decay(x) for x in exponents], np.exp(-exponents), atol=3e-3)


@pytest.mark.parametrize("blends", [True, False])
@pytest.mark.parametrize(
    ("first", "step", "count"), [(-3.3, 0.71, 101), (20.0, 2.0003, 7), (4.25, 0.25, 50), (9, 1, 1)]
)
def test_interpolation(first, step, count, blends, rng):
    def response(t):
        return np.cos(np.pi * t / 20) ** 2 * np.sinc(0.8 * t) * (abs(t) <= 10)

    samples = noise(rng, 70)
    wanted = response(first + step * np.arange(count)[:, None] - np.arange(70)) @ samples
    interpolator = Interpolator(response, reach=10, blends=blends)
    assert np.allclose(interpolator(samples, first, step, count), wanted, atol=2e-5 if blends else 4e-3)


@pytest.mark.parametrize(("count", "reference_count"), [(1, 1), (5, 40), (40, 5), (100, 100), (333, 301)])
def test_correlation_at_lags_that_run_off_either_end(count, reference_count, rng):
    samples, reference = noise(rng, count), noise(rng, reference_count)
    full = np.pad(np.correlate(samples, reference, "full"), 50)
    zero_lag = 50 + reference_count - 1
    assert np.allclose(cross_correlation(samples, reference, -45, 44), full[zero_lag - 45 : zero_lag + 45], atol=1e-3)
    own = np.pad(np.correlate(samples, samples, "full"), 9)
    assert np.allclose(autocorrelation(samples, 9), own[count - 1 : count + 18], atol=1e-3)


@pytest.mark.parametrize("step", [1.0, 1.0001, 2.0, 1.9998, 2.0003])
@pytest.mark.parametrize("first", [-40.3, 30.25, 1e9])
def test_interpolation_is_zero_where_the_samples_run_out(first, step, rng):
    interpolator = Interpolator(lambda t: np.cos(np.pi * t / 20) ** 2 * np.sinc(0.8 * t), reach=10, blends=False)
    samples, output = noise(rng, 200), np.full(256, np.nan, np.complex64)
    interpolate_within(samples, interpolator.rows, interpolator.behind, first, step, output)
    instants = first + step * np.arange(256)
    assert not output[(instants < 0) | (instants > 200)].any()
    inside = (instants > 15) & (instants < 165)
    assert np.allclose(output[inside], interpolator(samples, first, step, 256)[inside], atol=1e-2)


@pytest.mark.parametrize(("count", "size"), [(16, 16), (5, 32), (192, 512), (1000, 4096)])
def test_fft(count, size, rng):
    values = noise(rng, count)
    assert np.allclose(fft(values, size), np.fft.fft(values, size), atol=1e-4 * size**0.5)


@pytest.mark.parametrize("name", ["bpsk", "qpsk"])
def test_segment_correlation(name, rng):
    known, limited = rng.choice(NAMED[name], 96), np.exp(1j * rng.uniform(0, 7, 900))
    scores, _ = correlate_segments(np.array([limited.real, limited.imag], np.float32), segment_taps(known), 300)
    rounded = np.rint(7 * limited[::2].copy().view(float)).view(complex)
    sums = np.array([np.correlate(rounded[16 * n :], part)[:316] for n, part in enumerate(known.reshape(6, 16))])
    windows = np.convolve((sums[1:] * sums[:-1].conj()).sum(axis=0), np.ones(16), "valid")[:300]
    assert np.allclose(scores, abs(windows) ** 2 / (16 * 5 * (16 * 49) ** 2), atol=1e-3)
    assert scores.mean() == pytest.approx(1, abs=0.6)


@pytest.mark.parametrize("name", NAMED)
def test_llrs_from_the_grid(name, rng):
    points, (_, symbols) = NAMED[name], symbols_and_errors(rng, 500, name)
    places = np.flatnonzero(rng.random(500) < 0.9)
    scale = 32 / abs(bit_llrs(points, 1.0, points)).min()
    centres = (np.floor(symbols.view(np.float32) * 32) + 0.5).view(np.complex64) / 32
    wanted = np.rint(bit_llrs(centres[places], 1.0, points) * scale).clip(-127, 127)
    assert np.array_equal(grid_llrs(symbols, places, points), wanted)


def test_wild_symbols_stay_on_the_grid():
    wild = np.array([1e30 - 1e30j, complex(np.nan, np.inf)], np.complex64)
    assert np.sign(grid_llrs(wild, np.arange(2), NAMED["qpsk"])).tolist() == [1, -1, -1, 1]


def test_noisy_symbols_get_smaller_llrs(rng):
    points, (_, symbols) = NAMED["16qam"], symbols_and_errors(rng, 400)
    variance = np.where(np.arange(400) < 300, 0.01, 0.1).astype(np.float32)
    plain, weighted = (grid_llrs(symbols, np.arange(400), points, each) for each in (None, variance))
    assert np.array_equal(weighted[:1200], plain[:1200])
    assert np.allclose(weighted[1200:], plain[1200:] / np.mean(1 / variance) / 0.1, atol=0.51)


def test_soft_decisions_with_priors(rng):
    points, (_, symbols) = NAMED["16qam"], symbols_and_errors(rng, 300, error_power=0.2)
    priors = rng.normal(scale=2, size=(4, 300)).astype(np.float32)
    bits = np.arange(16)[:, None] >> np.arange(3, -1, -1) & 1
    weights = np.exp(-power(symbols[:, None] - points) / 0.2 - (bits @ priors).T)
    weights /= weights.sum(axis=1, keepdims=True)
    mean, variance = soft_decisions(symbols, np.full(300, 0.2), points, priors)
    assert np.allclose(mean, weights @ points, atol=0.01)
    assert np.allclose(variance, weights @ power(points) - power(weights @ points), atol=0.01)


@pytest.mark.parametrize("block", [1, 16, 32])
def test_jitter_and_a_tone_are_not_noise(block, rng):
    sent, symbols = symbols_and_errors(rng, 8192, "qpsk")
    jitter = np.exp(0.1j * rng.normal(size=256)).repeat(32)
    symbols = (symbols * jitter + 0.1 * np.exp(0.7j * np.arange(8192))).astype(np.complex64)
    assert snr.signal_to_noise(symbols, sent, block) == pytest.approx(100, rel=0.15)


def test_noise_is_local_only_under_a_pulse(rng):
    sent, symbols = symbols_and_errors(rng, 4001, "qpsk")
    symbols[2000:2064] += noise(rng, 64, 0.5)
    local = snr.local_noise(symbols, sent, np.empty(0, np.float32), np.ones(126), 32)
    assert np.allclose(local[:1600], 0.01, rtol=0.2)
    assert np.allclose(local[2016:2048], 0.5, rtol=0.4)


def test_only_plain_noise_is_white_and_steady(rng):
    sent, symbols = symbols_and_errors(rng, 8000, "qpsk", 0.3)
    faults = 0.15 * np.exp(1j * np.arange(8000)), 0.4 * np.roll(symbols - sent, 2), np.pad(noise(rng, 200), 3900)
    textures = [snr.error_texture((symbols + fault).astype(np.complex64), sent) for fault in (0, *faults)]
    assert [(colour > 0.006, worst > 1.5) for colour, worst in textures] == [(0, 0), (1, 0), (1, 0), (0, 1)]


@pytest.mark.parametrize(("error_power", "slip_deg"), [(0.01, 30), (0.3, 45), (0.5, 90)])
def test_a_slip_is_told_from_noise_and_from_a_pulse_of_it(error_power, slip_deg, rng):
    places = np.arange(600)
    for _ in range(20):
        sent, symbols = symbols_and_errors(rng, 600, "qpsk", error_power)
        symbols[300:310] += noise(rng, 10, 0.3)
        assert not snr.has_slipped(symbols, sent, places)
        symbols[400:500] *= np.exp(1j * np.radians(slip_deg))
        assert snr.has_slipped(symbols, sent, places)


def test_timing_error_is_unbiased_and_as_precise_as_it_says(rng):
    sent, lags = rng.choice(NAMED["qpsk"], (400, 128)), np.arange(-8, 9) + 0.05
    pulse = np.sinc(lags) * np.cos(np.pi * 0.25 * lags) / (1 - (0.5 * lags) ** 2)
    received = [(np.convolve(row, pulse, "same") + noise(rng, 128, 0.1)).astype(np.complex64) for row in sent]
    late, precision = np.transpose([timing.timing_error(y, a, 1.0) for y, a in zip(received, sent, strict=True)])
    assert late.mean() == pytest.approx(0.05, rel=0.1)
    assert late.std() == pytest.approx(precision.mean() ** -0.5, rel=0.15)


@pytest.mark.parametrize("block", [1, 8, 32])
def test_gain_measured_by_block_and_spread_by_symbol(block, rng):
    sent, symbols = symbols_and_errors(rng, 96, error_power=0.002)
    variance, reliability = rng.uniform(0.3, 1, (2, 96)).astype(np.float32)
    amplitude, phase = rng.uniform(0.5, 2, (2, 96 // block))
    energy = power(sent) + variance
    terms = symbols * sent.conj(), energy, energy * reliability
    correlation, expected, reliable_energy = (term.reshape(-1, block).sum(axis=1) for term in terms)
    wanted = [
        amplitude * (1 + (correlation.real - expected) / reliable_energy),
        phase + correlation.imag / reliable_energy,
        reliable_energy,
        reliable_energy * amplitude**2,
    ]
    padded = np.pad(symbols, (0, 32)), np.pad(sent, (0, 32))
    measured = carrier._measure_blocks(*padded, variance, reliability, amplitude, phase, block)
    assert np.allclose(measured, wanted, atol=1e-3)

    track = carrier.GainTrack(amplitude, phase + 40, block, 96)
    lines = phase[:, None] + 40 + np.gradient(phase)[:, None] * (np.arange(block) - (block - 1) / 2) / block
    assert np.allclose(track.apply(sent), sent * amplitude.repeat(block) * np.exp(1j * lines.ravel()), atol=2e-3)
    assert np.allclose(track.remove(track.apply(sent)), sent, atol=2e-3)


def test_carrier_loop_on_known_symbols_is_kalmans(rng):
    sent, received = symbols_and_errors(rng, 216, "qpsk", 0.02)
    received *= np.exp(0.05j * np.sin(np.arange(216) / 20))
    process_noise, variance = 1e-7, 0.002
    loop, gains = np.zeros(1, carrier_loop.LOOP_STATE)[0], np.zeros((2, 200))
    settings = {"process_noise": process_noise, "swing_symbols": 1, "noise": 2 * variance, "most_noise": 2 * variance}
    for name, value in (settings | {"now": -1, "amplitude": 1, "phase_variance": 1e-3, "least_noise": 1}).items():
        loop[name] = value
    points = NAMED["qpsk"], square_levels(NAMED["qpsk"])
    carrier_loop.follow_carrier(loop, received, sent, *points, 0, 200, 1, 1, sent.copy(), sent.copy(), gains)

    state, covariance = np.zeros(2), np.diag([1e-3, 0])
    move, wanted = np.array([[1, 1], [0, 1]]), []
    for measured in (received / sent).imag[:200]:
        state = move @ state
        covariance = move @ covariance @ move.T + process_noise * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
        gain = covariance[0] / (covariance[0, 0] + variance)
        state, covariance = state + gain * (measured - state[0]), covariance - np.outer(gain, covariance[0])
        wanted.append(state[0])
    assert np.allclose(gains[1], wanted, atol=0.01)


@pytest.mark.parametrize("block", [4, 32])
@pytest.mark.parametrize("name", ["qpsk", "8psk", "64qam"])
def test_carrier_loops_decisions_are_posterior_means_and_stay_in_their_span(name, block, rng):
    points, variance = NAMED[name], 0.03
    _, received = symbols_and_errors(rng, 96, name, variance)
    loop, (symbols, decided) = np.zeros(1, carrier_loop.LOOP_STATE)[0], np.full((2, 96), 7, np.complex64)
    for key, value in {"swing_symbols": 1, "noise": 1e-3, "most_noise": 1e-3, "least_noise": variance}.items():
        loop[key] = value
    loop["amplitude"] = 1  # and with no variance in its phase, the loop stands still
    template, levels = np.full(96, np.nan, np.complex64), square_levels(points)
    carrier_loop.follow_carrier(
        loop, received, template, points, levels, 0, 70, block, -1, symbols, decided, np.zeros((2, 32))
    )
    weights = np.exp(-power(received[:70, None] - points) / variance)
    assert len(levels) == {"qpsk": 2, "8psk": 0, "64qam": 8}[name]
    assert np.allclose(decided[:70], weights @ points / weights.sum(axis=1), atol=0.03)
    assert np.allclose(symbols[:70], received[:70], atol=1e-3)
    assert set(symbols[70:]) == set(decided[70:]) == {7}


def test_blending_smoothers(rng):
    curves, errors = rng.normal(size=(40, 8)), rng.uniform(size=(40, 8))
    costs = 0.9 ** abs(np.arange(40)[:, None] - np.arange(40)) @ errors
    shares = np.exp(10 * (1 - costs / costs.min(axis=1, keepdims=True)))
    assert np.allclose(smoothing._blend(curves, errors, 0.9, 10.0), np.average(curves, 1, shares), atol=0.02)


def test_forward_selection_of_every_term_is_a_solve(rng):
    terms = noise(rng, 600).reshape(100, 6)
    gram, projections = terms.conj().T @ terms, noise(rng, 6)
    assert np.allclose(solve_sparse(gram, projections, 1e-9, first=2), np.linalg.solve(gram, projections), atol=1e-5)


def test_a_tones_peak(rng):
    samples = np.exp(-2.2j * np.arange(100)) + noise(rng, 100)
    spectrum = abs(np.fft.fft(samples, 300))
    peak = spectrum.argmax()
    curve, slope, _ = np.polyfit([-1, 0, 1], spectrum[peak - 1 : peak + 2], 2)
    wanted = 2 * np.pi * ((peak - slope / (2 * curve)) / 300 - 1), spectrum[peak] ** 2 / 100
    assert strongest_tone(samples) == pytest.approx(wanted, rel=1e-4)


def test_a_side_lobe_is_not_a_peak():
    scores = np.array([0, 1, 0, 1, 9, 4, 0, 16, 0], np.float32)
    assert np.allclose(_peaks(scores, 0.5, 7, 1, 3), [(1, 0), (4, 1 / 6), (7, 0)])
    assert [place for place, _ in _peaks(scores, 0.5, 7, 1, 4)] == [7]


def test_fitting_one_path(rng):
    known, turning = rng.choice(NAMED["qpsk"], 150), np.exp(0.3j * np.arange(150))
    received = (0.3 + 0.7j * known * turning + noise(rng, 150, 0.1)).astype(np.complex64)
    scaled = 50 * received
    scale, despread = _remove_modulation(scaled, known)
    assert np.allclose(scaled * scale, 50 * received)
    assert np.allclose(despread, (scaled - scaled.mean()) * (known - known.mean()).conj(), atol=1e-6)

    def fit(*terms):
        return np.linalg.lstsq(np.transpose([np.ones(150), *terms]), received)[:2]

    (dc, gain), _ = fit(known * turning)
    statistic = 147 * np.log(fit(turning)[1][0] / fit(turning, known * turning)[1][0])
    wanted = gain, dc, power(received - dc).mean() ** 0.5, fit(turning, known * turning)[1][0] / 150, statistic
    assert _fit_one_path(received, known, 0.3) == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize("count", [9, 201, 20_001])
def test_rounding_llrs(count, rng):
    llr = rng.choice([-1, 1], count) * rng.uniform(35, 60, count) * rng.choice([1e-6, 1, 1, 1, 1e6], count)
    llr[::3], llr[1::50] = 0, np.nan
    assert median_exponent(llr) == np.frexp(np.nanmedian(abs(llr[llr != 0])))[1] == 6
    assert np.array_equal(scale_and_round(llr, 0.5, 100, np.int16), np.rint(np.nan_to_num(llr) * 0.5).clip(-100, 100))
