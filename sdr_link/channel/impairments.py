"""One fault each. Every function returns a new array."""

import math
from collections.abc import Iterable

import numpy as np

from sdr_link.dsp.resampling import resample
from sdr_link.dsp.samples import tone, window


def white_noise(count: int, power: float, rng: np.random.Generator) -> np.ndarray:
    return rng.standard_normal(2 * count, np.float32).view(np.complex64) * math.sqrt(power / 2)


def retime(samples: np.ndarray, count: int, *, delay_samples: float = 0, clock_ppm: float = 0) -> np.ndarray:
    """Return `count` samples of the delayed signal. A positive `clock_ppm` is a fast sender, so a shorter burst."""
    if clock_ppm == 0 and delay_samples == round(delay_samples):
        return window(samples, -round(delay_samples), count - round(delay_samples))
    step = 1 + clock_ppm * 1e-6
    return resample(samples, -delay_samples * step, step, count)


def add_echoes(samples: np.ndarray, echoes: Iterable[tuple[float, complex]]) -> np.ndarray:
    """Add a copy for each delay in samples and gain."""
    return sum((gain * retime(samples, len(samples), delay_samples=delay) for delay, gain in echoes), samples.copy())


def shift_frequency(samples: np.ndarray, offset_hz: float, *, sample_rate: float, phase_rad: float = 0) -> np.ndarray:
    return samples * tone(2 * np.pi * offset_hz / sample_rate, len(samples), phase_rad)


def add_phase_noise(
    samples: np.ndarray, linewidth_hz: float, *, sample_rate: float, rng: np.random.Generator
) -> np.ndarray:
    """Let the phase walk at random, which spreads a tone into a Lorentzian `linewidth_hz` wide at −3 dB."""
    steps_rad = rng.normal(scale=math.sqrt(2 * np.pi * linewidth_hz / sample_rate), size=len(samples))
    return samples * np.exp(1j * steps_rad.cumsum()).astype(np.complex64)


def unbalance_iq(samples: np.ndarray, *, gain_db: float = 0, phase_deg: float = 0) -> np.ndarray:
    """Make the Q branch `gain_db` stronger than I, and `phase_deg` out of quadrature."""
    quadrature = 10 ** (gain_db / 20) * (samples * complex(np.exp(-1j * math.radians(phase_deg)))).imag
    return samples.real + 1j * quadrature


def clip(samples: np.ndarray, level: float) -> np.ndarray:
    """Limit I and Q to ±`level` each, as a converter does."""
    return samples.real.clip(-level, level) + 1j * samples.imag.clip(-level, level)


def quantise(samples: np.ndarray, bits: int) -> np.ndarray:
    """Round I and Q to signed integers of that many bits, with full scale at 1."""
    steps = 2 ** (bits - 1)
    real, imag = (np.rint(part * steps).clip(-steps, steps - 1) / steps for part in (samples.real, samples.imag))
    return real + 1j * imag
