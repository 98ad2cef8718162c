"""Finding a preamble that is too spoilt for a receiver. Samples are the matched filter's, two to a symbol."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from sdr_link.dsp.samples import power
from sdr_link.dsp.spectra import power_density
from sdr_link.modem.profile import Profile

MAX_SYMBOLS = 256

_MIN_SYMBOLS = 64
_FALSE_ALARMS = 1e-3  # for each search. Noise reaches a statistic s at one delay and frequency in e^s
_CLEAR = 50  # a statistic that needs no second try
_BATCH_LAGS = 4096
_BINS = 48  # across one symbol rate, in which narrow signals are suppressed
_LOUD_BIN = 2  # times the band's median


class Detection(NamedTuple):
    place: int  # of the preamble's first symbol, in half symbols
    frequency: float  # in cycles a symbol
    statistic: float


@lru_cache(maxsize=4)
def preamble_places(profile: Profile) -> range:
    """The frame's longest run of known symbols. It is empty if that is too short to measure anything."""
    searched = profile.framing.searched
    is_data = np.isnan(profile.framing.layout.template[searched.start : searched.stop])
    edges = (searched.start + np.flatnonzero(np.diff(is_data, prepend=True, append=True))).tolist()
    run = max(map(range, edges[::2], edges[1::2]), key=len)[:MAX_SYMBOLS]
    return run if len(run) >= _MIN_SYMBOLS and profile.pulse.rolloff is not None else range(0)


def detect(filtered: np.ndarray, profile: Profile) -> Detection | None:
    """Find the preamble's strongest path, at any carrier offset."""
    places = preamble_places(profile)
    if not places or len(filtered) < 2 * len(places) or not filtered.any():
        return None
    symbols = profile.framing.layout.template[places.start : places.stop]
    known = symbols - symbols.mean()  # so that a tone scores nothing
    scaled = filtered / np.abs(filtered).max()
    best = _strongest(scaled, known)
    if best.statistic < _CLEAR:
        best = max(best, _strongest(_without_narrow_signals(scaled), known), key=lambda found: found.statistic)
    return (
        best
        if best.statistic >= np.log((len(filtered) - 2 * len(places) + 2) * 2 * len(places) / _FALSE_ALARMS)
        else None
    )


def _strongest(filtered: np.ndarray, known: np.ndarray) -> Detection:
    """A periodogram of y[k] a*[k] withstands echoes and filters, and the products of its neighbours phase noise.

    Each is taken against the energy of its terms.
    """
    size = scipy.fft.next_fast_len(2 * len(known))
    windows = sliding_window_view(filtered.astype(np.complex64), 2 * len(known) - 1)[:, ::2]
    best = Detection(0, 0.0, 0.0)
    for first in range(0, len(windows), _BATCH_LAGS):
        products = windows[first : first + _BATCH_LAGS] * known.conj()
        steps = products[:, 1:] * products[:, :-1].conj()
        periodograms = power(scipy.fft.fft(products, size))
        statistics = np.maximum(
            periodograms.max(axis=1) / (power(products).sum(axis=1) + 1e-30),
            power(steps.sum(axis=1)) / (power(steps).sum(axis=1) + 1e-30),
        )
        if statistics[lag := int(statistics.argmax())] > best.statistic:
            frequency = scipy.fft.fftfreq(size)[periodograms[lag].argmax()]
            best = Detection(first + lag, float(frequency), float(statistics[lag]))
    return best


def _without_narrow_signals(filtered: np.ndarray) -> np.ndarray:
    """Weight the loud frequencies by the inverse of their density, as a matched filter in coloured noise does."""
    frequencies, density = power_density(filtered, sample_rate=2, resolution_hz=1 / _BINS)
    loud = _LOUD_BIN * np.median(density[np.abs(frequencies) <= 0.5]) + 1e-30
    weights = np.interp(scipy.fft.fftfreq(len(filtered), 1 / 2), frequencies, loud / np.maximum(density, loud))
    return scipy.fft.ifft(scipy.fft.fft(filtered) * weights)
