"""Modes: a constellation and a code, their name, and the byte that names them in a header."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Self

import numpy as np

from sdr_link.coding.channel_codes import ChannelCode, ConvolutionalBlock, LdpcBlocks
from sdr_link.coding.convolutional import RATE_1_2, RATE_3_4
from sdr_link.dsp.constellations import NAMED, bits_per_symbol
from sdr_link.support.errors import LinkError

# A code's place here is its number in a packet's header, which has room for 16: append, and never reorder.
# Its name opens with its rate. It is made for a message's bits and a symbol's.
CODES: dict[str, Callable[[int, int], ChannelCode]] = {
    "1/2": partial(ConvolutionalBlock, RATE_1_2),
    "3/4": partial(ConvolutionalBlock, RATE_3_4),
    **{f"{rate}-ldpc": partial(LdpcBlocks, Fraction(rate)) for rate in ("1/3", "1/2", "2/3", "3/4", "5/6")},
}


def rate_of(code_rate: str) -> float:
    return float(Fraction(code_rate.partition("-")[0]))


@dataclass(frozen=True)
class Mode:
    constellation: str
    code_rate: str

    @classmethod
    def named(cls, name: "str | Mode") -> "Mode":
        """Such as "qpsk-3/4" or "16qam-1/2-ldpc"."""
        if isinstance(name, Mode):
            return name
        parts = re.fullmatch(r"(.+?)-(\d/.+)", name.strip().lower()[:64]) if isinstance(name, str) else None
        if not parts or (mode := cls(parts[1].replace("-", ""), parts[2])) not in cls.all():
            raise LinkError(
                f"There is no mode {name!r:.40}. Join a constellation ({', '.join(NAMED)}) and a code "
                f"({', '.join(CODES)}), like qpsk-3/4-ldpc."
            )
        return mode

    @classmethod
    def all(cls) -> list[Self]:
        return [cls(constellation, code_rate) for constellation in NAMED for code_rate in CODES]

    @property
    def name(self) -> str:
        return f"{self.constellation}-{self.code_rate}"

    @property
    def points(self) -> np.ndarray:
        return NAMED[self.constellation]

    @property
    def bits_per_symbol(self) -> float:
        """Of the message, on a data symbol."""
        return bits_per_symbol(self.points) * rate_of(self.code_rate)

    def code(self, message_bits: int) -> ChannelCode:
        return CODES[self.code_rate](message_bits, bits_per_symbol(self.points))

    def to_byte(self) -> int:
        """The constellation's number in the high four bits, and the code's in the low four."""
        return list(NAMED).index(self.constellation) << 4 | list(CODES).index(self.code_rate)

    @classmethod
    def from_byte(cls, byte: int) -> Self | None:
        constellation, code_rate = divmod(byte, 16)
        if constellation >= len(NAMED) or code_rate >= len(CODES):
            return None
        return cls(list(NAMED)[constellation], list(CODES)[code_rate])
