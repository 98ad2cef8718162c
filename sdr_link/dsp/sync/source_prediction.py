"""A prior for decisions on data that repeats itself, as an unscrambled picture does.

Soft decisions assume that all points are equally likely. On a long run of one point they then fall short of it, and
a fit explains the shortfall as DC, which shortens them further. A linear prediction from the neighbouring symbols
removes that bias.
"""

import numpy as np

from sdr_link.dsp.correlation import autocorrelation, convolve, cross_correlation, toeplitz
from sdr_link.dsp.least_squares import solve_sparse
from sdr_link.dsp.samples import power

_REACH = 6  # symbols on each side that predict one
_LAGS = np.arange(-_REACH, _REACH + 1)
_NEIGHBOURS = _LAGS != 0
_OUTLIER_VARIANCES = 5  # noise strays this many variances once in 150 symbols
_MIN_CORRELATION = 0.25  # between neighbours, which leftover echoes do not reach; empirical


def combine_with_prediction(symbols: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Combine each symbol with what its neighbours predict. Return that and its noise; random data is unchanged.

    The predictor is a two-sided Wiener filter. Symbol y and prediction p are weighted by their precisions:
    (y / noise + p / variance) / (1 / noise + 1 / variance − 1 / energy).
    """
    near = np.abs(cross_correlation(symbols, symbols, 0, _REACH))
    if near[1:].max() <= _MIN_CORRELATION * near[0]:
        return symbols, noise
    gram = toeplitz(autocorrelation(symbols, 2 * _REACH), _LAGS)
    total = float(near[0])
    wanted = gram[_NEIGHBOURS, _REACH]
    taps = np.zeros(len(_LAGS), complex)
    best = int(np.abs(wanted).argmax())
    taps[_NEIGHBOURS] = solve_sparse(gram[_NEIGHBOURS][:, _NEIGHBOURS], wanted, total / len(symbols), best)

    mean_noise = float(np.median(noise[::16]))
    energy = total / len(symbols)
    innovation = energy - float(np.vdot(taps[_NEIGHBOURS], wanted).real) / len(symbols) - mean_noise
    variance = max(innovation, mean_noise / 3)
    predicted = convolve(symbols, taps, _REACH)
    # A symbol far from its prediction is where the picture changes, and there the prediction gets no weight.
    departure = np.minimum(power(symbols - predicted) / (_OUTLIER_VARIANCES * (noise + variance)), 100)
    prior_weight = 1 / (1 + np.square(np.square(departure)))
    # The prediction replaces the plain assumption of a zero mean and the symbols' energy.
    precision = 1 / noise + prior_weight * max(1 / variance - 1 / energy, 0)
    return (symbols / noise + predicted * (prior_weight / variance)) / precision, 1 / precision
