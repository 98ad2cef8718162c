"""Verdicts on a burst that starts clean, and goes wrong on the way. Only these use the receiver's own errors."""

import numpy as np

from sdr_link.diagnosis import advice
from sdr_link.diagnosis.failure import Failure
from sdr_link.diagnosis.verdicts import Verdict, rounded
from sdr_link.dsp.samples import power

_SEGMENTS = 32  # of a burst, in which the errors are compared
_MIN_MISSING_SYMBOLS = 10  # a burst's end is known to within a few
_MIN_PILOTS = 8
_LOST_ERROR = 0.5  # a pilot that was read in the wrong place has an error power of 1 or 2
_SPOILT_NOISE = 2.5  # times that of the quietest segments; empirical


def lost_samples(failure: Failure, *, earliest: float) -> Verdict | None:
    """They leave the spectrum as it was. The burst ends early, and its pilots are wrong from the loss on.

    A break before the share `earliest` of the burst does not count.
    """
    burst = failure.burst
    reception = failure.reception
    if reception is None or burst.sounding is None or burst.sounding.unexplained > failure.tolerated:
        return None
    missing = reception.symbol_count - (burst.heard_symbols or 0)
    if _MIN_MISSING_SYMBOLS <= missing < reception.symbol_count / _SEGMENTS:
        count = rounded(missing * burst.setup.samples_per_symbol, 2)
        finding = f"{failure.name} ends about {count:,.0f} samples early, as if samples were lost."
        return Verdict("burst cut short", finding, advice.AGAINST_LOST_SAMPLES)

    inspection = reception.inspect()
    known = np.flatnonzero(inspection.is_known)
    if len(pilots := known[known > reception.data_places[0]]) < _MIN_PILOTS:
        return None
    errors = np.minimum(power(reception.symbols[pilots] - inspection.sent[pilots]), 2)
    # The likeliest break is where the most is gained by calling all that follows lost.
    share = pilots[np.cumsum(errors[::-1] - _LOST_ERROR)[::-1].argmax()] / len(inspection.sent)
    return _broken_off(failure, share) if errors[-_MIN_PILOTS:].mean() > _LOST_ERROR and share >= earliest else None


def spoilt_part(failure: Failure) -> Verdict | None:
    """Another signal may be too weak to show in the power, and still spoil a part of a burst."""
    if failure.reception is None or failure.burst.sounding is None:
        return None
    noise = np.array([part.mean() for part in np.array_split(failure.reception.inspect().noise, _SEGMENTS)])
    is_spoilt = noise > _SPOILT_NOISE * np.quantile(noise, 0.1)
    if not is_spoilt.any():
        return None
    if is_spoilt[(first := int(is_spoilt.argmax())) :].all():
        return _broken_off(failure, first / _SEGMENTS)
    finding = f"something spoils {is_spoilt.mean():.0%} of {failure.name}, and the rest is clean."
    return Verdict("interferer", finding, advice.AGAINST_PASSING_SIGNAL)


def _broken_off(failure: Failure, share: float) -> Verdict:
    finding = f"{failure.name} breaks off {share:.0%} of the way through, as if samples were lost."
    return Verdict("burst cut short", finding, advice.AGAINST_LOST_SAMPLES)
