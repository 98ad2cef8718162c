"""Constellations: bits to points, and noisy points back to likelihoods.

A constellation is an array of complex64 points in which a point's index is its label, first bit most significant.
"""

import math

import numpy as np

from sdr_link.dsp.samples import decay, window
from sdr_link.support.jit import kernel, long_kernel

_TILE = 256  # symbols worked on together, as the lanes of the inner loops


def psk(order: int) -> np.ndarray:
    """Gray-labelled points on the unit circle, anticlockwise from label 0 at 1."""
    return np.exp(2j * np.pi * _gray_positions(order) / order).round(15).astype(np.complex64)


def pam(order: int) -> np.ndarray:
    """Gray-labelled levels on the real axis, of unit mean energy. Label 0 is the highest."""
    levels = order - 1 - 2 * _gray_positions(order)
    return (levels / np.sqrt((order**2 - 1) / 3)).astype(np.complex64)


def qam(order: int) -> np.ndarray:
    """A square of unit mean energy: `pam` of the first half of the bits on I, and of the second half on Q."""
    levels = pam(math.isqrt(order)) / math.sqrt(2)
    return (levels[:, None] + 1j * levels).ravel()


def _gray_positions(count: int) -> np.ndarray:
    positions = np.arange(count)
    return np.argsort(positions ^ positions >> 1)


# A name's place here is its number in a packet's header, which has room for 16: append, and never reorder.
NAMED = {"bpsk": psk(2), "qpsk": qam(4), "8psk": psk(8), "16qam": qam(16), "64qam": qam(64), "256qam": qam(256)}


def bits_per_symbol(points: np.ndarray) -> int:
    return (len(points) - 1).bit_length()


@kernel
def least_distance(points: np.ndarray) -> float:
    """The square of that from the first point to another, which in the usual constellations is the least of all."""
    least = 4.0
    for point in points:
        distance = (point.real - points[0].real) ** 2 + (point.imag - points[0].imag) ** 2
        if distance > 0:
            least = min(least, distance)
    return least


