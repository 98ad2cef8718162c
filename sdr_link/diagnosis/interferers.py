"""Verdicts on other signals in a burst's band. The thresholds are empirical."""

from sdr_link.analysis.band import Neighbour
from sdr_link.diagnosis import advice
from sdr_link.diagnosis.examination import WIDE, Examination
from sdr_link.diagnosis.failure import Failure
from sdr_link.diagnosis.sounding import FREQUENCIES
from sdr_link.diagnosis.verdicts import Verdict, rounded, spoken_hz
from sdr_link.dsp.samples import decibels

_STRONG = 0.1  # of the burst's power; real radios show spurs of −20 dBc, and those are healthy
_ECHO_IN_GAP = 1 / 8  # of a far echo's power, which lasts into the gap and may look like a steady signal
_OVER_FLOOR = 4  # an error that is this many times the floor is not noise
_MOST_DB = 60  # beyond this, the burst's own level is a guess


def withstood_interferer(burst: Examination) -> list[Verdict]:
    """A steady one that an intact packet came through. It takes about a millisecond to find."""
    neighbour = burst.steady_neighbour
    signal_power = burst.band.signal_power
    return [_steady(burst, neighbour, signal_power)] if neighbour and neighbour.power >= _STRONG * signal_power else []


def interferer(failure: Failure, least: float) -> Verdict | None:
    """One that has at least that share of the burst's power."""
    burst = failure.burst
    passing, steady = burst.passing_neighbour, burst.steady_neighbour
    if passing and passing.power >= max(least * burst.signal_power, steady.power / 2 if steady else 0):
        return _passing(failure, passing)
    if steady and steady.power >= max(least, _ECHO_IN_GAP * burst.far_echoes.power) * burst.signal_power:
        return _steady(burst, steady, burst.signal_power)
    narrow = _on_preamble(burst) if burst.far_echoes.power < least else None
    return _passing(failure, narrow) if narrow and narrow.power >= least * burst.signal_power else None


def covering_signal(failure: Failure) -> Verdict | None:
    """A wide one that covers the whole burst leaves only an error that follows nothing of the burst's own."""
    burst = failure.burst
    if burst.sounding is None or burst.floor_snr is None:
        return None
    level = burst.sounding.unexplained
    if level < max(failure.tolerated / 2, _OVER_FLOOR / burst.floor_snr):
        return None
    finding = f"another signal covers {failure.name}, at {float(decibels(level)):+z.0f} dB against it."
    return Verdict("interferer", finding, advice.AGAINST_PASSING_SIGNAL)


def _on_preamble(burst: Examination) -> Neighbour | None:
    """A narrow signal that lasts just as long as the burst shows only in the preamble's error."""
    if (sounding := burst.any_sounding) is None or not sounding.has_narrow_error:
        return None
    density = sounding.unexplained_density
    frequency = FREQUENCIES[density.argmax()] * (-1 if burst.place.is_mirrored else 1)
    found = Neighbour(frequency, density.mean() / density.max(), density.mean() * sounding.symbol_energy)
    return None if burst.may_be_picture(found) else found


def _steady(burst: Examination, neighbour: Neighbour, signal_power: float) -> Verdict:
    what = "a steady signal" if neighbour.width else "a tone"
    finding = f"{what} {_where(burst, neighbour)} is at {_level(neighbour, signal_power)} against the burst."
    return Verdict("interferer", finding, advice.AGAINST_STEADY_SIGNAL)


def _passing(failure: Failure, neighbour: Neighbour) -> Verdict:
    where = f" {_where(failure.burst, neighbour)}" if neighbour.width < WIDE else ""
    finding = (
        f"another signal{where} covers {neighbour.stop - neighbour.start:.0%} of {failure.name}, at "
        f"{_level(neighbour, failure.burst.signal_power)} against it."
    )
    return Verdict("interferer", finding, advice.AGAINST_PASSING_SIGNAL)


def _where(burst: Examination, neighbour: Neighbour) -> str:
    symbol_rate = burst.setup.profile.symbol_rate
    step_hz = rounded(symbol_rate / (100 if neighbour.width else 1000), 1)
    hertz = round((burst.place.carrier_hz + neighbour.frequency * symbol_rate) / step_hz) * step_hz
    return f"{spoken_hz(abs(hertz))} {'above' if hertz > 0 else 'below'} the centre" if hertz else "at the centre"


def _level(neighbour: Neighbour, signal_power: float) -> str:
    return f"{min(float(decibels(neighbour.power / signal_power)), _MOST_DB):+z.0f} dB"
