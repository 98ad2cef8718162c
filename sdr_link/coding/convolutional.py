"""Feed-forward convolutional codes with 64 states."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sdr_link.coding.bcjr import SoftDecoder
from sdr_link.coding.bits import as_bits, as_floats, as_llrs, median_exponent, scale_and_round
from sdr_link.coding.viterbi import MEMORY_BITS, STATES, compile_decoder, emitted_bits, llr_limit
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
        self._inverse = _inverse_table(self.inputs, emitted_bits(self.inputs, masks))
        self._decoder = compile_decoder(self.inputs, masks)
        self._llr_limit = llr_limit(self.inputs, self.outputs)

    def coded_length(self, bit_count: int) -> int:
        """How many bits `encode` makes of `bit_count`."""
        return (bit_count + MEMORY_BITS) // self.inputs * self.outputs

    def encode(self, bits: ArrayLike) -> np.ndarray:
        """Return the uint8 codeword for `bits` (a multiple of k) and the tail."""
        bits = as_bits(bits)
        if bits.ndim != 1 or bits.size % self.inputs:
            raise LinkError(
                f"This code takes a flat array of bits, {self.inputs} at a time, but got shape {bits.shape}. "
                f"Pad it with zeros to a multiple of {self.inputs}."
            )
        # The register starts as zeros. More of them give the tail, and a last byte to read.
        packed = np.packbits(window(bits, -MEMORY_BITS, len(bits) + 24), bitorder="little")
        return _encode(packed, self.coded_length(len(bits)) // self.outputs, self.inputs, self.outputs, self._emitted)

    def decode(self, llr: ArrayLike) -> np.ndarray:
        """Return the likeliest bits, without the tail, given one LLR for each coded bit.

        Positive means 0, zero or NaN means unknown, and the scale does not matter. Integers that fit the decoder
        (any int8, for the built-in codes) are decoded exactly; anything else is rounded to about 8 bits first.
        """
        llr = self._checked(llr)
        # If the signs spell a codeword, no other can be likelier. Most other words show an error within a few steps.
        if llr.dtype == np.int8 and self._inverse is not None:
            bits, is_codeword = _invert(np.ascontiguousarray(llr), self.inputs, self.outputs, self._inverse)
            if is_codeword:
                return bits
        return self._decoder(_quantise(llr, self._llr_limit))

    def extrinsic_llrs(self, llr: ArrayLike) -> np.ndarray:
        """Return what the code says of each coded bit, from the LLRs of all the others. Here the scale matters."""
        quantised = scale_and_round(as_floats(self._checked(llr)), _STEPS_PER_NAT, 127, np.int8)
        return self._soft_decoder(quantised) * np.float32(_EXTRINSIC_SCALE / _STEPS_PER_NAT)

    def _checked(self, llr: ArrayLike) -> np.ndarray:
        llr = as_llrs(llr)
        if llr.ndim != 1 or llr.size % self.outputs or llr.size < self.coded_length(0):
            raise LinkError(
                f"This code decodes a flat array of at least {self.coded_length(0)} LLRs, a multiple of "
                f"{self.outputs}, but got shape {llr.shape}. Pass one for each bit that encode returned."
            )
        return llr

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


def _inverse_table(inputs: int, emitted: np.ndarray) -> np.ndarray | None:
    """For each word of outputs and each state, the register that emits it, or −1. None if two of them may."""
    registers = np.arange(len(emitted))
    words = emitted @ (1 << np.arange(emitted.shape[1]))
    table = np.full((1 << emitted.shape[1], STATES), -1, np.int16)
    table[words, registers % STATES] = registers
    return table if np.count_nonzero(table >= 0) == len(registers) else None


@kernel
def _invert(llr: np.ndarray, inputs: int, outputs: int, inverse: np.ndarray) -> tuple[np.ndarray, bool]:
    """Follow the signs through the trellis. Return the inputs, and whether they led from state 0 back to it."""
    steps = len(llr) // outputs
    bits = np.empty(steps * inputs + 2, np.uint8)
    words = np.zeros(len(llr), np.uint8)  # the signs from each place on
    for j in range(outputs):
        later, weight = llr[j:], np.uint8(1 << j)
        for n in range(len(later)):
            words[n] |= weight if later[n] < 0 else np.uint8(0)
    state = 0
    for step in range(steps):
        register = inverse[np.uintp(words[np.uintp(step * outputs)]), np.uintp(state)]
        if register < 0:
            return bits, False
        state = register >> inputs
        for j in range(3):  # the next step overwrites those beyond the code's inputs
            bits[np.uintp(step * inputs + j)] = register >> MEMORY_BITS + j & 1
    return bits[: steps * inputs - MEMORY_BITS], state == 0


@vector_function
def _copy_word(emitted: Memory, at: Index, coded: Memory, to: Index) -> None:
    coded[to:].store(emitted[at:].load(_MAX_OUTPUTS))


def _quantise(llr: np.ndarray, limit: int) -> np.ndarray:
    if llr.dtype.kind == "i" and (256**llr.itemsize // 2 <= limit or (-limit <= llr.min() and llr.max() <= limit)):
        return llr.astype(np.int16)
    values = as_floats(llr)
    # Clipping by the typical LLR keeps a few huge ones from rounding the rest to zero.
    return scale_and_round(values, math.ldexp(limit, -median_exponent(values) - _CLIP_OCTAVES), limit, np.int16)
