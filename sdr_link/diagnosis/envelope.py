"""Compression in a burst's envelope. Noise, echoes and filters all make that vary more, and only a limiter less."""

import numpy as np

from sdr_link.dsp.samples import power

_REFERENCE_SYMBOLS = 1 << 14
_MIN_SHORTFALL = 0.1  # of the spread, which pilots and a bench's echoes can take off
_CHANCE = 6  # more, over the root of the count of symbols: about four standard deviations


def flattening(filtered: np.ndarray, points: np.ndarray, pulse: np.ndarray) -> float:
    """The power of the least distortion that would explain so steady an envelope, against the signal's.

    `filtered` holds scrambled symbols drawn from `points`, and it and `pulse` have two samples a symbol. If the
    power's relative deviation is s, the amplitude's is about s / 2.
    """
    if len(filtered) < 2 or not filtered.any():
        return 0.0
    symbols = np.zeros(2 * _REFERENCE_SYMBOLS, complex)
    symbols[::2] = np.random.default_rng(0).permutation(np.resize(points, _REFERENCE_SYMBOLS))
    clean, heard = _spread(np.convolve(symbols, pulse, "valid")), _spread(filtered)
    if heard > clean * (1 - _MIN_SHORTFALL - _CHANCE / (len(filtered) / 2) ** 0.5):
        return 0.0
    return (clean**0.5 - heard**0.5) ** 2 / 4


def _spread(samples: np.ndarray) -> float:
    """The variance of the power over its mean squared, which is the kurtosis less 1."""
    powers = power(samples).astype(float)
    return float(powers.var() / powers.mean() ** 2)
