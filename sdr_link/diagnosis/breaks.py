"""Verdicts on a burst that starts clean, and goes wrong on the way. Only these use the receiver's own errors."""

import math

import numpy as np

from sdr_link.diagnosis import advice
from sdr_link.diagnosis.failure import Failure
from sdr_link.diagnosis.verdicts import Verdict, rounded
from sdr_link.dsp.samples import power
from sdr_link.dsp.sync.smoothing import moving_average
from sdr_link.modem.rx.packet import Reception
from sdr_link.support.units import format_duration

_SEGMENTS = 32  # of a burst, in which the errors are compared
_MIN_MISSING_SYMBOLS = 10  # a burst's end is known to within a few
_MIN_PILOTS = 8
_LOST_ERROR = 0.5  # a pilot that was read in the wrong place has an error power of 1 or 2
# The rest are empirical.
_EARLIEST_BREAK = 0.05  # of a burst; before this, it was the data that defeated the receiver
_SPOILT_NOISE = 2.5  # times that of the quietest segments
_RUN_SYMBOLS = 64
_WANDER_RAD = 0.25  # from one such run to the next, against a straight line
_MOST_CORRECTED = 0.17  # bits for each symbol of such a run


def ends_early(failure: Failure) -> Verdict | None:
    """Lost samples leave the spectrum as it was, but the burst shorter than its header says."""
    burst = failure.burst
    if failure.reception is None or not _has_clean_preamble(failure):
        return None
    missing = failure.reception.symbol_count - (burst.heard_symbols or 0)
    if not _MIN_MISSING_SYMBOLS <= missing < failure.reception.symbol_count / _SEGMENTS:
        return None
    count = rounded(missing * burst.setup.samples_per_symbol, 2)
    finding = f"{failure.name} ends about {count:,.0f} samples early, as if samples were lost."
    return Verdict("burst cut short", finding, advice.AGAINST_LOST_SAMPLES)


def breaks_off(failure: Failure, *, must_start_clean: bool) -> Verdict | None:
    """However few samples were lost, the pilots are wrong from there on."""
    if (reception := failure.reception) is None or not _has_clean_preamble(failure):
        return None
    inspection = reception.inspect()
    known = np.flatnonzero(inspection.is_known)
    if len(pilots := known[known > reception.data_places[0]]) < _MIN_PILOTS:
        return None
    errors = np.minimum(power(reception.symbols[pilots] - inspection.sent[pilots]), 2)
    # The likeliest break is where the most is gained by calling all that follows lost.
    first = int(np.cumsum(errors[::-1] - _LOST_ERROR)[::-1].argmax())
    if errors[-_MIN_PILOTS:].mean() < _LOST_ERROR or first < _EARLIEST_BREAK * len(pilots):
        return None
    if must_start_clean and errors[:first].mean() > failure.tolerated / 2:
        return None
    return _broken_off(failure, pilots[first] / len(inspection.sent))


def holds_errors(reception: Reception) -> bool:
    """For a frame with no CRC: whether the decoder overruled more bits in some part than it could have done rightly."""
    return bool(
        moving_average(reception.inspect().corrected_bits.astype(float), _RUN_SYMBOLS // 2).max() > _MOST_CORRECTED
    )


def wandering_phase(failure: Failure) -> Verdict | None:
    """A wander that is too slow to show on the preamble can still make the carrier slip between pilots."""
    if failure.reception is None or not _has_clean_preamble(failure):
        return None
    phase_rad = failure.reception.inspect().phase_rad[::_RUN_SYMBOLS]
    if len(phase_rad) < _SEGMENTS or (bend_rad := float(np.median(np.abs(np.diff(phase_rad, 2))))) < _WANDER_RAD:
        return None
    within = format_duration(rounded(2 * _RUN_SYMBOLS / failure.profile.symbol_rate, 2))
    finding = f"an oscillator's phase wanders by about {min(math.degrees(bend_rad), 180):.0f}° in {within}."
    return Verdict("phase noise", finding, advice.against_phase_noise(failure.profile))


def spoilt_part(failure: Failure) -> Verdict | None:
    """Another signal may be too weak to show in the power, and still spoil a part of a burst."""
    if failure.reception is None or failure.burst.sounding is None:
        return None
    noise = np.array([part.mean() for part in np.array_split(failure.reception.inspect().noise, _SEGMENTS)])
    is_spoilt = noise > _SPOILT_NOISE * np.quantile(noise, 0.1)
    if np.count_nonzero(is_spoilt) < 2:
        return None
    if is_spoilt[(first := int(is_spoilt.argmax())) :].all():
        return _broken_off(failure, first / _SEGMENTS) if first >= _EARLIEST_BREAK * _SEGMENTS else None
    finding = f"something spoils {is_spoilt.mean():.0%} of {failure.name}, and the rest is clean."
    return Verdict("interferer", finding, advice.AGAINST_PASSING_SIGNAL)


def _has_clean_preamble(failure: Failure) -> bool:
    return failure.burst.sounding is not None and failure.burst.sounding.unexplained < failure.tolerated


def _broken_off(failure: Failure, share: float) -> Verdict:
    finding = f"{failure.name} breaks off {share:.0%} of the way through, as if samples were lost."
    return Verdict("burst cut short", finding, advice.AGAINST_LOST_SAMPLES)
