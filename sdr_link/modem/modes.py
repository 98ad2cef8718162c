"""Modes: a constellation and a code, and the byte that names them in a header."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from sdr_link.coding.convolutional import RATE_1_2, RATE_3_4, ConvolutionalCode
from sdr_link.dsp.constellations import NAMED

# A name's place in these is its number on the air: append, never reorder.
CONSTELLATIONS = ("bpsk", "qpsk", "8psk", "16qam", "64qam")
CODE_RATES = ("1/2", "3/4")


@cache
def code_of_rate(rate: str) -> ConvolutionalCode:
    return ConvolutionalCode({"1/2": RATE_1_2, "3/4": RATE_3_4}[rate])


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
        return CONSTELLATIONS.index(self.constellation) << 4 | CODE_RATES.index(self.code_rate)

    @classmethod
    def from_byte(cls, byte: int) -> Self | None:
        constellation, code_rate = divmod(byte, 16)
        if constellation >= len(CONSTELLATIONS) or code_rate >= len(CODE_RATES):
            return None
        return cls(CONSTELLATIONS[constellation], CODE_RATES[code_rate])
