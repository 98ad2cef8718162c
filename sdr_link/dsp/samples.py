"""Small things to do with complex64 samples, whose full scale is a magnitude of 1."""

import numpy as np
from numpy.typing import ArrayLike

from sdr_link.support.errors import LinkError


def as_samples(iq: ArrayLike) -> np.ndarray:
    """Return a new flat complex64 array in which NaN and infinity, which would poison every sum, are zero."""
    try:
        given = np.asarray(iq)
    except ValueError as error:
        raise LinkError("Samples must be a flat array of complex numbers, not a ragged list.") from error
    if given.dtype.kind not in "cfi" or sum(size > 1 for size in given.shape) > 1:
        raise LinkError(
            f"Samples must be a flat array of complex numbers, not {given.dtype} of shape {given.shape}. "
            "Combine I and Q as i + 1j * q, one channel at a time."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        samples = given.astype(np.complex64).ravel()
    if not np.isfinite(samples.view(np.float32)).all():
        samples[~np.isfinite(samples)] = 0
    return samples


def window(values: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Return a copy of `values[start:stop]`, with zeros wherever that lies outside the array."""
    part = np.zeros(stop - start, values.dtype)
    first, last = max(start, 0), min(stop, len(values))
    if first < last:
        part[first - start : last - start] = values[first:last]
    return part


def power(samples: np.ndarray) -> np.ndarray:
    return np.square(samples.real) + np.square(samples.imag)


def mean_power(samples: np.ndarray) -> float:
    return float(np.vdot(samples, samples).real) / max(samples.size, 1)


def phasor(phase_rad: np.ndarray) -> np.ndarray:
    """Return exp(j × phase), in single precision: good to 1e-4 for phases up to a thousand radians."""
    phase_rad = phase_rad.astype(np.float32, copy=False)
    turned = np.empty(phase_rad.shape, np.complex64)
    turned.real, turned.imag = np.cos(phase_rad), np.sin(phase_rad)
    return turned


def tone(step_rad: float, count: int, first_rad: float = 0.0) -> np.ndarray:
    """Return exp(j × (first + n × step)) for n below `count`, as accurate at its end as at its start."""
    row = int(count**0.5) + 1
    within = np.arange(row) * step_rad
    coarse, fine = np.exp(1j * np.array([first_rad + within * row, within])).astype(np.complex64)
    return (coarse[:, None] * fine).ravel()[:count]


def decibels(power_ratio: ArrayLike) -> np.ndarray:
    return 10 * np.log10(np.maximum(np.asarray(power_ratio, float), 1e-30))
