"""How a link did, and the gains and profile to use on it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sdr_link.modem.advice import fastest_profile
from sdr_link.modem.profile import Profile
from sdr_link.radios import Radio

_AS_GOOD_EVM_RATIO = 1.12  # 1 dB
_LOW_PEAK_DBFS, _BEST_PEAK_DBFS, _HIGH_PEAK_DBFS = -30, -12, -3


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


def best_of(scores: Sequence[Score]) -> Score:
    """The most delivered, without clipping if that can be, at the least power whose EVM is within 1 dB of the best."""

    def merit(score: Score) -> tuple[int, bool]:
        return score.delivered, not score.clipped_samples

    def evm(score: Score) -> float:
        return math.inf if score.evm_percent is None else score.evm_percent

    top = [score for score in scores if merit(score) == max(map(merit, scores))]
    as_good = [score for score in top if evm(score) <= _AS_GOOD_EVM_RATIO * min(map(evm, top))]
    return min(as_good, key=lambda score: (score.tx_gain_db, evm(score)))


def profile_supported(score: Score, tested: Profile, radios: Iterable[Radio]) -> Profile | None:
    """The fastest built-in profile that this link would carry, at the radios' present rate and bandwidth."""
    if score.snr_db is None or score.evm_percent is None:
        return None
    bandwidth_hz = min(min(radio.sample_rate, radio.usable_bandwidth_hz or math.inf) for radio in radios)
    esn0_db = min(score.snr_db, -20 * math.log10(max(score.evm_percent, 0.1) / 100))
    return fastest_profile(tested, esn0_db, bandwidth_hz=bandwidth_hz)


def advice_for(score: Score) -> str:
    change_db = _BEST_PEAK_DBFS - score.peak_dbfs
    if score.clipped_samples:
        return f"The receiver clips. Lower --rx-gain by {-change_db:.0f} dB or more, or add attenuation."
    if not score.detected:
        return "Nothing was heard. Check cables, antenna ports and frequency, then raise the gains."
    if score.peak_dbfs < _LOW_PEAK_DBFS:
        return f"The level is low. Raise --rx-gain by about {change_db:.0f} dB."
    if score.delivered < score.sent:
        if score.dropped_samples or score.overflows or score.underflows:
            return "Samples were lost between radio and computer. Lower --sample-rate, or use --profile narrow."
        return "Packets were lost at a good level. Raise --tx-gain, or use --profile robust."
    if score.peak_dbfs > _HIGH_PEAK_DBFS:
        return f"The level is close to clipping. Lower --rx-gain by about {-change_db:.0f} dB."
    return "These gains are good."
