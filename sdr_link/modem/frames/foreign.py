"""Somebody else's frame, known only by its template. Its payload is the labels of its data symbols, undecoded."""

import math

import numpy as np

from sdr_link.dsp.constellations import bits_per_symbol
from sdr_link.dsp.samples import power
from sdr_link.modem.frames.differential import DifferentialCode
from sdr_link.modem.frames.layout import Frame, Layout, checked_scale, known_runs, unknown
from sdr_link.support.errors import LinkError

MIN_KNOWN_IN_A_ROW = 8  # the coherent test fits three terms, and needs some symbols over
MIN_KNOWN_IF_SPREAD = 24
MAX_POINTS = 1024  # each decision tries them all

_MAX_SYNC_SYMBOLS = 256  # enough to fit a room's echoes; a longer word would drift too far on a clock that is off
_NEARLY_AS_VARIED = 0.9  # the first such run is taken for the sync word
_MAX_TONE_SYMBOLS = 24  # at each end of it
_STAND_IN_SYMBOLS = 64


class UncodedLayout(Layout):
    is_coded = False

    def encode_bits(self, bits: np.ndarray) -> np.ndarray:
        return bits

    def decode_bits(self, llr: np.ndarray) -> tuple[np.ndarray, bytes, None]:
        bits = (llr < 0).view(np.uint8)
        return bits, np.packbits(bits).tobytes(), None


class ForeignFrame(Frame):
    """The receiver works at unit mean energy; `scale` takes its symbols back to the size of the given points.

    `described` is the frame as the template gives it, and `layout` as it is on the air. They differ only if it
    `is_differential`. If the known symbols are `spread`, `searched` is where decisions stand in for a sync word.
    """

    lead_symbols = extra_symbols = 0.0
    clock_tolerance = 6e-3  # a rate from a data sheet or from a plot may be 0.5% off

    def __init__(self, template: np.ndarray, points: np.ndarray, *, is_differential: bool = False) -> None:
        _check_shapes(template, points)
        self.scale = checked_scale(points, template[~np.isnan(template)])
        self.described = self.layout = UncodedLayout(template / self.scale, points / self.scale)
        self.bit_count = len(self.described.data_places) * bits_per_symbol(points)
        self.max_payload_bytes = -(-self.bit_count // 8)

        self.code = DifferentialCode(self.described.template, self.described.points) if is_differential else None
        on_air = self.code.chained if self.code else self.described.template
        run, word = _sync_word(on_air)
        self.is_spread = not word
        if self.is_spread:
            word = _stand_in(self.described)
        if self.code:
            # Data turns each run by an unknown angle against the others, so only one run is known on the air. A first
            # step that is data needs the symbol before the frame.
            lead = int(np.isnan(template[0]))
            known = unknown(lead + len(template))
            known[lead + run.start : lead + run.stop] = on_air[run.start : run.stop]
            self.layout = UncodedLayout(known, self.code.points)
            self.lead_symbols = -lead
            word = range(word.start + lead, word.stop + lead)
        self.searched = word

    @property
    def known_bits(self) -> float:
        """Random data matches the known symbols, at some rotation, once in 2 to this power."""
        return (len(self.described.known_places) - 1) * math.log2(len(self.described.points))

    def turned(self, angle_rad: float) -> "ForeignFrame":
        """The same differential frame, with that added to every step."""
        turn = np.exp(1j * angle_rad)
        return ForeignFrame(self.described.template * turn, self.described.points * turn, is_differential=True)

    def as_described(self, symbols: np.ndarray) -> np.ndarray:
        """From the equalised symbols of the `layout` to those of the template."""
        return self.code.steps(symbols) if self.code else symbols

    def symbols(self, payload: bytes) -> np.ndarray:
        raise LinkError("A foreign profile only describes what to receive. To send, use the default profile.")


def _check_shapes(template: np.ndarray, points: np.ndarray) -> None:
    if (
        points.ndim != 1
        or not 2 <= len(np.unique(points)) <= len(points) <= MAX_POINTS
        or not np.isfinite(points).all()
    ):
        raise LinkError(f"The constellation must be a flat list of 2 to {MAX_POINTS} finite complex points.")
    known = np.flatnonzero(~np.isnan(template))
    in_a_row = known[MIN_KNOWN_IN_A_ROW - 1 :] - known[: 1 - MIN_KNOWN_IN_A_ROW] < MIN_KNOWN_IN_A_ROW
    if template.ndim != 1 or np.isinf(template).any() or not (in_a_row.any() or len(known) >= MIN_KNOWN_IF_SPREAD):
        raise LinkError(
            "The template must be a flat list with one entry a symbol: its value if it is known, NaN if it is data. "
            f"At least {MIN_KNOWN_IN_A_ROW} in a row must be known, or {MIN_KNOWN_IF_SPREAD} in all; include the "
            "frame's preamble."
        )


def _sync_word(template: np.ndarray) -> tuple[range, range]:
    """Return a run of known symbols, and the part of it whose phase steps vary most. Both are empty if none do."""
    steps = template[1:] * template[:-1].conj()
    parts = []
    for run in known_runs(template, range(len(template))):
        if len(run) >= MIN_KNOWN_IN_A_ROW:
            varied = _without_end_tones(run, steps)
            spare = max(len(varied) - _MAX_SYNC_SYMBOLS, 0)
            starts = [*range(0, spare, _MAX_SYNC_SYMBOLS // 8), spare]
            parts += [(run, varied[start : start + _MAX_SYNC_SYMBOLS]) for start in starts]
    varieties = np.array([len(part) * np.var(steps[part.start : part.stop - 1]) for _, part in parts])
    if varieties.max(initial=0) <= 2e-3 * np.nanmax(power(template)) ** 2:
        return range(0), range(0)
    return parts[int(np.argmax(varieties >= _NEARLY_AS_VARIED * varieties.max()))]


def _without_end_tones(run: range, steps: np.ndarray) -> range:
    """A long 1111 or 1010 fits at any shift, and would outweigh the symbols that tell one from another."""
    changes = np.flatnonzero(np.abs(np.diff(steps[run.start : run.stop - 1])) > 0.01).tolist() or [0]
    return run[max(changes[0] - _MAX_TONE_SYMBOLS, 0) : changes[-1] + _MAX_TONE_SYMBOLS]


def _stand_in(described: Layout) -> range:
    """The symbols half way through the known ones."""
    places = described.known_places
    known = described.template[places]
    is_tone = len(places) > places[-1] - places[0]  # all in one run, whose steps do not vary
    if is_tone or len(places) < MIN_KNOWN_IF_SPREAD or np.var(known) < 0.1 * power(known).mean():
        raise LinkError(
            "The known symbols do not mark a start: they are all alike, or make a plain tone. "
            "Include the frame's preamble, with 16 or more varied symbols in a row."
        )
    start = max(int(places[len(places) // 2]) - _STAND_IN_SYMBOLS // 2, 0)
    return range(len(described.template))[start : start + _STAND_IN_SYMBOLS]
