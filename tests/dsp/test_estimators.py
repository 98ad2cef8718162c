import numpy as np
import pytest

from sdr_link.dsp.constellations import NAMED, bit_llrs
from sdr_link.dsp.equalise.multipath import EQUALISER_REACH_SYMBOLS, Multipath
from sdr_link.dsp.least_squares import fit_terms
from sdr_link.dsp.llr_grid import grid_llrs
from sdr_link.dsp.matched_filter import MatchedFilter
from sdr_link.dsp.resampling import resample
from sdr_link.dsp.sync.smoothing import _smoother_bank, smooth
from sdr_link.dsp.sync.source_prediction import combine_with_prediction
from sdr_link.dsp.sync.symbol_tracker import LoopSettings, track_symbols
from sdr_link.dsp.sync.timing import SymbolClock
from sdr_link.dsp.tones import strongest_tone
from signals import noise, shaped


def test_smoother_matches_a_dense_solve_and_really_leaves_one_out(rng):
    values, weights, smoothing_weight = rng.normal(size=30), rng.uniform(0.2, 2, 30), 7.0
    roughness = smoothing_weight * np.diff(np.eye(30), 2, axis=0).T @ np.diff(np.eye(30), 2, axis=0)

    def solve(weights):
        return np.linalg.solve(np.diag(weights) + roughness, weights * values)

    curves, errors = _smoother_bank(values, weights, np.full(8, smoothing_weight))
    left_out = np.array([solve(weights * (np.arange(30) != n))[n] for n in range(30)])
    assert np.allclose(curves[:, 0], solve(weights))
    assert np.allclose(errors[:, 0], weights * (values - left_out) ** 2)


def test_smoothing_is_narrow_in_a_swing_and_wide_after_it(rng):
    n = np.arange(1500)
    truth = 3 * np.exp(-n / 40) * np.cos(n / 6)
    error = smooth(truth + rng.normal(scale=0.1, size=1500), np.ones(1500), memory=24.0) - truth
    assert error[:100].std() < 0.08
    assert error[500:].std() < 0.02


def test_sparse_fit_keeps_only_what_is_there(rng):
    terms = [noise(rng, 2000) for _ in range(6)]
    coefficients = fit_terms(terms, terms[0] + 0.1j * terms[3] + noise(rng, 2000, 0.1), noise=0.1)
    assert np.flatnonzero(coefficients).tolist() == [0, 3]
    assert np.allclose(
        coefficients[[0, 3]], np.linalg.lstsq(np.transpose(terms)[:, [0, 3]], terms[0] + 0.1j * terms[3])[0], atol=0.03
    )


def test_tone_frequency_is_near_the_cramer_rao_bound(rng):
    count, frequencies = 200, rng.uniform(-3, 3, 400)
    errors = [strongest_tone(np.exp(1j * f * np.arange(count)) + noise(rng, count))[0] - f for f in frequencies]
    assert np.std(errors) == pytest.approx(np.sqrt(6 / count**3), rel=0.15)


def through_echoes(rng, symbols, echoes, n0):
    """Return the matched filter and its two rows, for echoes at delays in symbols."""
    matched, blank = MatchedFilter(0.25, 2), EQUALISER_REACH_SYMBOLS - 100
    samples = sum(gain * shaped(symbols, 2, 0.25, delay_samples=2 * delay) for delay, gain in echoes.items())
    samples = (samples + noise(rng, len(samples), 2 * n0)).astype(np.complex64)
    return matched, matched.rows_at(samples, 0.0, 2.0, len(symbols) + 200, blank)


def fitted_channel(matched, received, symbols):
    channel = Multipath(matched, np.ones(1, complex), 1e-3)
    for _ in range(3):
        channel = channel.refitted(symbols, 0.0, channel.residual(received, symbols, 64, is_for_fit=True), 40)
    return channel._replace(noise=channel.residual(received, symbols, 64, is_for_fit=True).power)


