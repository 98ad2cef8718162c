"""The stages of reception, set up for one frame at one rate. Streams and single captures both go through here."""

import math

import numpy as np

from sdr_link.dsp.equalise.excision import blank_pulses, excise_narrowband
from sdr_link.dsp.matched_filter import MatchedFilter, matched_filter
from sdr_link.dsp.noise_floor import REACH_SYMBOLS
from sdr_link.modem.frames.layout import Frame
from sdr_link.modem.rx.acquisition import Acquisition, acquire
from sdr_link.modem.rx.carrier_loops import carrier_loops
from sdr_link.modem.rx.detector import Detector, Scanner

_WORST_CLOCK_ERROR = 1e-3  # the samples taken allow for a clock this slow, far beyond any crystal
_MARGIN_SYMBOLS = REACH_SYMBOLS + 2  # for the noise floor, which is more than equaliser and excision need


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
        # Shorter filters are faster, and good enough unless they must also keep out a neighbouring channel.
        scan_filter, self.filter = (
            matched_filter(rolloff, samples_per_symbol, 1.5 if has_neighbours else tails) for tails in (0.5, 1.0)
        )
        self.frame = frame
        self.detector = self._detector(scan_filter)
        self.sync_word, self.sync_symbols = self.detector.sync_word, self.detector.sync_symbols
        self.loops = carrier_loops(symbol_rate)

    def _detector(self, scan_filter: MatchedFilter) -> Scanner:
        return Detector(self.frame.layout.template, self.frame.searched, scan_filter, self.frame.clock_tolerance)

    def samples_needed(self, first_sample: float, symbol_count: int) -> range:
        """The samples that a frame of that length needs, if its symbol 0 is at `first_sample`."""
        period = self.filter.samples_per_symbol
        margin = _MARGIN_SYMBOLS * period + self.filter.reach
        length = symbol_count * (1 + _WORST_CLOCK_ERROR) * period
        return range(math.floor(first_sample - margin), math.ceil(first_sample + length + margin))

    def acquire(self, samples: np.ndarray, first_sample: float, step_rad: float, lost: float = 0.0) -> Acquisition:
        return acquire(samples, self.filter, self.sync_symbols, self.sync_word.start, first_sample, step_rad, lost)

    def acquire_cleaned(
        self, samples: np.ndarray, first_sample: float, step_rad: float, symbol_count: int, spared_rad: float | None
    ) -> tuple[np.ndarray, Acquisition] | None:
        """Return the samples without other people's signals, and their acquisition. None if they seem to hold none."""
        period = self.filter.samples_per_symbol
        sync_word = self.sync_word
        lost = 0.0
        if excised := excise_narrowband(samples, period, spared_rad=spared_rad):
            samples = excised.samples
            lost = excised.most_lost(first_sample + sync_word.start * period, first_sample + sync_word.stop * period)
        blanked = blank_pulses(samples, period, range(round(first_sample), round(first_sample + symbol_count * period)))
        if blanked is None and not excised:
            return None
        samples = samples if blanked is None else blanked
        return samples, self.acquire(samples, first_sample, step_rad, lost)
