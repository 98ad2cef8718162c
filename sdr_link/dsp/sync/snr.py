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
_WHITE_LAGS = 8
_MAX_COLOUR = 0.006  # Σ |correlation|² at those, beyond chance: a tone with 3% of the errors' power
_STEADY_SYMBOLS = 128
_STEADY_RATIO = 1.5  # of such a stretch's power to the mean: over five standard deviations
_LOCK_REACH = 8  # known symbols either side, whose mean says where the carrier is
_MIN_LOCK = 0.4  # of their energy, in phase. A slip by 90° leaves none, and noise at 0 dB moves it by 0.17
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
def is_white_and_steady(symbols: np.ndarray, sent: np.ndarray) -> bool:
    """Whether the errors are uncorrelated from symbol to symbol, and no stretch of them is worse than the rest."""
    errors = _errors(symbols, sent, 0)
    products = lagged_products(errors, errors, 0, _WHITE_LAGS)
    energy = products[0].real + 1e-30
    colour = 0.0
    for product in products[1:]:
        colour += (abs(product) / energy) ** 2
    for start in range(0, len(errors) - _STEADY_SYMBOLS + 1, _STEADY_SYMBOLS // 2):
        part = errors[start : start + _STEADY_SYMBOLS]
        if np.vdot(part, part).real / _STEADY_SYMBOLS > _STEADY_RATIO * energy / len(errors):
            return False
    return colour < _MAX_COLOUR + 3 * _WHITE_LAGS / len(errors)


@kernel
def has_slipped(symbols: np.ndarray, template: np.ndarray, known_places: np.ndarray) -> bool:
    """Whether any run of known symbols is out of phase with those received."""
    excess = np.empty(len(known_places), np.float32)
    for n, place in enumerate(known_places):
        known = template[place]
        excess[n] = (symbols[place] * known.conjugate()).real - _MIN_LOCK * (known.real**2 + known.imag**2)
    for local in running_mean(excess, _LOCK_REACH):  # noqa: SIM110 - Numba has no generator expressions
        if local < 0:
            return True
    return False
