"""Which signals a recording holds, and when they are on."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import unknown_signals as made
from inspection import is_rate, signals_in
from sdr_link.analysis import survey
from sdr_link.analysis.signals import find_signals


def keyed(rng, name, count, period, offset=0.0):
    clean = made.shaped(rng.choice(made.CONSTELLATIONS[name][0], count), period, 0.3)
    return clean * np.exp(2j * np.pi * offset * np.arange(len(clean)))


def test_several_signals_at_once_come_strongest_first(rng):
    count = 30_000
    samples = made.noise(rng, count, 0.01) + 0.2 * np.exp(1.2j * np.arange(count))
    samples += 0.4 * keyed(rng, "16qam", 1300, 25, 0.05)[1000:][:count]
    for start in (2000, 16_000):
        burst = keyed(rng, "qpsk", 600, 8, -0.25)
        samples[start : start + len(burst)] += burst
    bursts, steady, tone = signals_in(samples)
    assert [each.constellation for each in (bursts, steady, tone)] == ["qpsk", "16qam", None]
    assert [each.centre_hz for each in (bursts, steady, tone)] == pytest.approx([-0.25, 0.05, 0.6 / np.pi], abs=1e-4)
    assert [each.level_dbfs for each in (bursts, steady, tone)] == pytest.approx([0, -8, -14], abs=0.5)
    assert np.array(bursts.bursts)[:, :2] == pytest.approx(np.array([[2192, 4800], [16_192, 4800]]), abs=130)
    assert steady.is_steady and "tone" in tone.reasons["constellation"]


def test_bursts_that_take_turns_in_one_band(rng):
    gap = np.zeros(1500)
    turns = [("qpsk", 4), ("8psk", 7), ("qpsk", 4), ("8psk", 7), ("bpsk", 7)]
    clean = np.concatenate([np.concatenate([gap, keyed(rng, name, 1100, period), gap]) for name, period in turns])
    fast, slow = sorted(signals_in(clean + made.noise(rng, len(clean), 0.02)), key=lambda each: -each.width_hz)
    assert (fast.constellation, fast.burst_count, slow.constellation, slow.burst_count) == ("qpsk", 2, "8psk", 3)
    assert slow.notes == ["1 of the 3 bursts examined are not 8psk. Some are bpsk."]


@pytest.mark.parametrize("fault", ["tone", "click", "dc", "huge"])
def test_what_would_hide_a_burst(fault, rng):
    samples = np.pad(keyed(rng, "qpsk", 2000, 4), 5000)
    samples += made.noise(rng, len(samples), 0.1)
    samples[7000] += 1e6 * (fault == "click")
    samples += 10 * np.exp(0.4j * np.arange(len(samples))) * (fault == "tone") + 5 * (fault == "dc")
    signal = signals_in(samples * (1e30 if fault == "huge" else 1))[-1]
    assert (signal.constellation, signal.burst_count, signal.frame_symbols) == ("qpsk", 1, 2000)


def test_a_real_signal_is_listed_once_with_all_its_power(rng):
    samples = keyed(rng, "qpsk", 1500, 10, 0.2).real
    (signal,) = signals_in(samples + 0.1 * rng.normal(size=len(samples)))
    assert signal.constellation == "qpsk"
    assert (signal.centre_hz, signal.level_dbfs) == (pytest.approx(0.2, abs=1e-4), pytest.approx(-3, abs=0.4))


def test_a_long_stream_takes_bounded_memory_and_loses_no_burst(rng, monkeypatch):
    """Stretches are shortened, so that bursts and a steady tone cross many of their ends."""
    monkeypatch.setattr(survey, "STRETCH_SAMPLES", 1 << 16)
    monkeypatch.setattr(survey, "MAX_LISTED_BURSTS", 20)
    block = np.pad(keyed(rng, "bpsk", 952, 8, 0.2), 6000) + 0.1 * np.exp(-0.5j * np.pi * np.arange(20_000))
    block = (block + made.noise(rng, len(block), 0.05)).astype(np.complex64)
    peaks = []
    for count in (30, 60):
        tracemalloc.start()
        surveyed = survey.Survey(block for _ in range(count))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    bursts, tone = find_signals(surveyed, 1.0)
    assert peaks[1] < 1.1 * peaks[0]
    assert (bursts.burst_count, len(bursts.bursts), tone.is_steady) == (60, 20, True)
    assert [burst.start_sample for burst in bursts.bursts] == pytest.approx(6192 + 20_000 * np.arange(20), abs=130)


def test_one_brief_burst_in_much_noise(rng):
    samples = made.noise(rng, 600_000, 0.3)
    samples[400_000:][:1792] += keyed(rng, "qpsk", 400, 4, 0.2)
    (signal,) = signals_in(samples)
    assert signal.constellation == "qpsk" and is_rate(signal.symbol_rate, 1 / 4)


PIECES = {
    "zeros": lambda rng, count: np.zeros(count),
    "constant": lambda rng, count: np.ones(count),
    "noise": made.noise,
    "tone": lambda rng, count: np.exp(1j * rng.uniform(-3, 3) * np.arange(count)),
    "square": lambda rng, count: np.arange(count) // rng.integers(1, 40) % 2 - 0.5,
    "steps": lambda rng, count: np.round(0.3 * made.noise(rng, count)),
}


@settings(max_examples=25)
@given(st.lists(st.tuples(st.sampled_from(list(PIECES)), st.integers(0, 1500), st.integers(-8, 8)), max_size=4))
def test_odd_recordings_give_numbers_and_no_constellation(pieces):
    rng = np.random.default_rng(len(pieces))
    samples = np.concatenate([[], *(PIECES[kind](rng, count) * 10.0**size for kind, count, size in pieces)])
    for signal in signals_in(samples):
        assert signal.constellation is None
        assert np.isfinite([signal.centre_hz, signal.width_hz, signal.level_dbfs, signal.snr_db]).all()
