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

import numpy as np

from sdr_link.coding.ldpc.graph import Graph
from sdr_link.support.jit import kernel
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


class MinSumDecoder:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        # The rotation that each column is in: as each row finds it, and in the end as an iteration leaves it.
        self._rotations = np.zeros(graph.message_columns + graph.rows, np.intp)
        for column, shift in zip(graph.columns, graph.shifts, strict=True):
            self._rotations[column] = shift
        turns = np.empty_like(graph.shifts)
        for edge, (column, shift) in enumerate(zip(graph.columns, graph.shifts, strict=True)):
            turns[edge] = shift - self._rotations[column]
            self._rotations[column] = shift
        checks = np.arange(0, graph.lifting, _LANES)[:, None]  # the first of each vector
        self._starts = graph.columns * (len(checks) + 1) * _LANES  # of each edge's column
        self._sources = self._starts + (checks + turns) % graph.lifting  # where each vector reads each edge

    def __call__(self, words: np.ndarray, max_iterations: int) -> np.ndarray:
        """Update each row of `words`, and return whether each became a codeword."""
        graph = self._graph
        by_column = words.reshape(len(words), -1, graph.lifting)
        return _decode(by_column, graph.row_starts, self._starts, self._sources, self._rotations, max_iterations)


@kernel
def _decode(
    words: np.ndarray,
    row_starts: np.ndarray,
    starts: np.ndarray,
    sources: np.ndarray,
    rotations: np.ndarray,
    max_iterations: int,
) -> np.ndarray:
    blocks, column_count, lifting = words.shape
    vectors, edges = sources.shape
    stride = (vectors + 1) * _LANES
    llrs = aligned_bytes(column_count * stride)
    messages = aligned_bytes(vectors * edges * _LANES)  # along each edge: from the bit, and then the check's reply
    minima = aligned_bytes(vectors * 3 * _LANES)
    parities = aligned_bytes(_LANES)
    converged = np.zeros(blocks, np.bool_)
    for block in range(blocks):
        for column in range(column_count):
            _rotate(words[block, column], rotations[column], llrs[column * stride :])
            _repeat_start(llrs, column * stride, lifting)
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
                    _repeat_start(llrs, starts[edge], lifting)
            unsatisfied = 0
            for lane in range(min(_LANES, lifting)):
                unsatisfied += parities[lane] < 0
            if not unsatisfied:
                converged[block] = True
                break
        for column in range(column_count):
            _rotate(llrs[column * stride :][:lifting], lifting - rotations[column], words[block, column])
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

    def reply_to_bit(edge: Index, unchanged: Vector) -> list[Vector]:
        message = messages.row(slot, _LANES).row(edge, _LANES)
        told = message.load(_LANES)
        reply = abs(told).equals(least).choose(to_least, to_others).negated_where(told < 0)
        message.store(reply)
        llrs.row(vector, _LANES)[starts[first:].item(edge) :].store(told.saturating_add(reply))
        return [unchanged]

    loop(degree, 1, [least], reply_to_bit)


@vector_function
def _repeat_start(llrs: Memory, start: Index, length: Index) -> None:
    llrs[start:][length:].store(llrs[start:].load(_LANES))


@kernel
def _rotate(source: np.ndarray, shift: int, target: np.ndarray) -> None:
    head, tail = source[shift:], target[len(source) - shift :]
    for n in range(len(head)):
        target[n] = head[n]
    for n in range(shift):
        tail[n] = source[n]
