"""Smoothing whose width follows the signal: narrow in a start-up swing or at an AGC step, wide where all is calm."""

import numpy as np

from sdr_link.support.jit import kernel

_WIDTHS = 1.25 * 2.0 ** np.arange(9)  # a smoother of width h averages about 2.8 h values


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
    chord = np.linspace(values[0], values[-1], len(values))  # passes unchanged, and costs the solver precision
    curves, errors = _smoother_bank(values - chord, weights / weights.mean() + 1e-4, _WIDTHS**4)
    costs = _two_sided_decay(errors, 1 - 1 / memory)
    measurements = 2 * memory * np.count_nonzero(weights) / len(weights)
    shares = np.exp(measurements / 2 * (1 - costs / costs.min(axis=1, keepdims=True)))
    return chord + (curves * shares).sum(axis=1) / shares.sum(axis=1)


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
    work = np.zeros((6, count + 4, bank))
    pivot, near, far, curve, variance, covariance = work[0], work[1], work[2], work[3], work[4], work[5]
    for n in range(count):
        # Whether a second difference ends at, is centred on, or starts at this value.
        ends, centred, starts = 1.0 * (n >= 2), 1.0 * (1 <= n < count - 1), 1.0 * (n < count - 2)
        i = n + 2
        for j in range(bank):
            pivot[i, j] = weights[n] + stiffness[j] * (ends + 4 * centred + starts)
            pivot[i, j] -= near[i - 1, j] ** 2 * pivot[i - 1, j] + far[i - 2, j] ** 2 * pivot[i - 2, j]
            near[i, j] = -2 * stiffness[j] * (centred + starts) - near[i - 1, j] * far[i - 1, j] * pivot[i - 1, j]
            near[i, j] /= pivot[i, j]
            far[i, j] = stiffness[j] * starts / pivot[i, j]
            curve[i, j] = weights[n] * values[n] - near[i - 1, j] * curve[i - 1, j] - far[i - 2, j] * curve[i - 2, j]

    errors = np.empty((count, bank))
    for n in range(count - 1, -1, -1):
        i = n + 2
        for j in range(bank):
            curve[i, j] = curve[i, j] / pivot[i, j] - near[i, j] * curve[i + 1, j] - far[i, j] * curve[i + 2, j]
            # The inverse's diagonal (Takahashi's recursion) says how much of a smoothed value is its own measurement.
            covariance[i, j] = -near[i, j] * variance[i + 1, j] - far[i, j] * covariance[i + 1, j]
            two_apart = -near[i, j] * covariance[i + 1, j] - far[i, j] * variance[i + 2, j]
            variance[i, j] = 1 / pivot[i, j] - near[i, j] * covariance[i, j] - far[i, j] * two_apart
            left_out = (values[n] - curve[i, j]) / max(1 - weights[n] * variance[i, j], 1e-6)
            errors[n, j] = weights[n] * left_out**2 + 1e-18
    return curve[2:-2], errors


@kernel
def _two_sided_decay(rows: np.ndarray, keep: float) -> np.ndarray:
    before, after = rows.copy(), np.zeros_like(rows)
    for n in range(1, len(rows)):
        back = len(rows) - 1 - n
        for j in range(rows.shape[1]):
            before[n, j] += keep * before[n - 1, j]
            after[back, j] = keep * (after[back + 1, j] + rows[back + 1, j])
    return before + after
