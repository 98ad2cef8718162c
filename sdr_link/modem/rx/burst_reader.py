"""The stages of reception, set up for one frame at one rate. Streams and single captures both go through here."""

import math

import numpy as np

from sdr_link.dsp.matched_filter import matched_filter
from sdr_link.dsp.sync.blocks import LONGEST_BLOCK
from sdr_link.modem.frames.layout import Frame, Layout
from sdr_link.modem.rx.detector import Detector, Sighting
from sdr_link.modem.rx.first_pass import FirstPass
from sdr_link.modem.rx.synchroniser import MARGIN_SYMBOLS, Synchroniser

_STEADY_S = 1.5e-6  # a radio's gain and frequency are steady over this long
_WORST_CLOCK_ERROR = 1e-3


class BurstReader:
    def __init__(
        self,
        frame: Frame,
        *,
        rolloff: float | None,
        symbol_rate: float,
        samples_per_symbol: float,
        has_neighbours: bool = False,
    ) -> None:
        self.filter = matched_filter(rolloff, samples_per_symbol)
        self.block = min(max(int(_STEADY_S * symbol_rate), 1), LONGEST_BLOCK)
        # Shorter filters are faster, and good enough unless they must also keep out a neighbouring channel.
        scan_filter, self.quick_filter = (
            matched_filter(rolloff, samples_per_symbol, 1.0 if has_neighbours or rolloff is None else tails)
            for tails in (1 / 3, 2 / 3)
        )
        self.detector = Detector(frame.layout.template, frame.searched, self.filter, scan_filter)
        self._training = range(len(frame.layout.template)) if frame.has_header else self.detector.anchor

    def samples_needed(self, first_sample: float, layout: Layout) -> range:
        """The samples that reading `layout` uses, if its symbol 0 is at `first_sample`."""
        period = self.filter.samples_per_symbol
        margin = (MARGIN_SYMBOLS + 2) * period + self.filter.reach
        length = len(layout.template) * (1 + _WORST_CLOCK_ERROR) * period
        return range(math.floor(first_sample - margin), math.ceil(first_sample + length + margin))

    def first_pass(self, sighting: Sighting) -> FirstPass:
        block = min(4 * self.block, LONGEST_BLOCK)
        return FirstPass(sighting, self.quick_filter, self.filter.samples_per_symbol, block, self._training)

    def lock(self, samples: np.ndarray, sighting: Sighting) -> Synchroniser:
        """Return a synchroniser that covers the anchor."""
        anchor, symbols = self.detector.anchor, self.detector.anchor_symbols
        return Synchroniser(samples, sighting, anchor, symbols, self.filter, self.block)
