"""What a frame asks of a code, and the two kinds that give it. docs/frame.md is the specification.

A channel code takes a message of one length to the bits of whole symbols, in the order that they are sent, and back.
Making one costs nothing, so that a length from the air can be checked before any memory goes to it.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from typing import Protocol

import numpy as np

from sdr_link.coding.convolutional import ConvolutionalCode
from sdr_link.coding.interleaver import Interleaver, golden_order
from sdr_link.coding.ldpc.code import LdpcCode
from sdr_link.coding.ldpc.graph import MAX_MESSAGE_BITS
from sdr_link.dsp.samples import window

convolutional_code = cache(ConvolutionalCode)
_ldpc_code = lru_cache(maxsize=16)(LdpcCode)


class ChannelCode(Protocol):
    channel_bits: int
    least_gap_db: float  # over Shannon's limit for its rate. Under that, nothing that a receiver tries will help

    def encode(self, bits: np.ndarray) -> np.ndarray:
        """Return the message's channel bits."""

    def decode(self, llr: np.ndarray) -> np.ndarray:
        """Return the likeliest message, given the channel bits' LLRs on any scale."""

    def extrinsic_llrs(self, llr: np.ndarray) -> np.ndarray:
        """Return what the code says of each channel bit, from the true LLRs of all the others."""


class ConvolutionalBlock:
    """One codeword, filled to whole symbols and interleaved bit by bit."""

    least_gap_db = 2.2  # its modes need 3 dB or more

    def __init__(self, generators: Sequence[Sequence[int]], message_bits: int, bits_per_symbol: int) -> None:
        self._code = convolutional_code(generators)
        self._message_bits = message_bits
        self._padded_bits = _round_up(message_bits, self._code.inputs)
        self._coded_bits = self._code.coded_length(self._padded_bits)
        self.channel_bits = _round_up(self._coded_bits, bits_per_symbol)

    @cached_property
    def _interleaver(self) -> Interleaver:
        return Interleaver(golden_order(self.channel_bits), self._coded_bits)

    def encode(self, bits: np.ndarray) -> np.ndarray:
        return self._interleaver.interleave(self._code.encode(window(bits, 0, self._padded_bits)))

    def decode(self, llr: np.ndarray) -> np.ndarray:
        return self._code.decode(self._interleaver.deinterleave(llr))[: self._message_bits]

    def extrinsic_llrs(self, llr: np.ndarray) -> np.ndarray:
        return self._interleaver.interleave(self._code.extrinsic_llrs(self._interleaver.deinterleave(llr)))


class LdpcBlocks:
    """Equal codewords, each with its first bits on its symbols' safest. The symbols are interleaved over them all."""

    def __init__(self, rate: Fraction, message_bits: int, bits_per_symbol: int) -> None:
        self._message_bits = message_bits
        self._width = bits_per_symbol
        self._count = -(-message_bits // MAX_MESSAGE_BITS)
        symbols = -(-message_bits * rate.denominator // (rate.numerator * bits_per_symbol))
        self._k = -(-message_bits // self._count)
        self._n = symbols // self._count * bits_per_symbol
        self.channel_bits = symbols * bits_per_symbol
        self.least_gap_db = 0.3 + 0.2 * float(rate) * bits_per_symbol  # its modes need half a decibel more than this

    @cached_property
    def _code(self) -> LdpcCode:
        return _ldpc_code(self._k, self._n)

    @cached_property
    def _interleaver(self) -> Interleaver:
        """TS 38.212, section 5.4.2.2, whose labels take I and Q in turn where ours have all of I first."""
        width, coded_bits = self._width, self._count * self._n
        parts = np.arange(width) if width % 2 else np.r_[0:width:2, 1:width:2]
        coded = np.arange(coded_bits).reshape(self._count, width, -1)[:, parts].transpose(0, 2, 1)
        symbols = np.append(coded, np.arange(coded_bits, self.channel_bits)).reshape(-1, width)
        return Interleaver(symbols[golden_order(len(symbols))].ravel(), coded_bits)

    def encode(self, bits: np.ndarray) -> np.ndarray:
        messages = window(bits, 0, self._count * self._k).reshape(self._count, -1)
        return self._interleaver.interleave(self._code.encode(messages).ravel())

    def decode(self, llr: np.ndarray) -> np.ndarray:
        return self._code.decode(self._by_block(llr)).ravel()[: self._message_bits]

    def extrinsic_llrs(self, llr: np.ndarray) -> np.ndarray:
        return self._interleaver.interleave(self._code.extrinsic_llrs(self._by_block(llr)).ravel())

    def _by_block(self, llr: np.ndarray) -> np.ndarray:
        known = llr if llr.dtype.kind == "i" else np.nan_to_num(llr)
        return self._interleaver.deinterleave(known).reshape(self._count, -1)


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
