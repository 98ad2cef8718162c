"""The symbol rate of a burst whose clock may be further off than the tracker can follow.

In: a way to track the symbols around the sync word at a given rate.
Method: a beam search. A grid of rates is tried on a short span. The span then doubles and the grid halves, about the
rates that fit best. This needs no spectral line, so it serves a sinc pulse and unscrambled data too.
Decision: the nominal rate stands unless another fits significantly better.
Out: how far off the period is.
"""

from collections.abc import Callable

import numpy as np

_FIRST_REACH_SYMBOLS = 128
_FIRST_STEP = 1e-3  # so the nearest rate drifts by at most 1/16 of a symbol over that reach
_TRACKED_STEP = 1.3e-4  # half of this is a crystal's error, which the tracker expects
_FINEST_STEP = 4e-5
_BEAM = 4
_SIGNIFICANCE = 10.0  # a log-likelihood ratio; empirical


def find_stretch(
    error_power: Callable[[float, range], float], sync_word: range, symbol_count: int, tolerance: float
) -> float:
    """Return the period over the nominal one, less 1. `error_power` tracks a span of the frame at such a stretch."""
    reach, step = _FIRST_REACH_SYMBOLS, _FIRST_STEP
    most = round(tolerance / step)
    grid = np.arange(-most, most + 1)  # in steps
    while True:
        span = range(max(sync_word.start - reach, 0), min(sync_word.stop + reach, symbol_count))
        # For n errors in Gaussian noise of unknown power, the log-likelihood is −n ln(their power).
        costs = len(span) * np.log([error_power(float(each * step), span) + 1e-30 for each in grid])
        ranked = costs.argsort()[:_BEAM]
        if step < (_TRACKED_STEP if len(span) == symbol_count else _FINEST_STEP):
            is_off = costs[grid == 0][0] - costs.min() > _SIGNIFICANCE
            return float(grid[ranked[0]] * step) if is_off else 0.0
        kept = grid[ranked[costs[ranked] < costs.min() + _SIGNIFICANCE]]
        grid = np.union1d(np.add.outer(2 * kept, [-1, 0, 1]), [0])
        reach, step = 2 * reach, step / 2
