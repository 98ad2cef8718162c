"""A burst's complex gain over time: followed into new symbols by a Kalman filter, then polished by smoothing."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sdr_link.dsp.samples import phasor, power
from sdr_link.dsp.smoothing import smooth
from sdr_link.support.jit import kernel

# Variances of the change in frequency from one symbol to the next, in (rad/symbol)²: from a locked oscillator
# at a high symbol rate to a USRP's start-up swing at a low one.
_AGILITIES = 10.0 ** np.arange(-11, -2)
_MEMORY_SYMBOLS = 384  # how far either way a smoothing width is judged
_MEMORY_MEASUREMENTS = 16  # or further, if that holds too few pilots
_GUESS_SYMBOLS = 24  # a first guess is believed as if this many symbols had shown it
_FAINTEST = 0.02  # of the strongest amplitude, which keeps lost samples from dividing by zero


@dataclass(frozen=True, eq=False)
class GainTrack:
    """One amplitude and one unwrapped phase for each symbol. Measurements are made `block` symbols at a time."""

    amplitude: np.ndarray
    phase_rad: np.ndarray
    block: int

    @classmethod
    def acquire(cls, received: np.ndarray, known: np.ndarray, noise: float, block: int) -> Self:
        """Start a track on known symbols that arrive at about unit level, with their mean frequency taken out."""
        opening_rad = np.angle(np.vdot(known[:8], received[:8]))
        guess = cls(np.ones(_GUESS_SYMBOLS), np.full(_GUESS_SYMBOLS, opening_rad, float), block)
        return guess.extended(received, known, known[:0], noise)[_GUESS_SYMBOLS:]

    def __getitem__(self, part: slice) -> Self:
        return type(self)(self.amplitude[part], self.phase_rad[part], self.block)

    @cached_property
    def gain(self) -> np.ndarray:
        return phasor(self.phase_rad) * self.amplitude.astype(np.float32)

    @property
    def frequency_rad(self) -> float:
        """The slope of the best straight line through the phase, in radians a symbol."""
        weights = self.amplitude**2
        offsets = np.arange(len(weights)) - np.arange(len(weights)) @ weights / weights.sum()
        return float((offsets * weights) @ self.phase_rad / ((offsets * weights) @ offsets))

    @property
    def wander_rad(self) -> np.ndarray:
        """The phase, less that slope."""
        return self.phase_rad - self.frequency_rad * np.arange(len(self.phase_rad))

    def extended(self, received: np.ndarray, template: np.ndarray, points: np.ndarray, noise: float) -> Self:
        """Follow the gain into the `received` symbols that come next.

        `template` holds their known values and NaN for data, which is decided among `points`, or passed over if
        there are none. Filters of several agilities run, and the one that predicted the symbols best is kept.
        """
        if not len(received):
            return self
        behind = min(len(self.phase_rad) - 1, 2 * self.block + 2)
        frequency = (self.phase_rad[-1] - self.phase_rad[-1 - behind]) / behind if behind else 0.0
        start = (float(self.amplitude[-1]), float(self.phase_rad[-1]), float(frequency), len(self.phase_rad))
        received, template = np.ascontiguousarray(received), np.ascontiguousarray(template)
        runs = (_follow(received, template, points, noise, self.block, agility, *start) for agility in _AGILITIES)
        _, amplitude, phase_rad = max(runs, key=lambda run: run[0])
        return type(self)(np.append(self.amplitude, amplitude), np.append(self.phase_rad, phase_rad), self.block)

    def refitted(self, symbols: np.ndarray, sent: np.ndarray, doubt: np.ndarray, trust: np.ndarray) -> Self:
        """Return the track that better turns `symbols`, which this one has corrected, into those `sent`.

        `doubt` is the variance of each soft decision, and `trust` what it is worth beside a known symbol. An
        uncertain decision leans toward the symbol received and so hides part of the error; dividing by the
        trust restores it (Fisher scoring).
        """
        starts = np.arange(0, len(symbols), self.block)
        sizes = np.diff(starts, append=len(symbols))
        energy = power(sent) + doubt
        agreement, expected, trusted = (
            np.add.reduceat(x, starts) for x in (symbols * sent.conj(), energy, energy * trust)
        )
        error = (agreement - expected) / np.maximum(trusted, 1e-9)
        turn_rad = np.angle(agreement) * np.minimum(np.abs(agreement) / np.maximum(trusted, 1e-9), 4)

        amplitude, phase_rad = (np.add.reduceat(x, starts) / sizes for x in (self.amplitude, self.phase_rad))
        if len(starts) > 1:  # a short last block is treated as a whole one, so move its phase to that centre
            phase_rad[-1] += (phase_rad[-1] - phase_rad[-2]) * (self.block - sizes[-1]) / (self.block + sizes[-1])
        memory = max(
            _MEMORY_SYMBOLS / self.block, _MEMORY_MEASUREMENTS * len(starts) / int(np.count_nonzero(trusted) or 1)
        )
        phase_rad = smooth(phase_rad + turn_rad, trusted * amplitude**2, memory)
        amplitude = smooth(amplitude * (1 + error.real), trusted.astype(float), memory)
        amplitude, phase_rad = (_by_symbol(x, self.block, len(symbols)) for x in (amplitude, phase_rad))
        return type(self)(np.maximum(amplitude, _FAINTEST * max(amplitude.max(), 1e-3)), phase_rad, self.block)


def _by_symbol(by_block: np.ndarray, block: int, count: int) -> np.ndarray:
    """Join the blocks' centres with straight lines, continued past the first and the last."""
    slopes = np.gradient(by_block) if len(by_block) > 1 else np.zeros(1)
    return (by_block[:, None] + slopes[:, None] * ((np.arange(block) + 0.5) / block - 0.5)).ravel()[:count]


