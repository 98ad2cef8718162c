"""Layered min-sum decoding on int8 (Hocevar, 2004), with one check in each lane of a vector.

In: a word's LLRs, at `STEPS_PER_NAT`.
Method, for each row of the graph in turn:

1. Each bit tells its check what the others think of it: its LLR, less that check's last reply.
2. The check replies with the product of its other bits' signs and the least of their sizes, less an offset.
3. The bit's LLR becomes the sum of the two.

A column is kept in the order of the last row that wrote it, and is followed by its own start. So a row writes whole
aligned vectors, and reads any rotation as one unaligned load.
Decision: stop after an iteration in which every row found all of its checks satisfied.
Out: the LLRs, in place.
"""

from typing import NamedTuple

import numpy as np

from sdr_link.coding.ldpc.graph import Graph
from sdr_link.support.jit import kernel, long_kernel
from sdr_link.support.vectors import VECTOR_BYTES, Index, Memory, Vector, aligned_bytes, loop, vector_function

STEPS_PER_NAT = 6.0
CERTAIN = 127
_MAX_REPLY = 31  # at much over a quarter of `CERTAIN`, taking replies back from a saturated LLR wears it away
MAX_INPUT = _MAX_REPLY - 1  # so that a check can overrule any bit, even one that has no other

# Sum-product would reply with less than the least size, and the more so the nearer the second least is to it
# (Jones and others, 2003). These steps are empirical.
_OFFSET = 1  # from the least
_NEAR = 16  # a second that is closer than this takes a quarter of the shortfall more
_SECOND_OFFSET = 3  # from the second, which is the reply to the least's own bit

_LANES = VECTOR_BYTES


class Schedule(NamedTuple):
    """A graph, as `min_sum` takes it."""

    lifting: int
    row_starts: np.ndarray
    starts: np.ndarray  # of each edge's column
    sources: np.ndarray  # where each vector of checks reads each edge
    rotations: np.ndarray  # that each column is in between two iterations

    @classmethod
    def of(cls, graph: Graph) -> "Schedule":
        edges = list(zip(graph.columns.tolist(), graph.shifts.tolist(), strict=True))
        rotations = dict(edges)  # as the last row of each leaves it
        turns = []
        for column, shift in edges:
            turns.append(shift - rotations[column])
            rotations[column] = shift
        checks = np.arange(0, graph.lifting, _LANES)[:, None]  # the first of each vector
        starts = graph.columns * (len(checks) + 1) * _LANES
        sources = starts + (checks + turns) % graph.lifting
        return cls(graph.lifting, graph.row_starts, starts, sources, np.array(sorted(rotations.items()))[:, 1].copy())


@long_kernel
def min_sum(
    words: np.ndarray,
    max_iterations: int,
    lifting: int,
    row_starts: np.ndarray,
    starts: np.ndarray,
    sources: np.ndarray,
    rotations: np.ndarray,
) -> np.ndarray:
    """Update each row of `words`, which has `VECTOR_BYTES` to spare. Return whether each became a codeword."""
    vectors, edges = sources.shape
    stride = (vectors + 1) * _LANES
    llrs = aligned_bytes(len(rotations) * stride)
    messages = aligned_bytes(vectors * edges * _LANES)  # along each edge: from the bit, and then the check's reply
    minima = aligned_bytes(vectors * 3 * _LANES)
    parities = aligned_bytes(_LANES)
    converged = np.zeros(len(words), np.bool_)
    for block in range(len(words)):
        word = words[block]
        for column in range(len(rotations)):
            _rotate(word, column * lifting, lifting, rotations[column], llrs, column * stride)
            _copy(llrs, column * stride, llrs, column * stride + lifting)
        messages.fill(0)
        for _ in range(max_iterations):
            parities.fill(0)
            for row in range(len(row_starts) - 1):
                first, degree = row_starts[row], row_starts[row + 1] - row_starts[row]
                for v in range(vectors):
                    slot = first * vectors + v * degree
                    _tell_checks(llrs, sources, v * edges + first, degree, messages, slot, minima, v, parities)
                for v in range(vectors):
                    _tell_bits(llrs, starts, first, degree, messages, first * vectors + v * degree, minima, v)
                for edge in range(first, first + degree):
                    _copy(llrs, starts[edge], llrs, starts[edge] + lifting)
            unsatisfied = 0
            for lane in range(min(_LANES, lifting)):
                unsatisfied += parities[lane] < 0
            if not unsatisfied:
                converged[block] = True
                break
        for column in range(len(rotations)):
            _rotate(llrs, column * stride, lifting, lifting - rotations[column], word, column * lifting)
    return converged


