"""Sliding and fixed-lag correlation of complex64 signals.

The kernels keep the products with the other signal's real and imaginary parts apart until the end. Their inner loops
are then plain multiply-adds.
"""

import numpy as np

from sdr_link.dsp.samples import window
from sdr_link.support.jit import kernel
from sdr_link.support.vectors import Index, Memory, Vector, loop, totals, vector_function

_TILE = 64  # lanes of output whose sums stay in registers while all taps pass over them
_LAGS_AT_ONCE, _SAMPLES_AT_ONCE = 4, 8


def correlate(samples: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Return sum of conj(taps[m]) × samples[n + m], wherever all taps fit. Zero taps cost nothing."""
    return slide(np.ascontiguousarray(samples, np.complex64), np.ascontiguousarray(taps, np.complex64))


def convolve(samples: np.ndarray, taps: np.ndarray, centre: int) -> np.ndarray:
    """Filter without delay, given the index of the tap at time 0."""
    return correlate(window(samples, centre + 1 - len(taps), len(samples) + centre), taps[::-1].conj())


def cross_correlation(samples: np.ndarray, reference: np.ndarray, first_lag: int, last_lag: int) -> np.ndarray:
    """Return sum of samples[n + lag] × conj(reference[n]) for each lag, both ends included."""
    samples, reference = np.ascontiguousarray(samples, np.complex64), np.ascontiguousarray(reference, np.complex64)
    return _cross_correlation(samples, reference, first_lag, last_lag + 1 - first_lag)


def autocorrelation(samples: np.ndarray, reach: int) -> np.ndarray:
    """Return `cross_correlation` with itself, at lags within ±`reach`."""
    later = cross_correlation(samples, samples, 0, reach)
    return np.concatenate([later[:0:-1].conj(), later])


def toeplitz(centred: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the matrix of `centred` at each row's position less each column's."""
    reach, centre = positions[-1] - positions[0], len(centred) // 2
    return window(centred, centre - reach, centre + reach + 1)[reach + positions[:, None] - positions]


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
            _weigh_tile(values, min(at, len(output) - _TILE), offsets, used, count, output)
    else:
        for n in range(len(output)):
            output[n] = 0
            for m in range(count):
                output[n] += used[m] * values[n + offsets[m]]
    return output


@vector_function
def _weigh_tile(values: Memory, at: Index, offsets: Memory, taps: Memory, count: Index, output: Memory) -> None:
    def add_tap(m: Index, total: Vector) -> list[Vector]:
        return [total + values[at:][offsets.item(m) :].load(_TILE) * taps[m:].load(1)]

    output[at:].store(*loop(count, 1, [values.zeros(_TILE)], add_tap))


@kernel
def slide(samples: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """`correlate`, for kernels."""
    floats, real, imag = samples.view(np.float32), np.empty(len(taps), np.float32), np.empty(len(taps), np.float32)
    is_complex = False
    for m in range(len(taps)):
        real[m], imag[m], is_complex = taps[m].real, taps[m].imag, is_complex or taps[m].imag != 0
    output = weigh(floats, real, 2)
    if is_complex:
        by_imag = weigh(floats, imag, 2)
        for n in range(len(output) // 2):
            output[2 * n] += by_imag[2 * n + 1]
            output[2 * n + 1] -= by_imag[2 * n]
    return output.view(np.complex64)


@kernel
def _cross_correlation(samples: np.ndarray, reference: np.ndarray, first_lag: int, count: int) -> np.ndarray:
    output, sums = np.empty(count, np.complex128), np.empty(_LAGS_AT_ONCE, np.complex64)
    for tile in range(0, count, _LAGS_AT_ONCE):
        lag = first_lag + tile
        start, stop = max(-lag, 0), min(len(reference), len(samples) - lag - _LAGS_AT_ONCE + 1)
        length = max(stop - start, 0) // _SAMPLES_AT_ONCE * _SAMPLES_AT_ONCE
        _correlate_lags(samples, start + lag, reference, start, length, sums)
        for later in range(min(_LAGS_AT_ONCE, count - tile)):
            total, shift = np.complex128(sums[later]), lag + later
            n, end = max(-shift, 0), min(len(reference), len(samples) - shift)
            while n < end:  # the ends, which not all of the lags share
                if n == start and length:
                    n += length
                else:
                    total, n = total + samples[n + shift] * reference[n].conjugate(), n + 1
            output[tile + later] = total
    return output


@vector_function
def _correlate_lags(samples: Memory, at: Index, reference: Memory, start: Index, length: Index, sums: Memory) -> None:
    lanes = np.arange(2 * _SAMPLES_AT_ONCE)

    def add_samples(n: Index, *so_far: Vector) -> list[Vector]:
        straight = reference[start:][n:].load(len(lanes))
        shifted = [samples[at:][n:][lag:].load(len(lanes)) for lag in range(_LAGS_AT_ONCE)]
        products = [each * factor for each in shifted for factor in (straight, straight[lanes ^ 1])]
        return [total + product for total, product in zip(so_far, products, strict=True)]

    parts = loop(length, _SAMPLES_AT_ONCE, [samples.zeros(len(lanes))] * 2 * _LAGS_AT_ONCE, add_samples)
    sums.store(totals([part * (lanes % 2 * 2 - 1) if m % 2 else part for m, part in enumerate(parts)]))
