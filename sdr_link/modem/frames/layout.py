"""What every kind of frame tells the transmitter and the receiver."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdr_link.dsp.constellations import bit_llrs, map_bits


@dataclass(frozen=True, eq=False)
class Decoded:
    payload: bytes
    crc_ok: bool | None
    symbols: np.ndarray  # the whole frame, as it was sent if the payload is right
    corrected: float  # the fraction of channel bits that the decoder overruled


class Layout(ABC):
    """A run of symbols. `template` holds the known ones, and NaN where data goes, drawn from `points`."""

    is_coded = True

    def __init__(self, template: np.ndarray, points: np.ndarray) -> None:
        self.template, self.points = template.astype(np.complex64), points.astype(np.complex64)
        self.data_places = np.flatnonzero(np.isnan(template))

    @cached_property
    def longest_gap(self) -> int:
        """The most data symbols between two known ones. It is 0 if all the known symbols are in one run."""
        return int(np.diff(np.flatnonzero(~np.isnan(self.template))).max()) - 1

    def fill(self, channel_bits: np.ndarray) -> np.ndarray:
        symbols = self.template.copy()
        symbols[self.data_places] = map_bits(channel_bits, self.points)
        return symbols

    def decode(self, symbols: np.ndarray, noise: np.ndarray) -> Decoded:
        llr = bit_llrs(symbols.take(self.data_places), noise.take(self.data_places), self.points)
        payload, crc_ok, channel_bits = self.decode_bits(llr)
        corrected = np.count_nonzero((llr < 0) != channel_bits) / max(len(llr), 1)
        return Decoded(payload, crc_ok, self.fill(channel_bits), corrected)

    @abstractmethod
    def decode_bits(self, llr: np.ndarray) -> tuple[bytes, bool | None, np.ndarray]:
        """Return the payload, whether its CRC holds (None if it has none), and the channel bits it implies."""


class Frame(ABC):
    """A kind of burst. Its `layout` is what a receiver knows before it has read anything."""

    layout: Layout
    searched: range  # the symbols that the detector looks for
    lead_symbols: float  # from the burst's first sample to symbol 0
    extra_symbols: float  # a burst lasts this much longer than its symbols
    max_payload_bytes: int
    has_header = False  # if so, `layout` is the header's, and `layout_from_header` gives the rest

    @abstractmethod
    def symbols(self, payload: bytes) -> np.ndarray:
        """Return the frame that carries `payload`."""

    def layout_from_header(self, header: Decoded) -> Layout | None:
        """Return the whole frame's layout, or None if the header describes no frame that we can read."""
        return self.layout


def unpack(data: bytes) -> np.ndarray:
    return np.unpackbits(np.frombuffer(data, np.uint8))


def unknown(count: int) -> np.ndarray:
    return np.full(count, np.nan, np.complex64)
