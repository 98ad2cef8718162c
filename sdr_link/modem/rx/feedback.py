"""What is known of a burst's symbols, to be fed back to the model that will equalise them again."""

from typing import NamedTuple

import numpy as np

from sdr_link.dsp.constellations import bit_llrs, bits_per_symbol, least_distance, soft_decisions
from sdr_link.dsp.sync.smoothing import moving_average
from sdr_link.dsp.sync.source_prediction import combine_with_prediction
from sdr_link.modem.frames.layout import Layout

# All of these are empirical.
_DECODED_VARIANCE = 0.05  # of the least squared distance between points: granted to re-encoded symbols
_MIN_RELIABILITY = 0.3  # errors are divided by it, so this bounds the size of a step
_LEANING_REACH_SYMBOLS = 128
_MAX_LEANING = 0.8

_NONE = np.empty(0, np.float32)


class Feedback(NamedTuple):
    sent: np.ndarray  # each symbol's posterior mean, which the model is fitted to
    variance: np.ndarray  # its posterior variance; empty if all are taken as certain
    reliability: np.ndarray  # its Fisher information, as a fraction of a known symbol's; empty likewise
    extrinsic: np.ndarray  # an estimate that owes nothing to the symbol's own noise, whose echoes are cancelled
    extrinsic_variance: float


def hard_feedback(symbols: np.ndarray, points: np.ndarray) -> Feedback:
    """From re-encoded `symbols`. It is cheap, and enough where the decoder has nearly succeeded."""
    return Feedback(symbols, _NONE, _NONE, symbols, _DECODED_VARIANCE * least_distance(points))


def code_priors(symbols: np.ndarray, noise: np.ndarray, layout: Layout) -> np.ndarray:
    """Return the decoder's extrinsic LLRs for a whole layout, as a row for each bit of a label."""
    places = layout.data_places
    extrinsic = layout.extrinsic_llrs(bit_llrs(symbols.take(places), noise.take(places), layout.points))
    priors = np.zeros((bits_per_symbol(layout.points), len(symbols)), np.float32)
    priors[:, places] = extrinsic.reshape(len(places), -1).T
    return priors


def soft_feedback(
    symbols: np.ndarray, noise: np.ndarray, known: np.ndarray, layout: Layout, priors: np.ndarray | None
) -> Feedback:
    """From soft decisions on the `symbols` that are NaN in `known`.

    A posterior mean μ leans toward the symbol received y, on average by λ = variance / noise. So it shows only 1 − λ
    of an error in the model, and (μ − λ y) / (1 − λ) is free of y's noise, as in expectation propagation (Minka, 2001).
    """
    is_data = np.isnan(known)
    points = layout.points
    # Scrambled symbols do not predict each other, though the noise on them may, behind an equaliser.
    heard = (symbols, noise) if layout.is_scrambled else combine_with_prediction(symbols, noise)
    mean, variance = soft_decisions(*heard, points, priors)
    sent = np.where(is_data, mean, known)
    variance *= is_data
    ratios = variance / noise
    data_leaning = min(float(ratios.sum()) / int(np.count_nonzero(is_data) or 1), 1 - _MIN_RELIABILITY)
    leaning = np.minimum(moving_average(ratios, _LEANING_REACH_SYMBOLS), np.float32(_MAX_LEANING)) * is_data
    scale = 1 / (1 - leaning)
    extrinsic_variance = float(variance @ scale) / len(sent) + _DECODED_VARIANCE * least_distance(points) / 10
    return Feedback(
        sent, variance, 1 - is_data * np.float32(data_leaning), (sent - leaning * symbols) * scale, extrinsic_variance
    )
