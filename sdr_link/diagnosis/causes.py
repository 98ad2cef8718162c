"""Why one burst failed.

A mode tolerates an error of 1 / (the Es/N0 that it needs). Noise is to blame only if it comes near that alone.
Otherwise the faults that make a fair share of it are named. The thresholds are empirical.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sdr_link.analysis.band import Neighbour
from sdr_link.diagnosis import advice
from sdr_link.diagnosis.examination import Examination
from sdr_link.diagnosis.faults import level_too_low
from sdr_link.diagnosis.sounding import FREQUENCIES
from sdr_link.diagnosis.verdicts import Verdict, rounded, spoken_hz
from sdr_link.dsp.samples import decibels, power
from sdr_link.modem.profile import Profile
from sdr_link.modem.rx.packet import Reception
from sdr_link.support.units import format_duration

_WEAK_MARGIN_DB = 1.0  # over the mode's need; below that, noise comes first whatever else is wrong
_MARGINAL_DB = 3.0  # below this, noise is to blame if nothing else is
_FAIR_SHARE = 0.15  # of the error that is tolerated
_LEAST_SHARE = 0.02  # for a fault to be named when nothing else explains a failure
_COMPRESSION_WEIGHT = 6  # both measures of it see only a part of the distortion
_ROUNDING_TO_NOISE = 0.3  # of the noise's power; a converter that makes less of it is not what limits the link

# Real radios on a bench show echoes of 0.22 and spurs of −20 dBc, and those are healthy.
_STRONG_ECHO = 0.4  # of the main path's amplitude
_STRONG_NEIGHBOUR = 0.1  # of the burst's power

_RINGING = 0.1  # the power of the far echoes that a steep filter seems to have
_ECHO_IN_GAP = 1 / 8  # of a far echo's power, which lasts into the gap and may look like a steady signal
_NARROW_RESIDUAL = 14  # the preamble's error at one frequency, over its lower quartile
_NARROW_WIDTH = 0.1  # of the symbol rate
_SEGMENTS = 32  # of a burst, in which the receiver's errors are compared
_MIN_MISSING_SYMBOLS = 16  # a burst's end is known to within a few
_MIN_PILOTS = 8
_LOST_ERROR = 0.5  # a pilot that was read in the wrong place has an error power of 1 or 2
_SPOILT_NOISE = 2.5  # times that of the quietest segments


@dataclass(frozen=True)
class Failure:
    examination: Examination
    name: str  # "packet 3", or "a burst"
    sent_with: Profile | None  # the receiver's profile, in the burst's own mode; None if its header was lost
    reception: Reception | None = None

    @property
    def profile(self) -> Profile:
        return self.sent_with or self.examination.setup.profile

    @property
    def tolerated(self) -> float:
        """The power of the error, against the burst's."""
        return 10 ** (-advice.needed_db(self.profile) / 10)


def causes(failure: Failure) -> list[Verdict]:
    """The likeliest first."""
    burst = failure.examination
    if low := list(_rounding(failure)):
        return low
    found = faults(failure)
    snr = burst.floor_snr or (None if found or not burst.sounding else 1 / burst.sounding.unexplained)
    spare_db = math.inf if snr is None else float(decibels(snr * failure.tolerated))
    if snr is None or spare_db > _MARGINAL_DB:
        return _breaks_off(failure, found) or found or faults(failure, _LEAST_SHARE) or [_unexplained(failure, snr)]
    if found and (spare_db > _WEAK_MARGIN_DB or failure.sent_with is None):
        return found
    others = [verdict for verdict in found if verdict.kind != "compression"]
    return [too_weak(float(decibels(snr)), failure.profile, failure.sent_with, may_raise=others == found), *others]


def hazards(burst: Examination) -> Iterator[Verdict]:
    """What a burst withstood, but the next may not."""
    yield from neighbours_of_intact(burst)
    if not burst.cutoff_hz and max(burst.near_echoes.gain, burst.far_echoes.gain) >= _STRONG_ECHO:
        yield _strong_echo(burst, burst.setup.profile)


def neighbours_of_intact(burst: Examination) -> Iterator[Verdict]:
    """The one hazard that takes only a millisecond to find."""
    neighbour = burst.steady_neighbour
    if neighbour and neighbour.power >= _STRONG_NEIGHBOUR * burst.band.signal_power:
        yield _steady_interferer(burst, neighbour, burst.band.signal_power)


