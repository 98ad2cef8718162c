"""Symbol timing as a straight line: where a burst starts, and how far its clock is from ours.

Each segment of symbols gives a timing error, and the clock is the weighted least-squares line through them all, with
a Gaussian prior on its slope.
"""

from typing import NamedTuple

import numpy as np

from sdr_link.support.jit import kernel

SEGMENT_SYMBOLS = 128
_TYPICAL_DRIFT = 50e-6  # the prior standard deviation of a clock's offset: that of a cheap crystal
_TYPICAL_OFFSET_SYMBOLS = 0.2  # the same, of the timing that a fit starts from
_PULSE_SLOPE = 0.9  # of a raised cosine with a small roll-off, a symbol from its peak: the detector's gain
_MAX_ERROR_SYMBOLS = 0.3  # the detector is about linear this far

# The running sums for a weighted least-squares line through points (x, y).
LINE_SUMS = np.dtype(
    [
        ("w", "f8"),  # Σ weight
        ("wx", "f8"),  # Σ weight x
        ("wy", "f8"),  # Σ weight y
        ("wxx", "f8"),  # Σ weight x²
        ("wxy", "f8"),  # Σ weight x y
    ]
)


class SymbolClock(NamedTuple):
    """Symbol k peaks at sample `first + k × period`."""

    first: float  # in samples
    period: float  # in samples
    nominal_period: float  # what the period would be if both ends' clocks agreed

    @property
    def offset_ppm(self) -> float:
        """Positive if the sender's clock is fast."""
        return (self.nominal_period / self.period - 1) * 1e6

    def instant(self, symbol: float) -> float:
        return self.first + symbol * self.period

    def moved(self, start: int, offset_symbols: float, drift: float) -> "SymbolClock":
        """Return the clock whose symbol `start` is that much later, and whose period is off nominal by `drift`."""
        period = self.nominal_period * (1 + drift)
        first = self.first + start * (self.period - period) + offset_symbols * self.nominal_period
        return SymbolClock(first, period, self.nominal_period)

    def refitted(self, start: int, symbols: np.ndarray, sent: np.ndarray, reliability: float) -> "SymbolClock":
        """Return a better clock, given the equalised `symbols` from number `start` on and those `sent`."""
        return self.moved(start, *_refit(symbols, sent, reliability, self.period / self.nominal_period - 1))


@kernel
def _refit(symbols: np.ndarray, sent: np.ndarray, reliability: float, drift: float) -> tuple[float, float]:
    line = start_line(len(symbols) / 2, drift)
    for start in range(0, len(symbols), SEGMENT_SYMBOLS):
        stop = min(start + SEGMENT_SYMBOLS, len(symbols))
        late_symbols, precision = timing_error(symbols[start:stop], sent[start:stop], reliability)
        middle = (start + stop - 1) / 2
        add_point(line[0], middle, middle * drift - late_symbols, precision)
    return fit_clock(line[0])


@kernel
def timing_error(symbols: np.ndarray, sent: np.ndarray, reliability: float) -> tuple[float, float]:
    """Return how late the symbols were sampled, and the precision of that.

    For symbols y and soft decisions a, with s[k] = a[k+1] − a[k−1] (Mueller and Müller, 1976):

        lateness = Re Σ (y[k] − a[k]) s*[k] / (pulse slope × reliability × Σ |s[k]|²)

    A run of equal symbols has no slope, and so rightly gets no weight.
    """
    received = symbols.view(np.float32)
    decided = sent.view(np.float32)
    correlation = np.float32(0)
    slope_energy = np.float32(1e-3)
    error_energy = np.float32(1e-3)
    for n in range(len(decided) - 4):  # I and Q alternate, so the next symbol is two floats on
        slope = decided[n + 4] - decided[n]
        error = received[n + 2] - decided[n + 2]
        correlation += error * slope
        slope_energy += slope * slope
        error_energy += error * error
    gain = _PULSE_SLOPE * reliability * float(slope_energy)
    late_symbols = min(max(float(correlation) / gain, -_MAX_ERROR_SYMBOLS), _MAX_ERROR_SYMBOLS)
    return late_symbols, 2 * _PULSE_SLOPE * reliability * gain * len(symbols) / float(error_energy)


@kernel
def start_line(symbol: float, drift: float) -> np.ndarray:
    """Return sums that hold only the present clock, at that symbol."""
    line = np.zeros(1, LINE_SUMS)
    add_point(line[0], symbol, symbol * drift, _TYPICAL_OFFSET_SYMBOLS**-2)
    return line


@kernel
def add_point(sums: np.void, x: float, y: float, weight: float) -> None:
    sums["w"] += weight
    sums["wx"] += weight * x
    sums["wy"] += weight * y
    sums["wxx"] += weight * x * x
    sums["wxy"] += weight * x * y


@kernel
def fit_line(sums: np.void, prior_weight: float) -> tuple[float, float]:
    """Return the intercept and the slope that minimise Σ weight × error² + prior_weight × slope²."""
    mean_x = sums["wx"] / sums["w"]
    mean_y = sums["wy"] / sums["w"]
    slope = (sums["wxy"] - sums["wx"] * mean_y) / (sums["wxx"] - sums["wx"] * mean_x + prior_weight)
    return mean_y - slope * mean_x, slope


@kernel
def fit_clock(sums: np.void) -> tuple[float, float]:
    """Return the offset at symbol 0, in symbols, and the drift."""
    return fit_line(sums, _TYPICAL_DRIFT**-2)
