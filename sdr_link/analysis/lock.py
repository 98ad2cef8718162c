"""Demodulation with no known symbols, on the supposition of one constellation.

In: a burst through its matched filter, at two samples a symbol.
Method: the carrier's frequency is the line in a power of the symbols, and its phase comes from a blind phase search
(Pfau, Hoffmann and Noé, 2009). Then decisions, a least-squares equaliser and the carrier's gain are refined in turn.
Out: the symbols. If the supposition is wrong, they fit it badly.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

from sdr_link.analysis.alphabets import Alphabet
from sdr_link.dsp.samples import mean_power, phasor, power, tone
from sdr_link.dsp.tones import spectral_peak, strongest_tone

_MAX_OFFSET = 0.09  # of the carrier from the band's centre, in symbol rates; at 1/8, π/4-QPSK would pass for QPSK
_GROUP = 4  # symbols that share a phase in the search
_WINDOWS = (3, 9, 27, 81)  # groups over which the carrier is averaged
_WINDOW_COST = 4.0  # nats for each window in the burst, for the freedom that it gives
_SCALES = 1.05 ** np.arange(-4, 7)  # of the symbols' RMS size, which a picture takes far from the constellation's
_SYMBOLS_A_TAP = 40
_MAX_REACH = 14  # of the equaliser, in half symbols
_MAX_ROUNDS = 12
_MIN_GAIN = 0.97  # a round that leaves more of the error than this is the last
_HOPELESS = 1 / 9  # of the points' spacing²; symbols that lie anywhere have an error of 1/6
_MIN_SPUR = 25.0  # over the errors' spectrum


class Lock(NamedTuple):
    symbols: np.ndarray  # on the constellation's scale
    gains: np.ndarray  # the carrier that was taken out of them, but for its mean frequency
    offset: float  # that frequency, in cycles a symbol


def lock(halves: np.ndarray, alphabet: Alphabet) -> Lock:
    """The even ones of `halves` are near the symbols' instants."""
    count = len(halves) // 2
    halves = halves[: 2 * count] / np.float32(math.sqrt(mean_power(halves[::2])) + 1e-30)
    offset = _carrier_offset(halves[::2], alphabet)
    halves = halves * tone(-math.pi * offset, 2 * count)
    reach = min(max(count // _SYMBOLS_A_TAP // 2, 1), _MAX_REACH)
    terms = np.zeros((count, 2 * reach + 3), np.complex64)
    terms[:, :-2] = sliding_window_view(np.pad(halves, reach), 2 * reach + 1)[::2]
    terms[:, -2] = (terms[:, reach + 1] - terms[:, reach - 1]) * np.linspace(-1, 1, count)  # follows a drifting clock

    equalised = halves[::2]
    spur = np.zeros(count, np.complex64)  # as the equaliser cancels it
    last_error = np.inf
    for number in range(_MAX_ROUNDS):
        if number % 2 == 0:
            gains, window = search_phase(equalised, alphabet)
        gains = _follow_gain(equalised, gains, alphabet, window)
        wanted = alphabet.nearest(equalised / gains) * gains
        errors = equalised - wanted
        if number < 4:
            spur_rad, energy = strongest_tone(errors - spur)
            terms[:, -1] = tone(spur_rad, count) * (energy > _MIN_SPUR * mean_power(errors))
        # Symbols far from their decisions count for less, since a preamble may lie off the constellation.
        weights = 1 / (1 + power(errors) / (6 * np.median(power(errors)) + 1e-9))
        weighted = (terms.view(np.float32) * weights[:, None]).view(np.complex64).conj().T
        gram = (weighted @ terms).astype(complex)
        taps = np.linalg.solve(gram + 1e-5 * count * np.eye(len(gram)), weighted @ wanted).astype(np.complex64)
        equalised, spur = terms @ taps, terms[:, -1] * taps[-1]
        error = mean_power(equalised - wanted) / mean_power(wanted)
        is_hopeless = number > 2 and error > _HOPELESS * alphabet.spacing
        if number % 2 and (error > _MIN_GAIN * last_error or is_hopeless):
            break
        last_error = error
    gains = _follow_gain(equalised, gains, alphabet, window)
    turn_rad = float(np.median(np.angle(gains[1:] * gains[:-1].conj())))
    return Lock(equalised / gains, gains * tone(-turn_rad, count), offset + turn_rad / (2 * math.pi))


def _carrier_offset(symbols: np.ndarray, alphabet: Alphabet) -> float:
    sizes = np.minimum(np.abs(symbols), 1.6)
    raised = phasor(alphabet.exponent * np.angle(symbols)) * sizes ** (2 if alphabet.is_psk else 6)
    spectrum = scipy.fft.fft(raised, scipy.fft.next_fast_len(3 * len(symbols)))
    spectrum[np.abs(scipy.fft.fftfreq(len(spectrum))) > _MAX_OFFSET * alphabet.exponent] = 0
    return spectral_peak(spectrum)[0] / (2 * math.pi * alphabet.exponent)


def search_phase(symbols: np.ndarray, alphabet: Alphabet) -> tuple[np.ndarray, int]:
    """The gain at which each symbol's neighbours fit best, and how many neighbours suit this carrier."""
    sector_rad = 2 * math.pi / alphabet.rotations
    steps = math.ceil(sector_rad / min(math.sqrt(alphabet.spacing) / 5, 0.2))
    turns = phasor(-np.arange(steps) * sector_rad / steps)[:, None]

    def misfits(values: np.ndarray, group: int) -> np.ndarray:
        turned = turns * values[: len(values) // group * group]
        distances = np.minimum(power(turned - alphabet.nearest(turned)), alphabet.spacing)
        return distances.reshape(steps, -1, group) @ np.ones(group, np.float32)

    scale = 1.0
    if not alphabet.is_psk and len(symbols) >= 32:
        runs = symbols[: len(symbols) // 32 * 32].reshape(-1, 32)
        some = runs[:: len(runs) // 16 + 1].ravel()
        # The nearer to 1, the likelier: a dense constellation fits nearly as well at any scale.
        costs = [
            math.log(misfits(some * np.float32(s), 32).min(axis=0).sum() / s**2 + 1e-9) + math.log(s) ** 2
            for s in _SCALES
        ]
        scale = float(_SCALES[np.argmin(costs)])
    groups = misfits(symbols * np.float32(scale), _GROUP)
    choices = []
    for window in _WINDOWS:
        best = _smoothed(groups, window).argmin(axis=0)
        misfit = _smoothed(groups[best, np.arange(len(best))], _WINDOWS[1]) / _GROUP + 1e-4
        # The less clear the decisions, the more a short window flatters them.
        blur = min(40 * float(np.median(misfit)) / alphabet.spacing, 4)
        choices.append((np.log(misfit).mean() + _WINDOW_COST * (1 + blur) / (window * _GROUP), window, best))
    _, window, best = min(choices, key=lambda choice: choice[0])
    phase_rad = _smoothed(np.unwrap(best * sector_rad / steps, period=sector_rad), window // 2 | 1)
    phase_rad = np.interp(np.arange(len(symbols)), (np.arange(len(best)) + 0.5) * _GROUP - 0.5, phase_rad)
    return phasor(phase_rad) / np.float32(scale), window * _GROUP + 1


def _follow_gain(symbols: np.ndarray, gains: np.ndarray, alphabet: Alphabet, window: int) -> np.ndarray:
    """The level is averaged over longer than the phase, or runs of one point would be scaled to fit another."""
    decisions = alphabet.nearest(symbols / gains)
    products = symbols * decisions.conj()
    turns = phasor(np.angle(_smoothed(products, window)))
    slow = 4 * window + 1
    levels = _smoothed((products * turns.conj()).real, slow) / _smoothed(power(decisions), slow)
    return turns * np.maximum(levels, 1e-3)


def _smoothed(values: np.ndarray, window: int) -> np.ndarray:
    """Along the last axis, by two moving averages, which together weigh about `window` values."""
    for _ in range(2):
        values = scipy.ndimage.uniform_filter1d(values, max(window * 2 // 3, 1) | 1)
    return values
