"""Which constellation a signal has, or why that cannot be told.

The signal is demodulated as each constellation in turn, and each block of symbols gets a log-likelihood. A frame may
mix BPSK or QPSK in with its data, and a picture may stay on one point, so a block is free to fall back on those, or on
a cloud or a ring with no points at all. The likeliest constellation is named only if it passes every check of `_doubt`.
Thresholds are empirical, and likelihoods are in nats.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdr_link.analysis.alphabets import ALPHABETS, Alphabet
from sdr_link.analysis.lock import lock
from sdr_link.dsp.samples import power

BLOCK_SYMBOLS = 32

_MIN_SYMBOLS = 96
_PLAIN = ("bpsk", "qpsk")  # what preambles and pilots are made of
_FALLBACK_COST = 2.0  # for a block
_STRAY_SHARE = 0.02  # of the symbols may lie anywhere, as pilots do
_STRAY_DENSITY = 1 / 8
_CLEAR = 40.0  # the points' spacing² over the noise, at which no denser constellation could fit better
_FAIR = 14.0  # the same, which a wrong constellation seldom reaches
_RESOLVED = 10.0  # the same, under which over 1% of the decisions go to each neighbour
_BARELY_RESOLVED = 6.0
_WELL_RESOLVED = 22.0
_MAX_EXCESS = 1.5  # of the symbols' error, over the noise
_MIN_LEAD = 20.0  # over any other constellation
_MIN_EDGE = 0.15  # over a cloud and a ring, a symbol
_MIN_EXPLAINED = 0.6  # of the blocks, by some constellation
_MIN_OWN = 0.25  # of those, by this one alone
_PREAMBLE_SHARE = 0.35  # of the blocks, at most
_RARE = 1 / 40  # of a fair share of the symbols, under which a point is not in use
_SHORT_PATTERN = 62  # symbols; FM of a tone is periodic, and can be sampled and equalised onto any points
_RARE_STEP = 1 / 10
_MIN_STEPS_USED = 0.85
_MIN_USED = 0.72  # of its points


class Naming(NamedTuple):
    alphabet: Alphabet | None
    doubt: str = ""  # why there is none


class _Trial(NamedTuple):
    alphabet: Alphabet
    blocks: np.ndarray  # of symbols
    likelihoods: np.ndarray  # of each block
    noise: float  # its variance


def name_constellation(bursts: Sequence[np.ndarray], snr: float) -> Naming:
    """Each burst is as `lock` takes it. `snr` is their Es/N0, by the noise where there is no signal."""
    bursts = [burst for burst in bursts if len(burst) >= 2 * BLOCK_SYMBOLS]
    is_varied = _is_varied(_in_blocks([burst[:-1:2] for burst in bursts])) if bursts else np.zeros(0, bool)
    if is_varied.sum() * BLOCK_SYMBOLS < _MIN_SYMBOLS:
        return Naming(None, f"fewer than {_MIN_SYMBOLS} of its symbols vary")
    trials = _trials(bursts, is_varied, snr)

    shapeless = np.max([_shapeless(trial.blocks) for trial in trials], axis=0)
    fallbacks = [shapeless]  # for each trial
    for trial in trials[:-1]:
        fallbacks.append(np.maximum(fallbacks[-1], trial.likelihoods if trial.alphabet.name in _PLAIN else -np.inf))
    totals = np.maximum([trial.likelihoods for trial in trials], np.array(fallbacks) - _FALLBACK_COST).sum(axis=1)
    is_own = np.array([trial.likelihoods for trial in trials]) > np.array(fallbacks)
    # A richer constellation may win by holding a preamble that is off the data's points, and nothing else.
    best, *rivals = [
        n
        for n in np.argsort(-totals)
        if n == 0 or is_own[n].mean() > _PREAMBLE_SHARE or not _unused(trials[n], is_own[n], 1 / 3)
    ]
    trial, is_own = trials[best], is_own[best]
    edges = (np.maximum(trial.likelihoods, fallbacks[best]) - shapeless) / BLOCK_SYMBOLS
    # A rival can fall back on a plain constellation, so that cannot lead by more than the cost.
    most_lead = 0.6 * _FALLBACK_COST * len(edges) if trial.alphabet.name in _PLAIN else np.inf
    if edges.mean() < _MIN_EDGE or np.mean(edges > 0) < _MIN_EXPLAINED or is_own.sum() < _MIN_OWN * np.sum(edges > 0):
        doubt = "the symbols form no constellation that is known, or noise or echoes blur it"
    elif trial.alphabet.spacing < _least_clarity(trial, snr) * trial.noise:
        doubt = "noise or echoes blur the points too much to count them"
    elif rivals and totals[best] - totals[rivals[0]] < min(_MIN_LEAD, most_lead):
        doubt = f"{trial.alphabet.name} and {trials[rivals[0]].alphabet.name} fit about equally well"
    else:
        doubt = _doubt(trial, is_own)
    return Naming(None if doubt else trial.alphabet, doubt)


def _trials(bursts: list[np.ndarray], is_varied: np.ndarray, snr: float) -> list[_Trial]:
    """Once one fits throughout, those are left out whose points would be lost in the noise that it leaves."""
    trials = []
    noise = 0.0
    for alphabet in ALPHABETS.values():
        if alphabet.spacing < 2 * noise:
            continue
        blocks = _in_blocks([lock(burst, alphabet).symbols for burst in bursts])[is_varied]
        trials.append(_trial(alphabet, blocks))
        error = float(np.quantile(power(blocks - alphabet.nearest(blocks)).mean(axis=1), 0.9))
        if alphabet.spacing > (_WELL_RESOLVED if error * snr < _MAX_EXCESS else _CLEAR) * error:
            break
        if alphabet.spacing > _FAIR * error:
            noise = error
    return trials


def _least_clarity(trial: _Trial, snr: float) -> float:
    """Points that are wider than the noise explains may be clusters of finer ones."""
    is_noise = trial.noise * snr < _MAX_EXCESS
    if trial.alphabet.name in _PLAIN:
        return _BARELY_RESOLVED if is_noise else _RESOLVED
    return _RESOLVED if is_noise else _WELL_RESOLVED


def _unused(trial: _Trial, is_own: np.ndarray, rare_step: float = _RARE_STEP) -> str:
    """What the symbols of those blocks leave out, if they do."""
    alphabet, blocks, _, noise = trial
    labels = alphabet.labels(blocks[is_own])
    size, clarity = len(alphabet.points), alphabet.spacing / noise
    if not _are_all_used(labels, size, clarity):
        return f"the symbols use only some of the points of {alphabet.name}"
    turns = np.rint(np.diff(np.angle(alphabet.points[labels])) * size / (2 * math.pi)).astype(int) % size
    if alphabet.is_psk and not _are_all_used(turns, size, clarity / 1.2, _MIN_STEPS_USED, rare_step):
        return "the phase takes only some steps, as in FSK, offset QPSK or π/4-QPSK"
    return ""


def _doubt(trial: _Trial, is_own: np.ndarray) -> str:
    """Other signals can lie on a constellation's points. They leave some out, or go between them in a fixed way."""
    if unused := _unused(trial, is_own):
        return unused
    if trial.alphabet.name == "4pam":
        return "only the amplitude is keyed, with more than two levels"
    decisions = trial.alphabet.nearest(trial.blocks[is_own])
    moves = np.abs(np.diff(decisions)) > 0
    if np.sum(moves[:, 1:] & moves[:, :-1]) < 0.05 * moves.sum():
        return "each symbol comes several times"
    # At twice the rate of a signal with a carrier, the equaliser can make every other symbol a constant.
    skips = np.sort([np.count_nonzero(np.diff(decisions[:, first::2]), axis=1) for first in (0, 1)], axis=0)
    if skips[0].sum() < 0.2 * skips[1].sum():
        return "every other symbol is the same"
    in_turn = trial.alphabet.nearest(trial.blocks.ravel())
    steps = in_turn[1:] * in_turn[:-1].conj()
    for lag in range(1, min(_SHORT_PATTERN, len(steps) // 3) + 1):
        if abs(np.vdot(steps[:-lag], steps[lag:])) > 0.9 * power(steps[lag:]).sum():
            return "the symbols only repeat a short pattern, as with a few tones"
    return ""


def fits(symbols: np.ndarray, alphabet: Alphabet, error: float) -> bool:
    """Whether a burst has the constellation that others were found to have. `error` is its mean square."""
    clarity = alphabet.spacing / (error + 1e-9)
    is_short = len(symbols) < 8 * max(len(alphabet.points), BLOCK_SYMBOLS)
    return clarity > (_BARELY_RESOLVED if alphabet.name in _PLAIN else _RESOLVED) and (
        is_short or _are_all_used(alphabet.labels(symbols), len(alphabet.points), clarity, 0.5)
    )


def _are_all_used(labels: np.ndarray, size: int, clarity: float, share: float = _MIN_USED, rare: float = _RARE) -> bool:
    """Or nearly all, and by more symbols than noise would bring there. `clarity` is the spacing² over the noise."""
    spill = max(4 * math.erfc(math.sqrt(clarity) / 2), rare)  # of a fair share
    used = np.count_nonzero(np.bincount(labels.ravel()) > spill * labels.size / size)
    return bool(used >= share * size * -math.expm1(-labels.size / size))


def _in_blocks(bursts: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([burst[: len(burst) // BLOCK_SYMBOLS * BLOCK_SYMBOLS] for burst in bursts]).reshape(
        -1, BLOCK_SYMBOLS
    )


def _is_varied(blocks: np.ndarray) -> np.ndarray:
    """A tone or a gap would fit any constellation."""
    powers = power(blocks).mean(axis=1)
    return (power(np.diff(blocks)).mean(axis=1) > 0.25 * powers) & (powers > 0.1 * np.median(powers))


def _trial(alphabet: Alphabet, blocks: np.ndarray) -> _Trial:
    """A mixture of Gaussians, one on each point, whose variance is found by expectation-maximisation."""
    symbols = blocks.ravel()
    distances = power(symbols[:, None] - alphabet.neighbours[alphabet.labels(symbols)])
    noise = float(np.median(distances[:, 0].reshape(blocks.shape).mean(axis=1))) + 1e-5

    def mixture(noise: float) -> tuple[np.ndarray, np.ndarray]:
        """Each point's density at each symbol, and their total with that of the strays."""
        densities = (
            np.exp(-np.minimum(distances / noise, 60)) * (1 - _STRAY_SHARE) / (math.pi * noise * len(alphabet.points))
        )
        return densities, densities.sum(axis=1, keepdims=True) + _STRAY_SHARE * _STRAY_DENSITY

    for _ in range(4):
        shares = np.divide(*mixture(noise)).reshape(len(blocks), -1)
        spreads = (shares * distances.reshape(shares.shape)).sum(axis=1)
        noise = float(np.median(spreads / (shares.sum(axis=1) + 1e-9))) + 1e-5
    # Some blocks are noisier than most, in a radio's start-up or at a step of its gain.
    likelihoods = np.max(
        [np.log(mixture(noise * rise)[1]).reshape(blocks.shape).sum(axis=1) - math.log(rise) for rise in (1, 3, 10)],
        axis=0,
    )
    # On a scale where each block has unit power, which is the same for all constellations.
    likelihoods += BLOCK_SYMBOLS * np.log(power(blocks).mean(axis=1) + 1e-9)
    return _Trial(alphabet, blocks, likelihoods, noise)


def _shapeless(blocks: np.ndarray) -> np.ndarray:
    """Each block's log-likelihood as a Gaussian cloud, or as a ring if that is higher."""
    cloud = -math.log(math.pi * math.e)
    sizes = np.abs(blocks) / np.sqrt(power(blocks).mean(axis=1, keepdims=True) + 1e-18) + 1e-9
    ring = -np.log(2 * math.pi * sizes).mean(axis=1) - np.log(2 * math.pi * math.e * (sizes.var(axis=1) + 1e-5)) / 2
    return BLOCK_SYMBOLS * np.maximum(cloud, ring)
