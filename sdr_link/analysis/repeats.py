"""Where the frames begin in a stream of symbols: at the run of phase steps that recurs far too often for chance."""

import math
from typing import NamedTuple

import numpy as np
import scipy.special

MIN_PERIOD = 24  # symbols

_RUN_BITS = (11, 15, 22, 30, 44, 60)  # the lengths that are tried
_MIN_SURPRISE = 9.0  # nats
_MAX_PER_FRAME = 64
_IN_STEP = 0.6  # of the places, for them to have a period
_SCRAMBLED = 0.9  # of the most entropy that the steps could have


class Repeats(NamedTuple):
    places: np.ndarray  # of some run that every frame has
    period: int | None  # None if the frames' lengths vary


def find_repeats(decisions: np.ndarray, levels: int) -> Repeats | None:
    """`levels` is how many phase steps are told apart. Steps survive a slip of the carrier."""
    angles = np.angle(decisions[1:] * decisions[:-1].conj())
    steps = np.floor(angles * levels / (2 * math.pi) + 0.49).astype(np.int64) % levels
    shares = np.bincount(steps, minlength=levels) / max(len(steps), 1)
    information = np.append(0, np.cumsum(-np.log(shares[steps])))
    width = int(math.log2(levels))
    found = [_likeliest(steps, information, width, bits // width) for bits in _RUN_BITS if 2 * bits < len(steps)]
    surprise, places = max(found, key=lambda each: each[0], default=(0.0, steps[:0]))
    if surprise < _MIN_SURPRISE:
        return None

    # Noise hides some places, and chance adds others.
    gaps, counts = np.unique(np.diff(places), return_counts=True)
    period = int(gaps[counts.argmax()])
    phases = np.bincount(places % period)
    if phases.max() > _IN_STEP * len(places):
        return Repeats(np.arange(phases.argmax(), len(steps), period), period)
    # The run may come several times in each frame.
    for period in (places[1:_MAX_PER_FRAME] - places[0]).tolist():
        later, earlier = places[places + period <= places[-1]] + period, places[places - period >= places[0]] - period
        if len(later) > 3 and np.isin([*later, *earlier], places).mean() > 0.95:
            return Repeats(np.arange(places[0], len(steps), period), period)
    # A picture repeats itself here and there too.
    is_scrambled = information[-1] > _SCRAMBLED * len(steps) * math.log(levels)
    return Repeats(places, None) if is_scrambled else None


def _likeliest(steps: np.ndarray, information: np.ndarray, width: int, length: int) -> tuple[float, np.ndarray]:
    """Of the runs of that length: −log of how many would recur so often by chance, and the places of that one.

    A run of probability p comes c times or more in N places with a probability of about (Np)^c / c!, and there are
    about 1/p such runs.
    """
    count = len(steps) - length + 1
    keys = np.zeros(count, np.int64)
    for n in range(length):
        keys = keys << width | steps[n : n + count]
    order = np.argsort(keys, kind="stable")
    is_new = np.diff(keys[order], prepend=-1) != 0
    runs = np.cumsum(is_new) - 1
    is_close = ~is_new & (np.diff(order, prepend=0) < MIN_PERIOD)  # as in a tone, or a short pattern
    counts = np.bincount(runs) * (np.bincount(runs, is_close) <= 0.1 * np.bincount(runs))
    firsts = order[is_new]
    nats = information[firsts + length] - information[firsts]
    surprises = (counts - 1) * nats - counts * math.log(count) + scipy.special.gammaln(counts + 1)
    best = int(np.where(counts > 1, surprises, -np.inf).argmax())
    return float(surprises[best]) * (counts[best] > 1), order[(runs == best) & ~is_close]
