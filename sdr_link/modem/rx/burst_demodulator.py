"""The stages of reception, set up for one frame at one rate. Streams and single captures both go through here."""

import math

import numpy as np

from sdr_link.dsp.matched_filter import matched_filter
from sdr_link.dsp.noise_floor import REACH_SYMBOLS
from sdr_link.dsp.sync.blocks import LONGEST_BLOCK
from sdr_link.modem.frames.layout import Frame
from sdr_link.modem.rx.detector import CoarseEstimate, Detector
from sdr_link.modem.rx.first_pass import FirstPass
from sdr_link.modem.rx.synchroniser import MARGIN_SYMBOLS, Synchroniser

_STEADY_S = 1.5e-6  # a radio's gain and frequency are steady over this long, even at start-up; empirical
_WORST_CLOCK_ERROR = 1e-3  # the samples taken allow for a clock this slow, far beyond any crystal


class BurstDemodulator:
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
        # Symbols that share one measurement of the gain.
        self.block = min(max(int(_STEADY_S * symbol_rate), 1), LONGEST_BLOCK)
        # Shorter filters are faster, and good enough unless they must also keep out a neighbouring channel.
        scan_filter, self.first_pass_filter = (
            matched_filter(rolloff, samples_per_symbol, 1.0 if has_neighbours or rolloff is None else tails)
            for tails in (1 / 3, 2 / 3)
        )
        self.detector = Detector(frame.layout.template, frame.searched, self.filter, scan_filter)
        self._training = range(len(frame.layout.template)) if frame.has_header else self.detector.sync_word

    def samples_needed(self, first_sample: float, symbol_count: int) -> range:
        """The samples that a frame of that length needs, if its symbol 0 is at `first_sample`."""
        period = self.filter.samples_per_symbol
        margin = (max(MARGIN_SYMBOLS, REACH_SYMBOLS) + 2) * period + self.filter.reach
        length = symbol_count * (1 + _WORST_CLOCK_ERROR) * period
        return range(math.floor(first_sample - margin), math.ceil(first_sample + length + margin))

    def first_pass(self, coarse: CoarseEstimate) -> FirstPass:
        block = min(4 * self.block, LONGEST_BLOCK)  # longer blocks are faster, and a failure costs only a fit
        return FirstPass(coarse, self.first_pass_filter, self.filter.samples_per_symbol, block, self._training)

    def acquire(self, samples: np.ndarray, coarse: CoarseEstimate) -> Synchroniser:
        """Return a synchroniser that covers the sync word."""
        sync_word = self.detector.sync_word
        symbols = self.detector.sync_symbols
        return Synchroniser(samples, coarse, sync_word, symbols, self.filter, self.block)
