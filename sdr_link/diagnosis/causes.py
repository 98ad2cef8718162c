"""Why one burst failed.

Noise is to blame only if it comes near the error that the mode tolerates. Otherwise the faults that make a fair share
of that error are named. The thresholds are empirical.
"""

import math

from sdr_link.diagnosis import advice
from sdr_link.diagnosis.breaks import breaks_off, ends_early, spoilt_part, wandering_phase
from sdr_link.diagnosis.examination import Examination
from sdr_link.diagnosis.failure import Failure
from sdr_link.diagnosis.interferers import covering_signal, interferer
from sdr_link.diagnosis.samples import level_too_low
from sdr_link.diagnosis.verdicts import Verdict, rounded, spoken_hz
from sdr_link.dsp.samples import decibels
from sdr_link.modem.profile import Profile
from sdr_link.support.units import format_duration

_WEAK_DB = 1.0  # over the mode's need; below that, noise comes first whatever else is wrong
_MARGINAL_DB = 3.0  # below this, noise is to blame if nothing else is
_FAIR_SHARE = 0.15  # of the error that is tolerated
_LEAST_SHARE = 0.02  # for a fault to be named when nothing else explains a failure
_MOST_TOLERATED = 0.25  # a sturdy code withstands more noise than this, but synchronisation no more distortion
_ROUNDING_TO_NOISE = 0.3  # a converter that makes less of the noise than this is not what limits the link
_COMPRESSION_WEIGHT = 6  # both measures of it see only a part of the distortion
_STRONG_ECHO = 0.4  # of the main path's amplitude; real radios on a bench show 0.22, and that is healthy
_RINGING = 0.1  # the power of the far echoes that a steep filter seems to have


def causes(failure: Failure) -> list[Verdict]:
    """The likeliest first. There is always one."""
    burst = failure.burst
    if _is_lost_in_rounding(failure):
        return [level_too_low(burst.raw)]
    found = faults(failure)
    # Without a gap, the noise is what the preamble's fit leaves, unless a fault explains that.
    snr = burst.floor_snr or (1 / burst.sounding.unexplained if burst.sounding and not found else None)
    snr_db = math.inf if snr is None else float(decibels(snr))
    spare_db = snr_db - advice.needed_db(failure.profile)
    if spare_db > _MARGINAL_DB:
        return _despite_strength(failure, found, snr_db)
    if found and (spare_db > _WEAK_DB or failure.sent_with is None or found[0].kind == "narrow filter"):
        return found
    others = [verdict for verdict in found if verdict.kind != "compression"]
    weak = too_weak(snr_db, failure.profile, failure.sent_with, may_raise=others == found)
    # What swamps the preamble may have raised the floor as well.
    return [weak, *others] if burst.sounding else [*others, weak]


def cause_without_samples(name: str, floor_snr_db: float | None, sent_with: Profile) -> Verdict:
    """For a packet whose samples were not kept."""
    if floor_snr_db is not None and floor_snr_db <= advice.needed_db(sent_with) + _MARGINAL_DB:
        return too_weak(floor_snr_db, sent_with, sent_with)
    return _distorted(name, floor_snr_db or math.inf, sent_with)


def faults(failure: Failure, share: float = _FAIR_SHARE) -> list[Verdict]:
    """Those besides noise. The first three can each pass for any after it, and so stand alone."""
    burst = failure.burst
    least = share * min(failure.tolerated, _MOST_TOLERATED)
    if alone := _stop(failure) or _narrow_filter(failure) or interferer(failure, least):
        return [alone]

    errors: dict[Verdict, float] = {}
    if burst.far_echoes.power >= least:
        errors[_strong_echo(burst, failure.profile)] = burst.far_echoes.power
    nonlinear, phase = (burst.sounding.nonlinear, burst.sounding.phase) if burst.sounding else (0, 0)
    flattening = burst.flattening(failure.sent_with.points) if failure.sent_with else 0
    if (compression := _COMPRESSION_WEIGHT * max(nonlinear, flattening)) >= least:
        finding = "the signal's peaks are flattened, by a saturated amplifier or by clipping before a filter."
        errors[Verdict("compression", finding, advice.AGAINST_COMPRESSION)] = compression
    if phase >= max(least, compression):  # a limiter turns the phase too
        size = f"{math.degrees(phase**0.5):.0f}° RMS" if phase < 1 else "radians"
        finding = f"an oscillator's phase jitters by {size}, faster than the pilots can follow."
        errors[Verdict("phase noise", finding, advice.against_phase_noise(failure.profile))] = phase
    # An equaliser undoes most of a near echo, so its power says little. The other faults blur the response, too.
    if not errors and burst.near_echoes.power >= _STRONG_ECHO**2:
        return [_strong_echo(burst, failure.profile)]
    return sorted(errors, key=lambda verdict: -errors[verdict])


