"""The preamble as a channel sounder: what the error on known symbols follows.

A failed burst's data cannot be trusted, and neither can a receiver's fit to it. So the preamble is found afresh, and
the matched filter's output y, at two samples a symbol, is fitted by least squares as

    y = exp(jφ) × (h * (x + Σ cₖ ψₖ(x))) + error

for the clean preamble x, paths h, a phase φ that may wander, and limiters ψₖ. Each fault is then the power of the
error that its own term takes away. All powers are against the burst's.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from sdr_link.dsp.matched_filter import matched_filter
from sdr_link.dsp.pulses import pulse_train, srrc
from sdr_link.dsp.samples import mean_power, power, window
from sdr_link.dsp.sync.smoothing import moving_average
from sdr_link.modem.profile import Profile

FREQUENCIES = np.linspace(-0.5, 0.5, 65)  # of a response, in cycles a symbol

_MIN_SYMBOLS = 64
_MAX_SYMBOLS = 256
_UNKNOWN_TAILS_SYMBOLS = 4  # at the preamble's end, into which the data reaches
_OVERSAMPLING = 8  # of what goes through a limiter
_LIMITS = (0.3, 1.0)  # of the RMS amplitude: between them they fit any degree of compression
_DETECTION_THRESHOLD = 22.0  # noise reaches it at one delay and frequency in e²², or 3 × 10⁹
_BATCH_LAGS = 4096
_PRECURSOR_SHARE = 1 / 4  # of the paths, which come before the strongest
_SYMBOLS_FOR_EACH_PATH = 6  # so that the fit takes up a sixth of the error
_RIDGE = 1e-3  # paths half a symbol apart can make up any response outside the band
_TRACKING_REACHES = (16, 4)  # half symbols on each side, over which a wandering phase is averaged
_ROUNDS = 3
_DRIFT_SYMBOLS = 32  # about the spacing of pilots: a phase that is smooth over this many is easily followed
_MIN_TANGENTIAL = 1.7  # times the radial error; noise makes them equal to within 15%
_MIN_NONLINEAR = 0.08  # of the remaining error; chance gives the limiters 0.01


class Preamble(NamedTuple):
    first_symbol: int  # in the frame
    symbols: np.ndarray
    waveforms: np.ndarray  # x and each ψₖ(x) after the matched filter, from the first symbol on, between margins
    margin: int  # in half symbols


class Detection(NamedTuple):
    place: int  # of the preamble's first symbol, in half symbols
    frequency: float  # in cycles a symbol
    statistic: float


@lru_cache(maxsize=4)
def preamble_of(profile: Profile) -> Preamble | None:
    """The frame's longest run of known symbols, or None if that is too short to measure anything."""
    template = profile.framing.layout.template
    searched = profile.framing.searched
    is_data = np.isnan(template[searched.start : searched.stop])
    edges = (searched.start + np.flatnonzero(np.diff(is_data, prepend=True, append=True))).tolist()
    run = max(map(range, edges[::2], edges[1::2]), key=len)[:_MAX_SYMBOLS]
    if len(run) < _MIN_SYMBOLS or profile.pulse.rolloff is None:
        return None
    margin = _MAX_SYMBOLS // _SYMBOLS_FOR_EACH_PATH
    known = np.nan_to_num(window(template, run.start - margin, run.stop + margin))
    pulse = srrc(np.arange(-margin * _OVERSAMPLING, margin * _OVERSAMPLING + 1) / _OVERSAMPLING, profile.pulse.rolloff)
    clean = pulse_train(known, pulse, _OVERSAMPLING)
    sent = [clean, *(clean / np.sqrt(1 + power(clean) / limit**2) for limit in _LIMITS)]
    matched = matched_filter(profile.pulse.rolloff, _OVERSAMPLING)
    waveforms = [matched(each, margin * _OVERSAMPLING, _OVERSAMPLING / 2, 2 * len(known)) for each in sent]
    return Preamble(run.start, template[run.start : run.stop], np.array(waveforms, complex), 2 * margin)


def detect(filtered: np.ndarray, preamble: Preamble) -> Detection | None:
    """Find the preamble's strongest path, at any carrier offset.

    A periodogram of y[k] a*[k] withstands echoes and filters, and the products of its neighbours withstand phase
    noise. Each is taken against the energy of its terms.
    """
    known = (preamble.symbols - preamble.symbols.mean()).conj()  # so that a tone scores nothing
    if len(filtered) < 2 * len(known):
        return None
    size = scipy.fft.next_fast_len(2 * len(known))
    windows = sliding_window_view(filtered / (np.abs(filtered).max() or 1), 2 * len(known) - 1)[:, ::2]
    best = Detection(0, 0.0, 0.0)
    for first in range(0, len(windows), _BATCH_LAGS):
        products = windows[first : first + _BATCH_LAGS] * known
        steps = products[:, 1:] * products[:, :-1].conj()
        periodograms = power(scipy.fft.fft(products, size))
        coherent = periodograms.max(axis=1) / (power(products).sum(axis=1) + 1e-30)
        differential = power(steps.sum(axis=1)) / (power(steps).sum(axis=1) + 1e-30)
        # An offset is less certain from the steps, so they must do better to be preferred.
        statistics = np.maximum(coherent, differential / 2)
        if statistics[lag := int(statistics.argmax())] > best.statistic:
            frequency = scipy.fft.fftfreq(size)[periodograms[lag].argmax()]
            best = Detection(first + lag, float(frequency), float(statistics[lag]))
    return best if best.statistic >= _DETECTION_THRESHOLD else None


