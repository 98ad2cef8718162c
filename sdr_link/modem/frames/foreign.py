"""Somebody else's frame, known only by its template. Its payload is the labels of its data symbols, undecoded."""

import numpy as np

from sdr_link.dsp.constellations import bits_per_symbol
from sdr_link.modem.frames.layout import Frame, Layout, checked_scale
from sdr_link.support.errors import LinkError

MIN_KNOWN_IN_A_ROW = 8  # the coherent test fits three terms, and needs some symbols over
MAX_POINTS = 1024  # each decision tries them all


class UncodedLayout(Layout):
    is_coded = False

    def encode_bits(self, bits: np.ndarray) -> np.ndarray:
        return bits

    def decode_bits(self, llr: np.ndarray) -> tuple[np.ndarray, bytes, None]:
        bits = (llr < 0).view(np.uint8)
        return bits, np.packbits(bits).tobytes(), None


class ForeignFrame(Frame):
    """The receiver works at unit mean energy; `scale` takes its symbols back to the size of the given points."""

    lead_symbols = extra_symbols = 0.0

    def __init__(self, template: np.ndarray, points: np.ndarray) -> None:
        if (
            points.ndim != 1
            or not 2 <= len(np.unique(points)) <= len(points) <= MAX_POINTS
            or not np.isfinite(points).all()
        ):
            raise LinkError(f"The constellation must be a flat list of 2 to {MAX_POINTS} finite complex points.")
        known = np.flatnonzero(~np.isnan(template))
        in_a_row = known[MIN_KNOWN_IN_A_ROW - 1 :] - known[: 1 - MIN_KNOWN_IN_A_ROW] < MIN_KNOWN_IN_A_ROW
        if template.ndim != 1 or np.isinf(template).any() or not in_a_row.any():
            raise LinkError(
                "The template must be a flat list with one entry a symbol: its value if it is known, NaN if it is "
                f"data. At least {MIN_KNOWN_IN_A_ROW} in a row must be known; include the frame's preamble."
            )
        self.scale = checked_scale(points, template[known])
        self.layout = UncodedLayout(template / self.scale, points / self.scale)
        self.searched = range(known[0], known[-1] + 1)
        self.bit_count = len(self.layout.data_places) * bits_per_symbol(points)
        self.max_payload_bytes = -(-self.bit_count // 8)

    def symbols(self, payload: bytes) -> np.ndarray:
        raise LinkError("A foreign profile only describes what to receive. To send, use the default profile.")
