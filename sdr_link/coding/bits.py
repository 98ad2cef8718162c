"""Bits and LLRs as a caller gives them, and as the integers that the decoders work on."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sdr_link.support.errors import LinkError
from sdr_link.support.jit import kernel

_LOWEST_EXPONENT = -1000  # with the next, powers of two that a double can be scaled by
_HIGHEST_EXPONENT = 1000


def as_bits(bits: ArrayLike) -> np.ndarray:
    bits = _as_array(bits)
    if not (bits.max(initial=0) <= 1 if bits.dtype == np.uint8 else np.all((bits == 0) | (bits == 1))):
        raise LinkError("Bits must be 0 or 1. To encode bytes, pass them through numpy.unpackbits first.")
    return bits.astype(np.uint8, copy=False)


def as_llrs(llr: ArrayLike) -> np.ndarray:
    llr = _as_array(llr)
    if llr.dtype.kind not in "if":
        raise LinkError(f"LLRs must be floats or signed integers, not {llr.dtype}. For bits, pass 1.0 - 2.0 * bits.")
    return llr


def as_floats(llr: np.ndarray) -> np.ndarray:
    """Flat, and in single precision unless they need more."""
    return np.ascontiguousarray(llr, np.float32 if llr.itemsize <= 4 else np.float64).ravel()


def _as_array(values: ArrayLike) -> np.ndarray:
    try:
        return np.asarray(values)
    except ValueError:
        raise LinkError("The rows are not all of one length. Give a flat array, or equal rows.") from None


@kernel
def median_exponent(values: np.ndarray) -> int:
    """Return the power of two just above the median size of a few hundred values, not counting 0, NaN or infinity."""
    counts = np.zeros(_HIGHEST_EXPONENT - _LOWEST_EXPONENT + 1, np.int16)
    total = 0
    step = len(values) // 256 | 1  # odd, so that it samples every bit of a symbol
    for first in range(step):
        for n in range(first, len(values), step):
            if 0 < abs(values[n]) < np.inf:
                counts[min(max(math.frexp(values[n])[1], _LOWEST_EXPONENT), _HIGHEST_EXPONENT) - _LOWEST_EXPONENT] += 1
                total += 1
        if total >= 128:
            break
    exponent = _LOWEST_EXPONENT
    seen = counts[0]
    while 2 * seen < total:
        exponent += 1
        seen += counts[exponent - _LOWEST_EXPONENT]
    return exponent


@kernel
def scale_and_round(llr: np.ndarray, scale: float, limit: int) -> np.ndarray:
    rounded = np.empty(len(llr), np.int16)
    bound = np.float32(limit)
    for n in range(len(llr)):
        value = np.float32(llr[n] * scale)
        value = -bound if value < -bound else bound if value > bound else value
        rounded[n] = np.int32(np.rint(value if value == value else np.float32(0)))
    return rounded
