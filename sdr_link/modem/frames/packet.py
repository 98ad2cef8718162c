"""The packet frame, version 1: preamble, header, then data in segments that each end in pilots.

The header and the payload are blocks made the same way: CRC, scrambler, channel code. docs/frame.md is the
specification.
"""

import struct
from bisect import bisect_right
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdr_link.coding.channel_codes import ChannelCode
from sdr_link.coding.crc import CRC16, CRC32, Crc
from sdr_link.coding.scrambler import descramble, pseudo_random_bits, scramble
from sdr_link.dsp.constellations import NAMED, bits_per_symbol, map_bits
from sdr_link.modem.frames.layout import Decoded, Frame, Layout, unknown, unpack
from sdr_link.modem.modes import Mode
from sdr_link.support.errors import LinkError

VERSION = 1

_HEADER = struct.Struct(">BBH")  # version, mode, payload bytes
_HEADER_MODE = Mode("bpsk", "1/2")
_LONGEST_PAYLOAD_BYTES = 0xFFFF  # the header's length field has 16 bits
_PREAMBLE_START = 13621  # in the scrambler's sequence: a balanced stretch with low side lobes
_PILOTS_START = 16384  # in the same sequence, clear of the preamble at its usual length


class _Header(NamedTuple):
    mode: Mode
    size_bytes: int  # of the payload
    symbol_count: int  # of the whole frame


class BlockLayout(Layout):
    """A template whose data symbols are one block."""

    is_scrambled = True

    def __init__(self, template: np.ndarray, size_bytes: int, crc: Crc, mode: Mode) -> None:
        super().__init__(template, mode.points)
        self.mode_name = mode.name
        self._crc = crc
        self._code = _code(size_bytes, crc, mode)
        self.least_gap_db = self._code.least_gap_db

    def encode(self, data: bytes) -> np.ndarray:
        return self.fill(self.encode_bits(scramble(unpack(self._crc.append(data)))))

    def encode_bits(self, bits: np.ndarray) -> np.ndarray:
        return self._code.encode(bits)

    def decode_bits(self, llr: np.ndarray) -> tuple[np.ndarray, bytes, bool]:
        bits = self._code.decode(llr)
        return bits, *self._crc.split(np.packbits(descramble(bits)).tobytes())

    def extrinsic_llrs(self, llr: np.ndarray) -> np.ndarray:
        return self._code.extrinsic_llrs(llr)


class HeaderLayout(BlockLayout):
    """The preamble and the header. Most headers are the same as the last, and need no decoding if they arrive so."""

    _last: tuple[bytes, tuple[np.ndarray, bytes, bool]] | None = None  # its channel bits, and what they decode to

    def decode_bits(self, llr: np.ndarray) -> tuple[np.ndarray, bytes, bool]:
        if (last := self._last) and last[0] == (llr < 0).tobytes():
            return last[1]
        bits, header, crc_ok = decoded = super().decode_bits(llr)
        if crc_ok and not (last and last[1][1] == header):
            self._last = self.encode_bits(bits).tobytes(), decoded
        return decoded


