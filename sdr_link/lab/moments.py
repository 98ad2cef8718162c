"""Sums over trials, and the estimates and 95% confidence intervals that follow from them."""

import math
import operator
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

_TAIL = 0.025  # on each side of a 95% interval


class Estimate(NamedTuple):
    value: float
    low: float  # of the 95% confidence interval
    high: float


class Moments(NamedTuple):
    """The sums of one quantity's first four powers, over blocks with equal numbers of trials."""

    blocks: int = 0
    trials: int = 0
    total: float = 0
    squares: float = 0
    cubes: float = 0
    fourths: float = 0
    block_squares: float = 0  # of each block's total

    def including(self, block: np.ndarray) -> "Moments":
        values = block[block != 0].astype(float)
        squares = values * values
        sums = [float(np.sum(terms)) for terms in (values, squares, squares * values, squares * squares)]
        return Moments(*map(operator.add, self, [1, len(block), *sums, sums[0] ** 2]))

    def rate(self) -> Estimate:
        """For trials of 0 or 1, with the exact binomial interval (Clopper and Pearson, 1934).

        With k errors in n trials, its ends are quantiles of Beta(k, n − k + 1) and Beta(k + 1, n − k).
        """
        rate = self.total / self.trials
        trials = self._independent_trials()
        errors, good = rate * trials, (1 - rate) * trials
        low = betaincinv(errors, good + 1, _TAIL) if errors else 0
        return Estimate(rate, float(low), float(betaincinv(errors + 1, good, 1 - _TAIL) if good else 1))

    def mean(self) -> Estimate:
        """With Student's interval, ± t √(σ² / n)."""
        return self._about(self.total / self.trials, self._variance() / self._independent_trials())

    def variance(self) -> Estimate:
        """Its own variance is (μ₄ − σ⁴) / n for large n, where μ₄ is the fourth central moment."""
        mean, second, third, fourth = (s / self.trials for s in (self.total, self.squares, self.cubes, self.fourths))
        central_fourth = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
        estimate = self._about(self._variance(), (central_fourth - self._variance() ** 2) / self.trials)
        return estimate._replace(low=max(estimate.low, 0))

    def _variance(self) -> float:
        return max(self.squares / self.trials - (self.total / self.trials) ** 2, 0)

    def _independent_trials(self) -> float:
        """Errors that come in bursts make blocks differ more than chance allows, and then count for fewer trials."""
        if self.blocks < 2 or not self._variance():
            return self.trials
        between_blocks = (self.block_squares - self.total**2 / self.blocks) / (self.blocks - 1)
        return self.trials / max(between_blocks / (self._variance() * self.trials / self.blocks), 1)

    def _about(self, value: float, variance: float) -> Estimate:
        reach = float(stdtrit(max(self.trials - 1, 1), 1 - _TAIL)) * math.sqrt(max(variance, 0))
        return Estimate(value, value - reach, value + reach)
