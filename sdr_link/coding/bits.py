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
    step = len(values) // 256 | 1  # odd, so that it samples every bit of a symbol
    sizes = np.empty(len(values) // step + 129)
    total = 0
    for first in range(step):
        for n in range(first, len(values), step):
            sizes[total] = abs(np.float64(values[np.uintp(n)]))
            total += 0 < sizes[total] < np.inf
        if total >= 128:
            break
    low, high = _LOWEST_EXPONENT, _HIGHEST_EXPONENT
    while low < high:
        middle = (low + high) >> 1
        bound, below = math.ldexp(1.0, middle), 0
        for n in range(total):
            below += sizes[n] < bound
        low, high = (middle + 1, high) if 2 * below < total else (low, middle)
    return low


def scale_and_round(llr: np.ndarray, scale: float, limit: int, dtype: type[np.integer]) -> np.ndarray:
    rounded = np.empty(len(llr), dtype)
    round_into(llr, scale, limit, rounded)
    return rounded


@kernel
def round_into(llr: np.ndarray, scale: float, limit: int, rounded: np.ndarray) -> None:
    """Scale the LLRs, and keep them within ±`limit`. NaN becomes 0."""
    if llr.itemsize <= 4 and 1e-38 < scale < 1e38:  # single precision has twice the lanes
        for n in range(len(llr)):
            rounded[n] = _rounded(np.float32(llr[n]) * np.float32(scale), np.float32(limit))
    else:
        for n in range(len(llr)):
            rounded[n] = _rounded(np.float32(llr[n] * scale), np.float32(limit))


@kernel
def _rounded(value: np.float32, bound: np.float32) -> np.int32:
    value = value if value == value else np.float32(0)
    value = value if value < bound else bound
    return np.int32(np.rint(value if value > -bound else -bound))


@kernel
def has_nan(llr: np.ndarray) -> bool:
    count = np.int32(0)
    for n in range(len(llr)):
        count = np.int32(count | (llr[n] != llr[n]))
    return bool(count)
