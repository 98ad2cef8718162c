"""The LDPC code of 5G NR, for any length of message and of codeword."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sdr_link.coding.bits import as_bits, as_floats, as_llrs, has_nan, median_exponent, round_into
from sdr_link.coding.ldpc.graph import MAX_MESSAGE_BITS, UNSENT_COLUMNS, graph_for
from sdr_link.coding.ldpc.min_sum import CERTAIN, MAX_INPUT, STEPS_PER_NAT, Schedule, min_sum
from sdr_link.support.errors import LinkError
from sdr_link.support.jit import kernel, long_kernel
from sdr_link.support.vectors import VECTOR_BYTES

MAX_CODED_BITS = 1_000_000
MAX_ITERATIONS = 100_000

# All of these are empirical.
_ITERATIONS = 40  # twice as many gain 0.02 dB
_SOFT_ITERATIONS = 12  # a word that has not converged by then only grows sure of its errors
_EXTRINSIC_SCALE = 0.8
_THRESHOLD_LOAD = 0.87  # the bits' entropy, over the code's redundancy, at which half of the words decode
_SAMPLED_LLRS = 512

_Places = tuple[int, int, int, int]  # in a word: the first bit sent, the message's end, the first parity bit, its end


class LdpcCode:
    """The LDPC code of 5G NR (3GPP TS 38.212, section 5.3.2), which makes n bits of k.

    Base graph 2 serves up to 3,840 bits, and graph 1 beyond, with the least lifting Z that holds the message. What is
    sent is the message without its first 2Z bits, and then the parity; round again, if n is larger than those.
    Decoding is by layered min-sum, and stops once every check is satisfied.

    Args:
        k: The bits in a message, from 1 to 8,448.
        n: The bits in a codeword, more than k.

    Examples:
        >>> code = sdr_link.LdpcCode(1000, 2000)
        >>> bits = np.arange(1000) % 3 == 0
        >>> llr = 1.0 - 2.0 * code.encode(bits)
        >>> llr[::25] *= -1  # 80 errors on the way
        >>> bool(np.all(code.decode(llr) == bits))
        True
    """

    def __init__(self, k: int, n: int) -> None:
        self.k = _checked_count("k", k, 1, MAX_MESSAGE_BITS)
        self.n = _checked_count("n", n, self.k + 1, MAX_CODED_BITS)
        graph = graph_for(self.k)
        first_parity = graph.message_columns * graph.lifting
        message = range(min(UNSENT_COLUMNS * graph.lifting, self.k), self.k)
        self._graph = graph.shortened(self.n - len(message))
        parity = range(first_parity, min(first_parity + self.n - len(message), graph.word_bits))
        self._sent = [slice(part.start, part.stop) for part in (message, parity)]  # of the whole word
        self._distinct_bits = len(message) + len(parity)
        self._places = message.start, self.k, first_parity, self._graph.word_bits
        self._schedule = Schedule.of(self._graph)

    def encode(self, bits: ArrayLike) -> np.ndarray:
        """Return the uint8 codeword of k `bits`, or one for each row of them."""
        bits = as_bits(bits)
        _check_shape(bits, self.k, "bits")
        words = np.zeros((bits.size // self.k, self._graph.word_bits), np.uint8)
        words[:, : self.k] = bits
        self._graph.add_parity(words)
        return self._sent_part(words).reshape(*bits.shape[:-1], self.n)

    def decode(self, llr: ArrayLike, max_iterations: int = _ITERATIONS) -> np.ndarray:
        """Return the k bits that best fit n LLRs, or those for each row of them.

        Positive means 0, zero means unknown, and the scale does not matter. A word that does not converge comes back
        with errors and no sign of them, so put a CRC in the message.
        """
        max_iterations = _checked_count("max_iterations", max_iterations, 0, MAX_ITERATIONS)
        llr = as_llrs(llr)
        bits = _decode(self._distinct(llr), max_iterations, self._places, *self._schedule)
        return bits if llr.ndim == 2 else bits[0]

    def extrinsic_llrs(self, llr: ArrayLike) -> np.ndarray:
        """Return what the code says of each coded bit, from the LLRs of all the others. Here the scale matters."""
        llr = as_llrs(llr)
        heard = _words(self._distinct(llr), STEPS_PER_NAT, self._places)
        words = heard.copy()
        converged = min_sum(words, _SOFT_ITERATIONS, *self._schedule)
        extrinsic = self._sent_part(words).astype(np.float32)
        extrinsic[converged] = CERTAIN * np.sign(extrinsic[converged])
        extrinsic -= self._sent_part(heard)
        return extrinsic.reshape(llr.shape) * np.float32(_EXTRINSIC_SCALE / STEPS_PER_NAT)

    def _distinct(self, llr: np.ndarray) -> np.ndarray:
        """Return them in rows, with those of a bit that was sent more than once added up."""
        _check_shape(llr, self.n, "LLRs")
        values = llr.ravel() if llr.dtype == np.int8 else as_floats(llr)
        if llr.dtype.kind == "f" and has_nan(values):
            raise LinkError("LLRs must be numbers, but some are NaN. Give 0 for a bit that is unknown.")
        if self.n == self._distinct_bits:
            return values.reshape(-1, self.n)
        turns = np.pad(llr.reshape(-1, self.n).astype(float), ((0, 0), (0, -self.n % self._distinct_bits)))
        return turns.clip(-1e300, 1e300).reshape(len(turns), -1, self._distinct_bits).sum(axis=1)

    def _sent_part(self, words: np.ndarray) -> np.ndarray:
        turns = -(-self.n // self._distinct_bits)
        return np.concatenate([words[:, part] for part in self._sent] * turns, axis=1)[:, : self.n]


def _checked_count(name: str, count: int, least: int, most: int) -> int:
    if isinstance(count, bool) or not isinstance(count, (int, np.integer)) or not least <= count <= most:
        raise LinkError(f"{name} must be a whole number from {least:,} to {most:,}, not {count!r:.40}.")
    return int(count)


def _check_shape(values: np.ndarray, length: int, kind: str) -> None:
    if values.ndim not in (1, 2) or values.shape[-1] != length or not values.size:
        raise LinkError(f"This code takes {length:,} {kind}, or rows of {length:,}, but got shape {values.shape}.")


@long_kernel
def _decode(
    llr: np.ndarray,
    max_iterations: int,
    places: _Places,
    lifting: int,
    row_starts: np.ndarray,
    starts: np.ndarray,
    sources: np.ndarray,
    rotations: np.ndarray,
) -> np.ndarray:
    k = places[1]
    # The offsets need a scale. They matter only near the threshold, so take the one that would be true there.
    scale = _scale_for_entropy(llr.ravel(), _THRESHOLD_LOAD * (1 - k / llr.shape[1]))
    words = _words(llr, STEPS_PER_NAT * scale, places)
    min_sum(words, max_iterations, lifting, row_starts, starts, sources, rotations)
    bits = np.empty((len(words), k), np.uint8)
    for block in range(len(words)):
        for n in range(k):
            bits[block, n] = words[block, n] < 0
    return bits


@kernel
def _words(llr: np.ndarray, scale: float, places: _Places) -> np.ndarray:
    """Round the LLRs into whole words, where what was not sent is unknown, and the filling is known."""
    first_sent, k, first_parity, word_bits = places
    words = np.zeros((len(llr), word_bits + VECTOR_BYTES), np.int8)
    for block in range(len(words)):
        values, word = llr[block], words[block]
        round_into(values[: k - first_sent], scale, MAX_INPUT, word[first_sent:])
        word[k:first_parity].fill(CERTAIN)
        round_into(values[k - first_sent :], scale, MAX_INPUT, word[first_parity:])
    return words


@kernel
def _scale_for_entropy(llr: np.ndarray, entropy_bits: float) -> float:
    """Return the factor that would leave the bits with that entropy each, if it made their LLRs true ones.

    The entropy of a bit whose LLR is L is within 0.01 of (1 + L² / 16.5)^−3.
    """
    unit = math.ldexp(1.0, -median_exponent(llr))
    step = len(llr) // _SAMPLED_LLRS | 1
    squares = np.empty(-(-len(llr) // step), np.float32)
    for n in range(len(squares)):
        squares[n] = min(abs(llr[np.uintp(n * step)] * unit), 1e3) ** 2 / 16.5
    scale, factor = 4.0, 2.0
    for _ in range(6):  # bisection, to 2%
        total = np.float32(0)
        for n in range(len(squares)):
            root = np.float32(1) / (np.float32(1) + squares[n] * np.float32(scale * scale))
            total += root * root * root
        scale *= factor if total > entropy_bits * len(squares) else 1 / factor
        factor = math.sqrt(factor)
    return scale * unit
