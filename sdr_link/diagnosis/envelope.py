"""What a burst's envelope tells. Noise, echoes and other signals make it vary more, and only a limiter less."""

import numpy as np

from sdr_link.dsp.samples import mean_power, power

_REFERENCE_SYMBOLS = 1 << 14
_MIN_SHORTFALL = 0.1  # of the spread, which pilots and a bench's echoes can take off
_CHANCE = 6  # more, over the root of the count of symbols: about four standard deviations
_MAX_GAIN_STEP = 4  # in power; a stronger signal than this may hide the burst's own envelope
_RUN_SAMPLES = 256
_MIN_SPREAD_RISE = 1.03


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


def is_gain_step(filtered: np.ndarray, start: float, stop: float) -> bool:
    """Whether the part between those shares varies no more than the rest. Another signal would make it vary more."""
    shares = np.arange(len(filtered)) / max(len(filtered), 1)
    is_inside = (start <= shares) & (shares < stop)
    inside, outside = filtered[is_inside], filtered[~is_inside]
    if not (inside.any() and outside.any()) or mean_power(inside) > _MAX_GAIN_STEP * mean_power(outside):
        return False
    # In short runs, so that a gain which moves slowly does not count.
    runs = [[_spread(run) for run in np.array_split(part, len(part) // _RUN_SAMPLES + 1)] for part in (inside, outside)]
    return bool(np.mean(runs[0]) < _MIN_SPREAD_RISE * np.mean(runs[1]))


def _spread(samples: np.ndarray) -> float:
    """The variance of the power over its mean squared, which is the kurtosis less 1."""
    powers = power(samples).astype(float)
    return float(powers.var() / (powers.mean() ** 2 or 1))