@vector_function
def _tell_checks(
    llrs: Memory,
    sources: Memory,
    first: Index,
    degree: Index,
    messages: Memory,
    slot: Index,
    minima: Memory,
    vector: Index,
    parities: Memory,
) -> None:
    """Step 1. Keep each check's two least sizes and its product of signs, and mark those unsatisfied in `parities`."""

    def add_bit(edge: Index, least: Vector, second: Vector, signs: Vector, parity: Vector) -> list[Vector]:
        llr = llrs[sources[first:].item(edge) :].load(_LANES)
        message = messages.row(slot, _LANES).row(edge, _LANES)
        told = llr.saturating_sub(message.load(_LANES))
        message.store(told)
        second = second.unsigned_minimum(least.unsigned_maximum(abs(told)))
        return [least.unsigned_minimum(abs(told)), second, signs ^ told, parity ^ llr]

    zero = llrs.zeros(_LANES)
    *kept, parity = loop(degree, 1, [zero + CERTAIN, zero + CERTAIN, zero, zero], add_bit)
    for n, each in enumerate(kept):
        minima.row(vector, 3 * _LANES)[n * _LANES :].store(each)
    parities.store(parities.load(_LANES) | parity)


@vector_function
def _tell_bits(
    llrs: Memory,
    starts: Memory,
    first: Index,
    degree: Index,
    messages: Memory,
    slot: Index,
    minima: Memory,
    vector: Index,
) -> None:
    """Steps 2 and 3."""
    least, second, signs = (minima.row(vector, 3 * _LANES)[n * _LANES :].load(_LANES) for n in range(3))
    shortfall = (llrs.zeros(_LANES) + _NEAR).unsigned_saturating_sub(second - least).unsigned_minimum(least + least)
    to_others, to_least = (
        size.unsigned_saturating_sub(offset).unsigned_minimum(_MAX_REPLY).negated_where(signs < 0)
        for size, offset in ((least, (shortfall >> 2) + _OFFSET), (second, _SECOND_OFFSET))
    )
    # No size is under the least, so plain compares give the sign and find that one. They leave free the one port on
    # which some CPUs run `abs`, minima and saturating sums. The shift takes −least to −128, and wraps what is below it.
    shift, bound = least - 128, least + least - 127

    def reply_to_bit(edge: Index, unchanged: Vector) -> list[Vector]:
        message = messages.row(slot, _LANES).row(edge, _LANES)
        told = message.load(_LANES)
        reply = (told + shift < bound).choose(to_least, to_others).negated_where(told < least)
        message.store(reply)
        llrs.row(vector, _LANES)[starts[first:].item(edge) :].store(told.saturating_add(reply))
        return [unchanged]

    loop(degree, 1, [least], reply_to_bit)


@kernel
def _rotate(source: np.ndarray, start: int, length: int, shift: int, target: np.ndarray, to: int) -> None:
    """Copy a column from `shift` on, and then its start. Up to a vector after it is overwritten."""
    for n in range(0, length - shift, _LANES):
        _copy(source, start + shift + n, target, to + n)
    for n in range(0, shift, _LANES):
        _copy(source, start + n, target, to + length - shift + n)


@vector_function
def _copy(source: Memory, start: Index, target: Memory, to: Index) -> None:
    target[to:].store(source[start:].load(_LANES))
