"""Sliding and fixed-lag correlation of complex64 signals.

The kernels keep the products with the other signal's real and imaginary parts apart until the end. Their inner loops
are then plain multiply-adds.
"""

import numpy as np

from sdr_link.dsp.samples import window
from sdr_link.support.jit import kernel, long_kernel
from sdr_link.support.vectors import Index, Memory, Vector, loop, totals, vector_function

TILE = 32  # outputs whose sums stay in registers while all taps pass over them
_LAGS_AT_ONCE = 4  # with the next, as many sums as stay in registers
_SAMPLES_AT_ONCE = 8


def correlate(samples: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Return sum of conj(taps[m]) × samples[n + m], wherever all taps fit. Zero taps cost nothing."""
    count = len(samples) - len(taps) + 1
    samples = np.ascontiguousarray(samples, np.complex64)
    if count < TILE:
        return correlate(window(samples, 0, TILE + len(taps) - 1), taps)[: max(count, 0)]
    output = np.empty(count, np.complex64)
    (used,) = taps.nonzero()
    slide(samples, taps[used].astype(np.complex64), used, output)
    return output


def convolve(samples: np.ndarray, taps: np.ndarray, centre: int) -> np.ndarray:
    """Filter without delay, given the index of the tap at time 0."""
    return correlate(window(samples, centre + 1 - len(taps), len(samples) + centre), taps[::-1].conj())


def cross_correlation(samples: np.ndarray, reference: np.ndarray, first_lag: int, last_lag: int) -> np.ndarray:
    """Return sum of samples[n + lag] × conj(reference[n]) for each lag, both ends included."""
    samples = np.ascontiguousarray(samples, np.complex64)
    reference = np.ascontiguousarray(reference, np.complex64)
    return lagged_products(samples, reference, first_lag, last_lag + 1 - first_lag)


def autocorrelation(samples: np.ndarray, reach: int) -> np.ndarray:
    """Return `cross_correlation` with itself, at lags within ±`reach`."""
    later = cross_correlation(samples, samples, 0, reach)
    return np.concatenate([later[:0:-1].conj(), later])


def toeplitz(centred: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the matrix of `centred` at each row's position less each column's."""
    reach = positions[-1] - positions[0]
    centre = len(centred) // 2
    return window(centred, centre - reach, centre + reach + 1)[reach + positions[:, None] - positions]


@long_kernel
def slide(samples: np.ndarray, taps: np.ndarray, offsets: np.ndarray, output: np.ndarray) -> None:
    """`correlate`, with the taps at those `offsets`, into an `output` of at least a `TILE`."""
    for at in range(0, len(output), TILE):
        _slide_tile(samples, min(at, len(output) - TILE), taps, offsets, len(offsets), output)


@vector_function
def _slide_tile(samples: Memory, at: Index, taps: Memory, offsets: Memory, count: Index, output: Memory) -> None:
    lanes = np.arange(2 * TILE)

    def add_tap(n: Index, by_real: Vector, by_imag: Vector) -> list[Vector]:
        values = samples[at:][offsets.item(n) :].load(len(lanes))
        (real, imag) = taps[n:].load_apart(1)
        return [by_real + values * real, by_imag + values * imag]

    by_real, by_imag = loop(count, 1, [samples.zeros(len(lanes))] * 2, add_tap)
    output[at:].store(by_real + by_imag[lanes ^ 1] * (1 - lanes % 2 * 2))


@kernel
def lagged_products(samples: np.ndarray, reference: np.ndarray, first_lag: int, count: int) -> np.ndarray:
    """`cross_correlation` at `count` lags, for contiguous complex64."""
    output = np.empty(count, np.complex128)
    sums = np.empty(_LAGS_AT_ONCE, np.complex64)
    for tile in range(0, count, _LAGS_AT_ONCE):
        lag = first_lag + tile
        start, stop = max(-lag, 0), min(len(reference), len(samples) - lag - _LAGS_AT_ONCE + 1)
        length = max(stop - start, 0) // _SAMPLES_AT_ONCE * _SAMPLES_AT_ONCE
        _correlate_lags(samples, start + lag, reference, start, length, sums)
        for later in range(min(_LAGS_AT_ONCE, count - tile)):
            total = np.complex128(sums[later])
            shift = lag + later
            n = max(-shift, 0)
            end = min(len(reference), len(samples) - shift)
            while n < end:  # the ends, which not all of the lags share
                if n == start and length:
                    n += length
                else:
                    total = total + samples[n + shift] * reference[n].conjugate()
                    n = n + 1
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
