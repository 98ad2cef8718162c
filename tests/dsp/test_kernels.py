"""Each kernel beside a plain NumPy version of it. The filters' and the smoother's are with their other tests."""

import numpy as np
import pytest

from sdr_link.coding.convolutional import _median_exponent, _scale_and_round
from sdr_link.dsp.constellations import NAMED, bit_llrs
from sdr_link.dsp.correlation import autocorrelation, cross_correlation
from sdr_link.dsp.least_squares import solve_sparse
from sdr_link.dsp.llr_grid import grid_llrs
from sdr_link.dsp.matched_filter import MatchedFilter
from sdr_link.dsp.resampling import Interpolator
from sdr_link.dsp.samples import as_samples, decay, downconvert, power
from sdr_link.dsp.sync import carrier, smoothing, snr, timing
from sdr_link.dsp.sync.symbol_tracker import NO_EQUALISER, SymbolTracker
from sdr_link.dsp.sync.timing import TYPICAL_DRIFT, SymbolClock
from sdr_link.dsp.tones import strongest_tone
from sdr_link.modem.rx.detector import _fit_sync_word, _peak_fraction, _remove_modulation
from signals import noise, shaped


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


def plain_tracker(samples, receive_filter, template, points, equaliser, first, period, block):
    reach, nominal, phase, frequency, level = len(equaliser) // 2, period, 0.0, 0.0, 1.0
    symbols, decided, timings = np.zeros(len(template), complex), template.astype(complex), []
    for stretch in range(0, len(template), 8 * block):
        end = min(stretch + 8 * block, len(template))
        filtered = receive_filter(samples, first + (stretch - reach) * period, period, end - stretch + 2 * reach)
        equalised = np.correlate(filtered, equaliser, "valid")
        for start in range(stretch, end, block):
            n = np.arange(start, min(start + block, end))
            turned = equalised[n - stretch] * np.exp(-1j * (phase + frequency * (n - start))) / level
            nearest = points[abs(turned[:, None] - points).argmin(axis=1)]
            decided[n] = sent = np.where(np.isnan(template[n]), nearest, template[n])
            gain = np.vdot(sent, turned) / np.vdot(sent, sent).real
            error = gain.imag / max(abs(gain.real), 0.5)
            symbols[n] = turned * np.exp(-0.5j * error)
            phase, frequency = phase + frequency * len(n) + 0.56 * error, frequency + 0.12 * error / block
            level /= 1 - 0.15 * (np.clip(gain.real, 0.5, 2) - 1)
        slope = decided[stretch + 2 : end] - decided[stretch : end - 2]
        steepness, middle = power(slope).sum(), (stretch + end - 1) / 2
        late = np.vdot(slope, (symbols - decided)[stretch + 1 : end - 1]).real / (0.9 * steepness)
        timings.append((middle, (first + middle * period) / nominal - middle - late, steepness / 2))
        x, y, weights = np.transpose(timings)
        normal = [[weights.sum(), weights @ x], [weights @ x, weights @ x**2 + 0.03 / TYPICAL_DRIFT**2]]
        offset, drift = np.linalg.solve(normal, [weights @ y, weights @ (x * y)])
        first, period = offset * nominal, (1 + drift) * nominal
    return symbols, decided, first, period


