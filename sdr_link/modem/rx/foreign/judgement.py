"""Whether a frame with no CRC is probably right.

In: its equalised symbols, as the template describes them.
Method: the noise is fitted to how they sit on the constellation. A data symbol is then wrong with a chance of
1 / (1 + exp(L)), for the least LLR L of its bits. A known symbol that lies nearer another point costs the
log-likelihood ratio between the two.
Decision: the frame is suspect if it more likely than not holds an error, or if its known symbols are plainly others.
Out: that, and the figures behind it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sdr_link.dsp.constellations import bit_llrs, bits_per_symbol, map_bits, soft_decisions
from sdr_link.dsp.samples import power
from sdr_link.dsp.sync.snr import local_noise
from sdr_link.modem.frames.layout import Layout

_NOISE_ROUNDS = 3  # of expectation-maximisation
_ENDING_SYMBOLS = 4
_PLAINLY_WRONG = 8.0  # a known symbol's cost, which noise gives it less than once in e^8
_MAX_CHANCE_COST = 6.0  # of a sync word, and another for each 16 symbols
_MAX_DATA_ERROR_RATE = 0.05  # noise alone seems to have 0.08 or more


@dataclass(frozen=True, eq=False)
class Judgement:
    """Each array has an entry for every symbol of the frame, which is 0 where it does not apply or was not recorded."""

    symbols: np.ndarray  # as the template describes them, at unit energy
    error_chances: np.ndarray  # of the data symbols
    known_costs: np.ndarray  # of the known ones, up to `_PLAINLY_WRONG`
    data_count: int  # that were recorded
    recorded: range

    @classmethod
    def of(cls, symbols: np.ndarray, noise: np.ndarray, amplitude: np.ndarray, layout: Layout, recorded: range) -> Self:
        """`noise` is a first guess at each symbol's variance, and `amplitude` is what each was divided by."""
        points = layout.points
        is_data = np.isnan(layout.template)
        for _ in range(_NOISE_ROUNDS):
            mean, variance = soft_decisions(symbols, noise, points)
            sent = np.where(is_data, mean, layout.template)
            # A known symbol that is another must not pass for noise.
            sent = np.where(power(symbols - mean) + variance < power(symbols - sent), mean, sent)
            noise = local_noise(symbols, sent, variance * is_data, amplitude, 1)

        llr = bit_llrs(symbols, noise, points)
        least_llr = np.abs(llr).reshape(-1, bits_per_symbol(points)).min(axis=1)
        nearest = map_bits((llr < 0).view(np.uint8), points)
        costs = np.nan_to_num(power(symbols - layout.template) - power(symbols - nearest)) / noise
        is_recorded = np.zeros(len(symbols), bool)
        is_recorded[recorded.start : recorded.stop] = True
        return cls(
            symbols,
            (is_data & is_recorded) / (1 + np.exp(np.minimum(least_llr, 50))),
            is_recorded * np.clip(costs, 0, _PLAINLY_WRONG),
            int(np.count_nonzero(is_data & is_recorded)),
            recorded,
        )

    @property
    def is_cut(self) -> bool:
        return len(self.recorded) < len(self.error_chances)

    @property
    def expected_errors(self) -> float:
        """Among the data symbols."""
        return float(self.error_chances.sum())

    @property
    def wrong_known_places(self) -> np.ndarray:
        return np.flatnonzero(self.known_costs == _PLAINLY_WRONG)

    @property
    def is_probably_wrong(self) -> bool:
        """A sender's filter or amplifier may swallow a burst's ends, so its last few symbols and one known one pass."""
        ending = min(_ENDING_SYMBOLS, len(self.error_chances) // 32)
        chance_all_right = np.prod(1 - self.error_chances[: len(self.error_chances) - ending])
        return bool(chance_all_right < 0.5) or len(self.wrong_known_places) > 1

    @property
    def holds_data(self) -> bool:
        """Whether its data is of this constellation, errors or not."""
        return self.expected_errors <= _MAX_DATA_ERROR_RATE * self.data_count

    def matches_exactly(self, places: np.ndarray) -> bool:
        """Whether noise explains all that is wrong with those known symbols."""
        return bool(self.known_costs[places].sum() < _MAX_CHANCE_COST + len(places) // 16)