@pytest.mark.parametrize("variance", [1, 0.2, 0.01])
@pytest.mark.parametrize(("echoes", "n0"), [({0: 1, 3: 0.5j}, 0.1), ({0: 1, 0.7: -0.9, -4.2: 0.4j, 30.4: 0.3}, 0.01)])
def test_echoes_are_found_and_equalised_as_well_as_theory_allows(echoes, n0, variance, rng):
    """The symbols fed back are wrong by that variance. With 1 they say nothing, which is the linear equaliser."""
    symbols = rng.choice(NAMED["qpsk"], 20_000)
    matched, received = through_echoes(rng, symbols, echoes, n0)
    channel = fitted_channel(matched, received, symbols)
    fed_back = (1 - variance) * symbols + noise(rng, len(symbols), variance * (1 - variance))
    equaliser = channel.equaliser(float(variance))
    equalised = fed_back + equaliser(channel.residual(received, fed_back, 64, is_for_fit=False))

    f = np.arange(-4096, 4096) / 4096
    raised_cosine = np.cos(np.pi / 2 * np.clip((abs(f) - 0.375) / 0.25, 0, 1)) ** 2
    response = sum(gain * np.exp(-2j * np.pi * f * delay) for delay, gain in echoes.items())
    folded = (abs(response) ** 2 * raised_cosine).reshape(2, -1).sum(axis=0)
    theory = 1 / np.mean(folded / (variance * folded + n0)) - variance
    assert np.mean(abs(equalised - symbols)[300:-300] ** 2) == pytest.approx(theory, rel=0.1)
    assert equaliser.noise == pytest.approx(theory, rel=0.1)


def test_a_plain_picture_is_given_no_echoes(rng):
    symbols = np.append(rng.choice(NAMED["qpsk"], 100), np.ones(9000, np.complex64))
    matched, received = through_echoes(rng, symbols, {0: 1}, 0.1)
    assert np.count_nonzero(fitted_channel(matched, received, symbols).paths) <= 2


def tracked(samples, template, points, first, period, loop, sync_word):
    matched = MatchedFilter(0.25, period)
    equaliser = Multipath(matched, np.ones(1, complex), 0.05).equaliser()
    signal = samples.astype(np.complex64), matched, SymbolClock(first, float(period), float(period)), equaliser
    return track_symbols(*signal, template.astype(np.complex64), points, range(len(template)), sync_word, loop)


@pytest.mark.parametrize("sync_word", [range(64), range(1470, 1534), range(2936, 3000)], ids=str)
@pytest.mark.parametrize("block", [1, 4])
def test_carrier_is_followed_both_ways_on_decisions_alone(block, sync_word, rng):
    sent = rng.choice(NAMED["qpsk"], 3000)
    phase = 2 * np.sin(np.arange(3000) / 150)
    samples = shaped(sent * np.exp(1j * phase), 2, 0.25)
    samples += noise(rng, len(samples), 0.1)
    template = np.where(np.isin(np.arange(3000), sync_word), sent, np.nan)
    gain = tracked(samples, template, NAMED["qpsk"], 200.0, 2, LoopSettings(block, 1e-6), sync_word).gain
    error = gain.by_symbol(gain.phase_rad) - phase
    assert abs(error - 2 * np.pi * np.rint(error[0] / (2 * np.pi)))[8:-8].max() < 0.35


def test_symbol_tracker_follows_clock_carrier_and_level(rng):
    points = NAMED["16qam"]
    sent = rng.choice(points, 6000)
    clean = resample(shaped(sent, 3, 0.25).astype(np.complex64), 0, 1 + 60e-6, 18_500)
    n = np.arange(len(clean))
    samples = clean * np.exp(2e-4j * n + 2j) * (1 - n / 1e5) + noise(rng, len(n), 3e-3)
    template = np.where(np.arange(6000) < 200, sent, np.nan)
    result = tracked(samples, template, points, 300.3, 3, LoopSettings(32, 1e-9), range(200))
    assert abs(result.decided - sent).max() < 0.05
    assert np.array_equal(
        grid_llrs(result.symbols, np.arange(300, 6000), points) < 0, bit_llrs(sent[300:], 1, points) < 0
    )
    assert result.clock.offset_ppm == pytest.approx(60, abs=1)
    assert result.gain.summary().frequency_rad == pytest.approx(6e-4, rel=0.01)
    assert result.gain.amplitude[-1] == pytest.approx(1 - 0.183, abs=0.02)
    past_the_end = tracked(samples, np.tile(template, 2), points, 300.3, 3, LoopSettings(32, 1e-9), range(200))
    assert not past_the_end.symbols[7000:].any()


def test_neighbours_steady_a_run_but_leave_a_change_and_random_data_alone(rng):
    variance, random = np.full(2000, 0.1, np.float32), noise(rng, 2000)
    assert combine_with_prediction(random, variance)[0] is random
    run = np.where(np.arange(2000) == 900, -1, 1).astype(np.complex64)
    merged, _ = combine_with_prediction(run + noise(rng, 2000, 0.1), variance)
    assert np.mean(abs(merged - run) ** 2) < 0.04
    assert merged[900].real < -0.5