@pytest.mark.parametrize("equaliser", [NO_EQUALISER, np.array([0.03j, 0, 1, -0.02, 0.01j], np.complex64)], ids=len)
@pytest.mark.parametrize(("name", "block"), [("bpsk", 16), ("8psk", 4), ("16qam", 12)])
def test_symbol_tracker(name, block, equaliser, rng):
    sent, receive_filter = rng.choice(NAMED[name], 1003), MatchedFilter(0.25, 3)
    samples = shaped(sent, 3, 0.25)
    samples = (1.1 * samples * np.exp(3e-4j * np.arange(len(samples))) + noise(rng, len(samples), 3e-3)).astype("c8")
    template = np.where(np.arange(1003) % 200 < 50, sent, np.nan).astype(np.complex64)
    tracker = SymbolTracker(receive_filter, SymbolClock(300.1, 3, 3), phase_rad=0, block=block)
    assert tracker.track(samples, template, NAMED[name], equaliser)

    symbols, decided, *clock = plain_tracker(samples, receive_filter, template, NAMED[name], equaliser, 300.1, 3, block)
    assert np.array_equal(tracker.decided, decided)
    assert np.allclose(tracker.symbols, symbols, atol=5e-3)
    assert [tracker.clock.first, tracker.clock.period] == pytest.approx(clock, abs=1e-3)
    assert tracker.error_power == pytest.approx(power(symbols - decided).mean(), rel=0.15)
    again = np.correlate(tracker.unequalised, equaliser, "same")
    assert np.median(abs(again - tracker.symbols)) < 2e-3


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


@pytest.mark.parametrize("block", [4, 16])
def test_power_beside_each_blocks_gain(block, rng):
    sent, symbols = symbols_and_errors(rng, 320)
    blocks = 1 + 304 // block
    sent_rows, rows = (values[: blocks * block].reshape(-1, block) for values in (sent, symbols - sent))
    gains = (rows * sent_rows.conj()).sum(axis=1) / power(sent_rows).sum(axis=1)
    wanted = power(sent_rows).mean(), power(rows - gains[:, None] * sent_rows).mean() * block / (block - 1)
    assert snr._powers(symbols - sent, sent, block) == pytest.approx(wanted, rel=1e-4)


def test_echoes_count_as_signal_and_a_tone_as_nothing(rng):
    sent, symbols = symbols_and_errors(rng, 8192, "qpsk")
    symbols += 0.5j * np.append([0, 0, 0], sent[:-3]) + 0.1 * np.exp(0.7j * np.arange(8192))
    assert snr.signal_to_noise(symbols, sent, 16) == pytest.approx(1.25 / 0.01, rel=0.06)


@pytest.mark.parametrize("count", [8, 61])
def test_error_powers_in_groups(count, rng):
    errors, (decision_variance, inverse_power) = noise(rng, count), rng.uniform(0.5, 2, (2, count)).astype(np.float32)
    powers = (power(errors) + decision_variance) / inverse_power
    wanted = [powers[start : start + 8].mean() for start in [*range(0, count - 8, 8), count - 8]]
    assert np.allclose(snr._group_powers(errors, decision_variance, inverse_power), wanted)


def test_timing_sums(rng):
    (sent, symbols), slope = symbols_and_errors(rng, 200), noise(rng, 200)
    variance, reliability = rng.uniform(0.3, 1, (2, 200)).astype(np.float32)
    n = np.arange(2, 198)
    weight, score = (
        (2 * power(slope) * reliability / variance)[n],
        (2 * ((symbols - sent) * slope.conj()).real / variance)[n],
    )
    wanted = weight.sum(), weight @ n, weight @ n**2, score.sum(), score @ n
    assert timing._timing_sums(symbols, sent, slope, variance, reliability) == pytest.approx(wanted, rel=1e-3)


def test_gain_measured_by_block_and_spread_by_symbol(rng):
    (sent, symbols), (decision_variance, reliability) = (
        symbols_and_errors(rng, 96),
        rng.uniform(0.3, 1, (2, 96)).astype(np.float32),
    )
    amplitudes, phases = rng.uniform(0.5, 2, (2, 96))
    energy = power(sent) + decision_variance
    terms = symbols * sent.conj(), energy, energy * reliability, amplitudes / 8, phases / 8
    correlation, expected, reliable_energy, amplitude, phase = (term.reshape(-1, 8).sum(axis=1) for term in terms)
    wanted = [
        amplitude * (1 + (correlation.real - expected) / reliable_energy),
        phase + np.angle(correlation) * abs(correlation) / reliable_energy,
        reliable_energy,
        reliable_energy * amplitude**2,
    ]
    assert np.allclose(
        carrier._measure_blocks(symbols, sent, decision_variance, reliability, amplitudes, phases, 8), wanted, atol=1e-4
    )
    lines = phase[:, None] + np.gradient(phase)[:, None] * (np.arange(8) - 3.5) / 8
    assert np.allclose(carrier._interpolate_blocks(phase, 8), lines.ravel())