def too_weak(snr_db: float, profile: Profile, sent_with: Profile | None, *, may_raise: bool = True) -> Verdict:
    """A need is given only for a mode that is known."""
    need = "and no header could be read"
    if sent_with is not None:
        needed_db = advice.needed_db(sent_with)
        need = f"and this mode needs about {needed_db:z.1f} dB" + ", with more for a real channel" * (
            snr_db > needed_db
        )
    remedy = advice.against_noise(profile, may_raise=may_raise)
    return Verdict("too weak", f"Es/N0 is {snr_db:z.1f} dB, {need}.", remedy)


def _rounding(failure: Failure) -> Iterator[Verdict]:
    burst = failure.examination
    rounding = burst.rounding_density
    is_coarse = rounding > _FAIR_SHARE * failure.tolerated * burst.band.powers.mean()
    if is_coarse and rounding > _ROUNDING_TO_NOISE * (burst.band.noise_density or 0):
        yield level_too_low(burst.raw)


def faults(failure: Failure, share: float = _FAIR_SHARE) -> list[Verdict]:
    """Each fault here can pass for those after it, so that the first one found hides some of the rest."""
    burst = failure.examination
    sounding = burst.sounding
    least = share * failure.tolerated
    if burst.stops_at is not None:
        finding = f"the signal stops {burst.stops_at:.0%} of the way through {failure.name}."
        return [Verdict("burst cut short", finding, advice.AGAINST_STOPPING)]
    if sounding and burst.cutoff_hz and burst.far_echoes.power < _RINGING and burst.near_echoes.power > sounding.phase:
        finding = (
            f"a filter passes only {spoken_hz(2 * burst.cutoff_hz, 2)} of the signal's "
            f"{spoken_hz(failure.profile.bandwidth_hz)}."
        )
        return [Verdict("narrow filter", finding, advice.against_filter(failure.profile))]
    passing, steady = burst.passing_neighbour, burst.steady_neighbour
    if passing and passing.power >= max(least * burst.signal_power, steady.power / 2 if steady else 0):
        return [_passing_interferer(failure, passing)]
    if steady and steady.power >= max(least, _ECHO_IN_GAP * burst.far_echoes.power) * burst.signal_power:
        return [_steady_interferer(burst, steady, burst.signal_power)]

    shares: list[tuple[float, Verdict]] = []
    if burst.far_echoes.power >= least:
        shares.append((burst.far_echoes.power, _strong_echo(burst, failure.profile)))
    elif (hump := _narrow_residual(burst)) and hump.power >= least * burst.signal_power:
        return [_passing_interferer(failure, hump)]
    nonlinear = max(
        sounding.nonlinear if sounding else 0, burst.flattening(failure.sent_with.points) if failure.sent_with else 0
    )
    if (compression := _COMPRESSION_WEIGHT * nonlinear) >= least:
        finding = "the signal's peaks are flattened, by a saturated amplifier or by clipping before a filter."
        shares.append((compression, Verdict("compression", finding, advice.AGAINST_COMPRESSION)))
    if sounding and sounding.phase >= max(least, compression):  # a limiter turns the phase too
        degrees = math.degrees(min(sounding.phase, 1) ** 0.5)
        finding = f"an oscillator's phase jitters by {degrees:.0f}° RMS, faster than the pilots can follow."
        shares.append((sounding.phase, Verdict("phase noise", finding, advice.against_phase_noise(failure.profile))))
    # An equaliser undoes most of a near echo, so its power says little. The other faults blur the response, too.
    if burst.near_echoes.power >= _STRONG_ECHO**2 and not shares:
        shares.append((0, _strong_echo(burst, failure.profile)))
    return [verdict for _, verdict in sorted(shares, key=lambda share: -share[0])]


def _narrow_residual(burst: Examination) -> Neighbour | None:
    """A narrow signal that lasts just as long as the burst shows only in the preamble's error."""
    if (sounding := burst.sounding) is None:
        return None
    density = sounding.unexplained_density
    peak = int(density.argmax())
    if density[peak] <= _NARROW_RESIDUAL * np.quantile(density, 0.25):
        return None
    frequency = FREQUENCIES[peak] * (-1 if burst.place.is_mirrored else 1)
    return Neighbour(frequency, _NARROW_WIDTH, density.mean() * sounding.symbol_energy)


