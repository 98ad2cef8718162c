"""A burst's complex gain over time: carrier phase and amplitude.

In: equalised symbols, with their known values or soft decisions.
Method: a Kalman filter of phase and frequency carries the estimate into new symbols. Then the gain is measured on each
block, and smoothed forward and backward.
Decision: the oscillators' process noise is not known, so a bank of filters runs, and the likeliest is kept.
Out: an amplitude and an unwrapped phase for each symbol.
"""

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
_PROCESS_NOISES = 10.0 ** np.arange(-11, -2)
_MEMORY_SYMBOLS = 384  # how far either way a smoothing width is judged; empirical
_MEMORY_MEASUREMENTS = 16  # or further, if that holds too few pilots
_PRIOR_SYMBOLS = 24  # the first phase estimate weighs as much as this many symbols; empirical
_MIN_AMPLITUDE = 0.02  # of the strongest amplitude, which keeps lost samples from dividing by zero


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
        prior = cls(np.ones(_PRIOR_SYMBOLS), np.full(_PRIOR_SYMBOLS, opening_rad, float), block)
        return prior.extended(received, known, known[:0], noise)[_PRIOR_SYMBOLS:]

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
        there are none. Filters of several process noises run, and the one that predicted the symbols best is kept.
        """
        if not len(received):
            return self
        behind = min(len(self.phase_rad) - 1, 2 * self.block + 2)
        frequency = (self.phase_rad[-1] - self.phase_rad[-1 - behind]) / behind if behind else 0.0
        amplitude_now = float(self.amplitude[-1])
        phase_now = float(self.phase_rad[-1])
        initial = (amplitude_now, phase_now, float(frequency), len(self.phase_rad))
        received = np.ascontiguousarray(received)
        template = np.ascontiguousarray(template)
        runs = (_kalman_filter(received, template, points, noise, self.block, q, *initial) for q in _PROCESS_NOISES)
        _, amplitude, phase_rad = max(runs, key=lambda run: run[0])
        return type(self)(np.append(self.amplitude, amplitude), np.append(self.phase_rad, phase_rad), self.block)

    def refitted(
        self, symbols: np.ndarray, sent: np.ndarray, decision_variance: np.ndarray, reliability: np.ndarray
    ) -> Self:
        """Return the track that better turns `symbols`, which this one has corrected, into those `sent`.

        On each block, for symbols y and soft decisions a of variance v, the gain's relative error is

            (Σ y a* − Σ (|a|² + v)) / Σ (|a|² + v) × reliability

        A soft decision leans toward the symbol received, and so hides part of the error. The `reliability` is its
        Fisher information beside a known symbol's, and dividing by it restores that part (Fisher scoring).
        """
        so_far = np.ascontiguousarray(self.amplitude), np.ascontiguousarray(self.phase_rad)
        amplitude, phase_rad, reliable_energy, precision = _measure_blocks(
            symbols, sent, decision_variance, reliability, *so_far, self.block
        )
        memory = max(
            _MEMORY_SYMBOLS / self.block,
            _MEMORY_MEASUREMENTS * len(reliable_energy) / int(np.count_nonzero(reliable_energy) or 1),
        )
        amplitude = smooth(amplitude, reliable_energy, memory)
        phase_rad = smooth(phase_rad, precision, memory)
        amplitude, phase_rad = (_interpolate_blocks(x, self.block)[: len(symbols)] for x in (amplitude, phase_rad))
        return type(self)(np.maximum(amplitude, _MIN_AMPLITUDE * max(amplitude.max(), 1e-3)), phase_rad, self.block)


@kernel
def _measure_blocks(
    symbols: np.ndarray,
    sent: np.ndarray,
    decision_variance: np.ndarray,
    reliability: np.ndarray,
    amplitudes: np.ndarray,
    phases: np.ndarray,
    block: int,
) -> np.ndarray:
    """Return rows of each block's amplitude, its phase, and the precision of each of those."""
    measured = np.empty((4, (len(symbols) + block - 1) // block))
    block_amplitude = measured[0]
    block_phase = measured[1]
    amplitude_precision = measured[2]
    phase_precision = measured[3]
    before = 0.0
    for place, start in enumerate(range(0, len(symbols), block)):
        size = min(block, len(symbols) - start)
        correlation = np.complex64(0)
        expected = np.float32(0)
        reliable_energy = np.float32(0)
        amplitude = 0.0
        phase = 0.0
        for n in range(np.uintp(start), np.uintp(start + size)):
            energy = sent[n].real * sent[n].real + sent[n].imag * sent[n].imag + decision_variance[n]
            correlation += symbols[n] * sent[n].conjugate()
            expected = expected + energy
            reliable_energy = reliable_energy + energy * reliability[n]
            amplitude = amplitude + amplitudes[n]
            phase = phase + phases[n]
        amplitude = amplitude / size
        phase = phase / size
        scale = 1 / max(float(reliable_energy), 1e-9)
        # A short last block is treated as a whole one, so move its phase to that centre.
        centred = phase + (phase - before) * (block - size) / (block + size) * (place > 0)
        before = phase
        # The cap keeps one block of outliers from throwing the phase.
        error_rad = math.atan2(correlation.imag, correlation.real) * min(float(abs(correlation)) * scale, 4.0)
        block_amplitude[place] = amplitude * (1 + (correlation.real - expected) * scale)
        block_phase[place] = centred + error_rad
        amplitude_precision[place] = reliable_energy
        phase_precision[place] = reliable_energy * amplitude * amplitude
    return measured


@kernel
def _interpolate_blocks(by_block: np.ndarray, block: int) -> np.ndarray:
    """Join the blocks' centres with straight lines, continued past the first and the last."""
    values = np.empty(len(by_block) * block)
    for place in range(len(by_block)):
        before, after = max(place - 1, 0), min(place + 1, len(by_block) - 1)
        slope = (by_block[after] - by_block[before]) / (max(after - before, 1) * block)
        for n in range(block):
            values[np.uintp(place * block + n)] = by_block[place] + slope * (n - (block - 1) / 2)
    return values


@kernel
def _kalman_filter(
    received: np.ndarray,
    template: np.ndarray,
    points: np.ndarray,
    noise: float,
    block: int,
    process_noise: float,
    amplitude: float,
    phase: float,
    frequency: float,
    history: int,
) -> tuple[float, np.ndarray, np.ndarray]:
    """Run one Kalman filter of phase and frequency. Return the log-likelihood of its predictions, and its track.

    The frequency is a random walk of variance q = `process_noise` a symbol, and a symbol measures the phase with
    variance R = noise / (2 amplitude²). Once settled, this is a second-order loop with a damping of 1 / √2 and a
    natural frequency of (q / R)^¼ radians a symbol.
    """
    amplitudes = np.empty(len(received))
    phases = np.empty(len(received))
    # Start from the steady-state covariance (1.4 is √2), or a wider one if `history` is too short to have settled.
    measurement_variance = noise / (2 * amplitude**2)
    bandwidth = max((process_noise / measurement_variance) ** 0.25, 3 / history)
    phase_variance = 1.4 * measurement_variance * bandwidth
    covariance = measurement_variance * bandwidth**2
    frequency_variance = 1.4 * measurement_variance * bandwidth**3
    now = -1.0
    likelihood = 0.0
    for start in range(0, len(received), block):
        stop = min(start + block, len(received))
        correlation = 0j
        energy = 0.0
        reliable_energy = 0.0
        moment = 0.0
        symbol_noise = noise / amplitude**2
        for n in range(start, stop):
            known = not math.isnan(template[n].real)
            if not known and not len(points):
                continue
            predicted = phase + frequency * (n - now)
            symbol = received[n] * complex(math.cos(predicted), -math.sin(predicted)) * (1 / amplitude)
            sent, decision_variance, symbol_likelihood = _posterior(
                symbol, symbol_noise, template[n : n + 1] if known else points
            )
            expected = sent.real**2 + sent.imag**2 + decision_variance
            correlation += symbol * sent.conjugate()
            energy += expected
            reliable_energy += expected * max(1 - decision_variance / symbol_noise, 0.0)
            moment += expected * n
            likelihood += symbol_likelihood

        if energy > 1e-6:
            # Predict, as far as the centre of the block's energy.
            dt = moment / energy - now
            now = now + dt
            phase = phase + frequency * dt
            phase_variance += dt * (2 * covariance + dt * frequency_variance) + process_noise * dt**3 / 3
            covariance += dt * frequency_variance + process_noise * dt**2 / 2
            frequency_variance += process_noise * dt
            # Update.
            information = 2 * reliable_energy / symbol_noise
            variance_ratio = 1 / (1 + phase_variance * information)
            frequency_variance = frequency_variance - covariance**2 * information * variance_ratio
            phase_variance *= variance_ratio
            covariance *= variance_ratio
            score = math.atan2(correlation.imag, correlation.real) * 2 * min(abs(correlation), energy) / symbol_noise
            phase = phase + phase_variance * score
            frequency = frequency + covariance * score
            # The amplitude follows with half the phase's gain, on an error of at most 6 dB. Empirical.
            amplitude *= 1 + min(phase_variance * information, 0.5) / 2 * (min(abs(correlation) / energy, 2.0) - 1)
            amplitude = max(amplitude, _MIN_AMPLITUDE)
        for n in range(start, stop):
            amplitudes[n] = amplitude
            phases[n] = phase + frequency * (n - now)
    return likelihood, amplitudes, phases


@kernel
def _posterior(symbol: complex, noise: float, points: np.ndarray) -> tuple[complex, float, float]:
    """Return one symbol's soft decision, its variance, and its log-likelihood.

    Each point a has the weight exp(−|symbol − a|² / noise).
    """
    nearest = math.inf
    for point in points:
        nearest = min(nearest, (symbol.real - point.real) ** 2 + (symbol.imag - point.imag) ** 2)
    total = 0.0
    mean = 0j
    mean_power = 0.0
    for point in points:
        excess = ((symbol.real - point.real) ** 2 + (symbol.imag - point.imag) ** 2 - nearest) / noise
        if excess < 10:  # a point under e^−10 as likely as the nearest adds nothing
            weight = math.exp(-excess)
            total = total + weight
            mean = mean + weight * point
            mean_power += weight * (point.real**2 + point.imag**2)
    mean *= 1 / total
    return mean, max(mean_power / total - mean.real**2 - mean.imag**2, 0.0), math.log(total) - nearest / noise
