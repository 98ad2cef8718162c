"""Interleaving, so that a decoder sees a fade, or an echo's correlated noise, as scattered errors."""

from itertools import count
from math import gcd

import numpy as np

from sdr_link.dsp.samples import window
from sdr_link.support.jit import kernel


def golden_order(length: int) -> np.ndarray:
    """Return (n × stride) mod N, where the stride is the least integer from 0.382 N up that shares no factor with N.

    Neighbours on either side then lie far apart on the other.
    """
    stride = next(s for s in count(-(-382 * length // 1000)) if gcd(s, length) == 1)
    return np.arange(length) * stride % length


class Interleaver:
    """Output n is input `order[n]`, for an input of `length` values and then zeros."""

    def __init__(self, order: np.ndarray, length: int) -> None:
        self._forward = order.astype(np.uint32)
        back = np.empty_like(self._forward)
        back[order] = np.arange(len(order))
        self._back = back[:length]

    def interleave(self, values: np.ndarray) -> np.ndarray:
        return _gather(window(values, 0, len(self._forward)), self._forward)

    def deinterleave(self, values: np.ndarray) -> np.ndarray:
        return _gather(window(values, 0, len(self._forward)), self._back)


@kernel
def _gather(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    gathered = np.empty(len(order), values.dtype)
    for n in range(len(order)):
        gathered[n] = values[order[n]]
    return gathered
