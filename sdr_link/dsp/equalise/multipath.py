"""A channel as a few echoes at half-symbol delays, and the equaliser that follows from them.

Received signals here are matched-filter outputs of shape (2, n): row 0 at the symbol instants, row 1 half a symbol
later. The channel is fitted rather than the equaliser, because an equaliser trained on an unscrambled picture
learns the picture: it smooths away the rare symbol that differs from its neighbours.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sdr_link.dsp.correlation import autocorrelation, convolve, cross_correlation, toeplitz
from sdr_link.dsp.least_squares import solve_sparse
from sdr_link.dsp.samples import mean_power

ECHO_REACH_SYMBOLS = 12  # about 1 µs either way at 12.5 Msym/s
EQUALISER_REACH_SYMBOLS = 16  # a channel's inverse is longer than the channel

_DELAYS = np.arange(-2 * ECHO_REACH_SYMBOLS, 2 * ECHO_REACH_SYMBOLS + 1)  # in half symbols
_TAPS = np.arange(-EQUALISER_REACH_SYMBOLS, EQUALISER_REACH_SYMBOLS + 1)


@dataclass(frozen=True, eq=False)
class Multipath:
    """Both arrays are centred, at half-symbol steps."""

    pulse: np.ndarray  # after the matched filter
    paths: np.ndarray

    @classmethod
    def direct(cls, pulse: np.ndarray) -> Self:
        return cls(pulse, (_DELAYS == 0).astype(complex))

    @cached_property
    def response(self) -> np.ndarray:
        """One symbol after the channel and the matched filter."""
        return np.convolve(self.paths, self.pulse)

    @cached_property
    def _autocorrelation(self) -> np.ndarray:
        return np.convolve(self.response, self.paths[::-1].conj())

    @property
    def energy(self) -> float:
        """The received energy of a unit symbol, before the matched filter."""
        return float(self._autocorrelation[len(self._autocorrelation) // 2].real)

    def apply(self, symbols: np.ndarray) -> np.ndarray:
        """Return what the receiver would see without noise."""
        taps = _pruned(self.response)
        return np.array([convolve(symbols, taps[row::2], len(taps) // 4) for row in (0, 1)])

    def refitted(self, symbols: np.ndarray, total_variance: float, residual: np.ndarray, noise: float) -> Self:
        """Fit the paths again, to soft `symbols` whose variances sum to `total_variance`.

        `residual` is the received signal less `apply(symbols)`, and zero wherever that cannot be trusted.

        The paths h solve the normal equations E[AᴴA] h = Aᴴr, where A holds the shaped symbols at each delay.
        """
        reach = ECHO_REACH_SYMBOLS
        unexplained = np.array([cross_correlation(row, symbols, -reach, reach) for row in residual]).T.ravel()[:-1]
        # Echoes overlap as the pulse does, and more where the symbols repeat themselves.
        overlap = np.convolve(_upsampled(autocorrelation(symbols, 2 * reach + len(self.pulse) // 4)), self.pulse)
        gram = toeplitz(overlap, _DELAYS)
        projections = gram @ self.paths + unexplained
        gram += total_variance * toeplitz(self.pulse, _DELAYS)
        # The ends of the span put about a symbol's worth of error into every direction, even out of band.
        gram += np.diag(2 * mean_power(symbols) * (_DELAYS != 0))
        return replace(self, paths=solve_sparse(gram, projections, noise, first=2 * reach))

    def equalise(self, received: np.ndarray, noise_to_signal: float) -> np.ndarray:
        """Return unbiased linear MMSE estimates of the symbols: the echoes combined, then their overlap undone.

        This is the channel's matched filter, then symbol-spaced taps w that solve (X + N0/Es I) w = δ, where X holds
        the overall pulse's autocorrelation (Proakis and Salehi, Digital Communications, chapter 9).
        """
        overlap = toeplitz(self._autocorrelation, 2 * _TAPS)
        weights = np.linalg.solve(overlap + noise_to_signal * np.eye(len(_TAPS)), _TAPS == 0)
        weights /= (overlap @ weights)[EQUALISER_REACH_SYMBOLS]
        taps = _pruned(np.convolve(_upsampled(weights), self.paths[::-1].conj()))
        centre = len(taps) // 4
        return convolve(received[0], taps[::2], centre) + convolve(received[1], taps[1::2], centre - 1)


def _pruned(taps: np.ndarray) -> np.ndarray:
    """Zero the taps under −66 dB, which saves most of the work on a clean channel."""
    sizes = np.abs(taps)
    return taps * (sizes >= 5e-4 * sizes.max())


def _upsampled(by_symbol: np.ndarray) -> np.ndarray:
    by_half_symbol = np.zeros(2 * len(by_symbol) - 1, complex)
    by_half_symbol[::2] = by_symbol
    return by_half_symbol
