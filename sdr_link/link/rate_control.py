"""The choice of a mode for each burst.

In: the Es/N0 that the far end measures, and which bursts reached it.
Method: a burst in a mode that needs S dB is taken to arrive with the probability

    (1 − loss) × logistic((Es/N0 − S − shortfall) / spread + ln 9)

`shortfall` is how much worse the link is than its Es/N0 says, `spread` is how far fading blurs the threshold, and
`loss` is what no mode would cure. Bayes's rule keeps a belief about the three, on a grid.
Decision: for each burst, draw a point from that belief, and take the mode that would deliver the most there (Thompson,
1933). So a doubt between fading and other loss is settled by a few bursts in another mode. A near tie goes to the
sturdier mode, since a burst that just fails takes a receiver fifty times as long as one that arrives. Nothing is
learnt until a turn is answered, so a turn risks in each mode only a multiple of what arrived in the turn before.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from sdr_link.modem.modes import Mode

_SHORTFALL_DB, _SPREAD_DB, _LOSS = (
    axis.ravel()
    for axis in np.meshgrid(
        np.r_[-2:6:0.25, 6:31:1.0], [0.2, 0.7, 2.0], [0.002, 0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8]
    )
)
# Most links are within a decibel of the measured sensitivity. The long tails leave room for any other.
_PRIOR = (1 + ((_SHORTFALL_DB - 0.25) / 0.7) ** 2) ** -1.5 / _SPREAD_DB
_PRIOR /= _PRIOR.sum()
_SURPRISE = 1e-3  # the chance that a burst arrives whatever the model says
# The link may change at any time, so the belief leaks back to the prior: by this for each burst, and a most for a turn.
_LEAK, _MAX_LEAK = 0.002, 0.04
_CAUTION = 1.2  # the power to which a choice raises each chance. At worst it gives up 7%
_TRIAL_BURSTS = 5  # that a turn may have in any mode
_GROWTH = 8  # or this many for each that arrived, in that mode or a faster one
_SAFE_MARGIN_DB = 3.0  # with which the first turn needs no trial
# Decoding is slow within this margin of a mode's threshold, which a mode that gains less than this share is not worth.
_LABOURED_DB, _SMALL_GAIN = 1.5, 0.15
_STEADY_DB = 3.0  # after a larger step, it is not known at which Es/N0 a burst went


@dataclass(frozen=True, eq=False)
class Rung:
    """A mode, as one profile has it."""

    mode: Mode
    room_bytes: int  # for a packet, in the longest burst
    sensitivity_db: float  # at which 90% arrive. Like every Es/N0 here, it is what QPSK would read on that link
    airtime_s: Callable[[int], float]  # of a packet of that many bytes


class RateControl:
    def __init__(self, rungs: Sequence[Rung], rng: np.random.Generator) -> None:
        self.esn0_db: float | None = None  # as last reported
        self._rungs = list(rungs)
        self._rng = rng
        self._room_bytes = np.array([rung.room_bytes for rung in rungs])
        self._sensitivities_db = np.array([rung.sensitivity_db for rung in rungs])
        self._gains_little = np.r_[False, self._room_bytes[1:] < (1 + _SMALL_GAIN) * self._room_bytes[:-1]]
        self._belief = _PRIOR
        self._allowed_bursts: np.ndarray | None = None  # in the next turn, on each rung

    def choose(self, count: int) -> list[Rung]:
        """Return a rung for each of up to that many bursts: the sturdiest, until the far end has reported."""
        if self.esn0_db is None:
            return [self._rungs[0]] * count
        points = self._rng.choice(len(self._belief), count, p=self._belief)
        margins_db = self.esn0_db - self._sensitivities_db
        is_laboured = self._gains_little & (margins_db < _LABOURED_DB)
        chosen = (self._room_bytes * ~is_laboured * _chances(margins_db, points) ** _CAUTION).argmax(axis=1)
        if (allowed_bursts := self._allowed_bursts) is None:
            allowed_bursts = np.where(margins_db > _SAFE_MARGIN_DB, count, _TRIAL_BURSTS)
        used = np.cumsum(chosen[:, None] == np.arange(len(self._rungs)), axis=0)
        return [self._rungs[index] for index in chosen[(used <= allowed_bursts).all(axis=1)]]

    def learn(self, esn0_db: float, outcomes: Sequence[tuple[Rung, bool]]) -> None:
        """Take the far end's report of one turn, with whether each burst arrived."""
        is_steady = self.esn0_db is not None and abs(esn0_db - self.esn0_db) < _STEADY_DB
        self.esn0_db = esn0_db
        if not outcomes:
            return
        counts = np.zeros((2, len(self._rungs)))  # lost, and arrived
        for rung, has_arrived in outcomes:
            counts[int(has_arrived), self._rungs.index(rung)] += 1
        self._allowed_bursts = np.maximum(_GROWTH * np.cumsum(counts[1, ::-1])[::-1], _TRIAL_BURSTS)
        if not is_steady:
            return
        chances = _SURPRISE + (1 - _SURPRISE) * _chances(esn0_db - self._sensitivities_db, slice(None))
        log_belief = np.log(self._belief) + np.log1p(-chances) @ counts[0] + np.log(chances) @ counts[1]
        belief = np.exp(log_belief - log_belief.max())
        leak = min(_LEAK * len(outcomes), _MAX_LEAK)
        self._belief = (1 - leak) * belief / belief.sum() + leak * _PRIOR


def _chances(margins_db: np.ndarray, points: np.ndarray | slice) -> np.ndarray:
    """That a burst arrives: a row for each of those points of the grid, and a column for each mode's margin."""
    shortfall_db, spread_db, loss = (axis[points, None] for axis in (_SHORTFALL_DB, _SPREAD_DB, _LOSS))
    return (1 - loss) * expit((margins_db - shortfall_db) / spread_db + np.log(9))
