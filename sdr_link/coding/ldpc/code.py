"""The LDPC code of 5G NR, for any length of message and of codeword."""

import math
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from sdr_link.coding.bits import as_bits, as_floats, as_llrs, median_exponent, scale_and_round
from sdr_link.coding.ldpc.graph import MAX_MESSAGE_BITS, UNSENT_COLUMNS, graph_for
from sdr_link.coding.ldpc.min_sum import CERTAIN, MAX_INPUT, STEPS_PER_NAT, MinSumDecoder
from sdr_link.support.errors import LinkError
from sdr_link.support.jit import kernel

MAX_CODED_BITS = 1_000_000
MAX_ITERATIONS = 100_000

# All of these are empirical.
_ITERATIONS = 40  # twice as many gain 0.02 dB
_SOFT_ITERATIONS = 12  # a word that has not converged by then only grows sure of its errors
_EXTRINSIC_SCALE = 0.8
_THRESHOLD_LOAD = 0.87  # the bits' entropy, over the code's redundancy, at which half of the words decode
_SAMPLED_LLRS = 1024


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
        self._filling = slice(self.k, first_parity)
        self._decoder = MinSumDecoder(self._graph)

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
        values = self._distinct(llr)
        # The offsets need a scale. They matter only near the threshold, so take the one that would be true there.
        entropy_bits = _THRESHOLD_LOAD * max(1 - self.k / self._distinct_bits, 0.01)
        words = self._words(values, STEPS_PER_NAT * _scale_for_entropy(values, entropy_bits))
        self._decoder(words, max_iterations)
        return (words[:, : self.k] < 0).view(np.uint8).reshape(*llr.shape[:-1], self.k)

    def extrinsic_llrs(self, llr: ArrayLike) -> np.ndarray:
        """Return what the code says of each coded bit, from the LLRs of all the others. Here the scale matters."""
        llr = as_llrs(llr)
        heard = self._words(self._distinct(llr), STEPS_PER_NAT)
        words = heard.copy()
        converged = self._decoder(words, _SOFT_ITERATIONS)
        extrinsic = self._sent_part(words).astype(np.float32)
        extrinsic[converged] = CERTAIN * np.sign(extrinsic[converged])
        extrinsic -= self._sent_part(heard)
        return extrinsic.reshape(llr.shape) * np.float32(_EXTRINSIC_SCALE / STEPS_PER_NAT)

    def _distinct(self, llr: np.ndarray) -> np.ndarray:
        """Return them flat, with those of a bit that was sent more than once added up."""
        _check_shape(llr, self.n, "LLRs")
        if llr.dtype.kind == "f" and np.isnan(llr).any():
            raise LinkError("LLRs must be numbers, but some are NaN. Give 0 for a bit that is unknown.")
        if self.n == self._distinct_bits:
            return as_floats(llr)
        turns = np.pad(llr.reshape(-1, self.n).astype(float), ((0, 0), (0, -self.n % self._distinct_bits)))
        return turns.clip(-1e300, 1e300).reshape(len(turns), -1, self._distinct_bits).sum(axis=1).ravel()

    def _words(self, values: np.ndarray, scale: float) -> np.ndarray:
        """Round the LLRs into whole words, where what was not sent is unknown, and the filling is known."""
        rounded = scale_and_round(values, scale, MAX_INPUT).reshape(-1, self._distinct_bits)
        words = np.zeros((len(rounded), self._graph.word_bits), np.int8)
        message, parity = self._sent
        words[:, message] = rounded[:, : message.stop - message.start]
        words[:, parity] = rounded[:, message.stop - message.start :]
        words[:, self._filling] = CERTAIN
        return words

    def _sent_part(self, words: np.ndarray) -> np.ndarray:
        turns = -(-self.n // self._distinct_bits)
        return np.concatenate([words[:, part] for part in self._sent] * turns, axis=1)[:, : self.n]


def _checked_count(name: str, count: int, least: int, most: int) -> int:
    if isinstance(count, bool) or not isinstance(count, Integral) or not least <= count <= most:
        raise LinkError(f"{name} must be a whole number from {least:,} to {most:,}, not {count!r:.40}.")
    return int(count)


def _check_shape(values: np.ndarray, length: int, kind: str) -> None:
    if values.ndim not in (1, 2) or values.shape[-1] != length or not values.size:
        raise LinkError(f"This code takes {length:,} {kind}, or rows of {length:,}, but got shape {values.shape}.")


@kernel
def _scale_for_entropy(llr: np.ndarray, entropy_bits: float) -> float:
    """Return the factor that would leave the bits with that entropy each, if it made their LLRs true ones.

    The entropy of a bit whose LLR is L is within 0.01 of (1 + L² / 16.5)^−3.
    """
    unit = math.ldexp(1.0, -median_exponent(llr))
    step = len(llr) // _SAMPLED_LLRS | 1
    squares = np.empty(-(-len(llr) // step), np.float32)
    for n in range(len(squares)):
        squares[n] = min(abs(llr[n * step] * unit), 1e3) ** 2 / 16.5
    scale, factor = 2.0, 4.0
    for _ in range(8):  # bisection, to 1%
        total = np.float32(0)
        for n in range(len(squares)):
            root = np.float32(1) / (np.float32(1) + squares[n] * np.float32(scale * scale))
            total += root * root * root
        scale *= factor if total > entropy_bits * len(squares) else 1 / factor
        factor = math.sqrt(factor)
    return scale * unit
