"""Decoding in rounds, after the first has failed.

In: a fit of a whole layout.
Method: feed the decoder's symbols back to the synchroniser, and decode again (code-aided synchronisation and turbo
equalisation). Re-encoded symbols are cheap, and do where the decoder nearly succeeded. Otherwise the soft-output
decoder's are fed back, and the whole model is refitted. After either, a near miss is decoded with perturbed LLRs.
Decision: stop at the first result that is verified, or when the rounds gain nothing.
Out: the last result, with the model that gave it.
"""

import math
from dataclasses import replace

import numpy as np

from sdr_link.coding.scrambler import pseudo_random_bits
from sdr_link.modem.frames.layout import Decoded
from sdr_link.modem.rx.feedback import hard_feedback
from sdr_link.modem.rx.fit import MOSTLY_WRONG_LOAD, Fit

# All of these are empirical.
_HARD_ROUNDS = 4
_SOFT_ROUNDS = 16
_PATIENCE = 1  # soft rounds that gain nothing, before giving up
_GAIN = 0.97  # a round that leaves more than this of the errors has gained nothing
_LOSS = 1.06  # and one that leaves this much is worse
_NEARLY_RIGHT_LOAD = 0.95  # under 1% of the re-encoded symbols are then wrong
_PERTURBATION = 0.11  # of the median LLR's size
_PERTURBATION_PAIRS = 4  # patterns, each tried with both signs


def iterate(fit: Fit) -> Fit:
    """Go round until the result is verified or stops improving: with hard feedback if that may do, then with soft."""
    load = fit.decoded.load
    is_unchecked = fit.decoded.crc_ok is None  # then nothing would tell that a quick round was not enough
    for number in range(_HARD_ROUNDS if load < MOSTLY_WRONG_LOAD else 0):
        synchroniser = fit.synchroniser.copy()
        feedback = hard_feedback(fit.decoded.symbols, synchroniser.layout.points)
        # Where there are echoes, cancelling them is most of the benefit.
        if number or len(synchroniser.channel.paths) == 1 or is_unchecked:
            synchroniser.refit(feedback, is_thorough=is_unchecked)
        synchroniser.cancel(feedback)
        fit = Fit.of(synchroniser)
        if fit.is_verified:
            return replace(fit, nearly_sent=feedback.sent) if load < _NEARLY_RIGHT_LOAD else fit
        before, load = load, fit.decoded.load
        if number and load > _GAIN * before:
            break
    fit = _perturbed(fit)
    if fit.is_verified or fit.is_hopeless or fit.is_limited_by_noise:
        return fit
    return _perturbed(_iterate_softly(fit))


def _iterate_softly(fit: Fit) -> Fit:
    """A round gains if it lowers the known symbols' errors, or the variance of the decoder's symbols.

    An LDPC decoder grows surer for several rounds before the errors show it.
    """
    stalled = 0
    best = fit
    least_variance = math.inf
    for _ in range(_SOFT_ROUNDS):
        synchroniser = fit.synchroniser.copy()
        feedback = synchroniser.decide(with_code=True)
        synchroniser.refine(feedback)
        fit = Fit.of(synchroniser)
        if fit.is_verified or fit.is_limited_by_noise:
            return fit
        variance = float(feedback.variance.mean())
        has_gained = fit.known_error < _GAIN * best.known_error or variance < _GAIN * least_variance
        stalled = 0 if has_gained else stalled + 1
        least_variance = min(least_variance, variance)
        best = min(fit, best, key=lambda each: each.known_error)
        if stalled > _PATIENCE:
            break
    return best if fit.known_error > _LOSS * best.known_error else fit


def _perturbed(fit: Fit) -> Fit:
    if fit.decoded.crc_ok is False and fit.decoded.load < 1 and (decoded := _perturbed_decode(fit.decoded)).crc_ok:
        return Fit(fit.synchroniser, decoded)
    return fit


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
