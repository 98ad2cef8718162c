"""Maximum-likelihood decoding of a 64-state trellis, with all 64 path metrics in one vector.

A step takes k input bits. The encoder's register holds those and the six before, newest in the top bit. Its top
six bits are the new state and its low six the old one, so its low k bits say which of 2^k branches was taken.
Metrics are int16 costs in units of 2^k. That frees their low k bits to carry the branch number through the
minimum: comparing and remembering the survivor is one instruction.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from sdr_link.support.jit import kernel
from sdr_link.support.vectors import Memory, Vector, vector_function

MEMORY_BITS = 6
STATES = 1 << MEMORY_BITS


class ViterbiDecoder:
    """Decodes blocks that start and end in state 0. Output j is the parity of `masks[j]` on the register."""

    def __init__(self, inputs: int, masks: tuple[int, ...]) -> None:
        self._search = _compile_search(inputs, masks)
        opening_steps = MEMORY_BITS // inputs
        # One path leads from state 0 to each state in the opening steps, so its cost is a plain sum.
        registers = [(np.arange(STATES) << (MEMORY_BITS - step * inputs)) for step in range(opening_steps)]
        self._opening = np.hstack([_cost_signs(register % (STATES << inputs), masks) for register in registers])
        self._opening = (self._opening << inputs).astype(np.int16)
        # Two metrics differ by at most the opening's worth of disagreement, and are normalised a step late.
        self.llr_limit = (np.iinfo(np.int16).max >> inputs) // (2 * (opening_steps + 1) * len(masks))

    def decode(self, llr: np.ndarray) -> np.ndarray:
        """Return the likeliest input bits, tail included, for whole steps of int16 LLRs within `llr_limit`."""
        return self._search(llr, self._opening)


def _cost_signs(registers: np.ndarray, masks: tuple[int, ...]) -> np.ndarray:
    """For each register and output: +1 where the encoder emits 1, else -1. Times the LLR, that is its cost."""
    return 2 * (np.bitwise_count(registers[:, None] & np.array(masks)) & 1).astype(np.int32) - 1


@vector_function
def _add_compare_select(llr: Memory, metrics: Memory, survivors: Memory, inputs: int, masks_hex: str) -> None:
    masks = tuple(int(mask, 16) for mask in masks_hex.split("_"))
    branches, state = 1 << inputs, np.arange(STATES)
    old = metrics.load(STATES)

    # The code is linear: every branch, into either half of the states, costs the same terms with some signs flipped.
    half = state[: STATES // 2]
    signs = _cost_signs(half << inputs, masks) * branches
    terms = [llr[j:].load(1)[half * 0] * signs[:, j] for j in range(len(masks))]
    halves = []
    for first in (0, len(half)):
        flips = _cost_signs(first << inputs | np.arange(branches), masks) > 0
        sources = [old[(half << inputs | branch) % STATES] for branch in range(branches)]
        candidates = [_add_signed(source, terms, flip) for source, flip in zip(sources, flips, strict=True)]
        while len(candidates) > 1:
            candidates = list(map(Vector.minimum, candidates[::2], candidates[1::2]))
        halves += candidates
    best = halves[0].followed_by(halves[1])
    survivors.store(best)
    # Tag each metric with the branch that leaves its state, and keep them all near zero.
    metrics.store((best & [-branches] * STATES | state % branches) - old[state * 0])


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
def _compile_search(inputs: int, masks: tuple[int, ...]) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    masks_hex = "_".join(f"{mask:x}" for mask in masks)  # Numba passes a string on as a constant, but not a tuple

    outputs = len(masks)

    def search(llr: np.ndarray, opening: np.ndarray) -> np.ndarray:
        metrics = np.empty(STATES, np.int16)
        for state in range(STATES):
            metrics[state] = state % (1 << inputs)
            for n in range(opening.shape[1]):
                metrics[state] += opening[state, n] * llr[n]
        steps = llr[opening.shape[1] :].reshape(-1, outputs)
        survivors = np.empty((len(steps), STATES), np.uint8)
        for step in range(len(steps)):
            _add_compare_select(steps[step], metrics, survivors[step], inputs, masks_hex)
        return _trace_back(survivors, inputs)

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