@dataclass(frozen=True, eq=False)
class Sounding:
    symbol_energy: float  # on the scale of the filter's output
    response: np.ndarray  # at `FREQUENCIES`, with a mean power of 1
    nonlinear: float  # the error that follows the amplitude
    phase: float  # the error that lies along the phase, and is too quick for pilots
    unexplained: float  # noise, other signals, and echoes beyond the fit
    residual: np.ndarray  # that error itself, at two samples a symbol
    uncertainty: float  # the power of the response's error

    @classmethod
    def of(cls, filtered: np.ndarray, preamble: Preamble, found: Detection) -> Self:
        count = 2 * (len(preamble.symbols) - _UNKNOWN_TAILS_SYMBOLS)
        heard = window(filtered, found.place, found.place + count) * np.exp(-1j * np.pi * found.frequency * np.arange(count))
        path_count = count // _SYMBOLS_FOR_EACH_PATH
        delays = np.arange(path_count) - round(_PRECURSOR_SHARE * path_count)  # in half symbols
        delayed = preamble.waveforms[:, preamble.margin + np.arange(count)[:, None] - delays]
        fit = min((_fit(heard, delayed, reach) for reach in (None, *_TRACKING_REACHES)), key=lambda fit: fit.noise)

        # The fit took up some of the noise, too.
        absorbed = fit.noise * _FREEDOM * path_count / count
        clean_power = mean_power(preamble.waveforms[0, preamble.margin :][:count])
        energy = max(mean_power(fit.model) - absorbed, 1e-3 * absorbed, 1e-30) / clean_power
        response = np.exp(-1j * np.pi * FREQUENCIES[:, None] * delays) @ fit.paths
        nonlinear = fit.nonlinear if fit.nonlinear > _MIN_NONLINEAR * fit.noise else 0
        return cls(
            symbol_energy=energy,
            response=response / (mean_power(response) ** 0.5 or 1),
            nonlinear=nonlinear / energy,
            phase=_phase_error(heard, fit) / energy,
            unexplained=fit.noise / energy,
            residual=heard * np.exp(-1j * fit.phase_rad) - fit.model,
            uncertainty=absorbed / clean_power / energy,
        )


_FREEDOM = 1.2  # a parameter takes up this much of a sample's noise, which the filter has made correlated; empirical


class _Fit(NamedTuple):
    paths: np.ndarray
    phase_rad: np.ndarray
    model: np.ndarray  # without that phase
    noise: float  # the error's power, with what the fit took up of it
    nonlinear: float  # the power that the limiters add to the model


def _fit(heard: np.ndarray, delayed: np.ndarray, reach: int | None) -> _Fit:
    """Fit phase, paths and limiters in turn. The phase is averaged over ±`reach`, or with None is a mere drift."""
    linear, *limited = delayed
    paths = np.zeros(linear.shape[1], complex)
    paths[round(_PRECURSOR_SHARE * len(paths))] = 1
    for _ in range(_ROUNDS):
        phase_rad = np.unwrap(np.angle(moving_average(heard * (linear @ paths).conj(), reach or _DRIFT_SYMBOLS)))
        phase_rad = phase_rad if reach else _drift(phase_rad)
        steadied = heard * np.exp(-1j * phase_rad)
        paths = _least_squares(linear, steadied)
        # The limiters are credited only with what other paths could not do instead.
        curves = np.transpose([each @ paths for each in limited])
        curves -= linear @ _least_squares(linear, curves)
        weights = np.linalg.lstsq(curves, steadied, rcond=None)[0]
        distortion = curves @ weights
        paths = _least_squares(linear, steadied - distortion)
    model = linear @ paths + distortion
    parameters = _FREEDOM * (len(paths) + len(limited)) + len(heard) / (2 * (reach or _DRIFT_SYMBOLS) + 1)
    noise = mean_power(steadied - model) / (1 - parameters / len(heard))
    return _Fit(paths, phase_rad, model, noise, mean_power(distortion))


def _least_squares(terms: np.ndarray, target: np.ndarray) -> np.ndarray:
    gram = terms.conj().T @ terms
    return np.linalg.solve(gram + _RIDGE * gram[0, 0] * np.eye(len(gram)), terms.conj().T @ target)


def _drift(phase_rad: np.ndarray) -> np.ndarray:
    times = np.arange(len(phase_rad))
    return np.polynomial.Legendre.fit(times, phase_rad, round(len(times) / 2 / _DRIFT_SYMBOLS))(times)


def _phase_error(heard: np.ndarray, fit: _Fit) -> float:
    """How much more error lies along the phase than along the amplitude. Any other fault makes them equal."""
    is_large = power(fit.model) > np.median(power(fit.model))  # near zero, the two directions mean little
    steadied = (heard * np.exp(-1j * _drift(fit.phase_rad)))[is_large]
    model = fit.model[is_large]
    radial = mean_power(np.abs(steadied) - np.abs(model))
    tangential = mean_power(steadied - model) - radial
    return tangential - radial if tangential > _MIN_TANGENTIAL * radial else 0.0
