"""Symbol timing as a straight line: where a burst starts, and how far its clock is from ours."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sdr_link.dsp.correlation import convolve
from sdr_link.dsp.samples import power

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
        slope[:2] = slope[-2:] = 0
        pull = 2 * ((symbols - sent) * slope.conj()).real / noise
        weight = 2 * power(slope) * trust / noise + 1e-6
        index = start + np.arange(len(symbols), dtype=float)
        middle = index @ weight / weight.sum()
        index -= middle

        late_symbols = np.clip(pull.sum() / (weight.sum() + 10), -0.25, 0.25)
        precision = (index * weight) @ index + TYPICAL_DRIFT**-2
        drift_so_far = self.period / self.nominal_period - 1
        drift = (index @ pull + drift_so_far / TYPICAL_DRIFT**2) / precision
        period = self.period * (1 - np.clip(drift, -0.5 / len(symbols), 0.5 / len(symbols)))
        first = self.instant(middle - late_symbols) - middle * period
        return type(self)(float(first), float(period), self.nominal_period, float(precision**-0.5))