class PacketFrame(Frame):
    """Sends in `mode`, and reads any mode. No burst, pulse tails included, lasts over `budget_symbols`."""

    has_header = True
    layout: BlockLayout

    def __init__(
        self,
        mode: Mode,
        *,
        preamble_symbols: int,
        segment_symbols: int,
        pilot_symbols: int,
        pulse_span_symbols: int,
        budget_symbols: int,
    ) -> None:
        self._mode = mode
        self._segment_symbols = segment_symbols
        self._pilot_symbols = pilot_symbols
        self._budget_symbols = budget_symbols
        self.searched = range(preamble_symbols)
        self.lead_symbols = pulse_span_symbols / 2
        self.extra_symbols = pulse_span_symbols - 1

        preamble = map_bits(pseudo_random_bits(preamble_symbols, _PREAMBLE_START), NAMED["bpsk"])
        header = unknown(_data_symbols(_HEADER.size, CRC16, _HEADER_MODE))
        self.layout = HeaderLayout(np.append(preamble, header), _HEADER.size, CRC16, _HEADER_MODE)
        self._whole_layout = lru_cache(maxsize=8)(self._make_layout)
        self._parsed_header = lru_cache(maxsize=8)(self._parse_header)

        sizes = range(_LONGEST_PAYLOAD_BYTES + 1)
        self.max_payload_bytes = bisect_right(sizes, budget_symbols, key=lambda size: self._duration(mode, size)) - 1
        if self.max_payload_bytes < 0:
            raise ValueError(
                f"max_duration_s leaves {budget_symbols} symbols, but an empty packet takes "
                f"{self._duration(mode, 0)}. Allow more time, or shorten the preamble."
            )

    @property
    def longest_symbols(self) -> int:
        return self._budget_symbols

    def symbols(self, payload: bytes) -> np.ndarray:
        if len(payload) > self.max_payload_bytes:
            raise LinkError(
                f"A payload of {len(payload):,} bytes does not fit: a burst of this profile holds "
                f"{self.max_payload_bytes:,} in {self._mode.name}. Send less, or split it over several bursts."
            )
        return self._whole_layout(self._mode, len(payload)).encode(payload)

    def length_from_header(self, header: Decoded) -> int | None:
        if not header.crc_ok or isinstance(parsed := self._parsed_header(header.payload), str):
            return None
        return parsed.symbol_count

    def objection(self, header: Decoded) -> str:
        return parsed if isinstance(parsed := self._parsed_header(header.payload), str) else ""

    def layout_from_header(self, header: Decoded) -> Layout:
        parsed = self._parsed_header(header.payload)
        assert isinstance(parsed, _Header), parsed
        return self._whole_layout(parsed.mode, parsed.size_bytes)

    def _parse_header(self, header: bytes) -> _Header | str:
        """Return what it says, or why it is of no use."""
        version, mode_byte, size_bytes = _HEADER.unpack(header)
        mode = Mode.from_byte(mode_byte)
        if version != VERSION or mode is None:
            return f"its frame version ({version}) or mode ({mode_byte:#04x}) is unknown. A newer sdr-link may read it."
        if (duration := self._duration(mode, size_bytes)) > self._budget_symbols:
            return "it is longer than this profile's max_duration_s. Use the profile that it was sent with."
        return _Header(mode, size_bytes, duration - int(self.extra_symbols))

    def _duration(self, mode: Mode, size_bytes: int) -> int:
        data = _data_symbols(size_bytes, CRC32, mode)
        return len(self.layout.template) + data + self._pilot_count(data) + int(self.extra_symbols)

    def _pilot_count(self, data_symbols: int) -> int:
        return -(-data_symbols // self._segment_symbols) * self._pilot_symbols

    def _make_layout(self, mode: Mode, size_bytes: int) -> BlockLayout:
        data_count = _data_symbols(size_bytes, CRC32, mode)
        pilot_count = self._pilot_count(data_count)
        pilots = map_bits(pseudo_random_bits(2 * pilot_count, _PILOTS_START), NAMED["qpsk"])
        data_before = (np.arange(pilot_count) // self._pilot_symbols + 1) * self._segment_symbols
        body = np.insert(unknown(data_count), np.minimum(data_before, data_count), pilots)
        opening = self.layout.encode(_HEADER.pack(VERSION, mode.to_byte(), size_bytes))
        return BlockLayout(np.append(opening, body), size_bytes, CRC32, mode)


def _code(size_bytes: int, crc: Crc, mode: Mode) -> ChannelCode:
    return mode.code(8 * (size_bytes + crc.size_bytes))


def _data_symbols(size_bytes: int, crc: Crc, mode: Mode) -> int:
    return _code(size_bytes, crc, mode).channel_bits // bits_per_symbol(mode.points)
