"""Least squares that keeps only the terms which the data supports.

Each term fitted adds one sample's worth of noise. Leaving out those that are not there means that a clean channel
pays nothing for the receiver's ability to mend a bad one.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from sdr_link.dsp.correlation import lagged_products
from sdr_link.dsp.samples import mean_power
from sdr_link.support.jit import kernel

SIGNIFICANCE = 8.0  # a term must explain this many samples' noise; an absent one does so once in 3,000 fits
_MAX_TERMS = 24  # bounds the work; half of the delays that a channel estimate tries
_TYPICAL_SIZE = 0.5  # the prior standard deviation of a coefficient other than the first; empirical


def fit_terms(terms: Sequence[np.ndarray], target: np.ndarray, noise: float, total_variance: float = 0.0) -> np.ndarray:
    """Return the coefficients that make the terms add up to `target`, as `solve_sparse` chooses them.

    If the first term is made of soft decisions, `total_variance` is the sum of their variances.
    """
    terms = [term.ravel() for term in terms]
    target = target.ravel()
    gram = np.empty((len(terms), len(terms)), np.complex128)
    for row, column in combinations_with_replacement(range(len(terms)), 2):
        gram[row, column] = np.vdot(terms[row], terms[column])
        gram[column, row] = gram[row, column].conjugate()
    gram[0, 0] += total_variance
    return solve_sparse(gram, np.array([np.vdot(term, target) for term in terms]), noise, first=0)


def fit_filter(samples: np.ndarray, target: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
    """Return the taps with which `correlate` best turns complex64 `samples` into the shorter `target`.

    Also return the share of the target's energy that they explain, which is their gain.
    """
    count = len(target)
    size = len(samples) - len(target) + 1
    projections = lagged_products(samples, target, 0, size)
    taps = solve_sparse(_shifted_gram(samples, count, size), projections, noise, first=size // 2)
    return taps.astype(np.complex64), float(np.vdot(taps, projections).real) / (count * mean_power(target))


@kernel
def _shifted_gram(samples: np.ndarray, count: int, size: int) -> np.ndarray:
    """Each row is a stretch of `count` samples, one later than the last, against the conjugates of all `size`."""
    gram = np.empty((size, size), np.complex128)
    for row in range(size):
        products = lagged_products(samples, samples[row : row + count], row, size - row)
        for column in range(row, size):
            gram[row, column] = products[column - row].conjugate()
            gram[column, row] = products[column - row]
    return gram


def solve_sparse(gram: np.ndarray, projections: np.ndarray, noise: float, first: int) -> np.ndarray:
    """Solve `gram @ x = projections` by forward selection: term `first`, then whichever explains most.

    `noise` is the variance of one sample of the target. Terms left out get a coefficient of zero.

    With the terms as the columns of A, and the target y, `gram` is AᴴA and `projections` is Aᴴy. A term joins if it
    lowers |y − Ax|² by more than `SIGNIFICANCE` × `noise`.
    """
    gram = gram.astype(np.complex128, order="C")
    projections = projections.astype(np.complex128)
    return _forward_selection(gram, projections, float(noise), first)


@kernel
def _forward_selection(gram: np.ndarray, projections: np.ndarray, noise: float, first: int) -> np.ndarray:
    size = len(projections)
    for term in range(size):  # nearly parallel terms would otherwise get huge coefficients that cancel
        gram[term, term] += 3e-5 * gram[term, term].real + noise / _TYPICAL_SIZE**2 * (term != first) + 1e-30

    # Gauss-Jordan elimination in place, with the most useful term as each pivot.
    chosen = np.zeros(size, np.bool_)
    pivot = first
    for _ in range(_MAX_TERMS):
        chosen[pivot] = True
        scale = 1 / gram[pivot, pivot].real
        for row in range(size):
            if row != pivot:
                factor = gram[row, pivot] * scale
                projections[row] -= factor * projections[pivot]
                for column in range(size):
                    gram[row, column] -= factor * gram[pivot, column]
        most = SIGNIFICANCE * noise
        for term in range(size):
            if not chosen[term] and 0 < most * gram[term, term].real < abs(projections[term]) ** 2:
                most = abs(projections[term]) ** 2 / gram[term, term].real
                pivot = term
        if chosen[pivot]:
            break
    for term in range(size):
        projections[term] *= 1 / gram[term, term].real if chosen[term] else 0.0
    return projections
