"""Maximum-likelihood decoding of a 64-state trellis, with all 64 path metrics in one vector.

A step takes k input bits. The encoder's register holds those and the six before, newest in the top bit. Its top
six bits are the new state and its low six the old one, so its low k bits say which of 2^k branches was taken.
Metrics are int16 costs in units of 2^k. That frees their low k bits to carry the branch number through the
minimum: comparing and remembering the survivor is one instruction.
"""

from collections.abc import Callable
from functools import cache, reduce

import numpy as np

from sdr_link.support.jit import kernel
from sdr_link.support.vectors import Memory, Vector, vector_function

MEMORY_BITS = 6
STATES = 1 << MEMORY_BITS


class ViterbiDecoder:
    """Decodes blocks that start and end in state 0. Output j is the parity of `masks[j]` on the register."""

    def __init__(self, inputs: int, masks: tuple[int, ...]) -> None:
        self._inputs, self._outputs = inputs, len(masks)
        self._search = _compile_search(inputs, masks)
        opening_steps = MEMORY_BITS // inputs
        # One path leads from state 0 to each state in the opening steps, so its cost is a plain sum.
        registers = [(np.arange(STATES) << (MEMORY_BITS - step * inputs)) for step in range(opening_steps)]
        self._opening = np.hstack([_cost_signs(register % (STATES << inputs), masks) for register in registers])
        self._opening <<= inputs
        # Two metrics differ by at most the opening's worth of disagreement, and a step adds its own.
        self.llr_limit = (np.iinfo(np.int16).max >> inputs) // (2 * (opening_steps + 1) * self._outputs)

    def decode(self, llr: np.ndarray) -> np.ndarray:
        """Return the likeliest input bits, tail included, for whole steps of int16 LLRs within `llr_limit`."""
        opening = self._opening.shape[1]
        metrics = (self._opening @ llr[:opening]).astype(np.int16)
        steps = llr[opening:].reshape(-1, self._outputs)
        survivors = np.empty((len(steps), STATES), np.uint8)
        self._search(steps, metrics, survivors)
        return _trace_back(survivors, self._inputs)


def _cost_signs(registers: np.ndarray, masks: tuple[int, ...]) -> np.ndarray:
    """For each register and output: +1 where the encoder emits 1, else -1. Times the LLR, that is its cost."""
    return 2 * (np.bitwise_count(registers[:, None] & np.array(masks)) & 1).astype(np.int32) - 1


@vector_function
def _add_compare_select(llr: Memory, metrics: Memory, survivors: Memory, inputs: int, masks_hex: str) -> None:
    masks = tuple(int(mask, 16) for mask in masks_hex.split("_"))
    branches, state = 1 << inputs, np.arange(STATES)
    row = STATES // branches

    # Lay the old metrics out as one row for each branch, tagged with its number, and keep them near zero.
    old = metrics.load(STATES)
    old = old[state % row * branches + state // row] - old[state * 0] | state // row

    # The code is linear: every branch costs the same terms as branch 0, with some signs flipped.
    signs = _cost_signs(state << inputs, masks) * branches
    terms = [llr.load(1, start=j)[state * 0] * signs[:, j] for j in range(len(masks))]
    flips = _cost_signs(np.arange(branches), masks) > 0

    candidates = [_add_signed(old[branch * row + state % row], terms, flips[branch]) for branch in range(branches)]
    best = reduce(Vector.minimum, candidates)
    survivors.store(best)
    metrics.store(best & [-branches] * STATES)


def _add_signed(total: Vector, terms: list[Vector], negated: np.ndarray) -> Vector:
    """Add the terms in a balanced tree of sums and differences, whose nodes the branches then share."""

    def relative_sum(part: slice) -> Vector:
        middle = (part.start + part.stop) // 2
        if middle == part.start:
            return terms[middle]
        left, right = relative_sum(slice(part.start, middle)), relative_sum(slice(middle, part.stop))
        return left + right if negated[part.start] == negated[middle] else left - right

    cost = relative_sum(slice(0, len(terms)))
    return total - cost if negated[0] else total + cost


@cache
def _compile_search(inputs: int, masks: tuple[int, ...]) -> Callable[[np.ndarray, np.ndarray, np.ndarray], None]:
    masks_hex = "_".join(f"{mask:x}" for mask in masks)  # Numba passes a string on as a constant, but not a tuple

    def search(llr: np.ndarray, metrics: np.ndarray, survivors: np.ndarray) -> None:
        for step in range(len(llr)):
            _add_compare_select(llr[step], metrics, survivors[step], inputs, masks_hex)

    # Cached kernels are linked by name, so each code needs its own.
    search.__qualname__ = f"search_{inputs}_{masks_hex}"
    return kernel(search)


@kernel
def _trace_back(survivors: np.ndarray, inputs: int) -> np.ndarray:
    # A branch number is the k bits that left the register at that step: the inputs of six bits ago.
    bits = np.zeros(len(survivors) * inputs + MEMORY_BITS, np.uint8)
    state = 0
    for step in range(len(survivors) - 1, -1, -1):
        branch = survivors[np.uintp(step), np.uintp(state)] & ((1 << inputs) - 1)
        for bit in range(inputs):
            bits[np.uintp(step * inputs + bit)] = (branch >> bit) & 1
        state = ((state << inputs) & (STATES - 1)) | branch
    return bits
