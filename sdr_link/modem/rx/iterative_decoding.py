"""Decoding with the full fit: cheaply if that works, and with a bounded amount of further work if not.

In: a synchroniser that has acquired the sync word, and a layout.
Method: fit and decode. On failure, refit to the re-encoded symbols, cancel their echoes and decode again (code-aided
synchronisation). Then decode with perturbed LLRs. Then start again with the carrier tracked in the other way.
Decision: stop at the first result that is verified, or when only stationary noise is left.
Out: that result, or else the one with the least mean squared error.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdr_link.coding.scrambler import pseudo_random_bits
from sdr_link.dsp.samples import phasor, power
from sdr_link.dsp.sync.smoothing import moving_average
from sdr_link.modem.frames.layout import Decoded, Layout
from sdr_link.modem.rx.synchroniser import Synchroniser

# All of these are empirical.
_MAX_PILOT_GAP_SYMBOLS = 128  # the longest gap that is first tried on pilots alone
_DECODER_PASSES = 5  # at most, of refitting to the re-encoded symbols
_UNCODED_PASSES = 4  # of refitting to soft decisions, where there is no code
_CONVERGED = 0.01  # a pass that changes the count of corrected bits by less than this has found nothing new
_PERTURBATION = 0.11  # of the median LLR's size
_PERTURBATION_PAIRS = 4  # patterns, each tried with both signs
_STATIONARY_REACH_SYMBOLS = 64
_STATIONARY_RATIO = 1.5  # white noise, averaged over that reach, stays within this ratio of its median


@dataclass(frozen=True, eq=False)
class FullFit:
    """A model fitted to a whole layout, and what its symbols decode to."""

    synchroniser: Synchroniser
    decoded: Decoded

    @cached_property
    def _error_power(self) -> np.ndarray:
        """With the carrier held steady, so that a track gains nothing by slipping."""
        track = self.synchroniser.track
        wander_rad = track.wander_rad
        jitter_rad = wander_rad - moving_average(wander_rad, 16 + 2 * track.block)
        return power(self.synchroniser.symbols * phasor(jitter_rad) - self.decoded.symbols)

    @property
    def mean_squared_error(self) -> float:
        return float(self._error_power.mean())

    @property
    def has_stationary_errors(self) -> bool:
        """A lost carrier would show as a stretch that is worse than the rest."""
        local = moving_average(self._error_power, _STATIONARY_REACH_SYMBOLS)[::_STATIONARY_REACH_SYMBOLS]
        return bool(local.max() < _STATIONARY_RATIO * np.median(local))


def fit_and_decode(synchroniser: Synchroniser, samples: np.ndarray, layout: Layout) -> FullFit:
    """Return the first fit that is known to be right, or else the one that fits best."""
    unverified = []
    for attempt in _attempts(synchroniser, samples, layout):
        fit, has_converged = _iterate(attempt, layout)
        if fit.decoded.crc_ok is False:
            fit = replace(fit, decoded=_perturbed_decode(fit.decoded))
            if has_converged and fit.has_stationary_errors:  # only noise is left, so another attempt would end here too
                return fit
        if fit.decoded.is_verified:
            return fit
        unverified.append(fit)
    return min(unverified, key=lambda fit: fit.mean_squared_error)


def _attempts(synchroniser: Synchroniser, samples: np.ndarray, layout: Layout) -> Iterator[Synchroniser]:
    """Cover the layout in each way that might work, likeliest first."""
    pilots_first = layout.longest_gap <= _MAX_PILOT_GAP_SYMBOLS
    for on_pilots in (pilots_first, not pilots_first) if layout.longest_gap else (False,):
        attempt = copy(synchroniser)
        attempt.cover(samples, layout.template, layout.points, on_pilots=on_pilots)
        yield attempt
        if not on_pilots and not layout.is_coded:
            attempt = copy(attempt)
            attempt.retrack()
            yield attempt


def _iterate(synchroniser: Synchroniser, layout: Layout) -> tuple[FullFit, bool]:
    """Decode, refit to what was decoded, and decode again. Also return whether that had stopped changing anything.

    Even a failed decoding gets most symbols right, and far more of them than decisions do.
    """
    for _ in range(0 if layout.is_coded else _UNCODED_PASSES):
        synchroniser.refine()
    fit = _decode(synchroniser, layout)
    for _ in range(_DECODER_PASSES):
        if (before := fit.decoded).is_verified:
            break
        synchroniser.refine(before.symbols)
        fit = _decode(synchroniser, layout)
        change = abs(fit.decoded.corrected_fraction - before.corrected_fraction)
        if fit.decoded.payload == before.payload or change < _CONVERGED * before.corrected_fraction:
            return fit, True
    return fit, False


def _perturbed_decode(failed: Decoded) -> Decoded:
    """Decode again with the LLRs perturbed a little, and return the first result whose CRC holds, or else `failed`.

    Near the threshold, the right path has usually lost by a hair in one or two places.
    """
    count = len(failed.llr)
    size = np.float32(_PERTURBATION * np.median(np.abs(failed.llr[::8])))
    for pair in range(_PERTURBATION_PAIRS):
        perturbation = size - 2 * size * pseudo_random_bits(count, start=997 * pair)  # any distinct starts would do
        for llr in failed.llr + perturbation, failed.llr - perturbation:
            if (decoded := failed.layout.decode_llr(llr)).crc_ok:
                return replace(decoded, llr=failed.llr)
    return failed


def _decode(synchroniser: Synchroniser, layout: Layout) -> FullFit:
    return FullFit(synchroniser, layout.decode(synchroniser.symbols, synchroniser.noise))
