"""Soft-output decoding of a 64-state trellis: the BCJR algorithm in its max-log form (Robertson et al., 1995).

A path costs the LLRs of its ones. A bit's LLR is the least cost of a path on which it is 1, less that of one on which
it is 0. The trellis forgets within a few constraint lengths, so a block is cut into overlapping windows, and each lane
of a vector decodes one. Every step is then the same sum and minimum over tables, with no shuffles.
"""

import numpy as np

from sdr_link.coding.viterbi import STATES
from sdr_link.support.jit import kernel, long_kernel
from sdr_link.support.vectors import Index, Memory, Vector, loop, vector_function

_LANES = 32  # windows at once: the int16 in a 512-bit vector
_WINDOW_STEPS = 160  # at most
_RUN_IN_STEPS = 40  # before and after each window
_CERTAIN = 127  # the LLR of the zeros that the encoder would emit outside the block


class SoftDecoder:
    """`emitted` holds the output bits for each value of the encoder's register, from `viterbi.emitted_bits`."""

    def __init__(self, inputs: int, emitted: np.ndarray) -> None:
        self._words, word = np.unique(emitted, axis=0, return_inverse=True)
        register = np.arange(STATES << inputs)
        old, new = register % STATES, register >> inputs
        self._tables = (
            _table(new, old, word.ravel()),  # forward: a state's cost from those before it
            _table(old, new, word.ravel()),  # backward
            _table(word.ravel(), old, new),  # a word's cost from the states either side
        )

    def __call__(self, llr: np.ndarray) -> np.ndarray:
        """Return the int16 extrinsic LLR of each coded bit, given its int8 LLR from the channel."""
        return _decode(llr, self._words.astype(np.int16), *self._tables)


def _table(result: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each result, the pairs of rows whose least sum it is. A linear code gives each as many."""
    order = np.argsort(result, kind="stable").repeat(2 if len(result) == result.max() + 1 else 1)  # two at a time
    return (np.stack([first[order], second[order]], axis=1) * _LANES).reshape(result.max() + 1, -1).astype(np.int32)


@long_kernel
def _decode(
    llr: np.ndarray, words: np.ndarray, forward: np.ndarray, backward: np.ndarray, by_word: np.ndarray
) -> np.ndarray:
    word_count, outputs = words.shape
    steps = len(llr) // outputs
    length = min(-(-steps // _LANES), _WINDOW_STEPS)
    span = length + 2 * _RUN_IN_STEPS
    extrinsic = np.empty(len(llr), np.int16)
    inputs = np.empty((outputs, _LANES), np.int16)
    costs = np.empty((span, word_count, _LANES), np.int16)
    alphas = np.zeros((span - _RUN_IN_STEPS + 1, STATES, _LANES), np.int16)
    betas = np.empty((2, STATES, _LANES), np.int16)
    best = np.empty((word_count, _LANES), np.int16)
    least = np.empty((2, _LANES), np.int16)
    for first in range(0, steps, length * _LANES):
        for step in range(span):
            for lane in range(_LANES):
                at = first + lane * length + step - _RUN_IN_STEPS
                for bit in range(outputs):
                    inputs[bit, lane] = llr[at * outputs + bit] if 0 <= at < steps else _CERTAIN
            for word in range(word_count):
                _weighted_sum(inputs, words, word * outputs, outputs, costs, (step * word_count + word) * _LANES)
        for step in range(span - _RUN_IN_STEPS):
            _min_plus(alphas[step], costs[step], forward, alphas[step + 1])

        betas.fill(0)
        for step in range(span - 1, _RUN_IN_STEPS - 1, -1):
            later = betas[step & 1]
            if step < span - _RUN_IN_STEPS:
                _min_plus(alphas[step], later, by_word, best)
                for bit in range(outputs):
                    least.fill(1 << 14)
                    for word in range(word_count):
                        _keep_least(best, costs[step], word * _LANES, least, words[word, bit] * _LANES)
                    for lane in range(_LANES):
                        at = first + lane * length + step - _RUN_IN_STEPS
                        if at < steps:
                            extrinsic[at * outputs + bit] = least[1, lane] - least[0, lane] - llr[at * outputs + bit]
            _min_plus(later, costs[step], backward, betas[1 - step & 1])
    return extrinsic


@kernel
def _min_plus(first: np.ndarray, second: np.ndarray, table: np.ndarray, output: np.ndarray) -> None:
    """output[n] = the least first[i] + second[j] over the pairs in table[n]; less first[0], to stay near zero."""
    for n in range(len(table)):
        _least_sum(first, second, table, n * table.shape[1], table.shape[1], output, n * _LANES)


@vector_function
def _least_sum(first: Memory, second: Memory, table: Memory, at: Index, size: Index, output: Memory, to: Index) -> None:
    def total(pairs: Memory) -> Vector:
        return first[pairs.item(0) :].load(_LANES) + second[pairs.item(1) :].load(_LANES)

    def try_two_pairs(n: Index, least: Vector) -> list[Vector]:
        return [total(table[at:][n:]).minimum(total(table[at:][n:][2:])).minimum(least)]

    (least,) = loop(size, 4, [first.zeros(_LANES) + np.iinfo(np.int16).max], try_two_pairs)
    output[to:].store(least - first.load(_LANES))


@vector_function
def _weighted_sum(rows: Memory, weights: Memory, at: Index, count: Index, output: Memory, to: Index) -> None:
    def add_row(n: Index, total: Vector) -> list[Vector]:
        return [total + rows.row(n, _LANES).load(_LANES) * weights[at:][n:].load(1)]

    output[to:].store(*loop(count, 1, [rows.zeros(_LANES)], add_row))


@vector_function
def _keep_least(first: Memory, second: Memory, at: Index, least: Memory, to: Index) -> None:
    least[to:].store((first[at:].load(_LANES) + second[at:].load(_LANES)).minimum(least[to:].load(_LANES)))
