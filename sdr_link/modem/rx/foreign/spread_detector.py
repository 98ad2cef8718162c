"""Finding a frame whose known symbols are spread through it.

In: baseband samples.
Method: neither clock nor carrier holds from one known symbol to the last, so both are followed blind. The symbols,
or their steps if the frame is differential, are then correlated with the template.
Decision: the highest peak within half a frame is a candidate if its score passes a fixed threshold.
Out: the candidates, each with decisions on a few symbols to stand in for a sync word.
"""

import math

import numpy as np

from sdr_link.dsp.matched_filter import MatchedFilter
from sdr_link.dsp.samples import mean_power, power
from sdr_link.dsp.sync.blind import local_mean, power_law_carrier, square_law_instants, symmetry
from sdr_link.modem.frames.foreign import ForeignFrame
from sdr_link.modem.rx.detector import Candidate, Scan
from sdr_link.modem.rx.foreign.alignment import sliding_products

_THRESHOLD = 14.0
_STEPS_PER_SYMBOL = 8  # of the matched filter, between which a straight line will do
_MARGIN_SYMBOLS = 256  # in which the estimates settle
_TIMING_WINDOW_SYMBOLS = 256, 2048  # the frame's length, within these
_LEVEL_REACH_SYMBOLS = 64
_MAX_PHASE_REACH_SYMBOLS = 96


class SpreadDetector:
    """It is used as a `Detector` is. Its `reference` is the whole frame."""

    detects_conjugation = True

    def __init__(self, frame: ForeignFrame, matched: MatchedFilter) -> None:
        self._frame = frame
        self._filter = matched
        self.reference = range(len(frame.layout.template))
        self.sync_word = frame.searched
        self.sync_symbols = frame.layout.template[frame.searched.start : frame.searched.stop]
        template = np.pad(frame.described.template, (len(self.reference) - len(frame.described.template), 0))
        self._known = np.nan_to_num(template)
        points = frame.described.points
        self._order, self._turn_rad = (len(points), 0.0) if frame.code else symmetry(points)
        self._phase_reach = min(8 * len(points), _MAX_PHASE_REACH_SYMBOLS)
        is_real = abs(np.sum(self._known**2)) > 0.99 * power(self._known).sum()
        self._mirrorings = (False,) if is_real else (False, True)

    def samples_needed(self, position: int, count: int) -> range:
        period = self._filter.samples_per_symbol
        length = len(self.reference) * (1 + self._frame.clock_tolerance)
        first, last = position / 2 - _MARGIN_SYMBOLS, (position + count) / 2 + length + _MARGIN_SYMBOLS
        return range(math.floor(first * period), math.ceil(last * period))

    def scan(self, samples: np.ndarray, origin: int, position: int, count: int) -> Scan:
        period = self._filter.samples_per_symbol
        if np.count_nonzero(samples) < len(self.reference) * period / 4:  # so memory follows what was recorded
            return Scan([], count)
        instants, symbols = self._demodulate(samples)
        instants += origin
        middle = self.sync_word[len(self.sync_word) // 2]
        candidates = []
        for mirrored in self._mirrorings:
            heard = symbols.conj() if mirrored else symbols
            scores, products = self._correlate(heard)
            for place in _peaks(scores, len(self.reference) // 2):
                first_sample = instants[place + middle] - middle * period
                at = round(2 * instants[place] / period)
                if position - 1 <= at <= position + count:
                    word = self._decide(heard[place:][self.sync_word], float(np.angle(products[place])))
                    candidates.append(Candidate(at, first_sample, float(scores[place]), mirrored, stand_in=word))
        return Scan(sorted(candidates, key=lambda candidate: candidate.position), count)

    def _demodulate(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each symbol's instant, and its value at unit level, right but for the constellation's symmetry."""
        step = self._filter.samples_per_symbol / _STEPS_PER_SYMBOL
        centred = (samples - samples[samples != 0].mean() * (samples != 0)) / np.abs(samples).max()
        filtered = self._filter(centred, 0, step, int(len(samples) / step))
        window = int(np.clip(len(self.reference), *_TIMING_WINDOW_SYMBOLS)) // 8 * 8
        instants = square_law_instants(filtered, _STEPS_PER_SYMBOL, window, self._frame.clock_tolerance)
        symbols = np.interp(instants, np.arange(len(filtered)), filtered)
        symbols /= np.sqrt(local_mean(power(symbols), _LEVEL_REACH_SYMBOLS) + 1e-20)
        return instants * step, symbols * np.exp(-1j * power_law_carrier(symbols, self._order, self._phase_reach))

    def _correlate(self, symbols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the score and the correlation at each start.

        For K symbols and a coefficient r, the score is −(K − 1) ln(1 − r²). It is halved for BPSK, whose data has only
        one dimension to differ in.
        """
        if self._frame.code:
            symbols = symbols * np.exp(-2j * np.pi / self._order * self._labels(np.roll(symbols, 1)))
        is_known = self._known != 0
        products = sliding_products(symbols, self._known)
        # The floor keeps a few symbols in silence from matching perfectly.
        energy = np.maximum(sliding_products(power(symbols), is_known).real, is_known.sum() / 2)
        fit = np.minimum(power(products) / (energy * power(self._known).sum()), 0.999)
        return -(is_known.sum() - 1) * np.log1p(-fit) / (2 if self._order <= 2 else 1), products

    def _decide(self, symbols: np.ndarray, turn_rad: float) -> np.ndarray:
        """`turn_rad` is how far the template's known symbols, or its steps, were found turned."""
        points = self._frame.layout.points
        if self._frame.code:
            per_step = len(points) // self._order
            twist = round(turn_rad / (2 * np.pi) * len(points))
            return points[(per_step * self._labels(symbols) - twist * np.arange(len(symbols))) % len(points)]
        turns = round((turn_rad + self._turn_rad) / (2 * np.pi) * self._order)
        symbols = symbols * np.exp(1j * (self._turn_rad - 2 * np.pi * turns / self._order))
        decided = points[np.abs(symbols[:, None] * mean_power(points) ** 0.5 - points).argmin(axis=1)]
        return np.where(np.isnan(self.sync_symbols), decided, self.sync_symbols)

    def _labels(self, symbols: np.ndarray) -> np.ndarray:
        return np.rint(np.angle(symbols) / (2 * np.pi) * self._order).astype(int)


def _peaks(scores: np.ndarray, reach: int) -> list[int]:
    above = np.flatnonzero(scores > _THRESHOLD).tolist()
    return [place for place in above if scores[place] == scores[max(place - reach, 0) : place + reach + 1].max()]