def _breaks_off(failure: Failure, found: list[Verdict]) -> list[Verdict]:
    """Lost samples leave the spectrum as it was. A burst then ends early, and its pilots are wrong from the loss on."""
    burst = failure.examination
    reception = failure.reception
    is_explained = any(verdict.kind != "strong echo" for verdict in found) or (found and burst.far_echoes.power)
    if reception is None or burst.sounding is None or burst.sounding.unexplained > failure.tolerated or is_explained:
        return []
    missing = reception.symbol_count - (burst.heard_symbols or 0)
    if _MIN_MISSING_SYMBOLS <= missing < reception.symbol_count / _SEGMENTS:
        count = rounded(missing * burst.setup.samples_per_symbol, 2)
        finding = f"{failure.name} ends about {count:,.0f} samples early, as if samples were lost."
        return [Verdict("burst cut short", finding, advice.AGAINST_LOST_SAMPLES)]
    inspection = reception.inspect()
    places = np.flatnonzero(inspection.is_known)
    if len(places := places[places > reception.data_places[0]]) < _MIN_PILOTS:
        return []
    errors = np.minimum(power(reception.symbols[places] - inspection.sent[places]), 2)
    # The likeliest break is where the most is gained by calling all that follows lost.
    gains = np.cumsum(errors[::-1] - _LOST_ERROR)[::-1]
    first = int(gains.argmax())
    has_recovered = errors[-_MIN_PILOTS:].mean() < _LOST_ERROR
    if gains[first] < 4 * _LOST_ERROR or has_recovered or (found and first < len(places) // 10):
        return []
    return [_samples_lost(failure, places[first] / len(inspection.sent))]


def _samples_lost(failure: Failure, share: float) -> Verdict:
    finding = f"{failure.name} breaks off {share:.0%} of the way through, as if samples were lost."
    return Verdict("burst cut short", finding, advice.AGAINST_LOST_SAMPLES)


def _unexplained(failure: Failure, snr: float | None) -> Verdict:
    """Another signal may be too weak to show in the power, and still spoil a part of a burst."""
    if failure.reception is not None and failure.examination.sounding:
        noise = np.array([part.mean() for part in np.array_split(failure.reception.inspect().noise, _SEGMENTS)])
        is_spoilt = noise > _SPOILT_NOISE * np.quantile(noise, 0.1)
        if is_spoilt[is_spoilt.argmax() :].all():
            return _samples_lost(failure, is_spoilt.argmax() / _SEGMENTS)
        if is_spoilt.any():
            finding = f"something spoils {is_spoilt.mean():.0%} of {failure.name}, and the rest is clean."
            return Verdict("interferer", finding, advice.AGAINST_PASSING_SIGNAL)
    level = "" if snr is None else f" although its Es/N0 of {min(float(decibels(snr)), 60):.0f} dB should be enough"
    return Verdict(
        "distorted",
        f"{failure.name} failed{level}, and no cause stands out.",
        advice.against_distortion(failure.profile),
    )


def _strong_echo(burst: Examination, profile: Profile) -> Verdict:
    near, far = burst.near_echoes, burst.far_echoes
    strongest = near if near.gain >= max(far.gain, _STRONG_ECHO) or not far.gain else far
    delay = format_duration(rounded(strongest.delay_symbols / profile.symbol_rate, 2))
    finding = f"a copy of the signal arrives {delay} from it, at {min(strongest.gain, 1):.0%} of its amplitude"
    others = ", among others" if max(near.power, far.power) > 2 * strongest.gain**2 else ""
    return Verdict("strong echo", f"{finding}{others}.", advice.against_echoes(profile))


def _steady_interferer(burst: Examination, neighbour: Neighbour, signal_power: float) -> Verdict:
    what = "a steady signal" if neighbour.width else "a tone"
    finding = f"{what} {_where(burst, neighbour)} is at {_level(neighbour, signal_power)} against the burst."
    return Verdict("interferer", finding, advice.AGAINST_STEADY_SIGNAL)


def _passing_interferer(failure: Failure, neighbour: Neighbour) -> Verdict:
    burst = failure.examination
    where = f" {_where(burst, neighbour)}" if neighbour.width < 0.5 else ""
    finding = (
        f"another signal{where} covers {neighbour.stop - neighbour.start:.0%} of {failure.name}, at "
        f"{_level(neighbour, burst.signal_power)} against it."
    )
    return Verdict("interferer", finding, advice.AGAINST_PASSING_SIGNAL)


def _where(burst: Examination, neighbour: Neighbour) -> str:
    symbol_rate = burst.setup.profile.symbol_rate
    step_hz = rounded(symbol_rate / 1000, 1) if not neighbour.width else rounded(symbol_rate / 100, 1)
    hertz = round((burst.place.carrier_hz + neighbour.frequency * symbol_rate) / step_hz) * step_hz
    return f"{spoken_hz(abs(hertz))} {'above' if hertz > 0 else 'below'} the centre" if hertz else "at the centre"


def _level(neighbour: Neighbour, signal_power: float) -> str:
    return f"{min(float(decibels(neighbour.power / signal_power)), 60):+z.0f} dB"
