"""Help for decisions on data that repeats itself, as an unscrambled picture does.

Soft decisions assume that all points are equally likely. On a long run of one point they then fall short of it, and
a fit explains the shortfall as DC, which shortens them further. Letting neighbours vote removes that bias.
"""

import numpy as np

from sdr_link.dsp.correlation import autocorrelation, convolve, cross_correlation, toeplitz
from sdr_link.dsp.least_squares import solve_sparse
from sdr_link.dsp.samples import power

_REACH = 6
_LAGS = np.arange(-_REACH, _REACH + 1)
_NEIGHBOURS = _LAGS != 0
_CHANGE = 5  # noise strays this many variances once in 150 symbols
_PREDICTABLE = 0.25  # a correlation that leftover echoes do not reach


def with_neighbours(symbols: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Merge each symbol with what its neighbours predict. Return the result and its noise; random data is unchanged."""
    near = np.abs(cross_correlation(symbols, symbols, 0, _REACH))
    if near[1:].max() <= _PREDICTABLE * near[0]:
        return symbols, noise
    gram, total = toeplitz(autocorrelation(symbols, 2 * _REACH), _LAGS), float(near[0])
    wanted, taps = gram[_NEIGHBOURS, _REACH], np.zeros(len(_LAGS), complex)
    best = int(np.abs(wanted).argmax())
    taps[_NEIGHBOURS] = solve_sparse(gram[_NEIGHBOURS][:, _NEIGHBOURS], wanted, total / len(symbols), best)

    mean_noise, energy = float(np.median(noise[::16])), total / len(symbols)
    surprise = energy - float(np.vdot(taps[_NEIGHBOURS], wanted).real) / len(symbols) - mean_noise
    variance = max(surprise, mean_noise / 3)
    predicted = convolve(symbols, taps, _REACH)
    # A symbol far from its prediction is where the picture changes, and there the neighbours abstain.
    departure = np.minimum(power(symbols - predicted) / (_CHANGE * (noise + variance)), 100)
    vote = 1 / (1 + np.square(np.square(departure)))
    # The prediction replaces the plain assumption of a zero mean and the symbols' energy.
    precision = 1 / noise + vote * max(1 / variance - 1 / energy, 0)
    return (symbols / noise + predicted * (vote / variance)) / precision, 1 / precision
