"""Smoothing whose width follows the signal: narrow in a start-up swing or at an AGC step, wide where all is calm."""

import numpy as np

from sdr_link.dsp.samples import decay
from sdr_link.support.jit import kernel

_WIDTHS = 1.25 * 2.0 ** np.arange(9)  # a smoother of width h averages about 2.8 h values
_STIFFNESSES = _WIDTHS**4


def moving_average(values: np.ndarray, reach: int) -> np.ndarray:
    """Return the mean of the values within ±`reach` of each, of fewer at the ends."""
    return _moving_average(np.ascontiguousarray(values), reach)


def smooth(values: np.ndarray, weights: np.ndarray, memory: float) -> np.ndarray:
    """Smooth evenly spaced measurements, whose `weights` are proportional to their precision and may be zero.

    A bank of second-order smoothers (Whittaker's, which equal a Kalman filter of value and slope with a backward
    pass) each predicts every value from the others. Each place takes those that predicted best within about
    ±`memory` values of it.
    """
    if len(values) < 4 or not weights.any():
        return values
    # The chord passes unchanged, and would cost the solver precision.
    chord = values[0] + (values[-1] - values[0]) / (len(values) - 1) * np.arange(len(values))
    curves, errors = _smoother_bank(values - chord, weights * (len(weights) / weights.sum()) + 1e-4, _STIFFNESSES)
    measurements = 2 * memory * np.count_nonzero(weights) / len(weights)
    return chord + _blend(curves, errors, 1 - 1 / memory, measurements / 2)


@kernel
def _moving_average(values: np.ndarray, reach: int) -> np.ndarray:
    averages = np.empty_like(values)
    total, count = values[0] * 0.0, 0
    for n in range(-reach, len(values)):
        if n + reach < len(values):
            total, count = total + values[n + reach], count + 1
        if n > reach:
            total, count = total - values[n - reach - 1], count - 1
        if n >= 0:
            averages[n] = total * (1 / count)
    return averages


@kernel
def _smoother_bank(values: np.ndarray, weights: np.ndarray, stiffness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Minimise weighted error² + stiffness × second difference². Also return each leave-one-out error², weighted."""
    count, bank = len(values), len(stiffness)
    # The banded system is factored as L D L'. Row n is stored at n + 2, between rows of zeros.
    shape = count + 4, bank
    inverse, near, far = np.zeros(shape), np.zeros(shape), np.zeros(shape)  # of the pivot; L's two lower diagonals
    curve, variance, covariance = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    scaled_near = np.zeros(bank)
    for n in range(count):
        # Whether a second difference ends at, is centred on, or starts at this value.
        ends, centred, starts = 1.0 * (n >= 2), 1.0 * (1 <= n < count - 1), 1.0 * (n < count - 2)
        i = n + 2
        for j in range(bank):
            # L D has the same diagonals as L, before their division by the pivot.
            coupling = -2 * stiffness[j] * (centred + starts)
            pivot = weights[n] + stiffness[j] * (ends + 4 * centred + starts)
            pivot -= near[i - 1, j] * scaled_near[j] + far[i - 2, j] * stiffness[j]
            scaled_near[j] = coupling - far[i - 1, j] * scaled_near[j]
            inverse[i, j] = 1 / pivot
            near[i, j], far[i, j] = scaled_near[j] * inverse[i, j], stiffness[j] * starts * inverse[i, j]
            curve[i, j] = weights[n] * values[n] - near[i - 1, j] * curve[i - 1, j] - far[i - 2, j] * curve[i - 2, j]

    errors = np.empty((count, bank))
    for n in range(count - 1, -1, -1):
        i = n + 2
        for j in range(bank):
            curve[i, j] = curve[i, j] * inverse[i, j] - near[i, j] * curve[i + 1, j] - far[i, j] * curve[i + 2, j]
            # The inverse's diagonal (Takahashi's recursion) says how much of a smoothed value is its own measurement.
            covariance[i, j] = -near[i, j] * variance[i + 1, j] - far[i, j] * covariance[i + 1, j]
            two_apart = -near[i, j] * covariance[i + 1, j] - far[i, j] * variance[i + 2, j]
            variance[i, j] = inverse[i, j] - near[i, j] * covariance[i, j] - far[i, j] * two_apart
            left_out = (values[n] - curve[i, j]) / max(1 - weights[n] * variance[i, j], 1e-6)
            errors[n, j] = weights[n] * left_out**2 + 1e-18
    return curve[2:-2], errors


@kernel
def _blend(curves: np.ndarray, errors: np.ndarray, keep: float, sharpness: float) -> np.ndarray:
    """Weight each curve by how its errors nearby compare with the best one's. Errors fade by `keep` a value."""
    count, bank = curves.shape
    costs, before, blended = np.empty((count, bank)), np.zeros(bank), np.empty(count)
    for n in range(count - 1, -1, -1):
        for j in range(bank):
            costs[n, j] = keep * (costs[n + 1, j] + errors[n + 1, j]) if n + 1 < count else 0.0
    for n in range(count):
        least, total, shares = np.inf, 0.0, 0.0
        for j in range(bank):
            before[j] = keep * before[j] + errors[n, j]
            costs[n, j] += before[j]
            least = min(least, costs[n, j])
        for j in range(bank):
            share = float(decay(np.float32(sharpness * (costs[n, j] / least - 1))))
            total, shares = total + share * curves[n, j], shares + share
        blended[n] = total / shares
    return blended
