"""Measuring the noise on symbols, given what was sent."""

import math

import numpy as np

from sdr_link.dsp.correlation import lagged_products
from sdr_link.dsp.samples import padded
from sdr_link.dsp.sync.blocks import LANES, compare_blocks
from sdr_link.dsp.sync.smoothing import running_mean
from sdr_link.support.jit import kernel

_FIRST_TONE_LAG = 8  # symbols; only a tone's errors are still correlated so far apart
_TONE_LAGS = 4  # of the errors' autocorrelation, averaged to find a tone's power
_GROUP = 8  # symbols that share a local estimate
_WIDE_REACH = 256 // _GROUP  # ±256 symbols give the variance to 4%
_NARROW_REACH = 16 // _GROUP  # and ±16 to 16%
_IMPULSE_RATIO = 1.8  # of the narrow average to the wide: five standard deviations
_COLOUR_LAGS = 8
_STRETCH_SYMBOLS = 128  # whose power varies by 9%
_LOCK_REACH = 8  # known symbols either side, whose mean says where the carrier is
_REACH_AT_0_DB = 12  # it grows with the noise, which then moves that mean by 0.14
_OPENING_SYMBOLS = 128  # known ones, which give that noise
_MIN_LOCK = 0.4  # of their energy, in phase. A slip by 90° leaves none
_MIN_SLIP = 0.42  # of their energy, in quadrature: 25°, where 8-PSK slips by 45°
_SLIP_SIGNIFICANCE = 25.0  # five standard deviations
NOISE_FLOOR = 1e-5  # of a unit symbol: no estimate goes above an Es/N0 of 50 dB


@kernel
def _errors(symbols: np.ndarray, sent: np.ndarray, spare: int) -> np.ndarray:
    errors = padded(symbols, 0, spare)
    differences, subtrahend = errors.view(np.float32), sent.view(np.float32)
    for n in range(len(subtrahend)):
        differences[n] -= subtrahend[n]
    return errors


@kernel
def local_noise(
    symbols: np.ndarray, sent: np.ndarray, variance: np.ndarray, amplitude: np.ndarray, block: int
) -> np.ndarray:
    """Return the noise on each of the `symbols`, which were divided by an `amplitude` for each `block`.

    It is the local mean of |error|² + `variance`, which may be empty, on the scale before that division. The average
    is wide, except where a short stretch is plainly worse, as under a pulse of interference.
    """
    count = len(symbols)
    powers = np.empty(count + _GROUP, np.float32)
    errors = _errors(symbols, sent, 0).view(np.float32)
    for n in range(count):
        powers[n] = errors[2 * n] ** 2 + errors[2 * n + 1] ** 2
    for n in range(len(variance)):
        powers[n] += variance[n]
    for n in range(count, count + _GROUP):  # the last group is made up from the one before
        powers[n] = powers[max(n - _GROUP, 0)]
    groups, levels = np.empty(-(-count // _GROUP), np.float32), np.empty(-(-count // _GROUP), np.float32)
    for group in range(len(groups)):
        total = np.float32(0)
        for n in range(_GROUP):
            total += powers[group * _GROUP + n]
        levels[group] = amplitude[min(group * _GROUP + _GROUP // 2, count - 1) // block] ** 2
        groups[group] = total / _GROUP * levels[group]

    wide, narrow = running_mean(groups, _WIDE_REACH), running_mean(groups, _NARROW_REACH)
    for group in range(len(groups)):
        local = narrow[group] if narrow[group] > _IMPULSE_RATIO * wide[group] else wide[group]
        noise = np.float32(max(local, NOISE_FLOOR) / levels[group])
        for n in range(_GROUP):
            powers[group * _GROUP + n] = noise
    return powers[:count]


@kernel
def signal_to_noise(symbols: np.ndarray, sent: np.ndarray, block: int) -> float:
    """Return the data-aided estimate of Es/N0: Σ |a|² / Σ |y − a|², for `symbols` y and those `sent`, a.

    Left out of the errors are tones, and what a tracker's jitter explains: a wrong gain in each `block`.
    """
    count = len(sent)
    errors, sent = _errors(symbols, sent, LANES), padded(sent, 0, LANES)
    block = min(max(block, 4), LANES)
    energy = 1e-9
    noise = 0.0
    sums = np.empty(4, np.float32)
    for start in range(0, count, block):
        sums.fill(0)
        compare_blocks(errors, sent, start, float(block), sums)
        noise += sums[3] - (sums[0] * sums[0] + sums[1] * sums[1]) / (sums[2] + 1e-9)
        energy += sums[2]
    noise /= count - -(-count // block)

    squared_tone = -3 * noise * noise / count  # what chance might give
    for product in lagged_products(errors, errors, _FIRST_TONE_LAG, _TONE_LAGS):
        squared_tone += (abs(product) / count) ** 2 / _TONE_LAGS
    return energy / count / max(noise - math.sqrt(max(squared_tone, 0.0)), noise / 10, NOISE_FLOOR)


@kernel
def error_texture(symbols: np.ndarray, sent: np.ndarray) -> tuple[float, float]:
    """Return how far the errors are from plain noise, for which these are 0 and under 1.5.

    The first is their Σ |correlation|² from symbol to symbol, less what chance might give. The second is their power
    in the worst stretch, over the mean.
    """
    errors = _errors(symbols, sent, 0)
    products = lagged_products(errors, errors, 0, _COLOUR_LAGS)
    energy = products[0].real + 1e-30
    colour = -3 * _COLOUR_LAGS / len(errors)
    for product in products[1:]:
        colour += (abs(product) / energy) ** 2
    worst = 0.0
    for start in range(0, len(errors) - _STRETCH_SYMBOLS + 1, _STRETCH_SYMBOLS // 2):
        part = errors[start : start + _STRETCH_SYMBOLS]
        worst = max(worst, np.vdot(part, part).real / _STRETCH_SYMBOLS)
    return colour, worst * len(errors) / energy


@kernel
def has_slipped(symbols: np.ndarray, template: np.ndarray, known_places: np.ndarray) -> bool:
    """Whether any run of known symbols is out of phase with those received: far out, or plainly for its own noise."""
    terms = np.empty((3, len(known_places)), np.float32)
    error_energy = energy = 1e-9
    for n, place in enumerate(known_places):
        known, received = template[place], symbols[place]
        size = known.real**2 + known.imag**2
        if n < _OPENING_SYMBOLS:
            error_energy += (received.real - known.real) ** 2 + (received.imag - known.imag) ** 2
            energy += size
        product = received * known.conjugate()
        terms[0, n], terms[1, n], terms[2, n] = product.real - _MIN_LOCK * size, product.imag, product.imag**2
    reach = max(int(_REACH_AT_0_DB * min(error_energy / energy, 2.0)), _LOCK_REACH)
    excess, quadrature = running_mean(terms[0], reach), running_mean(terms[1], reach)
    squares, least_quadrature = running_mean(terms[2], reach), _MIN_SLIP * energy / min(len(excess), _OPENING_SYMBOLS)
    for n in range(len(excess)):
        is_plain = quadrature[n] ** 2 * 2 * reach > _SLIP_SIGNIFICANCE * (squares[n] - quadrature[n] ** 2)
        if excess[n] < 0 or (is_plain and abs(quadrature[n]) > least_quadrature):
            return True
    return False
