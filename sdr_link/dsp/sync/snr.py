"""Measuring the noise on symbols, given what was sent."""

import math

import numpy as np

from sdr_link.dsp.correlation import autocorrelation, convolve, lagged_products, toeplitz
from sdr_link.dsp.least_squares import SIGNIFICANCE, solve_sparse
from sdr_link.dsp.samples import mean_power
from sdr_link.dsp.sync.blocks import LONGEST_BLOCK, compare_blocks
from sdr_link.dsp.sync.smoothing import moving_average
from sdr_link.support.jit import kernel

_ECHO_REACH = 7  # symbols either side
_LEAST_ECHO = 0.005  # of the noise power: a weaker one is 0.02 dB, and not worth the time to fit
_TONE_LAGS = 4  # of the errors' autocorrelation, averaged to find a tone's power
_GROUP = 8  # symbols that share a local estimate
_WIDE_REACH = 256 // _GROUP  # ±256 symbols give the variance to 4%
_NARROW_REACH = 16 // _GROUP  # and ±16 to 16%
_IMPULSE_RATIO = 1.8  # of the narrow average to the wide: five standard deviations
NOISE_FLOOR = 1e-5  # of a unit symbol: no estimate goes above an Es/N0 of 50 dB


def local_noise(errors: np.ndarray, decision_variance: np.ndarray, inverse_power: np.ndarray) -> np.ndarray:
    """Return each symbol's noise as it was before its power was multiplied by `inverse_power`.

    It is the local mean of |error|² + `decision_variance`. The average is wide, except where a short stretch is
    plainly worse, as under a pulse of interference.
    """
    groups = _group_powers(errors, decision_variance, inverse_power)
    wide = moving_average(groups, _WIDE_REACH)
    narrow = moving_average(groups, _NARROW_REACH)
    return np.maximum(np.where(narrow > _IMPULSE_RATIO * wide, narrow, wide), NOISE_FLOOR).repeat(_GROUP)[: len(errors)]


@kernel
def _group_powers(errors: np.ndarray, decision_variance: np.ndarray, inverse_power: np.ndarray) -> np.ndarray:
    count = len(errors)
    powers = np.empty(count + _GROUP, np.float32)
    groups = np.empty((count + _GROUP - 1) // _GROUP, np.float32)
    for n in range(count):
        powers[n] = (
            errors[n].real * errors[n].real + errors[n].imag * errors[n].imag + decision_variance[n]
        ) / inverse_power[n]
    for n in range(count, count + _GROUP):  # the last group is made up from the one before
        powers[n] = powers[max(n - _GROUP, 0)]
    for group in range(len(groups)):
        total = np.float32(0)
        for n in range(_GROUP):
            total += powers[group * _GROUP + n]
        groups[group] = total / _GROUP
    return groups


def signal_to_noise(symbols: np.ndarray, sent: np.ndarray, block: int) -> float:
    """Return the data-aided estimate of Es/N0: Σ |a|² / Σ |y − a|², for `symbols` y and those `sent`, a.

    Echoes count as signal, and tones as neither. The gain was tracked in blocks of up to 16, from symbol 0.
    """
    count = len(sent)
    errors = symbols - sent
    energy, noise = _powers(errors, sent, block)
    projections = lagged_products(errors, sent, -_ECHO_REACH, 2 * _ECHO_REACH + 1)
    if max(map(abs, projections.tolist())) ** 2 > max(SIGNIFICANCE, _LEAST_ECHO * count) * noise * count * energy:
        gram = toeplitz(autocorrelation(sent, 2 * _ECHO_REACH), np.arange(len(projections)))
        echoes = convolve(sent, solve_sparse(gram, projections, noise, first=_ECHO_REACH), _ECHO_REACH)
        errors -= echoes
        energy = mean_power(sent + echoes)
        noise = _powers(errors, sent, block)[1]
    far = lagged_products(errors, errors, _ECHO_REACH + 1, _TONE_LAGS)  # only a tone is still correlated so far on
    return energy / max(noise - _tone_power(far, noise, count), noise / 10, NOISE_FLOOR)


@kernel
def _tone_power(products: np.ndarray, noise: float, count: int) -> float:
    squared_power = -3 * noise * noise / count  # what chance might give
    for product in products:
        squared_power += (abs(product) / count) ** 2 / len(products)
    return math.sqrt(max(squared_power, 0.0))


@kernel
def _powers(errors: np.ndarray, sent: np.ndarray, block: int) -> tuple[float, float]:
    """Return the power sent, and the errors' less what the tracker's jitter explains: a wrong gain in each block."""
    energy = 1e-9
    noise = 0.0
    blocks = 0
    sums = np.empty(4, np.float32)
    for start in range(0, len(errors) - LONGEST_BLOCK + 1, block):
        compare_blocks(errors, sent, start, float(block), sums)
        noise += sums[3] - (sums[0] * sums[0] + sums[1] * sums[1]) / (sums[2] + 1e-9)
        energy = energy + sums[2]
        blocks = blocks + 1
    return energy / max(blocks * block, 1), noise / max(blocks * (block - 1), 1)
