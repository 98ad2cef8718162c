"""Smoothing whose width follows the signal: narrow in a start-up swing or at an AGC step, wide where all is calm."""

import numpy as np

from sdr_link.dsp.samples import decay
from sdr_link.support.jit import kernel

_BANK = 8  # smoothers, which fill a vector
_WIDTHS = 0.8 * 2.2 ** np.arange(_BANK)  # a smoother of width h averages about 2.8 h values
_SMOOTHING_WEIGHTS = _WIDTHS**4  # Whittaker's λ


def moving_average(values: np.ndarray, reach: int) -> np.ndarray:
    """Return the mean of the values within ±`reach` of each, of fewer at the ends."""
    return running_mean(np.ascontiguousarray(values), reach)


@kernel
def smooth(values: np.ndarray, weights: np.ndarray, memory: float) -> np.ndarray:
    """Smooth evenly spaced measurements, whose `weights` are proportional to their precision and may be zero.

    A bank of second-order smoothers (Whittaker's, which equal a Kalman filter of value and slope with a backward
    pass) each predicts every value from the others. Each place takes those that predicted best within about
    ±`memory` values of it.
    """
    count = len(values)
    total_weight = 0.0
    for weight in weights:
        total_weight += weight
    if count < 4 or total_weight <= 0:
        return values.copy()
    # The chord passes unchanged, and would cost the solver precision.
    slope = (values[-1] - values[0]) / (count - 1)
    departures, scaled_weights = np.empty(count), np.empty(count)
    for n in range(count):
        departures[n] = values[n] - (values[0] + slope * n)
        scaled_weights[n] = weights[n] * (count / total_weight) + 1e-4
    curves, errors = _smoother_bank(departures, scaled_weights, _SMOOTHING_WEIGHTS)
    smoothed = _blend(curves, errors, 1 - 1 / memory, memory)
    for n in range(count):
        smoothed[n] += values[0] + slope * n
    return smoothed


@kernel
def running_mean(values: np.ndarray, reach: int) -> np.ndarray:
    """`moving_average`, of a contiguous array."""
    averages = np.empty_like(values)
    total = values[0] * 0.0
    count = 0
    for n in range(-reach, len(values)):
        if n + reach < len(values):
            total = total + values[n + reach]
            count = count + 1
        if n > reach:
            total = total - values[n - reach - 1]
            count = count - 1
        if n >= 0:
            averages[n] = total * (1 / count)
    return averages


@kernel
def _smoother_bank(
    values: np.ndarray, weights: np.ndarray, smoothing_weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise Σ weight × error² + λ Σ (second difference)², for each λ. Also return the leave-one-out errors²."""
    count = len(values)
    # The banded system is factored as L D L'. Row n is stored at n + 2, between rows of zeros.
    shape = count + 4, _BANK
    inverse = np.zeros(shape)  # 1 / D
    near = np.zeros(shape)  # L's first lower diagonal
    far = np.zeros(shape)  # and its second
    curve = np.zeros(shape)
    variance = np.zeros(shape)
    covariance = np.zeros(shape)
    scaled_near = np.zeros(_BANK)
    for n in range(count):
        # Whether a second difference ends at, is centred on, or starts at this value.
        ends = 1.0 * (n >= 2)
        centred = 1.0 * (1 <= n < count - 1)
        starts = 1.0 * (n < count - 2)
        i = n + 2
        for j in range(_BANK):
            # L D has the same diagonals as L, before their division by the pivot.
            coupling = -2 * smoothing_weight[j] * (centred + starts)
            pivot = weights[n] + smoothing_weight[j] * (ends + 4 * centred + starts)
            pivot -= near[i - 1, j] * scaled_near[j] + far[i - 2, j] * smoothing_weight[j]
            scaled_near[j] = coupling - far[i - 1, j] * scaled_near[j]
            inverse[i, j] = 1 / pivot
            near[i, j] = scaled_near[j] * inverse[i, j]
            far[i, j] = smoothing_weight[j] * starts * inverse[i, j]
            curve[i, j] = weights[n] * values[n] - near[i - 1, j] * curve[i - 1, j] - far[i - 2, j] * curve[i - 2, j]

    errors = np.empty((count, _BANK))
    for n in range(count - 1, -1, -1):
        i = n + 2
        for j in range(_BANK):
            curve[i, j] = curve[i, j] * inverse[i, j] - near[i, j] * curve[i + 1, j] - far[i, j] * curve[i + 2, j]
            # The inverse's diagonal (Takahashi's recursion) says how much of a smoothed value is its own measurement.
            covariance[i, j] = -near[i, j] * variance[i + 1, j] - far[i, j] * covariance[i + 1, j]
            two_apart = -near[i, j] * covariance[i + 1, j] - far[i, j] * variance[i + 2, j]
            variance[i, j] = inverse[i, j] - near[i, j] * covariance[i, j] - far[i, j] * two_apart
            left_out = (values[n] - curve[i, j]) / max(1 - weights[n] * variance[i, j], 1e-6)
            errors[n, j] = weights[n] * left_out**2 + 1e-18
    return curve[2:-2], errors


@kernel
def _blend(curves: np.ndarray, errors: np.ndarray, forgetting: float, sharpness: float) -> np.ndarray:
    """Weight each curve by how its errors nearby compare with the best one's. Errors fade by `forgetting` a value."""
    count = len(curves)
    costs = np.empty((count, _BANK))
    before = np.zeros(_BANK)
    blended = np.empty(count)
    for n in range(count - 1, -1, -1):
        for j in range(_BANK):
            costs[n, j] = forgetting * (costs[n + 1, j] + errors[n + 1, j]) if n + 1 < count else 0.0
    for n in range(count):
        least = np.inf
        total = 0.0
        shares = 0.0
        for j in range(_BANK):
            before[j] = forgetting * before[j] + errors[n, j]
            costs[n, j] += before[j]
            least = min(least, costs[n, j])
        for j in range(_BANK):
            share = float(decay(np.float32(sharpness * (costs[n, j] / least - 1))))
            total = total + share * curves[n, j]
            shares = shares + share
        blended[n] = total / shares
    return blended
