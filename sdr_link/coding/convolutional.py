"""Feed-forward convolutional codes with 64 states."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sdr_link.coding.bcjr import SoftDecoder
from sdr_link.coding.viterbi import MEMORY_BITS, compile_decoder, emitted_bits, llr_limit
from sdr_link.dsp.samples import window
from sdr_link.support.errors import LinkError
from sdr_link.support.jit import kernel
from sdr_link.support.vectors import Index, Memory, vector_function

RATE_3_4 = ((0o6, 0o1, 0o4, 0o3), (0o3, 0o4, 0o0, 0o7), (0o2, 0o6, 0o7, 0o1))  # free distance 6
RATE_1_2 = ((0o155, 0o117),)  # the usual (133, 171), whose taps are written from the other end; free distance 10

_MAX_OUTPUTS = 8  # more would leave too little of the decoder's 16-bit metrics for each LLR
_STEPS_PER_NAT = 8.0  # of the soft decoder's LLRs, which then stop at 16
_EXTRINSIC_SCALE = 0.8  # max-log decoding overstates them (Vogt and Finger, 2000)
_CLIP_OCTAVES = 2  # an LLR of 4 to 8 times the median is as good as certain
_LOWEST_EXPONENT = -1000  # with the next, powers of two that a double can be scaled by
_HIGHEST_EXPONENT = 1000


class ConvolutionalCode:
    """A code of k inputs (1, 2 or 3) that each remember 6/k bits, in blocks closed by six zeros.

    Each step takes k consecutive bits u and emits one bit for each output: v_j[n] = Σ g_ij[m] u_i[n − m], modulo 2.
    Decoding is by the Viterbi algorithm (Viterbi, 1967), on soft inputs.

    Args:
        generators: `generators[i][j]` holds the taps g_ij from input i to output j. Bit 0 is the input's present
            value, bit 1 its previous one, and so on. The default is the modem's rate-3/4 code.

    Examples:
        >>> code = sdr_link.ConvolutionalCode([[0o155, 0o117]])
        >>> llr = 1.0 - 2.0 * code.encode([1, 0, 1, 1])
        >>> llr[3] *= -1  # an error on the way
        >>> code.decode(llr).tolist()
        [1, 0, 1, 1]
    """

    def __init__(self, generators: Sequence[Sequence[int]] = RATE_3_4) -> None:
        self.generators = _checked_generators(generators)
        self.inputs = len(self.generators)
        self.outputs = len(self.generators[0])
        masks = tuple(_register_mask(column) for column in zip(*self.generators, strict=True))
        self._emitted = np.pad(emitted_bits(self.inputs, masks), ((0, 0), (0, _MAX_OUTPUTS - self.outputs)))
        self._decoder = compile_decoder(self.inputs, masks)
        self._llr_limit = llr_limit(self.inputs, self.outputs)

    def coded_length(self, bit_count: int) -> int:
        """How many bits `encode` makes of `bit_count`."""
        return (bit_count + MEMORY_BITS) // self.inputs * self.outputs

    def encode(self, bits: ArrayLike) -> np.ndarray:
        """Return the uint8 codeword for `bits` (a multiple of k) and the tail."""
        bits = np.asarray(bits)
        if bits.ndim != 1 or bits.size % self.inputs:
            raise LinkError(
                f"This code takes a flat array of bits, {self.inputs} at a time, but got shape {bits.shape}. "
                f"Pad it with zeros to a multiple of {self.inputs}."
            )
        if not (bits.max(initial=0) <= 1 if bits.dtype == np.uint8 else np.all((bits == 0) | (bits == 1))):
            raise LinkError("Bits must be 0 or 1. To encode bytes, pass them through numpy.unpackbits first.")
        # The register starts as zeros. More of them give the tail, and a last byte to read.
        packed = np.packbits(window(bits.astype(np.uint8, copy=False), -MEMORY_BITS, len(bits) + 24), bitorder="little")
        return _encode(packed, self.coded_length(len(bits)) // self.outputs, self.inputs, self.outputs, self._emitted)

    def decode(self, llr: ArrayLike) -> np.ndarray:
        """Return the likeliest bits, without the tail, given one LLR for each coded bit.

        Positive means 0, zero or NaN means unknown, and the scale does not matter. Integers that fit the decoder
        (any int8, for the built-in codes) are decoded exactly; anything else is rounded to about 8 bits first.
        """
        llr = np.asarray(llr)
        if llr.dtype.kind not in "if":
            raise LinkError(
                f"LLRs must be floats or signed integers, not {llr.dtype}. For bits, pass 1.0 - 2.0 * bits."
            )
        if llr.ndim != 1 or llr.size % self.outputs or llr.size < self.coded_length(0):
            raise LinkError(
                f"This code decodes a flat array of at least {self.coded_length(0)} LLRs, a multiple of "
                f"{self.outputs}, but got shape {llr.shape}. Pass one for each bit that encode returned."
            )
        return self._decoder(_quantise(llr, self._llr_limit))

    def extrinsic_llrs(self, llr: np.ndarray) -> np.ndarray:
        """Return what the code says of each coded bit, from the LLRs of all the others. Here the scale matters."""
        quantised = _scale_and_round(np.ascontiguousarray(llr, np.float32), _STEPS_PER_NAT, 127).astype(np.int8)
        return self._soft_decoder(quantised) * np.float32(_EXTRINSIC_SCALE / _STEPS_PER_NAT)

    @cached_property
    def _soft_decoder(self) -> SoftDecoder:
        return SoftDecoder(self.inputs, self._emitted[:, : self.outputs])


def _checked_generators(generators: Sequence[Sequence[int]]) -> tuple[tuple[int, ...], ...]:
    try:
        matrix = np.atleast_2d(generators)
    except ValueError:
        matrix = np.empty((0, 0))
    inputs = matrix.shape[0]
    outputs = matrix.shape[-1]
    if matrix.ndim != 2 or matrix.dtype.kind not in "iu" or inputs > 3 or not inputs < outputs <= _MAX_OUTPUTS:
        raise LinkError(
            f"Generators must be 1, 2 or 3 equal rows of integers, with more columns than rows and at most "
            f"{_MAX_OUTPUTS}, such as [[0o155, 0o117]]; got {generators!r}."
        )
    largest = (2 << MEMORY_BITS // inputs) - 1
    if matrix.min() < 0 or matrix.max() > largest or not matrix.any(axis=1).all():
        raise LinkError(
            f"A 64-state code with {inputs} inputs has generators from 0 to {largest:#o}, and no row of zeros; "
            f"got {generators!r}. Write them in octal, such as {largest:#o}."
        )
    return tuple(map(tuple, matrix.tolist()))


def _register_mask(column: tuple[int, ...]) -> int:
    """Place one output's taps on the register, whose top bit is the newest input bit."""
    inputs = len(column)
    return sum(
        1 << (MEMORY_BITS + row - age * inputs)
        for row, taps in enumerate(column)
        for age in range(taps.bit_length())
        if taps >> age & 1
    )