def withstood_filter(burst: Examination) -> list[Verdict]:
    """One that cuts into an intact packet leaves nothing of the channels further out."""
    profile = burst.setup.profile
    found = _narrow_filter(Failure(burst, "", profile)) if profile.channel_count > 1 else None
    return [found] if found else []


def withstood_echo(burst: Examination) -> list[Verdict]:
    """One that an intact packet came through."""
    if burst.cutoff_hz or burst.sounding is None or burst.sounding.has_narrow_error:
        return []
    is_strong = max(burst.near_echoes.gain, burst.far_echoes.gain) >= _STRONG_ECHO
    return [_strong_echo(burst, burst.setup.profile)] if is_strong else []


def too_weak(snr_db: float, profile: Profile, sent_with: Profile | None, *, may_raise: bool = True) -> Verdict:
    """A need is given only for a mode that is known."""
    need = "no header could be read"
    if sent_with is not None:
        needed_db = advice.needed_db(sent_with)
        margin = ", and more on a real channel" if snr_db > needed_db else ""
        need = f"this mode needs about {needed_db:z.1f} dB{margin}"
    remedy = advice.against_noise(profile, may_raise=may_raise)
    return Verdict("too weak", f"Es/N0 is {snr_db:z.1f} dB, and {need}.", remedy)


def _despite_strength(failure: Failure, found: list[Verdict], snr_db: float) -> list[Verdict]:
    is_room = [verdict.kind for verdict in found] == ["strong echo"] and not failure.burst.far_echoes.power
    if (is_room or not found) and (lost := ends_early(failure) or breaks_off(failure, must_start_clean=is_room)):
        return [lost]
    if found := found or faults(failure, _LEAST_SHARE):
        return found
    last_resort = covering_signal(failure) or wandering_phase(failure) or spoilt_part(failure)
    return [last_resort or _distorted(failure.name, snr_db, failure.profile)]


def _is_lost_in_rounding(failure: Failure) -> bool:
    band = failure.burst.band
    least = max(_FAIR_SHARE * failure.tolerated * band.powers.mean(), _ROUNDING_TO_NOISE * (band.noise_density or 0))
    return failure.burst.rounding_density > least


def _stop(failure: Failure) -> Verdict | None:
    if (share := failure.burst.stops_at) is None:
        return None
    finding = f"the signal stops {share:.0%} of the way through {failure.name}, as if it stalled or samples were lost."
    return Verdict("burst cut short", finding, advice.AGAINST_STOPPING)


def _narrow_filter(failure: Failure) -> Verdict | None:
    burst = failure.burst
    if not (burst.sounding and burst.cutoff_hz):
        return None
    if burst.far_echoes.power >= _RINGING or burst.near_echoes.power <= burst.sounding.phase:
        return None
    width = spoken_hz(failure.profile.bandwidth_hz)
    finding = f"a filter passes only {spoken_hz(2 * burst.cutoff_hz, 2)} of the signal's {width}."
    return Verdict("narrow filter", finding, advice.against_filter(failure.profile))


def _strong_echo(burst: Examination, profile: Profile) -> Verdict:
    near, far = burst.near_echoes, burst.far_echoes
    strongest = near if near.gain >= max(far.gain, _STRONG_ECHO) or not far.gain else far
    delay = format_duration(rounded(strongest.delay_symbols / profile.symbol_rate, 2))
    finding = f"a copy of the signal arrives {delay} from it, at {min(strongest.gain, 1):.0%} of its amplitude"
    others = ", among others" if max(near.power, far.power) > 2 * strongest.gain**2 else ""
    return Verdict("strong echo", f"{finding}{others}.", advice.against_echoes(profile))


def _distorted(name: str, snr_db: float, profile: Profile) -> Verdict:
    level = f" although its Es/N0 of {snr_db:.0f} dB should be enough" if snr_db < math.inf else ""
    return Verdict("distorted", f"{name} failed{level}, and no cause stands out.", advice.against_distortion(profile))
