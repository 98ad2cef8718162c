"""Measuring the noise on symbols, given what was sent."""

import math

import numpy as np

from sdr_link.dsp.correlation import autocorrelation, convolve, lagged_products, toeplitz
from sdr_link.dsp.least_squares import SIGNIFICANCE, solve_sparse
from sdr_link.dsp.samples import mean_power
from sdr_link.dsp.sync.blocks import LONGEST_BLOCK, compare_blocks
from sdr_link.dsp.sync.smoothing import moving_average
from sdr_link.support.jit import kernel

_ECHO_REACH = 7
_LEAST_ECHO = 0.005  # of the noise power: a weaker one is 0.02 dB, and not worth the time to fit
_TONE_LAGS = 4
_GROUP = 8  # symbols that share a local estimate
_WIDE_REACH, _NARROW_REACH = 256 // _GROUP, 16 // _GROUP
NOISE_FLOOR = 1e-5


def local_noise(errors: np.ndarray, doubt: np.ndarray, inverse_power: np.ndarray) -> np.ndarray:
    """Return each symbol's noise as it was before its power was multiplied by `inverse_power`.

    `errors` are from soft decisions of variance `doubt`. They are averaged widely, except where a short stretch is
    plainly worse, as under a pulse of interference.
    """
    groups = _group_powers(errors, doubt, inverse_power)
    wide, narrow = moving_average(groups, _WIDE_REACH), moving_average(groups, _NARROW_REACH)
    return np.maximum(np.where(narrow > 1.8 * wide, narrow, wide), NOISE_FLOOR).repeat(_GROUP)[: len(errors)]


@kernel
def _group_powers(errors: np.ndarray, doubt: np.ndarray, inverse_power: np.ndarray) -> np.ndarray:
    count = len(errors)
    powers, groups = np.empty(count + _GROUP, np.float32), np.empty((count + _GROUP - 1) // _GROUP, np.float32)
    for n in range(count):
        powers[n] = (errors[n].real * errors[n].real + errors[n].imag * errors[n].imag + doubt[n]) / inverse_power[n]
    for n in range(count, count + _GROUP):  # the last group is made up from the one before
        powers[n] = powers[max(n - _GROUP, 0)]
    for group in range(len(groups)):
        total = np.float32(0)
        for n in range(_GROUP):
            total += powers[group * _GROUP + n]
        groups[group] = total / _GROUP
    return groups


def signal_to_noise(symbols: np.ndarray, sent: np.ndarray, block: int) -> float:
    """Echoes count as signal, and tones as neither. The gain was tracked in blocks of up to 16, from symbol 0."""
    count, errors = len(sent), symbols - sent
    energy, noise = _powers(errors, sent, block)
    projections = lagged_products(errors, sent, -_ECHO_REACH, 2 * _ECHO_REACH + 1)
    if max(map(abs, projections.tolist())) ** 2 > max(SIGNIFICANCE, _LEAST_ECHO * count) * noise * count * energy:
        gram = toeplitz(autocorrelation(sent, 2 * _ECHO_REACH), np.arange(len(projections)))
        echoes = convolve(sent, solve_sparse(gram, projections, noise, first=_ECHO_REACH), _ECHO_REACH)
        errors -= echoes
        energy, noise = mean_power(sent + echoes), _powers(errors, sent, block)[1]
    far = lagged_products(errors, errors, _ECHO_REACH + 1, _TONE_LAGS)  # only a tone is still correlated so far on
    return energy / max(noise - _tone_power(far, noise, count), noise / 10, NOISE_FLOOR)


@kernel
def _tone_power(products: np.ndarray, noise: float, count: int) -> float:
    lasting = -3 * noise * noise / count  # what chance might give
    for product in products:
        lasting += (abs(product) / count) ** 2 / len(products)
    return math.sqrt(max(lasting, 0.0))


@kernel
def _powers(errors: np.ndarray, sent: np.ndarray, block: int) -> tuple[float, float]:
    """Return the power sent, and the errors' less what the tracker's jitter explains: a wrong gain in each block."""
    energy, noise, blocks, sums = 1e-9, 0.0, 0, np.empty(4, np.float32)
    for start in range(0, len(errors) - LONGEST_BLOCK + 1, block):
        compare_blocks(errors, sent, start, float(block), sums)
        noise += sums[3] - (sums[0] * sums[0] + sums[1] * sums[1]) / (sums[2] + 1e-9)
        energy, blocks = energy + sums[2], blocks + 1
    return energy / max(blocks * block, 1), noise / max(blocks * (block - 1), 1)
