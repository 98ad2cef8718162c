"""Least squares that keeps only the terms which the data supports.

Each term fitted adds one sample's worth of noise. Leaving out those that are not there means that a clean channel
pays nothing for the receiver's ability to mend a bad one.
"""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from sdr_link.support.jit import kernel

SIGNIFICANCE = 8.0  # a term must explain this many samples' noise; an absent one does so once in 3,000 fits
_CLUSTER_SIGNIFICANCE = 3.0  # beside a term already chosen, since a room's echoes come in clusters; empirical
_ODD_HANDICAP = 1.25  # echoes at whole symbols are preferred, since their equaliser is half the work
_MAX_TERMS = 96  # bounds the work; a room of 400 ns takes about 60 at 12.5 Msym/s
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


def solve_sparse(gram: np.ndarray, projections: np.ndarray, noise: float, first: int) -> np.ndarray:
    """Solve `gram @ x = projections` by forward selection: term `first`, then whichever explains most.

    `noise` is the variance of one sample of the target. Terms left out get a coefficient of zero.

    With the terms as the columns of A, and the target y, `gram` is AᴴA and `projections` is Aᴴy. A term joins if it
    lowers |y − Ax|² by more than `SIGNIFICANCE` × `noise`.
    """
    columns = gram.T.astype(np.complex128, order="C").ravel()
    return select_terms(columns, 0, len(gram), projections.astype(np.complex128), float(noise), 0.0, first, 0)


@kernel
def select_terms(
    columns: np.ndarray,
    origin: int,
    stride: int,
    projections: np.ndarray,
    noise: float,
    loading: float,
    first: int,
    cluster: int,
) -> np.ndarray:
    """`solve_sparse`, by a Cholesky factorisation that takes the most useful term as each pivot (Chen et al., 1989).

    The matrix's column n starts at `origin + n × stride`, so a stride of −1 makes it Toeplitz. `loading` is added to
    its diagonal, but for the `first` term. From the sixth term on, one within `cluster` of another joins more easily.
    """
    size = len(projections)
    most_terms = min(size, _MAX_TERMS)
    factor = np.empty((most_terms, size), np.complex128)  # row n is column n of the triangle
    unexplained = projections.copy()
    independent = np.empty(size)  # each term's energy, less what the chosen ones hold of it
    significance = np.empty(size)
    for term in range(size):  # nearly parallel terms would otherwise get huge coefficients that cancel
        prior = (noise / _TYPICAL_SIZE**2 + loading) * (term != first)
        independent[term] = columns[origin + term * (stride + 1)].real * (1 + 3e-5) + prior + 1e-30
        significance[term] = SIGNIFICANCE * (_ODD_HANDICAP if cluster and (term - first) % 2 else 1.0)
    pivots = np.empty(most_terms, np.intp)
    whitened = np.empty(most_terms, np.complex128)

    pivot = first
    count = 0
    while pivot >= 0 and count < most_terms:
        row = factor[count]
        column = columns[origin + pivot * stride :]
        for term in range(size):
            row[term] = column[term]
        for earlier in factor[:count]:
            overlap = earlier[pivot].conjugate()
            for term in range(size):
                row[term] -= earlier[term] * overlap
        row[pivot] = independent[pivot]
        scale = 1 / math.sqrt(independent[pivot])
        explained = unexplained[pivot] * scale
        pivots[count] = pivot
        whitened[count] = explained
        count += 1
        for term in range(max(pivot - cluster, 0), min(pivot + cluster + 1, size) if count > 4 else 0):
            significance[term] = _CLUSTER_SIGNIFICANCE if significance[term] < np.inf else np.inf
        significance[pivot] = np.inf

        pivot = -1
        most = noise
        for term in range(size):
            value = complex(row[term].real * scale, row[term].imag * scale)
            row[term] = value
            unexplained[term] -= value * explained
            independent[term] -= value.real**2 + value.imag**2
            energy = unexplained[term].real ** 2 + unexplained[term].imag ** 2
            if energy > most * significance[term] * independent[term] > 0:
                most = energy / (significance[term] * independent[term])
                pivot = term

    solution = np.zeros(size, np.complex128)
    for n in range(count - 1, -1, -1):
        total = whitened[n]
        for later in pivots[n + 1 : count]:
            total -= factor[n, later].conjugate() * solution[later]
        solution[pivots[n]] = total * (1 / factor[n, pivots[n]].real)
    return solution
