"""An additive scrambler: a bit error in is one bit error out.

The sequence is p[n] = p[n-14] xor p[n-15] (DVB's energy dispersal), which opens with the bytes 03 F6 08 34.
"""

from functools import cache

import numpy as np

_SEED = (0, 0, 0, 0, 0, 0, 0, 1, 0, 1, 0, 1, 0, 0, 1)  # p[-15] to p[-1]
PERIOD_BITS = 2**15 - 1


def pseudo_random_bits(count: int, start: int = 0) -> np.ndarray:
    """Return p[start] to p[start + count - 1], read-only."""
    periods = -(-(start + count) // PERIOD_BITS)
    return (np.tile(_one_period(), periods) if periods > 1 else _one_period())[start : start + count]


def scramble(bits: np.ndarray) -> np.ndarray:
    """XOR with the sequence from its start. Doing it again undoes it."""
    return bits ^ pseudo_random_bits(len(bits))


descramble = scramble


@cache
def _one_period() -> np.ndarray:
    bits = list(_SEED)
    for _ in range(PERIOD_BITS):
        bits.append(bits[-14] ^ bits[-15])
    return np.frombuffer(bytes(bits[len(_SEED) :]), np.uint8)
