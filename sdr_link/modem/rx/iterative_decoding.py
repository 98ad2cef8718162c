"""Decoding in rounds: one if that is enough, and a bounded number more if not.

In: a synchroniser that has tracked a whole layout.
Method: decode. On failure, refine the model with the re-encoded symbols, which cancels their echoes, and decode again
(code-aided synchronisation and turbo equalisation). Last, decode with perturbed LLRs.
Decision: stop at the first result that is verified, or when a round gains nothing.
Out: the last result, with the model that gave it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdr_link.coding.scrambler import pseudo_random_bits
from sdr_link.dsp.samples import phasor, power
from sdr_link.dsp.sync.smoothing import moving_average
from sdr_link.dsp.sync.snr import has_slipped, is_white_and_steady
from sdr_link.modem.frames.layout import Decoded
from sdr_link.modem.rx.feedback import hard_feedback
from sdr_link.modem.rx.measurement import Measurement
from sdr_link.modem.rx.synchroniser import Synchroniser

# All of these are empirical.
_HARD_FEEDBACK_LOAD = 1.15  # see `_load`
_NEARLY_RIGHT_LOAD = 0.95  # under 1% of the re-encoded symbols are then wrong
_HARD_ROUNDS = 4
_MAX_ROUNDS = 16  # with soft feedback
_PATIENCE = 1  # rounds that gain nothing, before giving up
_CONVERGED = 0.03  # a round that lowers the known symbols' error by less than this has gained nothing
_SAFE_ERROR = 0.16  # of the constellation's power, over its number of points: 14 dB for QPSK
_PERTURBATION = 0.11  # of the median LLR's size
_PERTURBATION_PAIRS = 4  # patterns, each tried with both signs
_FLOOR_TOLERANCE = 1.6  # 2 dB, where each of the two figures is good to 0.3


@dataclass(frozen=True, eq=False)
class Fit:
    """A model of a whole layout, and what its symbols decode to."""

    synchroniser: Synchroniser
    decoded: Decoded
    nearly_sent: np.ndarray | None = None  # symbols that will do to measure against, and save encoding again

    @classmethod
    def of(cls, synchroniser: Synchroniser) -> "Fit":
        return cls(synchroniser, synchroniser.layout.decode(synchroniser.symbols, synchroniser.noise))

    def finished(self) -> "Fit":
        """The same decoding, with the model refitted to it in full."""
        synchroniser = self.synchroniser.copy()
        if synchroniser.layout.is_coded:
            for _ in range(2):
                synchroniser.refine(hard_feedback(self.decoded.symbols, synchroniser.layout.points))
        return Fit(synchroniser, self.decoded)

    @property
    def is_verified(self) -> bool:
        """By the CRC or, without one, by the code and the pilots: silence or a slip can look like a codeword."""
        decoded, layout = self.decoded, self.decoded.layout
        if decoded.crc_ok is not None or not decoded.is_verified:
            return decoded.is_verified
        # On a plain picture, a little DC can hide the few symbols that differ. Only a margin or a refit rules that out.
        has_margin = self.synchroniser.is_refitted or self._has_safe_decisions
        return has_margin and bool(layout.known_symbols_match(self.synchroniser.symbols)[layout.data_places[0] :].all())

    @property
    def _has_safe_decisions(self) -> bool:
        synchroniser = self.synchroniser
        return synchroniser.error_power < _SAFE_ERROR / len(synchroniser.layout.points)

    def measure(self) -> Measurement:
        synchroniser = self.synchroniser
        if not synchroniser.layout.is_coded or (self._has_safe_decisions and not synchroniser.is_refitted):
            return synchroniser.measure()
        return synchroniser.measure(self.decoded.symbols if self.nearly_sent is None else self.nearly_sent)

    @cached_property
    def known_error(self) -> float:
        """The known symbols' mean error power, which no wrong decision can flatter. The sync word counts as few."""
        synchroniser = self.synchroniser
        errors = synchroniser.layout.known_errors(synchroniser.symbols)
        return float(errors[len(synchroniser.sync_word) * 7 // 8 :].mean())

    @property
    def has_lost_lock(self) -> bool:
        """Whether the known symbols show the carrier to have slipped anywhere."""
        layout = self.decoded.layout
        return has_slipped(self.synchroniser.symbols, layout.template, layout.known_places)

    @cached_property
    def _error_power(self) -> np.ndarray:
        """With the carrier held steady, so that a track gains nothing by slipping."""
        gain = self.synchroniser.gain
        wander_rad = gain.wander_rad
        jitter = phasor(wander_rad - moving_average(wander_rad, 2 + 16 // gain.block))
        return power(self.synchroniser.symbols * gain.by_symbol(jitter) - self.decoded.symbols)

    @property
    def mean_squared_error(self) -> float:
        """To compare fits by. Wrong decisions flatter the data's, so that of the known symbols is added."""
        return float(self._error_power.mean()) + self.known_error

    @cached_property
    def is_limited_by_noise(self) -> bool:
        """Whether the errors are plain noise, which no further round or attempt would lessen.

        They must be white, which echoes and tones are not; steady, which a slip or a hopper is not; and no more than
        the noise beside the burst, which far echoes and distortion are.
        """
        synchroniser = self.synchroniser
        is_unchecked = self.decoded.crc_ok is None and not synchroniser.is_refitted
        if is_unchecked or not is_white_and_steady(synchroniser.symbols, self.decoded.symbols):
            return False
        return not self.has_lost_lock and self.measure().floor_ratio * self.known_error < _FLOOR_TOLERANCE


def iterate(fit: Fit) -> Fit:
    """Go round until the result is verified or stops improving: with hard feedback if that may do, then with soft."""
    load = _load(fit.decoded)
    is_unchecked = fit.decoded.crc_ok is None  # then nothing would tell that a quick round was not enough
    for number in range(_HARD_ROUNDS if load < _HARD_FEEDBACK_LOAD else 0):
        synchroniser = fit.synchroniser.copy()
        feedback = hard_feedback(fit.decoded.symbols, synchroniser.layout.points)
        # Where there are echoes, cancelling them is most of the benefit.
        if number or len(synchroniser.channel.paths) == 1 or is_unchecked:
            synchroniser.refit(feedback, is_thorough=is_unchecked)
        synchroniser.cancel(feedback)
        fit = Fit.of(synchroniser)
        if fit.is_verified:
            return replace(fit, nearly_sent=feedback.sent) if load < _NEARLY_RIGHT_LOAD else fit
        before, load = load, _load(fit.decoded)
        if number and load > (1 - _CONVERGED) * before:
            break
    fit = _perturbed(fit)
    if fit.is_verified or fit.is_limited_by_noise:
        return fit
    return _perturbed(_iterate_softly(fit))


def _iterate_softly(fit: Fit) -> Fit:
    stalled = 0
    best = fit
    for _ in range(_MAX_ROUNDS):
        synchroniser = fit.synchroniser.copy()
        synchroniser.refine(synchroniser.decide(with_code=True))
        fit = Fit.of(synchroniser)
        if fit.is_verified or fit.is_limited_by_noise:
            return fit
        stalled = 0 if fit.known_error < (1 - _CONVERGED) * best.known_error else stalled + 1
        best = min(fit, best, key=lambda each: each.known_error)
        if stalled > _PATIENCE:
            break
    return best if fit.known_error > (1 + 2 * _CONVERGED) * best.known_error else fit


def _perturbed(fit: Fit) -> Fit:
    if fit.decoded.crc_ok is False and _load(fit.decoded) < 1 and (decoded := _perturbed_decode(fit.decoded)).crc_ok:
        return Fit(fit.synchroniser, decoded)
    return fit


def _load(decoded: Decoded) -> float:
    """The entropy of the corrections, over the code's redundancy. A hard-decision channel's capacity is met at 1.

    Our codes reach their threshold at about 0.75. Much above 1, most of what the decoder returns is wrong.
    """
    p = min(max(decoded.corrected_fraction, 1e-9), 0.5)
    return (-p * math.log2(p) - (1 - p) * math.log2(1 - p)) / (1 - len(decoded.bits) / len(decoded.llr))


def _perturbed_decode(failed: Decoded) -> Decoded:
    """Decode again with the LLRs perturbed a little, and return the first result whose CRC holds, or else `failed`.

    Near the threshold, the right path has usually lost by a hair in one or two places.
    """
    count = len(failed.llr)
    size = _PERTURBATION * np.median(np.abs(failed.llr[::8]))
    llr = failed.llr
    if llr.dtype == np.int8:
        size = max(round(size), 1)
        llr = llr.clip(size - 127, 127 - size)
    for pair in range(_PERTURBATION_PAIRS):
        signs = 1 - 2 * pseudo_random_bits(count, start=997 * pair).view(np.int8)  # any distinct starts would do
        perturbation = signs * llr.dtype.type(size)
        for perturbed in llr + perturbation, llr - perturbation:
            if (decoded := failed.layout.decode_llr(perturbed)).crc_ok:
                return replace(decoded, llr=failed.llr)
    return failed
