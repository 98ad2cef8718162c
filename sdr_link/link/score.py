"""How a link did."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

BEST_PEAK_DBFS = -12  # well above the converter's noise, with room for a fade to end

_AS_GOOD_EVM_RATIO = 1.12  # 1 dB


@dataclass(frozen=True)
class Score:
    """The result at one pair of gains. The figures from `ber` on are over the packets detected, or None."""

    tx_gain_db: float
    rx_gain_db: float | str
    sent: int
    delivered: int
    detected: int
    peak_dbfs: float
    clipped_samples: int
    dropped_samples: int
    overflows: int
    underflows: int
    ber: float | None
    evm_percent: float | None
    snr_db: float | None
    cfo_hz: float | None
    clock_ppm: float | None
    floor_snr_db: float | None = None


def best_of(scores: Sequence[Score]) -> Score:
    """The most delivered, without clipping if that can be, at the least power whose EVM is within 1 dB of the best."""

    def merit(score: Score) -> tuple[int, bool]:
        return score.delivered, not score.clipped_samples

    def evm(score: Score) -> float:
        return math.inf if score.evm_percent is None else score.evm_percent

    best_merit = max(map(merit, scores))
    top = [score for score in scores if merit(score) == best_merit]
    least_evm = min(map(evm, top))
    as_good = [score for score in top if evm(score) <= _AS_GOOD_EVM_RATIO * least_evm]
    return min(as_good, key=lambda score: (score.tx_gain_db, evm(score)))
