"""The receive filter for a pulse, at any number of samples a symbol."""

import math
from functools import lru_cache

import numpy as np

from sdr_link.dsp.pulses import rectangle, srrc, tapered_window
from sdr_link.dsp.resampling import Interpolator


class MatchedFilter(Interpolator):
    """Matched to an SRRC pulse, or to a rectangle if `rolloff` is None. A unit pulse comes out with a peak of 1.

    `pulse` is a unit pulse after the filter, centred, at half-symbol steps. It is also the correlation of the
    filtered noise. With `tails` under 1 the filter is cut shorter, for speed.
    """

    def __init__(self, rolloff: float | None, samples_per_symbol: float, tails: float = 1.0) -> None:
        self.samples_per_symbol = samples_per_symbol
        # The smaller the roll-off, the longer the tails. The rule and its bounds are empirical.
        reach_symbols = 1.0 if rolloff is None else tails * min(max(3 / max(rolloff, 0.01), 6), 48)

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


@lru_cache(maxsize=16)
def matched_filter(rolloff: float | None, samples_per_symbol: float, tails: float = 1.0) -> MatchedFilter:
    return MatchedFilter(rolloff, samples_per_symbol, tails)
