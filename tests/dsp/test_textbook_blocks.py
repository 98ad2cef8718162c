import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdr_link.channel.impairments import white_noise
from sdr_link.dsp.butterworth import Butterworth
from sdr_link.dsp.constellations import NAMED
from sdr_link.dsp.detection import align, correlator
from sdr_link.dsp.equalise.equalisers import design_equaliser
from sdr_link.dsp.mixing import mix_down, mix_up
from sdr_link.dsp.pulses import pulse_train, sine
from sdr_link.dsp.samples import mean_power, tone
from sdr_link.dsp.spectra import eye, periodogram
from sdr_link.dsp.sync.loops import track_carrier

QPSK = NAMED["qpsk"]
DETECTORS = ["costas", "decision-directed"]


def test_correlators_pick_out_their_own_waveforms(rng):
    t = (np.arange(40) + 0.5) / 40 - 0.5
    waveforms, symbols = np.array([sine(t, 2), sine(t, 3)]), rng.choice(QPSK, 50)
    own, other = correlator(pulse_train(symbols, waveforms[0], 40), waveforms, 0, 40, 50)
    assert mean_power(waveforms[0]) == pytest.approx(1)
    assert own == pytest.approx(symbols, abs=1e-6)
    assert other == pytest.approx(0, abs=1e-6)


def test_mixing_keeps_power_and_comes_back():
    passband = mix_up(np.full(1000, 0.6 + 0.8j), 200, sample_rate=1000)
    assert passband[:2] == pytest.approx(np.sqrt(2) * np.cos(np.arctan2(0.8, 0.6) + np.array([0, 0.4 * np.pi])))
    assert mix_down(passband, 200, sample_rate=1000).mean() == pytest.approx(0.6 + 0.8j, abs=1e-5)
    frequencies_hz, density = periodogram(passband, sample_rate=1000)
    assert frequencies_hz[density > 1e-6] == pytest.approx([-200, 200])
    assert density.sum() == pytest.approx(1, rel=1e-5)


def test_an_eye_has_a_symbol_at_its_middle():
    time, rows = eye(np.arange(17), 4)
    assert rows[:, time == 0].ravel().tolist() == [4, 8, 12]


def test_butterworth_gain_and_delay():
    lowpass = Butterworth(order=4, cutoff_hz=1, sample_rate=1000)
    assert np.abs(lowpass.response([0, 1, 2])) ** 2 == pytest.approx([1, 1 / 2, 1 / 257], rel=1e-3)
    assert lowpass.group_delay_s([0]) == pytest.approx(1 / np.sin(np.pi / 8) / (2 * np.pi), rel=1e-3)
    both_ways = Butterworth(order=10, cutoff_hz=10, centre_hz=20, sample_rate=120, zero_phase=True)
    edge = tone(2 * np.pi * 30 / 120, 4000).real
    assert both_ways(edge)[1000:3000] == pytest.approx(edge[1000:3000] / 2, abs=1e-4)


def test_align_finds_delay_gain_and_frequency(rng):
    known, matched = rng.choice(QPSK, 200), white_noise(1000, 1e-3, rng)
    matched[37:837:4] += 0.5j * known * tone(0.3, 200)
    found = align(matched, known, range(100), 4, turning=True)
    assert found.first_sample == 37
    assert (found.gain, found.step_rad) == (pytest.approx(0.5j, abs=0.03), pytest.approx(0.3, abs=5e-4))


@given(st.lists(st.complex_numbers(max_magnitude=0.9), min_size=1, max_size=4), st.integers(0, 4), st.floats(1e-3, 1))
def test_feedback_beats_mmse_which_beats_zero_forcing(echoes, main, noise):
    response = np.insert(np.array(echoes, complex), main := min(main, len(echoes)), 1)
    zf, mmse, dfe = (
        design_equaliser(c, response, main, noise, 31).mean_squared_error for c in ("zf", "mmse", "mmse-dfe")
    )
    assert dfe <= mmse * (1 + 1e-9)
    assert mmse <= zf * (1 + 1e-9)


@pytest.mark.parametrize("criterion", ["zf", "mmse", "mmse-dfe"])
def test_equalisers_reach_their_infinite_length_errors(criterion, rng):
    response, noise = [0.3j, 1, -0.6], 0.03
    snr = np.abs(np.fft.fft(response, 4096)) ** 2 / noise
    expected = {
        "zf": np.mean(1 / snr),
        "mmse": 1 / (1 / np.mean(1 / (1 + snr)) - 1),
        "mmse-dfe": 1 / (np.exp(np.mean(np.log(1 + snr))) - 1),
    }[criterion]
    equaliser, sent = design_equaliser(criterion, response, 1, noise, 61), rng.choice(QPSK, 50_000)
    received = np.convolve(sent, response)[1:-1] + white_noise(len(sent), noise, rng)
    assert equaliser.mean_squared_error == pytest.approx(expected, rel=1e-4)
    assert mean_power(equaliser.cancel(equaliser.filter(received), QPSK) - sent) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("name", ["bpsk", "qpsk", "8psk", "16qam"])
def test_loops_lock_to_phase_and_frequency(detector, name, rng):
    phase_rad = 0.2 + 2e-4 * np.arange(20_000)
    symbols = rng.choice(NAMED[name], 20_000) * np.exp(1j * phase_rad) + white_noise(20_000, 1e-3, rng)
    track = track_carrier(symbols, NAMED[name], detector, bandwidth=0.002)
    assert np.abs(track.phase_rad - phase_rad)[5000:].max() < 0.15
    assert track.step_rad[5000:].mean() == pytest.approx(2e-4, rel=0.05)


@pytest.mark.parametrize("detector", DETECTORS)
def test_a_loops_jitter_is_its_bandwidth_over_the_snr(detector, rng):
    symbols = rng.choice(QPSK, 200_000) + white_noise(200_000, 1e-3, rng)
    assert track_carrier(symbols, QPSK, detector, bandwidth=0.01).phase_rad.var() == pytest.approx(1e-5, rel=0.1)
