import numpy as np
import pytest

from sdr_link.dsp.constellations import NAMED
from sdr_link.dsp.equalise.excision import blank_pulses, excise_narrowband
from sdr_link.dsp.samples import mean_power
from signals import noise, shaped


def signal(rng, samples_per_symbol=2, symbols=None):
    symbols = rng.choice(NAMED["qpsk"], 10_000) if symbols is None else symbols
    samples = shaped(symbols, samples_per_symbol, 0.25)
    return (samples + noise(rng, len(samples), 0.01)).astype(np.complex64)


@pytest.mark.parametrize("level", [1e-20, 1, 1e20])
def test_a_clean_signal_and_plain_noise_are_left_alone(level, rng):
    for samples in (signal(rng), noise(rng, 200_000), np.zeros(5000, np.complex64), noise(rng, 0), noise(rng, 3)):
        assert excise_narrowband(samples * np.float32(level), 2) is None


@pytest.mark.parametrize("samples_per_symbol", [2, 5])
@pytest.mark.parametrize("cycles_per_symbol", [-0.47, 0.003, 0.2501])
def test_a_tone_40_db_up_costs_a_few_percent_of_the_band(cycles_per_symbol, samples_per_symbol, rng):
    samples = signal(rng, samples_per_symbol)
    tone = 100 * np.exp(2j * np.pi * cycles_per_symbol / samples_per_symbol * np.arange(len(samples)))
    excised = excise_narrowband((samples + tone).astype(np.complex64), samples_per_symbol)
    inside = slice(1000 * samples_per_symbol, -1000 * samples_per_symbol)
    assert mean_power((excised.samples - samples)[inside]) < 0.07
    assert excised.most_lost(inside.start, inside.start + 100) < 0.07


def test_a_hopper_costs_its_share_of_the_band_and_only_while_it_lasts(rng):
    samples = signal(rng)
    spectrum = noise(rng, 6000) * (abs(np.fft.fftfreq(6000, 1 / 2) - 0.2) < 0.04)
    hopper = np.fft.ifft(spectrum)
    heard = samples.copy()
    heard[8000:14_000] += hopper * (10 / mean_power(hopper)) ** 0.5
    error = excise_narrowband(heard, 2).samples - samples
    assert mean_power(error[8000:14_000]) == pytest.approx(0.08 / 0.92, abs=0.05)
    assert not error[:6000].any() and not error[16_000:].any()


def test_a_plain_picture_can_be_spared(rng):
    symbols = np.where(rng.random(10_000) < 0.3, rng.choice(NAMED["qpsk"], 10_000), 1)
    samples = signal(rng, symbols=symbols)[300:20_000] * np.exp(0.05j * np.arange(19_700)).astype(np.complex64)
    assert mean_power(excise_narrowband(samples, 2).samples - samples) > 0.3
    spared = excise_narrowband(samples, 2, spared_rad=0.05)
    assert spared is None or mean_power(spared.samples - samples) < 0.02


def test_a_pulse_is_blanked_and_an_agc_step_is_not(rng):
    samples = signal(rng)
    samples[5000:] *= 1.4
    assert blank_pulses(samples, 2, range(200, 20_200)) is None
    samples[1000:1400] += noise(rng, 400, 100)
    blanked = blank_pulses(samples, 2, range(200, 20_200))
    assert mean_power(blanked[1000:1400]) < 0.2
    assert np.array_equal(blanked[1500:], samples[1500:])
