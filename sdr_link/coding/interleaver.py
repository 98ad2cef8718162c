"""A golden-ratio interleaver for a block of any length N.

Output n is input (n × stride) mod N, where the stride is the least integer from 0.382 N up that shares no
factor with N. Neighbours on either side then lie far apart on the other, so that the decoder sees a fade, or an
echo's correlated noise, as scattered errors.
"""

from functools import lru_cache
from itertools import count
from math import gcd

import numpy as np

from sdr_link.support.jit import kernel


def interleave(values: np.ndarray) -> np.ndarray:
    return _gather(values, _orders(len(values))[0])


def deinterleave(values: np.ndarray) -> np.ndarray:
    return _gather(values, _orders(len(values))[1])


@lru_cache(maxsize=8)
def _orders(length: int) -> tuple[np.ndarray, np.ndarray]:
    stride = next(s for s in count(-(-382 * length // 1000)) if gcd(s, length) == 1)
    forward, back = (np.arange(length) * each % length for each in (stride, pow(stride, -1, length or 1)))
    return forward.astype(np.uint32), back.astype(np.uint32)


@kernel
def _gather(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    gathered = np.empty(len(order), values.dtype)
    for n in range(len(order)):
        gathered[n] = values[order[n]]
    return gathered
