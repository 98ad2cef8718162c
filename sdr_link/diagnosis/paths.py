"""What lay between the two ends: echoes near and far, or a filter."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from sdr_link.diagnosis.sounding import FREQUENCIES, Sounding
from sdr_link.dsp.samples import decibels, mean_power, power

_DELAYS_SYMBOLS = np.arange(-12, 32, 1 / 16)  # at which the impulse response is interpolated
_MIN_PATH_TO_NOISE = 16  # in power, which chance does not reach at so few delays

_FLANK = 4  # half symbols on each side of a peak, where the pulse's autocorrelation has died away
_MIN_PEAK = 4.5  # times the median size of the correlation, which chance passes at one lag in 10⁶
_MIN_OVER_OWN = 2  # times the symbols' own correlation at that lag; empirical, like the next
_MIN_UNSCRAMBLED_PEAK = 0.05

_ORDERS = np.array([1, 2, 3, 4, 6, 10, 30])
_CUTOFFS = np.geomspace(0.11, 1, 48)  # of the band's edge
_MISTUNINGS = np.linspace(-0.04, 0.04, 5)  # in cycles a symbol, since a carrier is seldom in the filter's middle
_MAX_ERROR_AT_PEAK = 0.2  # of the response there
_MIN_DROOP_DB = 7  # the filters of a USRP alone can make 5
_LOWEST_GAIN_DB = -18  # against the peak; the fit's own error hides what is lower
_ERROR_PEAKS = 6  # times the response's mean error, which is largest at the band's edges
_STEEP_FALL = 2.5  # in power, over each third of a channel
_MAX_MISFIT_DB = 2.0


class Echoes(NamedTuple):
    power: float = 0.0  # of them all, over the main path's
    gain: float = 0.0  # the strongest's amplitude, likewise
    delay_symbols: float = 0.0  # the strongest's, before or after


def near_echoes(sounding: Sounding) -> Echoes:
    """Take the main path out of the response, and look at what is left."""
    steering = np.exp(2j * np.pi * _DELAYS_SYMBOLS[:, None] * FREQUENCIES)
    impulse = steering @ sounding.response / len(FREQUENCIES)
    main = int(np.abs(impulse).argmax())
    rest = steering @ (sounding.response / (impulse[main] or 1) - steering[main].conj()) / len(FREQUENCIES)
    echo = int(np.abs(rest).argmax())
    main_power = float(power(impulse[main]))
    if power(rest[echo]) * main_power <= _MIN_PATH_TO_NOISE * sounding.unexplained / sounding.symbol_count:
        return Echoes()
    total = max((1 - sounding.uncertainty) / main_power - 1, float(power(rest[echo])))
    return Echoes(total, float(abs(rest[echo])), abs(_DELAYS_SYMBOLS[echo] - _DELAYS_SYMBOLS[main]))


def far_echoes(filtered: np.ndarray, unscrambled: np.ndarray | None, *, shortest_symbols: int) -> Echoes:
    """Find them in the autocorrelation R of a burst, at two samples a symbol.

    An echo of gain g at delay τ makes a peak |R(τ)| / R(0) = g / (1 + Σ g²). Data that is not scrambled makes peaks
    of its own, so its symbols are given too, as far as they are known.
    """
    lags = np.arange(2 * shortest_symbols, len(filtered) // 3)
    if not len(lags) or not filtered.any():
        return Echoes()
    correlation = _autocorrelation(filtered)
    heights = correlation[lags]
    is_peak = (heights >= correlation[lags - 1]) & (heights > correlation[lags + 1])
    # Only a sharp peak counts: a narrow signal matches itself at every delay.
    is_peak &= heights - np.minimum(correlation[lags - _FLANK], correlation[lags + _FLANK]) > _MIN_PEAK * np.median(
        heights
    )
    if unscrambled is not None:
        own = _autocorrelation(unscrambled) * mean_power(unscrambled)
        is_peak &= heights > _MIN_OVER_OWN * np.maximum(own[lags // 2], own[(lags + 1) // 2]) + _MIN_UNSCRAMBLED_PEAK
    if not is_peak.any():
        return Echoes()
    peaks = heights[is_peak]
    gains = peaks * 2 / (1 + max(1 - 4 * peaks @ peaks, 0) ** 0.5)
    return Echoes(float(gains @ gains), float(gains.max()), lags[is_peak][gains.argmax()] / 2)


def _autocorrelation(samples: np.ndarray) -> np.ndarray:
    """|R(τ)| / R(0)."""
    sizes = np.abs(
        scipy.fft.ifft(power(scipy.fft.fft(samples.astype(complex), scipy.fft.next_fast_len(2 * len(samples)))))
    )
    return sizes / sizes[0]


def filter_cutoff(sounding: Sounding, centre: float, edge: float) -> float | None:
    """The half-power frequency of a low-pass filter that cuts into the band, if the response is a Butterworth's.

    The burst's `centre`, the whole signal's `edge` and the result are in cycles a symbol from the filter's middle.
    """
    measured = power(sounding.response)
    if abs(centre) > 1 / 2 and _falls_steeply(measured if centre > 0 else measured[::-1]):
        return abs(centre) - 1 / 2  # at most: a channel beside the middle sees only the filter's slope
    peak = int(measured.argmax())
    if sounding.unexplained_density[peak] > _MAX_ERROR_AT_PEAK * measured[peak]:  # a narrow neighbour makes a peak too
        return None
    frequencies = FREQUENCIES + centre + _MISTUNINGS[:, None]
    gains = 1 / (1 + (frequencies / (edge * _CUTOFFS[:, None, None, None])) ** (2 * _ORDERS[:, None, None]))
    gains /= gains.mean(axis=-1, keepdims=True)
    lowest = max(10 ** (_LOWEST_GAIN_DB / 10) * measured[peak], _ERROR_PEAKS * sounding.uncertainty)
    models_db = decibels(gains + lowest)
    misfits_db = (models_db - decibels(measured + lowest)).std(axis=-1)
    best = np.unravel_index(misfits_db.argmin(), misfits_db.shape)
    is_filter = misfits_db[best] < _MAX_MISFIT_DB and np.ptp(models_db[best]) > _MIN_DROOP_DB
    # The narrowest of all is a tone, and no burst.
    return float(edge * _CUTOFFS[best[0]]) if is_filter and best[0] else None


def _falls_steeply(gains: np.ndarray) -> bool:
    first, middle, last = (part.mean() for part in np.array_split(gains, 3))
    return bool(first > _STEEP_FALL * middle and first > _STEEP_FALL**2 * last and middle > last / 2)