@kernel
def square_levels(points: np.ndarray) -> np.ndarray:
    """The levels that I and Q each take, if the points are laid out as `qam`'s are. Otherwise there are none."""
    levels = np.empty(int(math.sqrt(len(points))), np.float32)
    is_square = len(levels) ** 2 == len(points)
    for n in range(len(levels)):
        levels[n] = points[n].imag
    for n in range(len(levels) ** 2):
        is_square &= points[n].real == levels[n // len(levels)] and points[n].imag == levels[n % len(levels)]
    return levels[: len(levels) * is_square]


def map_bits(bits: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the point that each group of bits labels."""
    count = len(bits) // bits_per_symbol(points)
    return place_points(bits, points, np.arange(count), np.empty(count, points.dtype))


def place_points(bits: np.ndarray, points: np.ndarray, places: np.ndarray, symbols: np.ndarray) -> np.ndarray:
    """`map_bits`, into those `places` of `symbols`."""
    _place_labels(np.packbits(window(bits, 0, len(bits) + 16)), bits_per_symbol(points), points, places, symbols)
    return symbols


@kernel
def _place_labels(packed: np.ndarray, width: int, points: np.ndarray, places: np.ndarray, symbols: np.ndarray) -> None:
    one, two = np.uintp(1), np.uintp(2)
    for n, place in enumerate(places):
        byte, bit = np.uintp(n * width >> 3), n * width & 7
        word = np.intp(packed[byte]) << 16 | np.intp(packed[byte + one]) << 8 | np.intp(packed[byte + two])
        label = int(word >> (24 - bit - width)) & (1 << width) - 1
        symbols[np.uintp(place)] = points[np.uintp(min(label, len(points) - 1))]


def bit_llrs(symbols: np.ndarray, noise: np.ndarray | float, points: np.ndarray) -> np.ndarray:
    """Return each bit's max-log LLR (positive means 0), given each symbol's complex noise variance.

    For a symbol y: (min |y − a|² over points a whose bit is 1, less the same over those whose bit is 0) / noise.
    """
    if (levels := _axis_of(points)) is not None:
        return bit_llrs(*_by_axis(symbols, noise), levels)
    return _bit_llrs(*_planar(symbols, noise), points, bits_per_symbol(points)).ravel()


def soft_decisions(
    symbols: np.ndarray, noise: np.ndarray, points: np.ndarray, priors: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the variance of each sent point, given the symbol received and its noise variance.

    For a symbol y, each point a has a posterior probability in proportion to exp(−|y − a|² / noise − Σ L), over its
    bits that are 1. Their `priors` L are a row for each bit of a label.
    """
    if (levels := _axis_of(points)) is not None:
        if priors is not None:
            priors = np.dstack(np.split(priors, 2)).reshape(len(priors) // 2, -1)
        mean, variance = soft_decisions(*_by_axis(symbols, noise), levels, priors)
        return mean.real.copy().view(np.complex64), variance[::2] + variance[1::2]
    return _soft_decisions(*_planar(symbols, noise), points, np.empty((0, 0), np.float32) if priors is None else priors)


def _axis_of(points: np.ndarray) -> np.ndarray | None:
    """A large square constellation is two small ones, on I and on Q, which are far less work."""
    is_large = len(points) >= 16 and len(points).bit_count() == 1
    return levels.astype(np.complex64) if is_large and len(levels := square_levels(points)) else None


def _by_axis(symbols: np.ndarray, noise: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """I and Q in turn, each as a symbol of its own."""
    return np.ascontiguousarray(symbols, np.complex64).view(np.float32), np.broadcast_to(noise, len(symbols)).repeat(2)


def _planar(symbols: np.ndarray, noise: np.ndarray | float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    planes = np.empty((3, len(symbols)), np.float32)
    planes[0] = symbols.real
    planes[1] = symbols.imag
    planes[2] = 1 / noise
    return planes[0], planes[1], planes[2]


@long_kernel
def _bit_llrs(real: np.ndarray, imag: np.ndarray, precision: np.ndarray, points: np.ndarray, width: int) -> np.ndarray:
    llr = np.empty((len(real), width), np.float32)
    nearest = np.empty((width, 2, _TILE), np.float32)  # squared distance to the nearest point with that bit value
    for tile in range(0, len(real), _TILE):
        x, y = real[tile : tile + _TILE], imag[tile : tile + _TILE]
        nearest.fill(np.inf)
        for label, point in enumerate(points):
            for bit in range(width):
                _keep_nearest(nearest[bit, label >> (width - 1 - bit) & 1], x, y, point)
        for bit in range(width):
            for n in range(len(x)):
                llr[tile + n, bit] = (nearest[bit, 1, n] - nearest[bit, 0, n]) * precision[tile + n]
    return llr


@long_kernel
def _soft_decisions(
    real: np.ndarray, imag: np.ndarray, precision: np.ndarray, points: np.ndarray, priors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    mean = np.empty(len(real), np.complex64)
    variance = np.empty(len(real), np.float32)
    nearest = np.empty(_TILE, np.float32)
    costs = np.empty((len(points), _TILE), np.float32)
    sums = np.empty((4, _TILE), np.float32)
    total = sums[0]
    sum_real = sums[1]
    sum_imag = sums[2]
    sum_power = sums[3]
    for tile in range(0, len(real), _TILE):
        x = real[tile : tile + _TILE]
        y = imag[tile : tile + _TILE]
        precisions = precision[tile : tile + _TILE]
        nearest.fill(np.inf)
        sums.fill(0)
        for label, point in enumerate(points):
            cost = costs[label]
            for n in range(len(x)):
                cost[n] = ((x[n] - point.real) ** 2 + (y[n] - point.imag) ** 2) * precisions[n]
            for bit in range(len(priors)):
                prior = priors[bit, tile:]
                for n in range(len(x) * (label >> (len(priors) - 1 - bit) & 1)):
                    cost[n] += prior[n]
            for n in range(len(x)):
                nearest[n] = min(nearest[n], cost[n])
        for label, point in enumerate(points):
            cost = costs[label]
            for n in range(len(x)):
                weight = decay(cost[n] - nearest[n])
                total[n] += weight
                sum_real[n] += weight * point.real
                sum_imag[n] += weight * point.imag
                sum_power[n] += weight * (point.real**2 + point.imag**2)
        means = mean[tile:]
        variances = variance[tile:]
        for n in range(len(x)):
            share = np.float32(1) / max(total[n], np.float32(1e-9))
            mean_real, mean_imag = sum_real[n] * share, sum_imag[n] * share
            means[n] = complex(mean_real, mean_imag)
            variances[n] = max(sum_power[n] * share - mean_real**2 - mean_imag**2, np.float32(0))
    return mean, variance


@kernel
def _keep_nearest(nearest: np.ndarray, x: np.ndarray, y: np.ndarray, point: complex) -> None:
    for n in range(len(x)):
        nearest[n] = min(nearest[n], (x[n] - point.real) ** 2 + (y[n] - point.imag) ** 2)
