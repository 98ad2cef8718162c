"""Finding a preamble that is too spoilt for a receiver. Samples are the matched filter's, two to a symbol."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from sdr_link.dsp.samples import power
from sdr_link.dsp.spectra import power_density
from sdr_link.modem.frames.layout import known_runs
from sdr_link.modem.profile import Profile

MAX_SYMBOLS = 256

_MIN_SYMBOLS = 64
_FALSE_ALARMS = 1e-3  # for each search. Noise reaches a statistic s at one delay and frequency in e^s
_CLEAR = 50  # a statistic that needs no second try
_BATCH_LAGS = 4096
_ROOM_LAGS = 96  # half symbols, over which a room's paths are summed
_ROOM_OFFSET = 0.06  # in cycles a symbol: the carrier offsets at which that is tried
_BINS = 48  # across one symbol rate, in which narrow signals are suppressed
_LOUD_BIN = 2  # times the band's median


class Detection(NamedTuple):
    place: int  # of the preamble's first symbol, in half symbols
    frequency: float  # in cycles a symbol
    statistic: float


@lru_cache(maxsize=4)
def preamble_places(profile: Profile) -> range:
    """The frame's longest run of known symbols. It is empty if that is too short to measure anything."""
    run = max(known_runs(profile.framing.layout.template, profile.framing.searched), key=len)[:MAX_SYMBOLS]
    return run if len(run) >= _MIN_SYMBOLS and profile.pulse.rolloff is not None else range(0)


def detect(filtered: np.ndarray, profile: Profile) -> Detection | None:
    """Find the preamble's strongest path, at any carrier offset."""
    places = preamble_places(profile)
    if not places or len(filtered) < 2 * len(places) or not filtered.any():
        return None
    symbols = profile.framing.layout.template[places.start : places.stop]
    known = symbols - symbols.mean()  # so that a tone scores nothing
    scaled = filtered / np.abs(filtered).max()
    threshold = np.log(2 * len(places) * (len(filtered) - 2 * len(places) + 2) / _FALSE_ALARMS)
    best = _strongest(scaled, known, spread=False)
    if best.statistic < _CLEAR:
        second = _strongest(_without_narrow_signals(scaled), known, spread=best.statistic < threshold)
        best = max(best, second, key=lambda found: found.statistic)
    return best if best.statistic >= threshold else None


def _strongest(filtered: np.ndarray, known: np.ndarray, *, spread: bool) -> Detection:
    """A periodogram of y[k] a*[k] withstands echoes and filters, and the products of its neighbours phase noise.

    Each is taken against the energy of its terms. With `spread`, a room's paths are gathered too.
    """
    size = scipy.fft.next_fast_len(2 * len(known))
    frequencies = scipy.fft.fftfreq(size)
    windows = sliding_window_view(filtered.astype(np.complex64), 2 * len(known) - 1)[:, ::2]
    found = []
    for first in range(0, len(windows), _BATCH_LAGS):
        products = windows[first : first + _BATCH_LAGS + _ROOM_LAGS] * known.conj()
        steps = products[:, 1:] * products[:, :-1].conj()
        periodograms = power(scipy.fft.fft(products, size)) / (power(products).sum(axis=1, keepdims=True) + 1e-30)
        statistics = np.maximum(periodograms.max(axis=1), power(steps.sum(axis=1)) / (power(steps).sum(axis=1) + 1e-30))
        lag = int(statistics.argmax())
        found.append(Detection(first + lag, frequencies[periodograms[lag].argmax()], statistics[lag]))
        if spread and len(products) > _ROOM_LAGS:
            room = _strongest_room(periodograms, frequencies)
            found.append(room._replace(place=first + room.place))
    return max(found, key=lambda detection: detection.statistic)


def _strongest_room(periodograms: np.ndarray, frequencies: np.ndarray) -> Detection:
    """Sum over a room's delays. A coloured signal makes such sums uneven, so each is judged by its neighbours'."""
    sums = np.cumsum(periodograms, axis=0)
    rooms = (sums[_ROOM_LAGS:] - sums[:-_ROOM_LAGS])[:: _ROOM_LAGS // 8]
    rooms -= np.median(rooms, axis=1, keepdims=True)
    deviations = np.maximum(1.5 * np.median(np.abs(rooms), axis=1, keepdims=True), _ROOM_LAGS**0.5)
    scores = np.where(np.abs(frequencies) < _ROOM_OFFSET, rooms / deviations, 0)
    row, column = np.unravel_index(scores.argmax(), scores.shape)
    start = int(row) * (_ROOM_LAGS // 8)
    lag = start + int(periodograms[start : start + _ROOM_LAGS, column].argmax())
    return Detection(lag, frequencies[column], scores[row, column] ** 2 / 3)  # not 2, as the tails are not Gaussian


def _without_narrow_signals(filtered: np.ndarray) -> np.ndarray:
    """Weight the loud frequencies by the inverse of their density, as a matched filter in coloured noise does."""
    frequencies, density = power_density(filtered, sample_rate=2, resolution_hz=1 / _BINS)
    loud = _LOUD_BIN * np.median(density[np.abs(frequencies) <= 0.5]) + 1e-30
    weights = np.interp(scipy.fft.fftfreq(len(filtered), 1 / 2), frequencies, loud / np.maximum(density, loud))
    return scipy.fft.ifft(scipy.fft.fft(filtered) * weights)
