import numpy as np
import pytest

from sdr_link.dsp.constellations import NAMED, bit_llrs
from sdr_link.dsp.equalise.multipath import Multipath
from sdr_link.dsp.least_squares import fit_filter, fit_terms
from sdr_link.dsp.llr_grid import grid_llrs
from sdr_link.dsp.matched_filter import MatchedFilter
from sdr_link.dsp.resampling import resample
from sdr_link.dsp.sync.carrier import GainTrack
from sdr_link.dsp.sync.smoothing import _smoother_bank, smooth
from sdr_link.dsp.sync.source_prediction import combine_with_prediction
from sdr_link.dsp.sync.symbol_tracker import SymbolTracker
from sdr_link.dsp.sync.timing import SymbolClock
from sdr_link.dsp.tones import strongest_tone
from signals import noise, shaped


def test_smoother_matches_a_dense_solve_and_really_leaves_one_out(rng):
    values, weights, smoothing_weight = rng.normal(size=30), rng.uniform(0.2, 2, 30), 7.0
    roughness = smoothing_weight * np.diff(np.eye(30), 2, axis=0).T @ np.diff(np.eye(30), 2, axis=0)

    def solve(weights):
        return np.linalg.solve(np.diag(weights) + roughness, weights * values)

    curves, errors = _smoother_bank(values, weights, np.array([smoothing_weight]))
    left_out = np.array([solve(weights * (np.arange(30) != n))[n] for n in range(30)])
    assert np.allclose(curves[:, 0], solve(weights))
    assert np.allclose(errors[:, 0], weights * (values - left_out) ** 2)


def test_smoothing_is_narrow_in_a_swing_and_wide_after_it(rng):
    n = np.arange(1500)
    truth = 3 * np.exp(-n / 40) * np.cos(n / 6)
    error = smooth(truth + rng.normal(scale=0.1, size=1500), np.ones(1500), memory=24) - truth
    assert error[:100].std() < 0.08
    assert error[500:].std() < 0.02


def test_sparse_fit_keeps_only_what_is_there(rng):
    terms = [noise(rng, 2000) for _ in range(6)]
    coefficients = fit_terms(terms, terms[0] + 0.1j * terms[3] + noise(rng, 2000, 0.1), noise=0.1)
    assert np.flatnonzero(coefficients).tolist() == [0, 3]
    assert np.allclose(
        coefficients[[0, 3]], np.linalg.lstsq(np.transpose(terms)[:, [0, 3]], terms[0] + 0.1j * terms[3])[0], atol=0.03
    )


def test_a_fitted_filter_is_the_least_squares_one(rng):
    sent = rng.choice(NAMED["qpsk"], 300)
    received = (np.convolve(sent, [0.3j, 1, -0.2], "same") + noise(rng, 300, 0.05)).astype(np.complex64)
    weights, (residual,), *_ = np.linalg.lstsq(np.lib.stride_tricks.sliding_window_view(received, 7), sent[3:-3])
    taps, gain = fit_filter(received, sent[3:-3], noise=1e-9)
    assert np.allclose(taps, weights.conj(), atol=1e-3)
    assert gain == pytest.approx(1 - residual / 294, abs=1e-3)


def test_tone_frequency_is_near_the_cramer_rao_bound(rng):
    count, frequencies = 200, rng.uniform(-3, 3, 400)
    errors = [strongest_tone(np.exp(1j * f * np.arange(count)) + noise(rng, count))[0] - f for f in frequencies]
    assert np.std(errors) == pytest.approx(np.sqrt(6 / count**3), rel=0.15)


def test_echoes_are_found_and_equalised_as_well_as_theory_allows(rng):
    receive_filter, n0 = MatchedFilter(0.25, 2), 0.1
    symbols = rng.choice(NAMED["qpsk"], 20_000)
    direct = Multipath.direct(receive_filter.pulse)
    filtered_noise = receive_filter(noise(rng, 40_000, 2 * n0), 0, 1, 40_000).reshape(-1, 2).T
    received = direct.apply(symbols + 0.5j * np.roll(symbols, 3)) + filtered_noise

    fitted = direct.refitted(symbols, 0, received - direct.apply(symbols), n0)
    assert fitted.paths[[24, 30]] == pytest.approx([1, 0.5j], abs=0.01)
    mmse = np.mean(n0 / (abs(np.fft.fft([1, 0, 0, 0.5j], 1024)) ** 2 + n0))
    assert np.mean(abs(fitted.equalise(received, n0) - symbols) ** 2) == pytest.approx(mmse / (1 - mmse), rel=0.04)


def test_carrier_is_followed_through_data_on_decisions_alone(rng):
    sent = rng.choice(NAMED["qpsk"], 3000)
    phase = 2 * np.sin(np.arange(3000) / 150) - np.arange(3000) / 75
    received = (sent * np.exp(1j * phase) + noise(rng, 3000, 0.05)).astype(np.complex64)
    track = GainTrack.acquire(received[:64], sent[:64], 0.05, block=4)
    track = track.extended(received[64:], np.full(2936, np.nan, np.complex64), NAMED["qpsk"], 0.05)
    assert abs(track.phase_rad - phase).max() < 0.35


def test_symbol_tracker_follows_clock_carrier_and_level(rng):
    points = NAMED["16qam"]
    sent = rng.choice(points, 6000)
    clean = resample(shaped(sent, 3, 0.25).astype(np.complex64), 0, 1 + 60e-6, 18_500)
    n = np.arange(len(clean))
    samples = (clean * np.exp(2e-4j * n) * (1 - n / 1e5) + noise(rng, len(n), 3e-3)).astype(np.complex64)
    template = np.where(np.arange(6000) < 200, sent, np.nan).astype(np.complex64)
    tracker = SymbolTracker(MatchedFilter(0.25, 3), SymbolClock(300.3, 3, 3), phase_rad=0, block=16)
    assert tracker.track(samples, template[:300], points)
    assert tracker.track(samples, template, points)
    assert np.flatnonzero(tracker.decided != sent).tolist() == []
    assert np.array_equal(
        grid_llrs(tracker.symbols, np.arange(300, 6000), points) < 0, bit_llrs(sent[300:], 1, points) < 0
    )
    assert tracker.clock.offset_ppm == pytest.approx(60, abs=1)
    assert tracker.frequency_rad == pytest.approx(6e-4, rel=0.01)
    assert not tracker.track(samples, np.tile(template, 2), points)


def test_neighbours_steady_a_run_but_leave_a_change_and_random_data_alone(rng):
    variance, random = np.full(2000, 0.1, np.float32), noise(rng, 2000)
    assert combine_with_prediction(random, variance)[0] is random
    run = np.where(np.arange(2000) == 900, -1, 1).astype(np.complex64)
    merged, _ = combine_with_prediction(run + noise(rng, 2000, 0.1), variance)
    assert np.mean(abs(merged - run) ** 2) < 0.04
    assert merged[900].real < -0.5
