"""A burst's complex gain over time: carrier phase and amplitude.

In: a first track, such as the carrier loop leaves, and the symbols that it corrected, with what was sent.
Method: the gain's error is measured on each block, and the gain is smoothed forward and backward.
Out: an amplitude and an unwrapped phase for each block.
"""

import math
from typing import NamedTuple

import numpy as np

from sdr_link.dsp.samples import padded
from sdr_link.dsp.sync.blocks import LANES, compare_blocks, rotate_block
from sdr_link.dsp.sync.carrier_loop import LONGEST_BLOCK, MIN_AMPLITUDE
from sdr_link.dsp.sync.smoothing import smooth
from sdr_link.dsp.sync.timing import LINE_SUMS, add_point, fit_line
from sdr_link.support.jit import kernel, long_kernel

_MEMORY_SYMBOLS = 384  # how far either way a smoothing width is judged; empirical


class GainSummary(NamedTuple):
    frequency_rad: float  # a symbol: the slope of the best straight line through the phase
    mean_power: float
    noise_gain: float  # E[amplitude²] E[1 / amplitude²]: how much removing the gain raises the noise; 1 if steady


class GainTrack(NamedTuple):
    """The gain at the centre of each `block` of symbols, for `symbol_count` symbols in all."""

    amplitude: np.ndarray
    phase_rad: np.ndarray  # unwrapped
    block: int
    symbol_count: int

    def apply(self, symbols: np.ndarray) -> np.ndarray:
        return _rotate(symbols, self.amplitude, self.phase_rad, self.block, 1.0)

    def remove(self, symbols: np.ndarray) -> np.ndarray:
        return _rotate(symbols, self.amplitude, self.phase_rad, self.block, -1.0)

    def by_symbol(self, by_block: np.ndarray) -> np.ndarray:
        return by_block.repeat(self.block)[: self.symbol_count]

    def summary(self) -> GainSummary:
        return GainSummary(*_summarise(self.amplitude, self.phase_rad, self.block))

    @property
    def wander_rad(self) -> np.ndarray:
        """Each block's phase, less the mean frequency."""
        return self.phase_rad - self.summary().frequency_rad * self.block * np.arange(len(self.phase_rad))

    def refitted(
        self, symbols: np.ndarray, sent: np.ndarray, variance: np.ndarray, reliability: np.ndarray
    ) -> "GainTrack":
        """Return the track that better turns `symbols`, which this one has corrected, into those `sent`.

        On each block, for symbols y and soft decisions a of `variance` v, the gain's relative error is

            (Σ y a* − Σ (|a|² + v)) / Σ (|a|² + v) × reliability

        A soft decision leans toward the symbol received, and so hides part of the error. The `reliability` is its
        Fisher information beside a known symbol's, and dividing by it restores that part (Fisher scoring). Both are
        empty if the symbols sent are taken as known.
        """
        amplitude, phase_rad = _refit(symbols, sent, variance, reliability, self.amplitude, self.phase_rad, self.block)
        return GainTrack(amplitude, phase_rad, self.block, self.symbol_count)


@kernel
def _rotate(symbols: np.ndarray, amplitude: np.ndarray, phase_rad: np.ndarray, block: int, sign: float) -> np.ndarray:
    """Within a block, the phase follows the line through its neighbours'."""
    source = padded(symbols, 0, LONGEST_BLOCK)
    rotated = np.empty(len(source), np.complex64)
    for number in range(-(-len(symbols) // block)):
        before, after = max(number - 1, 0), min(number + 1, len(phase_rad) - 1)
        step_rad = sign * (phase_rad[after] - phase_rad[before]) / (max(after - before, 1) * block)
        first_rad = sign * phase_rad[number] - step_rad * (block - 1) / 2
        gain = amplitude[number] if sign > 0 else 1 / amplitude[number]
        for n in range(0, block, LANES):
            rotate_block(source, number * block + n, gain, first_rad + n * step_rad, step_rad, rotated)
    return rotated[: len(symbols)]


@kernel
def _summarise(amplitude: np.ndarray, phase_rad: np.ndarray, block: int) -> tuple[float, float, float]:
    line = np.zeros(1, LINE_SUMS)[0]
    inverse = 0.0
    for n in range(len(amplitude)):
        add_point(line, float(n), phase_rad[n], amplitude[n] ** 2)
        inverse += 1 / amplitude[n] ** 2
    mean_power = line["w"] / len(amplitude)
    return fit_line(line, 1e-9)[1] / block, mean_power, mean_power * inverse / len(amplitude)


@long_kernel
def _refit(
    symbols: np.ndarray,
    sent: np.ndarray,
    variance: np.ndarray,
    reliability: np.ndarray,
    amplitudes: np.ndarray,
    phases: np.ndarray,
    block: int,
) -> tuple[np.ndarray, np.ndarray]:
    measured = _measure_blocks(
        padded(symbols, 0, LONGEST_BLOCK),
        padded(sent, 0, LONGEST_BLOCK),
        variance,
        reliability,
        amplitudes,
        phases,
        block,
    )
    amplitude = smooth(measured[0], measured[2], _MEMORY_SYMBOLS / block)
    least = 1e-3
    for value in amplitude:
        least = max(least, MIN_AMPLITUDE * value)
    for n in range(len(amplitude)):
        amplitude[n] = max(amplitude[n], least)
    return amplitude, smooth(measured[1], measured[3], _MEMORY_SYMBOLS / block)


@kernel
def _measure_blocks(
    symbols: np.ndarray,
    sent: np.ndarray,
    variance: np.ndarray,
    reliability: np.ndarray,
    amplitudes: np.ndarray,
    phases: np.ndarray,
    block: int,
) -> np.ndarray:
    """Return rows of each block's amplitude, its phase, and the precision of each of those."""
    measured = np.empty((4, len(amplitudes)))
    sums = np.empty(4, np.float32)
    for number, amplitude in enumerate(amplitudes):
        start = number * block
        sums.fill(0)
        for n in range(0, block, LANES):
            compare_blocks(symbols, sent, start + n, float(block - n), sums)
        in_phase, quadrature, expected = float(sums[0]), float(sums[1]), float(sums[2])
        reliable_energy = expected
        for n in range(start, min(start + block, len(variance))):
            expected += variance[n]
            energy = sent[n].real ** 2 + sent[n].imag ** 2
            reliable_energy += energy * (reliability[n] - 1) + variance[n] * reliability[n]
        scale = 1 / max(reliable_energy, 1e-9)
        # The caps keep one block of outliers from throwing the gain.
        size = math.sqrt(in_phase**2 + quadrature**2)
        angle_rad = math.atan2(quadrature, in_phase) if in_phase < 2 * abs(quadrature) else quadrature / (size + 1e-9)
        measured[0, number] = amplitude * (1 + min(max((in_phase - expected) * scale, -4.0), 4.0))
        measured[1, number] = phases[number] + angle_rad * min(size * scale, 4.0)
        measured[2, number] = max(reliable_energy, 0.0)
        measured[3, number] = max(reliable_energy, 0.0) * amplitude * amplitude
    return measured
