"""Symbol timing as a straight line: where a burst starts, and how far its clock is from ours."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sdr_link.dsp.correlation import convolve
from sdr_link.support.jit import kernel

TYPICAL_DRIFT = 50e-6  # the prior standard deviation of a clock's offset: that of a cheap crystal
_PULSE_SLOPE = np.array([-0.35, 0.9, 0, -0.9, 0.35])  # of a raised cosine, at the symbols either side of its peak


@dataclass(frozen=True)
class SymbolClock:
    """Symbol k peaks at sample `first + k × period`."""

    first: float  # in samples
    period: float  # in samples
    nominal_period: float  # what the period would be if both ends' clocks agreed
    drift_error: float = TYPICAL_DRIFT  # standard deviation of the period, as a fraction

    @property
    def offset_ppm(self) -> float:
        """Positive if the sender's clock is fast."""
        return (self.nominal_period / self.period - 1) * 1e6

    def instant(self, symbol: float) -> float:
        return self.first + symbol * self.period

    def refitted(
        self, start: int, symbols: np.ndarray, sent: np.ndarray, noise: np.ndarray, reliability: np.ndarray
    ) -> Self:
        """Return a better clock, given the equalised `symbols` from number `start` on and those `sent`.

        A symbol y sampled τ late is off by τ s, where the waveform's slope s follows from its neighbours (Mueller and
        Müller, 1976). This fits τ[k] = offset + drift × k to y[k] − a[k] = τ[k] s[k] by weighted least squares, with
        a Gaussian prior on the drift. A run of equal symbols has no slope, and so rightly gets no weight.
        """
        slope = convolve(sent, _PULSE_SLOPE, centre=2)
        weight, moment, spread, score, score_moment = _timing_sums(symbols, sent, slope, noise, reliability)
        middle = moment / weight

        # Each step is held to a quarter of a symbol, where the detector is linear. The 10 damps a fit to few symbols.
        late_symbols = min(max(score / (weight + 10), -0.25), 0.25)
        precision = spread - moment * middle + TYPICAL_DRIFT**-2
        drift_so_far = self.period / self.nominal_period - 1
        drift = (score_moment - middle * score + drift_so_far / TYPICAL_DRIFT**2) / precision
        period = self.period * (1 - min(max(drift, -0.5 / len(symbols)), 0.5 / len(symbols)))
        first = self.instant(start + middle - late_symbols) - (start + middle) * period
        return type(self)(float(first), float(period), self.nominal_period, float(precision**-0.5))


@kernel
def _timing_sums(
    symbols: np.ndarray, sent: np.ndarray, slope: np.ndarray, noise: np.ndarray, reliability: np.ndarray
) -> tuple[float, float, float, float, float]:
    """Return the sums of weight, weight × n, weight × n², score and score × n, over symbols n away from the ends."""
    weights = 1e-6
    moment = 0.0
    spread = 0.0
    scores = 0.0
    score_moment = 0.0
    for n in range(np.uintp(2), np.uintp(max(len(symbols) - 2, 2))):
        precision = np.float32(2) / noise[n]
        place = np.float64(n)
        score = ((symbols[n] - sent[n]) * slope[n].conjugate()).real * precision
        weight = (slope[n].real * slope[n].real + slope[n].imag * slope[n].imag) * reliability[n] * precision + 1e-6
        weights = weights + weight
        moment = moment + weight * place
        spread = spread + weight * place * place
        scores = scores + score
        score_moment = score_moment + score * place
    return weights, moment, spread, scores, score_moment
