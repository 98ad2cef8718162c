"""A burst's complex gain over time: followed into new symbols by a Kalman filter, then polished by smoothing."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sdr_link.dsp.samples import phasor
from sdr_link.dsp.sync.smoothing import smooth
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

    @cached_property
    def inverse_power(self) -> np.ndarray:
        return 1 / np.square(self.amplitude, dtype=np.float32)

    @cached_property
    def inverse_gain(self) -> np.ndarray:
        return self.gain.conj() * self.inverse_power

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
        so_far = np.ascontiguousarray(self.amplitude), np.ascontiguousarray(self.phase_rad)
        amplitude, phase_rad, trusted, precision = _measure_blocks(symbols, sent, doubt, trust, *so_far, self.block)
        memory = max(
            _MEMORY_SYMBOLS / self.block, _MEMORY_MEASUREMENTS * len(trusted) / int(np.count_nonzero(trusted) or 1)
        )
        amplitude, phase_rad = smooth(amplitude, trusted, memory), smooth(phase_rad, precision, memory)
        amplitude, phase_rad = (_by_symbol(x, self.block)[: len(symbols)] for x in (amplitude, phase_rad))
        return type(self)(np.maximum(amplitude, _FAINTEST * max(amplitude.max(), 1e-3)), phase_rad, self.block)


@kernel
def _measure_blocks(
    symbols: np.ndarray,
    sent: np.ndarray,
    doubt: np.ndarray,
    trust: np.ndarray,
    amplitudes: np.ndarray,
    phases: np.ndarray,
    block: int,
) -> np.ndarray:
    """Return rows of each block's amplitude, its phase, and the precision of each of those."""
    measured, before = np.empty((4, (len(symbols) + block - 1) // block)), 0.0
    for place, start in enumerate(range(0, len(symbols), block)):
        size = min(block, len(symbols) - start)
        agreement, expected, trusted, amplitude, phase = np.complex64(0), np.float32(0), np.float32(0), 0.0, 0.0
        for n in range(np.uintp(start), np.uintp(start + size)):
            energy = sent[n].real * sent[n].real + sent[n].imag * sent[n].imag + doubt[n]
            agreement += symbols[n] * sent[n].conjugate()
            expected, trusted = expected + energy, trusted + energy * trust[n]
            amplitude, phase = amplitude + amplitudes[n], phase + phases[n]
        amplitude, phase, scale = amplitude / size, phase / size, 1 / max(float(trusted), 1e-9)
        # A short last block is treated as a whole one, so move its phase to that centre.
        before, phase = phase, phase + (phase - before) * (block - size) / (block + size) * (place > 0)
        turn = math.atan2(agreement.imag, agreement.real) * min(float(abs(agreement)) * scale, 4.0)
        measured[0, place], measured[1, place] = amplitude * (1 + (agreement.real - expected) * scale), phase + turn
        measured[2, place], measured[3, place] = trusted, trusted * amplitude * amplitude
    return measured


@kernel
def _by_symbol(by_block: np.ndarray, block: int) -> np.ndarray:
    """Join the blocks' centres with straight lines, continued past the first and the last."""
    values = np.empty(len(by_block) * block)
    for place in range(len(by_block)):
        before, after = max(place - 1, 0), min(place + 1, len(by_block) - 1)
        slope = (by_block[after] - by_block[before]) / (max(after - before, 1) * block)
        for n in range(block):
            values[np.uintp(place * block + n)] = by_block[place] + slope * (n - (block - 1) / 2)
    return values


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
