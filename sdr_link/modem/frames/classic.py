"""The classic frame (Cordonnier and Mullins, 2014): a fixed-size picture with no header, scrambler or checksum."""

import numpy as np

from sdr_link.coding.convolutional import ConvolutionalCode
from sdr_link.dsp.constellations import bits_per_symbol
from sdr_link.dsp.samples import window
from sdr_link.modem.frames.layout import MAX_FIXED_FRAME_SYMBOLS, Frame, Layout, checked_scale, unknown, unpack
from sdr_link.support.errors import LinkError

PICTURE_ROWS, PICTURE_COLUMNS = 140, 98

_PAYLOAD_BITS = PICTURE_ROWS * PICTURE_COLUMNS
_ZERO_BITS = 17  # after the pixels and before the code's own tail
_PADDING_SYMBOLS = 32  # of silence at each end


class ClassicLayout(Layout):
    def __init__(self, template: np.ndarray, points: np.ndarray, code: ConvolutionalCode) -> None:
        super().__init__(template, points)
        self._code = code

    def encode_bits(self, bits: np.ndarray) -> np.ndarray:
        return self._code.encode(window(bits, 0, _PAYLOAD_BITS + _ZERO_BITS))

    def decode_bits(self, llr: np.ndarray) -> tuple[np.ndarray, bytes, None]:
        # The encoder is back in state 0 six bits after the last step that holds a pixel.
        steps = -(-_PAYLOAD_BITS // self._code.inputs)
        bits = self._code.decode(llr[: self._code.coded_length(steps * self._code.inputs)])[:_PAYLOAD_BITS]
        return bits, np.packbits(bits).tobytes(), None

    def extrinsic_llrs(self, llr: np.ndarray) -> np.ndarray:
        return self._code.extrinsic_llrs(llr)


class ClassicFrame(Frame):
    """A run of ones while the radio settles, the preamble, then segments that each open with pilots of value 1."""

    layout: ClassicLayout
    lead_symbols = _PADDING_SYMBOLS + 9 / 8  # the original peaks 9 samples in, at 8 a symbol
    extra_symbols = 2 * _PADDING_SYMBOLS + 1
    max_payload_bytes = _PAYLOAD_BITS // 8

    def __init__(
        self,
        points: np.ndarray,
        code: ConvolutionalCode,
        *,
        settling_symbols: int,
        preamble: np.ndarray,
        segment_symbols: int,
        pilot_symbols: int,
    ) -> None:
        data_count = code.coded_length(_PAYLOAD_BITS + _ZERO_BITS) // bits_per_symbol(points)
        segment_starts = np.arange(0, data_count, segment_symbols)
        symbol_count = settling_symbols + len(preamble) + data_count + len(segment_starts) * pilot_symbols
        if symbol_count > MAX_FIXED_FRAME_SYMBOLS:
            raise ValueError(
                f"this classic frame has {symbol_count:,} symbols, and the limit is {MAX_FIXED_FRAME_SYMBOLS:,}. "
                "Lower frame.pilot_symbols or frame.settling_symbols, or raise frame.segment_symbols."
            )
        checked_scale(points, preamble)
        checked_scale(points, np.ones(1))  # the pilots
        body = np.insert(unknown(data_count), segment_starts.repeat(pilot_symbols), 1)
        self.layout = ClassicLayout(np.concatenate([np.ones(settling_symbols), preamble, body]), points, code)
        self.searched = range(settling_symbols, settling_symbols + len(preamble))

    def symbols(self, payload: bytes) -> np.ndarray:
        if len(payload) != self.max_payload_bytes:
            raise LinkError(
                f"The classic frame has no length field, so it carries exactly {self.max_payload_bytes:,} bytes, "
                f"not {len(payload):,}. Use the default profile for other sizes."
            )
        return self.layout.fill(self.layout.encode_bits(unpack(payload)))
