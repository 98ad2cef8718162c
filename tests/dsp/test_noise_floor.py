import numpy as np
import pytest

from sdr_link.dsp.constellations import NAMED
from sdr_link.dsp.matched_filter import matched_filter
from sdr_link.dsp.noise_floor import floor_signal_to_noise
from signals import noise, shaped

COUNT = 2000


def floor_db(rng, gap_symbols, *, samples_per_symbol=2, seen=0.0, spoil=lambda iq: iq):
    """Of the second of three bursts at an Es/N0 of 20 dB."""
    symbols = np.tile(np.pad(rng.choice(NAMED["qpsk"], COUNT), (0, gap_symbols)), 3)
    iq = spoil(shaped(symbols, samples_per_symbol, 0.25))
    iq = (iq + noise(rng, len(iq), samples_per_symbol / 100) + 0.1).astype(np.complex64)
    first = float(samples_per_symbol * (100 + COUNT + gap_symbols))
    return 10 * np.log10(floor_signal_to_noise(iq, first, COUNT, matched_filter(0.25, samples_per_symbol), seen))


@pytest.mark.parametrize("samples_per_symbol", [2, 8])
@pytest.mark.parametrize("gap_symbols", [0, 150, 1000])
def test_any_gap_will_do(gap_symbols, samples_per_symbol, rng):
    assert floor_db(rng, gap_symbols, samples_per_symbol=samples_per_symbol) == pytest.approx(20, abs=1.5)


def test_two_gaps_give_no_bias(rng):
    """The quieter of the two would read 0.15 dB high."""
    assert np.mean([floor_db(rng, 1000) for _ in range(40)]) == pytest.approx(20, abs=0.1)


def test_a_gap_that_the_next_burst_half_fills_is_not_believed(rng):
    assert floor_db(rng, 64, seen=90) == pytest.approx(20, abs=1.5)


def test_distortion_is_left_out(rng):
    assert floor_db(rng, 1000, spoil=lambda iq: iq / np.hypot(abs(iq), 0.1)) == pytest.approx(20, abs=1.5)


def test_silence_gives_no_figure():
    assert np.isnan(floor_signal_to_noise(np.zeros(5000, np.complex64), 100.0, 2000, matched_filter(0.25, 2)))
