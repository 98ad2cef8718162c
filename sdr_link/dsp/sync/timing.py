"""Symbol timing as a straight line: where a burst starts, and how far its clock is from ours."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sdr_link.dsp.correlation import convolve
from sdr_link.support.jit import kernel

TYPICAL_DRIFT = 50e-6  # a short stretch of symbols cannot prove more than this
_PULSE_SLOPE = np.array([-0.35, 0.9, 0, -0.9, 0.35])  # of a raised cosine, at the symbols either side of its peak


@dataclass(frozen=True)
class SymbolClock:
    """Symbol k peaks at sample `first + k × period`."""

    first: float
    period: float
    nominal_period: float
    drift_error: float = TYPICAL_DRIFT  # standard deviation of the period, as a fraction

    @property
    def offset_ppm(self) -> float:
        """Positive if the sender's clock is fast."""
        return (self.nominal_period / self.period - 1) * 1e6

    def instant(self, symbol: float) -> float:
        return self.first + symbol * self.period

    def refitted(self, start: int, symbols: np.ndarray, sent: np.ndarray, noise: np.ndarray, trust: np.ndarray) -> Self:
        """Return a better clock, given the equalised `symbols` from number `start` on and those `sent`.

        A symbol sampled late is off by the waveform's slope, which its neighbours give (Mueller and Müller's
        detector). A run of equal symbols has no slope, and so rightly gets no weight.
        """
        slope = convolve(sent, _PULSE_SLOPE, centre=2)
        weight, moment, spread, pull, pull_moment = _timing_sums(symbols, sent, slope, noise, trust)
        middle = moment / weight

        late_symbols = min(max(pull / (weight + 10), -0.25), 0.25)
        precision = spread - moment * middle + TYPICAL_DRIFT**-2
        drift_so_far = self.period / self.nominal_period - 1
        drift = (pull_moment - middle * pull + drift_so_far / TYPICAL_DRIFT**2) / precision
        period = self.period * (1 - min(max(drift, -0.5 / len(symbols)), 0.5 / len(symbols)))
        first = self.instant(start + middle - late_symbols) - (start + middle) * period
        return type(self)(float(first), float(period), self.nominal_period, float(precision**-0.5))


@kernel
def _timing_sums(
    symbols: np.ndarray, sent: np.ndarray, slope: np.ndarray, noise: np.ndarray, trust: np.ndarray
) -> tuple[float, float, float, float, float]:
    """Return the sums of weight, weight × n, weight × n², pull and pull × n, over symbols n away from the ends."""
    weights, moment, spread, pulls, pull_moment = 1e-6, 0.0, 0.0, 0.0, 0.0
    for n in range(np.uintp(2), np.uintp(max(len(symbols) - 2, 2))):
        precision, place = np.float32(2) / noise[n], np.float64(n)
        pull = ((symbols[n] - sent[n]) * slope[n].conjugate()).real * precision
        weight = (slope[n].real * slope[n].real + slope[n].imag * slope[n].imag) * trust[n] * precision + 1e-6
        weights, moment, spread = weights + weight, moment + weight * place, spread + weight * place * place
        pulls, pull_moment = pulls + pull, pull_moment + pull * place
    return weights, moment, spread, pulls, pull_moment
