"""Sliding and fixed-lag correlation of complex64 signals.

The kernels treat a complex array as twice as many floats, and keep the products with the other signal's real and
imaginary parts apart. Their inner loops are then plain multiply-adds.
"""

import numpy as np

from sdr_link.dsp.samples import window
from sdr_link.support.jit import kernel
from sdr_link.support.vectors import Index, Memory, Vector, vector_function

_TILE = 64  # outputs whose sums stay in registers while all taps pass over them


def correlate(samples: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Return sum of conj(taps[m]) × samples[n + m], wherever all taps fit. Zero taps cost nothing."""
    return _correlate(np.ascontiguousarray(samples, np.complex64), np.ascontiguousarray(taps, np.complex64))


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


@vector_function
def _tile(values: Memory, at: Index, offsets: Memory, taps: Memory, count: Index, output: Memory) -> None:
    def term(m: Index) -> Vector:
        return values[at:][offsets.item(m) :].load(_TILE) * taps[m:].load(1)[[0] * _TILE]

    output[at:].store(values.add_up(_TILE, count, 1, term))


@kernel
def weigh(values: np.ndarray, taps: np.ndarray, stride: int) -> np.ndarray:
    """Return sum of taps[m] × values[n + m × stride], wherever all taps fit. Both are float32, or both int16."""
    output = np.empty(max(len(values) - (len(taps) - 1) * stride, 0), values.dtype)
    offsets, used, count = np.empty(len(taps), np.intp), np.empty(len(taps), taps.dtype), 0
    for m in range(len(taps)):
        if taps[m]:
            offsets[count], used[count], count = m * stride, taps[m], count + 1
    if len(output) >= _TILE:
        for at in range(0, len(output), _TILE):
            _tile(values, min(at, len(output) - _TILE), offsets, used, count, output)
    else:
        for n in range(len(output)):
            output[n] = 0
            for m in range(count):
                output[n] += used[m] * values[n + offsets[m]]
    return output


@kernel
def _correlate(samples: np.ndarray, taps: np.ndarray) -> np.ndarray:
    floats = samples.view(np.float32)
    output = weigh(floats, taps.real, 2)
    if taps.imag.any():
        by_imag = weigh(floats, taps.imag, 2)
        for n in range(len(output) // 2):
            output[2 * n] += by_imag[2 * n + 1]
            output[2 * n + 1] -= by_imag[2 * n]
    return output.view(np.complex64)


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
