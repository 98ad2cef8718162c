"""Symbol rate, pulse and constellation, from real captures and from signals that owe nothing to our transmitter."""

import numpy as np
import pytest

import unknown_signals as made
from inspection import is_rate, real_captures, signals_in
from sdr_link.dsp.constellations import NAMED, map_bits


def test_real_captures(shared):
    count = 0
    for name, truth, found in real_captures(shared / "real"):
        count += 1
        (signal,) = found.signals
        assert is_rate(found.symbol_rate, truth["symbol_rate"]), name
        assert found.constellation == truth["name"], name
        assert signal.rolloff == pytest.approx(truth["pulse"]["rolloff"], abs=0.1), name
    assert count == 12


@pytest.mark.parametrize("name", [*made.CONSTELLATIONS, "32qam", "16apsk"])
def test_made_signals_3_db_over_one_percent_errors(name):
    for seed in range(2):
        sent = made.linear(np.random.default_rng([len(name), seed]), name)
        (signal,) = signals_in(sent.samples)
        assert signal.constellation == name
        assert is_rate(signal.symbol_rate, 1 / sent.period)
        assert signal.rolloff == pytest.approx(sent.rolloff, abs=0.05)
        assert signal.centre_hz == pytest.approx(sent.offset, abs=1e-3 / sent.period)
        assert signal.snr_db == pytest.approx(sent.esn0_db, abs=1)
        assert signal.level_dbfs == pytest.approx(-26, abs=0.5)
        assert signal.is_steady == (sent.layout == "steady")
        assert signal.preamble is None


@pytest.mark.parametrize(("period", "rolloff"), [(1.25, 0.2), (4, 0), (10, None), (300, 0.35)])
def test_pulses_and_oversampling(period, rolloff, rng):
    clean = made.shaped(rng.choice(made.psk(4), 1500), period, rolloff)
    (signal,) = signals_in(made.on_air(rng, clean, period, 15, 0.01 / period))
    assert (signal.constellation, signal.pulse) == ("qpsk", "rect" if rolloff is None else "srrc")
    assert signal.rolloff == pytest.approx(rolloff, abs=0.05)
    assert is_rate(signal.symbol_rate, 1 / period)


@pytest.mark.parametrize("kind", made.OTHERS)
def test_other_signals_get_no_constellation_and_a_reason(kind):
    for signal in signals_in(made.other(np.random.default_rng(11), kind)):
        assert signal.constellation is None and signal.reasons["constellation"]
        assert {name for name, value in signal.as_json().items() if value is None} == signal.reasons.keys()


@pytest.mark.parametrize("index", [0.25, 0.5, 1])
def test_fsk_whose_phases_lie_on_a_constellation_gets_only_its_rate(index, rng):
    (signal,) = signals_in(made.on_air(rng, made.fsk(rng, 1000, 8, 2, index, 0.5), 8, 28))
    assert signal.constellation is None
    assert signal.symbol_rate is None or is_rate(signal.symbol_rate, 1 / 8)


def test_pi_over_4_qpsk_is_neither_qpsk_nor_8psk(rng):
    symbols = rng.choice(made.psk(4), 1000) * np.exp(0.25j * np.pi * np.arange(1000))
    (signal,) = signals_in(made.on_air(rng, made.shaped(symbols, 4, 0.35), 4, 25))
    assert signal.constellation is None and "π/4" in signal.reasons["constellation"]


@pytest.mark.parametrize("name", ["8psk", "64qam"])
def test_a_constellation_lost_in_noise_is_not_taken_for_a_simpler_one(name, rng):
    points, needed_db = made.CONSTELLATIONS[name]
    (signal,) = signals_in(made.on_air(rng, made.shaped(rng.choice(points, 1200), 4, 0.5), 4, needed_db - 7))
    assert signal.constellation is None and "noise" in signal.reasons["constellation"]
    assert is_rate(signal.symbol_rate, 1 / 4)


def test_a_picture_behind_a_tone_and_a_bpsk_preamble_with_an_echo(rng):
    bits = (rng.random(8000) < np.repeat(rng.choice([0.03, 0.5, 0.97], 40), 200)).astype(np.uint8)
    clean = made.shaped(
        np.concatenate([np.ones(150), rng.choice([-1, 1], 150), map_bits(bits, NAMED["16qam"])]), 5, 0.3
    )
    (signal,) = signals_in(made.on_air(rng, np.pad(clean + 0.15j * np.roll(clean, 6), 1500), 5, 24, 0.03))
    assert signal.constellation == "16qam"


def test_wide_fsk_is_not_two_bpsk_signals_under_two_tones(rng):
    found = signals_in(made.on_air(rng, made.fsk(rng, 1100, 14, 2, 2), 14, 24))
    assert found and not any(signal.constellation for signal in found)
