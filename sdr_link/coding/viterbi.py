"""Maximum-likelihood decoding of a 64-state trellis, with all 64 path metrics in one vector.

A step takes k input bits. The encoder's register holds those and the six before, newest in the top bit. Its top
six bits are the new state and its low six the old one, so its low k bits say which of 2^k branches was taken.
A path costs the LLRs of its ones. Metrics are int16 costs in units of 2^k. That frees their low k bits to carry the
branch number through the minimum: comparing and remembering the survivor is one instruction.

Each step waits for the one before, which would leave the CPU half idle. So one search runs forward from the start,
another runs backward from the end, and they meet in the middle. The backward one sees the register reversed.
"""

from collections.abc import Callable
from functools import cache, reduce

import numpy as np

from sdr_link.support.jit import long_kernel
from sdr_link.support.vectors import Index, Memory, Vector, vector_function

MEMORY_BITS = 6
STATES = 1 << MEMORY_BITS


def llr_limit(inputs: int, outputs: int) -> int:
    """The largest LLR that cannot overflow a metric.

    Any state reaches any other in six bits, which bounds how far two metrics differ. The wrong starting states are
    ruled out by a penalty as large again.
    """
    return ((np.iinfo(np.int16).max >> inputs) - 2) // (2 * MEMORY_BITS // inputs * outputs)


def emitted_bits(inputs: int, masks: tuple[int, ...]) -> np.ndarray:
    """Return the outputs for each value of the register. Output j is the parity of `masks[j]` on it."""
    return np.bitwise_count(np.arange(STATES << inputs)[:, None] & np.array(masks)) & np.uint8(1)


@cache
def compile_decoder(inputs: int, masks: tuple[int, ...]) -> Callable[[np.ndarray], np.ndarray]:
    """Return a decoder for blocks that start and end in state 0.

    It takes whole steps of int16 LLRs within `llr_limit`, and returns the likeliest input bits without the tail.
    """
    # Numba passes a string on as a constant, but not a tuple.
    forward_masks = "_".join(str(mask) for mask in masks)
    backward_masks = "_".join(str(_reversed(mask, MEMORY_BITS + inputs)) for mask in masks)
    outputs = len(masks)
    branch_mask = (1 << inputs) - 1
    penalty = MEMORY_BITS // inputs * outputs * llr_limit(inputs, outputs) + 1
    initial_metrics = np.array(
        [min(state, 1) * penalty << inputs | state & branch_mask for state in range(STATES)], np.int16
    )
    mirrored = np.array([_reversed(state, MEMORY_BITS) for state in range(STATES)])

    def decode(llr: np.ndarray) -> np.ndarray:
        steps = len(llr) // outputs
        half = steps // 2
        last = steps - 1
        costs = np.empty(len(llr), np.int16)
        for n in range(len(llr)):
            costs[n] = llr[n] << inputs

        forward = initial_metrics.copy()
        backward = initial_metrics.copy()
        survivors = np.empty((steps, STATES), np.uint8)
        for step in range(half):
            _add_compare_select(costs, step, forward, survivors, inputs, forward_masks)
            _add_compare_select(costs, last - step, backward, survivors, inputs, backward_masks)
        if steps % 2:
            _add_compare_select(costs, half, forward, survivors, inputs, forward_masks)

        middle = 0
        least = np.inf
        for state in range(STATES):
            total = float((forward[state] >> inputs) + (backward[mirrored[state]] >> inputs))
            if total < least:
                middle = state
                least = total

        # A branch number is the k bits that leave the register. Here the starting state's six zeros come first.
        bits = np.empty(MEMORY_BITS + steps * inputs, np.uint8)
        for bit in range(MEMORY_BITS):
            bits[(steps - half) * inputs + bit] = middle >> bit & 1
        earlier = middle
        later = mirrored[middle]
        for step in range(last - half, -1, -1):
            branch = survivors[np.uintp(step), np.uintp(earlier)] & branch_mask
            earlier = earlier << inputs & STATES - 1 | branch
            for bit in range(inputs):
                bits[np.uintp(step * inputs + bit)] = branch >> bit & 1
            if step < half:
                branch = survivors[np.uintp(last - step), np.uintp(later)] & branch_mask
                later = later << inputs & STATES - 1 | branch
                for bit in range(inputs):
                    bits[np.uintp(len(bits) - 1 - step * inputs - bit)] = branch >> bit & 1
        return bits[MEMORY_BITS:-MEMORY_BITS]

    # Cached kernels are linked by name, so each code needs its own.
    decode.__qualname__ = f"decode_{inputs}_{forward_masks}"
    return long_kernel(decode)


def _reversed(value: int, width: int) -> int:
    return int(f"{value:0{width}b}"[::-1], 2)


@vector_function
def _add_compare_select(
    costs: Memory, step: Index, metrics: Memory, survivors: Memory, inputs: int, joined_masks: str
) -> None:
    masks = tuple(int(mask) for mask in joined_masks.split("_"))
    branches = 1 << inputs
    state = np.arange(STATES)
    old = metrics.load(STATES)
    # Each state's branches, as the word that they emit above the state that they come from.
    words = emitted_bits(inputs, masks) @ (STATES << np.arange(len(masks)))
    paths = np.sort((words | np.arange(len(words)) % STATES).reshape(STATES, branches))
    bit_costs = [costs.row(step, len(masks))[j:].load(1) for j in range(len(masks))]

    best = _least_metric(paths, bit_costs, old, {})
    survivors.row(step, STATES).store(best)
    # Tag each metric with the branch that leaves its state, and keep them all near zero.
    metrics.store((best & -branches) - (old[[0]] - state % branches))


def _least_metric(
    paths: np.ndarray, costs: list[Vector], old: Vector, solved: dict[bytes, tuple[Vector, int]]
) -> Vector:
    """Return the least cost among each lane's sorted `paths`, which are split on their last two outputs.

    The code is linear, so most of the smaller problems that this leaves were solved already, in other lanes.
    """
    if not costs:
        return reduce(Vector.minimum, [old[sources] for sources in paths.T])
    keys = [bytes(len(costs)) + row.tobytes() for row in paths]
    found = [solved[key] for key in keys if key in solved]
    if len(found) == STATES and all(vector is found[0][0] for vector, _ in found):
        return found[0][0][[lane for _, lane in found]]

    earlier = costs[:-2]
    last = costs[-2:]
    endings, beginnings = np.divmod(paths, STATES << len(earlier))
    kinds = len(set(endings[0]))
    candidates = [
        _least_metric(beginning, earlier, old, solved)
        + reduce(Vector.__add__, [cost & -(ending[:, 0] >> j & 1) for j, cost in enumerate(last)])
        for ending, beginning in zip(np.hsplit(endings, kinds), np.hsplit(beginnings, kinds), strict=True)
    ]
    while len(candidates) > 1:
        candidates = list(map(Vector.minimum, candidates[::2], candidates[1::2]))
    solved |= {key: (candidates[0], lane) for lane, key in enumerate(keys)}
    return candidates[0]
