"""What a recording holds when no preamble can be found in it, with any settings. The thresholds are empirical."""

import math

from sdr_link.analysis.levels import SMOOTHING_SAMPLES, peak_steps
from sdr_link.analysis.scene import Scene
from sdr_link.diagnosis import advice
from sdr_link.diagnosis.bursts import fixed_mode
from sdr_link.diagnosis.causes import faults, too_weak
from sdr_link.diagnosis.evidence import Evidence
from sdr_link.diagnosis.examination import Examination, Place
from sdr_link.diagnosis.failure import Failure
from sdr_link.diagnosis.retries import Setup
from sdr_link.diagnosis.samples import level_too_low
from sdr_link.diagnosis.settings import off_frequency
from sdr_link.diagnosis.verdicts import Verdict, spoken_hz, spoken_symbol_rate
from sdr_link.support.units import format_rate

_WIDTH_TOLERANCE = 0.25  # of the profile's width
_CENTRE_TOLERANCE = 0.15  # likewise
_FAINT_DB = -1  # the Es/N0 under which a signal's width is not believed, and its symbol rate may not show
_FAINT_WITHOUT_GAPS_DB = 1  # stands in for that if there is no gap, since noise is then overestimated
_WEAK_DB = 4  # under which a burst at our symbol rate may have a preamble that is lost in the noise
_FEW_STEPS = 2  # of the converter, from the middle to the peak
_RATE_SYMBOLS = 4096
_SEQUEL_SYMBOLS = 4096  # after a loud signal, in which the rest of a burst is sought


def unheard(evidence: Evidence) -> list[Verdict]:
    scene = evidence.scene
    setup = evidence.setup
    profile = setup.profile
    if not scene.has_signal:
        return [_no_signal(scene)]
    if peak_steps(scene.raw) <= _FEW_STEPS:
        return [level_too_low(scene.raw)]
    has_our_rate = _has_our_rate(scene, setup)
    if setup.basis == "none" or (setup.basis == "fallback" and scene.symbol_rate and not has_our_rate):
        return [_no_profile(scene, setup)]
    if not has_our_rate and _has_our_rate(_sequel(scene, setup), setup):
        finding = "another signal covers the start of a burst, and hides its preamble."
        return [Verdict("interferer", finding, advice.AGAINST_PASSING_SIGNAL)]
    if scene.symbol_rate is not None and not has_our_rate:
        finding = (
            f"the signal runs at {spoken_symbol_rate(scene.symbol_rate)}, and the {profile.name} profile expects "
            f"{spoken_symbol_rate(profile.symbol_rate)}."
        )
        remedy = "Check --sample-rate, and give the sender's profile with --profile. It may be somebody else's signal."
        return [Verdict("different symbol rate", finding, remedy)]
    if has_our_rate and (found := _faults_of_loudest(evidence)):
        return found

    expected_hz = profile.symbol_rate * profile.channel_count
    has_our_width = has_our_rate or abs(scene.width_hz / expected_hz - 1) < _WIDTH_TOLERANCE
    is_faint = scene.esn0_db < (_FAINT_DB if scene.is_bursty else _FAINT_WITHOUT_GAPS_DB)
    is_off_centre = abs(scene.centre_hz - setup.offset_hz) > _CENTRE_TOLERANCE * expected_hz
    start = evidence.loudest.start + scene.burst.start
    if is_off_centre and (has_our_rate or (has_our_width and is_faint)):
        return [off_frequency(evidence, scene.centre_hz)]
    if is_faint or (has_our_rate and scene.is_bursty and scene.esn0_db < _WEAK_DB):
        return [too_weak(scene.esn0_db, profile, fixed_mode(profile))]
    # The symbol rate would show in enough scrambled symbols.
    could_be_ours = has_our_rate or (
        has_our_width
        and (profile.frame.kind != "packet" or len(scene.burst) < _RATE_SYMBOLS * setup.samples_per_symbol)
    )
    # Back-to-back frames have no edge, but any two lengths of them hold a preamble.
    is_part = len(scene.burst) < 2 * profile.framing.longest_symbols * setup.samples_per_symbol
    could_be_ours &= is_part or profile.frame.kind != "foreign"
    if could_be_ours and (start == 0 or start + len(scene.burst) == evidence.sample_count):
        finding = "the recording holds part of a burst, but not its preamble."
        return [Verdict("burst cut short", finding, "Start recording before the sender, and record for longer.")]
    if has_our_rate:
        finding = f"a burst has the {profile.name} profile's symbol rate, but not its preamble."
        remedy = "Give the sender's profile with --profile."
        if profile.frame.kind == "foreign":
            remedy = "Check its known symbols, their bit order and mapping, and whether the frame is differential."
        return [Verdict("different profile", finding, remedy)]
    finding = (
        f"none of our bursts was heard, but others use the band: a signal about {spoken_hz(scene.width_hz, 2)} wide "
        "has no preamble of ours."
    )
    remedy = "Check that the sender is on, and tuned here. If it is, move to a quieter frequency."
    return [Verdict("other traffic", finding, remedy)]


def _no_signal(scene: Scene) -> Verdict:
    tone = "" if scene.tone_hz is None else f" and a tone at {spoken_hz(scene.tone_hz)}"
    finding = f"the recording holds only {'zeros' if scene.is_silent else f'noise{tone}'}."
    remedy = "Check that the sender is on, the antennas or cable, the frequency and the receive gain."
    return Verdict("no signal", finding, remedy)


def _no_profile(scene: Scene, setup: Setup) -> Verdict:
    seen = f"runs at {spoken_symbol_rate(scene.symbol_rate)}" if scene.symbol_rate else "is not known"
    finding = f"the signal {seen}, and no built-in profile reads it at {format_rate(setup.sample_rate)}."
    remedy = "Check --sample-rate, and give the sender's profile with --profile. sdr-link inspect can write one."
    return Verdict("different profile", finding, remedy)


def _has_our_rate(scene: Scene, setup: Setup) -> bool:
    tolerance = max(setup.profile.framing.clock_tolerance, 1e-3)
    return math.isclose(scene.symbol_rate or 0, setup.profile.symbol_rate, rel_tol=tolerance)


def _sequel(scene: Scene, setup: Setup) -> Scene:
    """What follows the loudest burst."""
    samples = scene.raw[scene.burst.stop + SMOOTHING_SAMPLES // 2 :][
        : round(_SEQUEL_SYMBOLS * setup.samples_per_symbol)
    ]
    return Scene(samples, sample_rate=setup.sample_rate, samples_per_symbol=setup.samples_per_symbol)


def _faults_of_loudest(evidence: Evidence) -> list[Verdict]:
    """An energy detector blurs a burst's ends, so they are left out."""
    setup = evidence.setup
    inner = evidence.scene.burst[SMOOTHING_SAMPLES // 2 : -SMOOTHING_SAMPLES // 2]
    if not inner or setup.profile.frame.kind == "foreign":
        return []
    symbol_count = math.ceil(len(inner) / setup.samples_per_symbol)
    place = Place(evidence.loudest.start + inner.start, setup.offset_hz, symbol_count=symbol_count)
    return faults(Failure(Examination(evidence.loudest, place, setup), "a burst", None))