@kernel
def _follow(
    received: np.ndarray,
    template: np.ndarray,
    points: np.ndarray,
    noise: float,
    block: int,
    agility: float,
    amplitude: float,
    phase: float,
    frequency: float,
    history: int,
) -> tuple[float, np.ndarray, np.ndarray]:
    """Run one Kalman filter of phase and frequency. Return the log-likelihood of its predictions, and its track."""
    amplitudes, phases = np.empty(len(received)), np.empty(len(received))
    # Start as sure as this filter would be after `history` symbols.
    symbol_variance = noise / (2 * amplitude**2)
    bandwidth = max((agility / symbol_variance) ** 0.25, 3 / history)
    p00, p01, p11 = (
        1.4 * symbol_variance * bandwidth,
        symbol_variance * bandwidth**2,
        1.4 * symbol_variance * bandwidth**3,
    )
    now, likelihood = -1.0, 0.0
    for start in range(0, len(received), block):
        stop = min(start + block, len(received))
        agreement, energy, trusted, moment = 0j, 0.0, 0.0, 0.0
        symbol_noise = noise / amplitude**2
        for n in range(start, stop):
            known = not math.isnan(template[n].real)
            if not known and not len(points):
                continue
            predicted = phase + frequency * (n - now)
            symbol = received[n] * complex(math.cos(predicted), -math.sin(predicted)) * (1 / amplitude)
            sent, doubt, fit = _posterior(symbol, symbol_noise, template[n : n + 1] if known else points)
            expected = sent.real**2 + sent.imag**2 + doubt
            agreement += symbol * sent.conjugate()
            energy += expected
            trusted += expected * max(1 - doubt / symbol_noise, 0.0)
            moment += expected * n
            likelihood += fit

        if energy > 1e-6:
            dt = moment / energy - now
            now, phase = now + dt, phase + frequency * dt
            p00 += dt * (2 * p01 + dt * p11) + agility * dt**3 / 3
            p01 += dt * p11 + agility * dt**2 / 2
            p11 += agility * dt
            information = 2 * trusted / symbol_noise
            shrink = 1 / (1 + p00 * information)
            p00, p01, p11 = p00 * shrink, p01 * shrink, p11 - p01**2 * information * shrink
            pull = math.atan2(agreement.imag, agreement.real) * 2 * min(abs(agreement), energy) / symbol_noise
            phase, frequency = phase + p00 * pull, frequency + p01 * pull
            amplitude *= 1 + min(p00 * information, 0.5) / 2 * (min(abs(agreement) / energy, 2.0) - 1)
            amplitude = max(amplitude, _FAINTEST)
        for n in range(start, stop):
            amplitudes[n], phases[n] = amplitude, phase + frequency * (n - now)
    return likelihood, amplitudes, phases


@kernel
def _posterior(symbol: complex, noise: float, points: np.ndarray) -> tuple[complex, float, float]:
    """Return one symbol's soft decision, its variance, and its log-likelihood."""
    nearest = math.inf
    for point in points:
        nearest = min(nearest, (symbol.real - point.real) ** 2 + (symbol.imag - point.imag) ** 2)
    total, mean, mean_power = 0.0, 0j, 0.0
    for point in points:
        excess = ((symbol.real - point.real) ** 2 + (symbol.imag - point.imag) ** 2 - nearest) / noise
        if excess < 10:
            weight = math.exp(-excess)
            total, mean = total + weight, mean + weight * point
            mean_power += weight * (point.real**2 + point.imag**2)
    mean *= 1 / total
    return mean, max(mean_power / total - mean.real**2 - mean.imag**2, 0.0), math.log(total) - nearest / noise