@kernel
def _encode(packed: np.ndarray, steps: int, inputs: int, outputs: int, emitted: np.ndarray) -> np.ndarray:
    """Each step's outputs are copied as one 64-bit word, whose spare bytes the next step overwrites."""
    coded = np.empty(steps * outputs + _MAX_OUTPUTS, np.uint8)
    for step in range(steps):
        byte, bit = np.uintp(step * inputs >> 3), step * inputs & 7
        register = (np.intp(packed[byte]) | np.intp(packed[byte + np.uintp(1)]) << 8) >> bit & len(emitted) - 1
        _copy_word(emitted, register * _MAX_OUTPUTS, coded, step * outputs)
    return coded[: steps * outputs]


@vector_function
def _copy_word(emitted: Memory, at: Index, coded: Memory, to: Index) -> None:
    coded[to:].store(emitted[at:].load(_MAX_OUTPUTS))


def _quantise(llr: np.ndarray, limit: int) -> np.ndarray:
    if llr.dtype.kind == "i" and (256**llr.itemsize // 2 <= limit or (-limit <= llr.min() and llr.max() <= limit)):
        return llr.astype(np.int16)
    values = np.ascontiguousarray(llr, np.float32 if llr.dtype == np.float32 else np.float64)
    # Clipping by the typical LLR keeps a few huge ones from rounding the rest to zero.
    return _scale_and_round(values, math.ldexp(limit, -_median_exponent(values) - _CLIP_OCTAVES), limit)


@kernel
def _median_exponent(values: np.ndarray) -> int:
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
def _scale_and_round(llr: np.ndarray, scale: float, limit: int) -> np.ndarray:
    rounded = np.empty(len(llr), np.int16)
    bound = np.float32(limit)
    for n in range(len(llr)):
        value = np.float32(llr[n] * scale)
        value = -bound if value < -bound else bound if value > bound else value
        rounded[n] = np.int32(np.rint(value if value == value else np.float32(0)))
    return rounded
