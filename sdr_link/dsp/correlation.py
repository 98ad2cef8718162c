"""Sliding and fixed-lag correlation of complex64 signals.

The kernels treat a complex array as twice as many floats, and keep the products with the other signal's real and
imaginary parts apart. Their inner loops are then plain multiply-adds, which any compiler vectorises.
"""

import numpy as np

from sdr_link.dsp.samples import window
from sdr_link.support.jit import kernel

_TILE_FLOATS = 1024  # sums stay in the first-level cache while all taps pass over them


def correlate(samples: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Return sum of conj(taps[m]) × samples[n + m], wherever all taps fit. Zero taps cost nothing."""
    count = max(len(samples) - len(taps) + 1, 0)
    floats = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    return _correlate(floats, np.ascontiguousarray(taps, np.complex64), count)


def convolve(samples: np.ndarray, taps: np.ndarray, centre: int) -> np.ndarray:
    """Filter without delay, given the index of the tap at time 0."""
    return correlate(window(samples, centre + 1 - len(taps), len(samples) + centre), taps[::-1].conj())


def cross_correlation(samples: np.ndarray, reference: np.ndarray, first_lag: int, last_lag: int) -> np.ndarray:
    """Return sum of samples[n + lag] × conj(reference[n]) for each lag, both ends included."""
    reference = np.ascontiguousarray(reference, np.complex64)
    shifted = window(samples.astype(np.complex64, copy=False), first_lag, len(reference) + last_lag)
    return _cross_correlation(shifted.view(np.float32), reference.view(np.float32), (1j * reference).view(np.float32))


def toeplitz(centred: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the matrix of `centred` at each row's position less each column's."""
    reach, centre = positions[-1] - positions[0], len(centred) // 2
    return window(centred, centre - reach, centre + reach + 1)[reach + positions[:, None] - positions]


@kernel
def _correlate(floats: np.ndarray, taps: np.ndarray, count: int) -> np.ndarray:
    output = np.empty(count, np.complex64)
    used = np.flatnonzero(taps)
    by_real, by_imag = np.empty(_TILE_FLOATS, np.float32), np.empty(_TILE_FLOATS, np.float32)
    for tile in range(0, 2 * count, _TILE_FLOATS):
        size = min(_TILE_FLOATS, 2 * count - tile)
        for n in range(size):
            by_real[n] = by_imag[n] = 0
        for m in used:
            part, tap = floats[tile + 2 * m :], taps[m]
            for n in range(size):
                by_real[n] += tap.real * part[n]
            for n in range(size if tap.imag else 0):
                by_imag[n] += tap.imag * part[n]
        done = output[tile // 2 :]
        for n in range(size // 2):
            done[n] = complex(by_real[2 * n] + by_imag[2 * n + 1], by_real[2 * n + 1] - by_imag[2 * n])
    return output


@kernel
def _cross_correlation(floats: np.ndarray, reference: np.ndarray, turned_reference: np.ndarray) -> np.ndarray:
    output = np.empty((len(floats) - len(reference)) // 2 + 1, np.complex128)
    for lag in range(len(output)):
        part = floats[2 * lag :]
        real = imag = np.float32(0)
        for n in range(len(reference)):
            real += part[n] * reference[n]
            imag += part[n] * turned_reference[n]
        output[lag] = complex(real, imag)
    return output
