"""The preamble as a channel sounder: what the error on known symbols follows.

A failed burst's data cannot be trusted, and neither can a receiver's fit to it. So the matched filter's output y, at
two samples a symbol, is fitted afresh by least squares, as

    y = exp(jφ) × (h * (x + Σ cₖ ψₖ(x)) + carrier) + error

for the clean preamble x, paths h, a phase φ that may wander, and limiters ψₖ. Each fault is then the power of the
error that its own term takes away.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from sdr_link.diagnosis.preamble import MAX_SYMBOLS, Detection, preamble_places
from sdr_link.dsp.matched_filter import matched_filter
from sdr_link.dsp.pulses import pulse_train, srrc
from sdr_link.dsp.samples import mean_power, power, tone, window
from sdr_link.dsp.spectra import power_density
from sdr_link.dsp.sync.smoothing import moving_average
from sdr_link.modem.profile import Profile

FREQUENCIES = np.linspace(-0.5, 0.5, 65)  # of a response, in cycles a symbol

_UNKNOWN_TAILS_SYMBOLS = 4  # at the preamble's end, into which the data reaches
_OVERSAMPLING = 8  # of what goes through a limiter
_LIMITS = (0.3, 1.0)  # of the RMS amplitude: between them they fit any degree of compression
_SAMPLES_FOR_EACH_PATH = 6  # so that the fit takes up only a little of the error
_MARGIN_SYMBOLS = MAX_SYMBOLS // _SAMPLES_FOR_EACH_PATH  # as far as the paths can reach
_PRECURSOR_SHARE = 1 / 4  # of the paths, which come before the strongest
_RIDGE = 1e-3  # paths half a symbol apart can make up any response outside the band
_ROUNDS = 3
_DRIFT_SYMBOLS = 32  # about the spacing of pilots: a phase that is smooth over this many is easily followed
_RESIDUAL_BINS = 32  # across one symbol rate

# The rest are empirical.
_TRACKING_REACHES = (16, 4)  # half symbols on each side, over which a wandering phase is averaged
_TRACKING_GAIN = 0.75  # the error must shrink to this share, since following noise shrinks it a little too
_FREEDOM = 1.2  # a parameter takes up this much of a sample's noise, which the filter has made correlated
_MIN_TANGENTIAL = 1.7  # times the radial error; noise makes them equal to within 15%
_TANGENTIAL_BIAS = 2.0  # more, for each unit of noise: where that is strong, it turns the phase more than the size
_NARROW_ERROR = 14  # the error's density at one frequency, over its lower quartile
_SWAMPING_ERROR = 0.25
_MIN_NONLINEAR = 0.08  # of the remaining error; chance gives the limiters 0.01
_MAX_NOISE_FOR_NONLINEAR = 0.3  # over that, they may be fitting an interferer


@dataclass(frozen=True, eq=False)
class Sounding:
    """Powers are against the symbols' energy."""

    place: int  # of the preamble in the samples given
    frequency: float  # of its carrier, in cycles a symbol
    symbol_count: int
    symbol_energy: float  # on the scale of the filter's output
    response: np.ndarray  # at `FREQUENCIES`, with a mean power of 1
    uncertainty: float  # the power of that response's own error
    nonlinear: float  # the error that follows the amplitude
    phase: float  # the error that lies along the phase, and is too quick for pilots
    unexplained: float  # noise, other signals, and echoes beyond the fit
    unexplained_density: np.ndarray  # at `FREQUENCIES`, in power for each symbol rate

    @property
    def has_narrow_error(self) -> bool:
        return bool(self.unexplained_density.max() > _NARROW_ERROR * np.quantile(self.unexplained_density, 0.25))

    @property
    def is_swamped(self) -> bool:
        """Whether a narrow signal is so strong that the fit has followed it, and not the preamble."""
        return self.has_narrow_error and self.unexplained_density.mean() > _SWAMPING_ERROR

    @classmethod
    def of(cls, filtered: np.ndarray, profile: Profile, found: Detection) -> Self:
        symbol_count = len(preamble_places(profile)) - _UNKNOWN_TAILS_SYMBOLS
        count = 2 * symbol_count
        heard = window(filtered, found.place, found.place + count) * tone(-np.pi * found.frequency, count)
        path_count = count // _SAMPLES_FOR_EACH_PATH
        delays = np.arange(path_count) - round(_PRECURSOR_SHARE * path_count)  # in half symbols
        delayed = _waveforms(profile)[:, 2 * _MARGIN_SYMBOLS + np.arange(count)[:, None] - delays]
        fit = static = _fit(heard, delayed, delays, None)
        for reach in _TRACKING_REACHES:
            if (tracked := _fit(heard, delayed, delays, reach)).noise < _TRACKING_GAIN * fit.noise:
                fit = tracked

        absorbed = fit.noise * _FREEDOM * path_count / count
        clean_power = mean_power(delayed[0][:, delays == 0])
        energy = max(mean_power(delayed[0] @ fit.paths) - absorbed, 1e-3 * absorbed, 1e-30) / clean_power
        response = np.exp(-1j * np.pi * FREQUENCIES[:, None] * delays) @ fit.paths
        # A tracked phase would lock to a narrow signal, and hide it.
        residual = heard - static.model * np.exp(1j * static.phase_rad)
        spectrum = power_density(residual, sample_rate=2, resolution_hz=1 / _RESIDUAL_BINS)
        is_nonlinear = fit.nonlinear > _MIN_NONLINEAR * fit.noise and fit.noise < _MAX_NOISE_FOR_NONLINEAR * energy
        return cls(
            place=found.place,
            frequency=found.frequency,
            symbol_count=symbol_count,
            symbol_energy=energy,
            response=response / (mean_power(response) ** 0.5 or 1),
            uncertainty=absorbed / clean_power / energy,
            nonlinear=fit.nonlinear / energy if is_nonlinear else 0,
            phase=_phase_error(heard, fit, fit.noise / energy) / energy,
            unexplained=fit.noise / energy,
            unexplained_density=np.interp(FREQUENCIES, *spectrum) / energy,
        )


