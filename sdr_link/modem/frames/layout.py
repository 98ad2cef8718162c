"""What every kind of frame tells the transmitter and the receiver."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdr_link.coding.channel_codes import ConvolutionalBlock
from sdr_link.dsp.constellations import bit_llrs, place_points
from sdr_link.dsp.llr_grid import grid_llrs
from sdr_link.dsp.samples import mean_power, power
from sdr_link.dsp.sync.smoothing import moving_average
from sdr_link.support.errors import LinkError

MAX_FIXED_FRAME_SYMBOLS = 150_000  # of a profile's frame that has no header, and so is always read whole
MAX_POINT_SIZE = 1e9  # a constellation's RMS size is within this factor of 1, so its powers fit single precision
MAX_KNOWN_SIZE = 1000  # of a known symbol, against the constellation's RMS size
_MAX_CLEAN_BER = 0.002  # a channel bit error rate that either code corrects all but always; empirical


@dataclass(frozen=True, eq=False)
class Decoded:
    layout: "Layout"
    llr: np.ndarray  # of the channel bits, as received
    bits: np.ndarray  # as they entered the code
    payload: bytes
    crc_ok: bool | None  # None if the layout has no CRC

    @cached_property
    def _channel_bits(self) -> np.ndarray:
        return self.layout.encode_bits(self.bits)

    @cached_property
    def symbols(self) -> np.ndarray:
        """The whole frame, as it was sent if the payload is right."""
        return self.layout.fill(self._channel_bits)

    @cached_property
    def corrected_fraction(self) -> float:
        """The fraction of channel bits that the decoder overruled."""
        return np.count_nonzero((self.llr < 0) != self._channel_bits.view(bool)) / max(len(self.llr), 1)

    @property
    def load(self) -> float:
        """The entropy of the corrections, over the code's redundancy. A hard-decision channel's capacity is met at 1.

        Our codes reach their threshold at about 0.75.
        """
        p = min(max(self.corrected_fraction, 1e-9), 0.5)
        return (-p * math.log2(p) - (1 - p) * math.log2(1 - p)) / (1 - len(self.bits) / len(self.llr))

    @property
    def is_verified(self) -> bool:
        """Whether the CRC holds or, in a coded frame without one, the decoder had almost nothing to correct."""
        return self.layout.is_coded and self.corrected_fraction < _MAX_CLEAN_BER if self.crc_ok is None else self.crc_ok


class Layout(ABC):
    """A run of symbols. `template` holds the known ones, and NaN where data goes, drawn from `points`."""

    is_coded = True
    least_gap_db = ConvolutionalBlock.least_gap_db  # of its code, over Shannon's limit
    is_scrambled = False  # if not, a plain picture is a tone on the carrier
    mode_name: str | None = None  # if a header chose it, and not the profile

    def __init__(self, template: np.ndarray, points: np.ndarray) -> None:
        self.template = template.astype(np.complex64)
        self.points = points.astype(np.complex64)
        self.data_places = np.flatnonzero(np.isnan(template))
        self.known_places = np.flatnonzero(~np.isnan(template))

    def known_errors(self, symbols: np.ndarray) -> np.ndarray:
        """Each known symbol's error power among the `symbols` received, against the known ones' mean power."""
        known = self.template[self.known_places]
        return power(symbols[self.known_places] - known) / mean_power(known)

    def known_symbols_match(self, symbols: np.ndarray) -> np.ndarray:
        """For each known symbol, whether it and the 8 on each side were received."""
        # A wrong symbol has an error power of 1 or 2, and the cap keeps an outlier to that. The 0.6 is empirical.
        return moving_average(np.minimum(self.known_errors(symbols), 2), 8) < 0.6

    def fill(self, channel_bits: np.ndarray) -> np.ndarray:
        return place_points(channel_bits, self.points, self.data_places, self.template.copy())

    def decode(self, symbols: np.ndarray, noise: np.ndarray | None = None) -> Decoded:
        """Decode equalised symbols, given the noise variance of each unless all have the same."""
        if not self.is_coded:  # a bit is then the sign of its LLR, which rounding would lose
            return self.decode_llr(bit_llrs(symbols.take(self.data_places), 1.0, self.points))
        return self.decode_llr(grid_llrs(np.asarray(symbols, np.complex64), self.data_places, self.points, noise))

    def decode_llr(self, llr: np.ndarray) -> Decoded:
        return Decoded(self, llr, *self.decode_bits(llr))

    def extrinsic_llrs(self, llr: np.ndarray) -> np.ndarray:
        """Return what the code says of each channel bit, from the true LLRs of all the others."""
        return np.zeros_like(llr)

    @abstractmethod
    def encode_bits(self, bits: np.ndarray) -> np.ndarray:
        """Return the channel bits."""

    @abstractmethod
    def decode_bits(self, llr: np.ndarray) -> tuple[np.ndarray, bytes, bool | None]:
        """Return the bits that `encode_bits` was given, the payload, and whether its CRC holds if it has one."""


class Frame(ABC):
    """A kind of burst. Its `layout` is what a receiver knows before it has read anything."""

    layout: Layout
    searched: range  # the symbols that the detector looks for
    lead_symbols: float  # from the burst's first sample to symbol 0
    extra_symbols: float  # a burst lasts this much longer than its symbols
    max_payload_bytes: int
    clock_tolerance = 150e-6  # how far off its symbol rate may be: two crystals of ±50 ppm, and half as much again
    has_header = False  # if so, `layout` is the header's, and `layout_from_header` gives the rest

    @property
    def longest_symbols(self) -> int:
        return len(self.layout.template)

    @abstractmethod
    def symbols(self, payload: bytes) -> np.ndarray:
        """Return the frame that carries `payload`."""

    def length_from_header(self, header: Decoded) -> int | None:
        """Return the whole frame's symbols, or None if the header describes no frame that we can read."""
        return len(self.layout.template)

    def layout_from_header(self, header: Decoded) -> Layout:
        """Return the whole frame's layout, given a header that has a length. Unlike that length, it takes memory."""
        return self.layout


def checked_scale(points: np.ndarray, known: np.ndarray) -> float:
    """Return the RMS size of the `points`, if they and the `known` symbols are of a size that can be worked with."""
    with np.errstate(over="ignore"):
        scale = float(np.sqrt(np.mean(np.abs(points) ** 2)))
        largest_known = np.abs(known).max()
    if not 1 / MAX_POINT_SIZE <= scale <= MAX_POINT_SIZE:
        raise LinkError(
            f"The constellation's RMS size must be from {1 / MAX_POINT_SIZE:g} to {MAX_POINT_SIZE:g}, not {scale:g}. "
            "Scale it to about 1."
        )
    if not scale / MAX_KNOWN_SIZE <= largest_known <= scale * MAX_KNOWN_SIZE:
        raise LinkError(
            f"The largest known symbol must be within a factor of {MAX_KNOWN_SIZE:,} of the constellation's RMS size, "
            f"{scale:g}, but it is {largest_known:g}. Give both on one scale."
        )
    return scale


def known_runs(template: np.ndarray, searched: range) -> list[range]:
    """Return each unbroken run of known symbols in that part of a template."""
    is_data = np.isnan(template[searched.start : searched.stop])
    edges = (searched.start + np.flatnonzero(np.diff(is_data, prepend=True, append=True))).tolist()
    return list(map(range, edges[::2], edges[1::2]))


def unpack(data: bytes) -> np.ndarray:
    return np.unpackbits(np.frombuffer(data, np.uint8))


def unknown(count: int) -> np.ndarray:
    return np.full(count, np.nan, np.complex64)
