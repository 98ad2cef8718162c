"""A signal's symbol rate and timing, from the spectral line in its envelope.

A linear modulation's power ripples at its symbol rate, since the two edges of its band are copies of each other (Oerder
and Meyr, 1988). The band is whitened first, which weights those edges best and flattens unscrambled data. A sinc pulse
has no such edges, but |x|⁴ still dips at each symbol. Rates are in cycles a sample.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from sdr_link.analysis.humps import Hump
from sdr_link.dsp.samples import power, tone
from sdr_link.dsp.spectra import power_density
from sdr_link.dsp.tones import peak_offset

_BINS_IN_BAND = 64
_WHITENED_RANGE = 1 / 300  # of the signal's density; its skirts are raised no further
_LOWEST_RATE = 0.6  # of the half-power width
_HIGHEST_RATE = 1.15  # of the whole width
_PADDING = 2  # of the FFT, to interpolate the line
_GROUP_BINS = 48  # independent ones, which share a median
_SKIRT_BINS = 12  # on each side of a line
_MAX_LINES = 8
_MIN_HEIGHT = 2.0  # over the logarithm of the bins, for a line to be worth a try
_SURE_HEIGHT = 30.0
_MIN_LEAD = 3.0  # of a sure line over the next


class ClockLine(NamedTuple):
    rate: float
    height: float  # noise reaches it in one bin of exp(height)
    exponent: int  # of |x|, in which it shows
    is_sure: bool  # it stands alone, where a symbol rate should be; pilots and pictures make other lines too


class Envelope:
    """Of some bursts of one signal, which `hump` describes, at 0 Hz."""

    def __init__(self, bursts: Sequence[np.ndarray], hump: Hump) -> None:
        self._hump = hump
        self._bursts = bursts
        self._longest = max(len(burst) for burst in bursts)
        joined = np.concatenate(bursts)
        bins = max(
            min(_BINS_IN_BAND / hump.width, np.median([len(burst) for burst in bursts]) / 2, len(joined) / 12), 16
        )
        self.frequencies, self.density = power_density(joined, sample_rate=1, resolution_hz=1 / bins)
        noise = max(hump.floor, _WHITENED_RANGE * hump.density)
        is_inside = np.abs(self.frequencies) <= 0.55 * hump.extent
        sums = np.cumsum(np.maximum(self.density - hump.floor, 0) * is_inside)
        low, high = np.interp([0.05 * sums[-1], 0.95 * sums[-1]], sums, self.frequencies)
        self._highest_rate = max(3 * hump.width, 2.5 * (high - low))  # a rectangle's side lobes reach far beyond
        share = np.maximum(
            1 - noise * (1 + math.sqrt(bins / len(joined))) / (self.density + 1e-30), 0
        )  # of the density that is signal
        self._gains = {
            2: is_inside * np.sqrt(share * self.density.max() / (self.density + noise + 1e-30)),
            4: is_inside * share,
        }

    def candidates(self) -> list[ClockLine]:
        """The likeliest symbol rate first."""
        squared, fourth = self.lines(2), self.lines(4)
        if not (squared and squared[0].is_sure):
            others = sorted(squared[1:] + fourth[1:], key=lambda line: -line.height)
            firsts = sorted(squared[:1] + fourth[:1], key=lambda line: -line.height)
            return [line._replace(is_sure=False) for line in firsts + others]
        lower = [line for line in fourth if line.height > _SURE_HEIGHT and self._is_harmonic(squared[0], line)]
        return [min(lower)._replace(is_sure=True)] if lower else squared[:1]

    def lines(self, exponent: int) -> list[ClockLine]:
        """The highest first, or its fundamental. The bursts' clocks need not be in phase."""
        size = scipy.fft.next_fast_len(_PADDING * self._longest, real=True)
        first = int(_LOWEST_RATE * self._hump.width * size)
        stop = int(min(_HIGHEST_RATE * self._hump.extent, self._highest_rate, 0.95) * size)
        total = np.zeros(size + 1)
        for burst in self._bursts:
            ripple = self._ripple(burst, exponent)
            total += power(scipy.fft.rfft(ripple, 2 * size)) / (float(ripple @ ripple) / len(ripple) + 1e-30)
        near = total[first:stop]
        group = _GROUP_BINS * _PADDING
        if len(near) < group // 2:
            return []
        count = max(len(near) // group, 1)
        group = len(near) // count
        medians = np.median(near[: count * group].reshape(count, group), axis=1) + 1e-6 * near.max() + 1e-30
        # The floor falls steeply at the band's width, so each group's is raised toward that of the one below.
        medians[1:] = np.sqrt(medians[1:] * np.maximum(medians[1:], medians[:-1]))
        floor = np.exp(np.interp(np.arange(len(near)), (np.arange(count) + 0.5) * group, np.log(medians)))

        # A sum of K periodograms of noise has a gamma distribution, of which this is Chernoff's bound.
        lengths = np.array([len(burst) for burst in self._bursts], float)
        terms = lengths.sum() ** 2 / (lengths @ lengths)
        ratios = np.maximum(near / floor * scipy.special.gammaincinv(terms, 0.5) / terms, 1)
        heights = terms * (ratios - 1 - np.log(ratios)) + np.log(ratios)
        found: list[ClockLine] = []
        while len(found) < _MAX_LINES and heights[1:-1].max() > math.log(len(near)) + _MIN_HEIGHT:
            peak = int(heights[1:-1].argmax()) + 1
            rate = (first + peak + peak_offset(*np.sqrt(near[peak - 1 : peak + 2]))) / size
            found.append(ClockLine(rate, float(heights[peak]), exponent, False))
            heights[max(peak - _SKIRT_BINS * _PADDING, 0) : peak + _SKIRT_BINS * _PADDING] = 0
        return self._fundamental_first(found)

    def first_instant(self, burst: np.ndarray, line: ClockLine) -> float:
        """Where a symbol peaks, in samples from the burst's start. A rectangle's side lobes would mislead."""
        ripple = self._ripple(burst, line.exponent, reach=line.rate)
        turn = np.vdot(tone(-math.pi * line.rate, len(ripple)), ripple)
        return float(np.angle(turn if line.exponent == 2 else -turn)) / (2 * math.pi) % 1 / line.rate

    def _ripple(self, burst: np.ndarray, exponent: int, reach: float = 0.5) -> np.ndarray:
        """At twice the rate, so that the line does not alias."""
        size = scipy.fft.next_fast_len(len(burst))
        gains = self._gains[exponent] * (np.abs(self.frequencies) <= reach)
        gains = np.interp(scipy.fft.fftfreq(size), self.frequencies, gains).astype(np.float32)
        spectrum = scipy.fft.fftshift(scipy.fft.fft(burst, size) * gains)
        ripple = power(scipy.fft.ifft(spectrum, 2 * size))[: 2 * len(burst)]
        ripple /= ripple.mean() + 1e-30
        ripple = np.minimum(ripple, 12)  # a click would outweigh the rest
        ripple = ripple if exponent == 2 else (ripple - 1) ** 2
        return ripple - ripple.mean()

    def _fundamental_first(self, lines: list[ClockLine]) -> list[ClockLine]:
        """Rectangular pulses make harmonics too, which may be the higher."""
        for first in sorted(lines):
            if first == lines[0] or (self._is_harmonic(lines[0], first) and first.height > lines[0].height / 10):
                others = [line for line in lines if line != first]
                rivals = [_MIN_LEAD * line.height for line in others if not self._is_harmonic(line, first)]
                return [first._replace(is_sure=first.height > max([_SURE_HEIGHT, *rivals])), *others]
        return []

    def _is_harmonic(self, line: ClockLine, lower: ClockLine) -> bool:
        multiple = round(line.rate / lower.rate)
        return multiple > 1 and abs(line.rate - multiple * lower.rate) < multiple / self._longest
