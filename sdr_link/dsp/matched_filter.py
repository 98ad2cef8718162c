"""The receive filter for a pulse, at any number of samples a symbol."""

import math
from functools import lru_cache

import numpy as np

from sdr_link.dsp.pulses import rectangle, srrc, tapered_window
from sdr_link.dsp.resampling import OUTPUTS_AT_ONCE, Interpolator, interpolate_within
from sdr_link.support.jit import long_kernel

SPECTRUM_SIZE = 1024  # frequencies, across twice the symbol rate


class MatchedFilter(Interpolator):
    """Matched to an SRRC pulse, or to a rectangle if `rolloff` is None. A unit pulse comes out with a peak of 1.

    `pulse` is a unit pulse after the filter, centred, at half-symbol steps. It is also the correlation of the
    filtered noise, and `spectrum` is its transform, with a peak of about 1. `tails` scales the filter's length.
    """

    def __init__(self, rolloff: float | None, samples_per_symbol: float, tails: float = 1.0) -> None:
        self.samples_per_symbol = samples_per_symbol
        # The smaller the roll-off, the longer the tails. The rule and its bounds are empirical.
        reach_symbols = 1.0 if rolloff is None else tails * min(max(2 / max(rolloff, 0.01), 4), 48)

        def shape(t: np.ndarray) -> np.ndarray:
            if rolloff is None:
                return rectangle(t, edge_symbols=1 / samples_per_symbol)
            return srrc(t, rolloff) * tapered_window(t, reach_symbols, taper=0.25)

        super().__init__(
            lambda t: shape(t / samples_per_symbol) / samples_per_symbol,
            reach=reach_symbols * samples_per_symbol,
            phases=math.ceil(512 / samples_per_symbol),  # so an instant is off by under a thousandth of a symbol
            blends=False,
        )
        steps = 16 * math.ceil(reach_symbols)
        fine = shape(np.arange(-steps, steps + 1) / 16)
        pulse = np.convolve(fine, fine)[::8]
        self.pulse = pulse / pulse.max()
        centred = np.roll(np.pad(self.pulse, (0, SPECTRUM_SIZE - len(pulse))), -(len(pulse) // 2))
        self.spectrum = np.maximum(np.fft.fft(centred).real / 2, 0)

    def rows_at(self, samples: np.ndarray, first: float, period: float, count: int, blank: int) -> np.ndarray:
        """Return the output at `count` symbols from instant `first`, and below it the output half a symbol later.

        Both rows start after `blank` columns that are not filled in.
        """
        return _two_rows(samples, self.rows, self.behind, first, period, count + -count % OUTPUTS_AT_ONCE, blank)

    def gain_at(self, frequency_rad: float) -> float:
        """For a tone of that many radians a sample."""
        taps = self.rows[0].real
        return float(taps @ np.cos(frequency_rad * (np.arange(len(taps)) - self.behind)))


@long_kernel
def _two_rows(
    samples: np.ndarray, rows: np.ndarray, behind: int, first: float, period: float, count: int, blank: int
) -> np.ndarray:
    output = np.empty((2, blank + count), np.complex64)
    for row in range(2):
        interpolate_within(samples, rows, behind, first + row * period / 2, period, output[row, blank:])
    return output


@lru_cache(maxsize=16)
def matched_filter(rolloff: float | None, samples_per_symbol: float, tails: float = 1.0) -> MatchedFilter:
    return MatchedFilter(rolloff, samples_per_symbol, tails)