@lru_cache(maxsize=4)
def _waveforms(profile: Profile) -> np.ndarray:
    """x and each ψₖ(x) after the matched filter, between margins."""
    places = preamble_places(profile)
    rolloff = profile.pulse.rolloff or 0
    template = profile.framing.layout.template
    known = np.nan_to_num(window(template, places.start - _MARGIN_SYMBOLS, places.stop + _MARGIN_SYMBOLS))
    reach = _MARGIN_SYMBOLS * _OVERSAMPLING
    clean = pulse_train(known, srrc(np.arange(-reach, reach + 1) / _OVERSAMPLING, rolloff), _OVERSAMPLING)
    sent = [clean, *(clean / np.sqrt(1 + power(clean) / limit**2) for limit in _LIMITS)]
    matched = matched_filter(rolloff, _OVERSAMPLING)
    return np.array([matched(each, reach, _OVERSAMPLING / 2, 2 * len(known)) for each in sent], complex)


class _Fit(NamedTuple):
    paths: np.ndarray
    phase_rad: np.ndarray
    model: np.ndarray  # without that phase
    noise: float  # the error's power, with what the fit took up of it
    nonlinear: float  # the power that the limiters add to the model


def _fit(heard: np.ndarray, delayed: np.ndarray, delays: np.ndarray, reach: int | None) -> _Fit:
    """Fit phase, paths and limiters in turn. The phase is averaged over ±`reach`, or with None is a mere drift."""
    clean, *limited = delayed
    linear = np.column_stack([clean, np.ones(len(heard))])
    gram = linear.conj().T @ linear
    least_squares = np.linalg.solve(gram + _RIDGE * gram[0, 0] * np.eye(len(gram)), linear.conj().T)
    model = clean @ (delays == 0)
    for _ in range(_ROUNDS):
        phase_rad = np.unwrap(np.angle(moving_average(heard * model.conj(), reach or _DRIFT_SYMBOLS)))
        phase_rad = phase_rad if reach else _drift(phase_rad)
        steadied = heard * np.exp(-1j * phase_rad)
        weights = least_squares @ steadied
        # The limiters are credited only with what other paths could not do instead.
        curves = np.transpose([each @ weights[:-1] for each in limited])
        curves -= linear @ (least_squares @ curves)
        distortion = curves @ np.linalg.lstsq(curves, steadied - linear @ weights, rcond=None)[0]
        model = linear @ weights + distortion
    parameters = _FREEDOM * (len(weights) + len(limited)) + len(heard) / (2 * (reach or _DRIFT_SYMBOLS) + 1)
    noise = mean_power(steadied - model) / (1 - parameters / len(heard))
    return _Fit(weights[:-1], phase_rad, model, noise, mean_power(distortion))


def _drift(phase_rad: np.ndarray) -> np.ndarray:
    times = np.arange(len(phase_rad))
    return np.polynomial.Legendre.fit(times, phase_rad, round(len(times) / 2 / _DRIFT_SYMBOLS))(times)


def _phase_error(heard: np.ndarray, fit: _Fit, noise_to_signal: float) -> float:
    """How much more error lies along the phase than along the amplitude. Noise and echoes make them equal."""
    is_large = power(fit.model) >= np.median(power(fit.model))  # near zero, the two directions mean little
    steadied = (heard * np.exp(-1j * _drift(fit.phase_rad)))[is_large]
    model = fit.model[is_large]
    radial = mean_power(np.abs(steadied) - np.abs(model))
    tangential = mean_power(steadied - model) - radial
    return tangential - radial if tangential > (_MIN_TANGENTIAL + _TANGENTIAL_BIAS * noise_to_signal) * radial else 0.0