def test_carrier_filter_on_known_symbols_is_kalmans(rng):
    sent, received = symbols_and_errors(rng, 200, "qpsk", 1e-4)
    received *= np.exp(0.02j * np.sin(np.arange(200) / 20))
    process_noise, variance = 1e-7, 0.01
    _, _, phases = carrier._kalman_filter(received, sent, sent[:0], 2 * variance, 1, process_noise, 1.0, 0.0, 0.0, 1000)

    width = (process_noise / variance) ** 0.25
    state, covariance = np.zeros(2), variance * np.array([[1.4 * width, width**2], [width**2, 1.4 * width**3]])
    move, wanted = np.array([[1, 1], [0, 1]]), []
    for measured in np.angle(received / sent):
        state, covariance = (
            move @ state,
            move @ covariance @ move.T + process_noise * np.array([[1 / 3, 1 / 2], [1 / 2, 1]]),
        )
        gain = covariance[0] / (covariance[0, 0] + variance)
        state, covariance = state + gain * (measured - state[0]), covariance - np.outer(gain, covariance[0])
        wanted.append(state[0])
    assert np.allclose(phases, wanted, atol=2e-4)


def test_one_soft_decision():
    points, symbol = NAMED["16qam"], 0.5 - 0.1j
    likelihoods = np.exp(-power(symbol - points) / 0.2)
    mean = likelihoods @ points / likelihoods.sum()
    wanted = mean, likelihoods @ power(points - mean) / likelihoods.sum(), np.log(likelihoods.sum())
    assert carrier._posterior(symbol, 0.2, points) == pytest.approx(wanted, abs=1e-3)


def test_blending_smoothers(rng):
    curves, errors = rng.normal(size=(40, 9)), rng.uniform(size=(40, 9))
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
    fractions = [_peak_fraction(scores, place, 3) for place in range(1, 8)]
    assert fractions == pytest.approx([0, np.nan, np.nan, 1 / 6, np.nan, np.nan, 0], nan_ok=True)


def test_fitting_the_anchor(rng):
    known, turning = rng.choice(NAMED["qpsk"], 150), np.exp(0.3j * np.arange(150))
    received = (0.3 + 0.7j * known * turning + noise(rng, 150, 0.1)).astype(np.complex64)
    scaled = 50 * received
    scale, despread = _remove_modulation(scaled, known.conj())
    assert np.allclose(scaled * scale, 50 * received)
    assert np.allclose(despread, (scaled - scaled.mean()) * known.conj(), atol=1e-6)

    def fit(*terms):
        return np.linalg.lstsq(np.transpose([np.ones(150), *terms]), received)[:2]

    (dc, gain), _ = fit(known * turning)
    statistic = 147 * np.log(fit(turning)[1][0] / fit(turning, known * turning)[1][0])
    wanted = gain, dc, power(received - dc).mean() ** 0.5, statistic
    assert _fit_sync_word(received, known, 0.3) == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize("count", [9, 201, 20_001])
def test_rounding_llrs(count, rng):
    llr = rng.choice([-1, 1], count) * rng.uniform(35, 60, count) * rng.choice([1e-6, 1, 1, 1, 1e6], count)
    llr[::3], llr[1::50] = 0, np.nan
    assert _median_exponent(llr) == np.frexp(np.nanmedian(abs(llr[llr != 0])))[1] == 6
    assert np.array_equal(_scale_and_round(llr, 0.5, 100), np.rint(np.nan_to_num(llr) * 0.5).clip(-100, 100))
