"""Modes: a constellation and a code, and the byte that names them in a header."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from sdr_link.coding.convolutional import RATE_1_2, RATE_3_4, ConvolutionalCode
from sdr_link.dsp.constellations import NAMED

# A code's place here is its number in a packet's header, which has room for 16: append, and never reorder.
# Its name is its rate, as a fraction.
CODES = {
    "1/2": RATE_1_2,
    "3/4": RATE_3_4,
}


@cache
def code_of_rate(rate: str) -> ConvolutionalCode:
    return ConvolutionalCode(CODES[rate])


@dataclass(frozen=True)
class Mode:
    constellation: str
    code_rate: str

    @property
    def name(self) -> str:
        return f"{self.constellation}-{self.code_rate}"

    @property
    def points(self) -> np.ndarray:
        return NAMED[self.constellation]

    @property
    def code(self) -> ConvolutionalCode:
        return code_of_rate(self.code_rate)

    def to_byte(self) -> int:
        """The constellation's number in the high four bits, and the code's in the low four."""
        return list(NAMED).index(self.constellation) << 4 | list(CODES).index(self.code_rate)

    @classmethod
    def from_byte(cls, byte: int) -> Self | None:
        constellation, code_rate = divmod(byte, 16)
        if constellation >= len(NAMED) or code_rate >= len(CODES):
            return None
        return cls(list(NAMED)[constellation], list(CODES)[code_rate])
