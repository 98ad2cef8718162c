"""The decision rules: which faults to name, and in what order.

Spoilt samples and wrong settings explain everything else, so they are ruled out first. Then each burst that failed is
asked for its causes. If no burst of ours can be found, the spectrum says what was there instead.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from sdr_link.analysis.levels import converter_step
from sdr_link.diagnosis import advice
from sdr_link.diagnosis.bursts import as_sent, carrier_hz, has_failed
from sdr_link.diagnosis.causes import Failure, causes, faults, hazards, neighbours_of_intact, too_weak
from sdr_link.diagnosis.evidence import Evidence
from sdr_link.diagnosis.examination import Examination, Place, search
from sdr_link.diagnosis.faults import clipping, corruption
from sdr_link.diagnosis.retries import FREE_OFFSET, Setup, better_setup
from sdr_link.diagnosis.verdicts import Verdict, spoken_hz, spoken_symbol_rate, typed_hz
from sdr_link.modem.profile import Profile

_MAX_CRYSTAL_ERROR_HZ = 350e3  # 50 ppm at 6 GHz, and a little
_MOST_NEAR_MISSES = 4  # that are examined
_NEAR_MISS_SYMBOLS = 64  # within which its preamble is sought
_MOST_SEARCHED_SYMBOLS = 12_000  # on each side of an unheard burst's start; more than any built-in profile's burst
# The rest are empirical.
_WHOLE_BURST = 0.99  # of its length; if that much was recorded, it was not cut short
_WIDTH_TOLERANCE = 0.25  # of the profile's width
_CENTRE_TOLERANCE = 0.15  # likewise
_RECOGNISABLE_DB = -1  # the Es/N0 above which a preamble would have been found, and a signal's width is believed
_WEAK_WITHOUT_GAPS_DB = 1  # stands in for that if there is no gap, since noise is then overestimated
_FEW_STEPS = 2  # of the converter, from the middle to the peak

# A fault that the first of a pair rules out: it is either that one's effect, or has the opposite remedy.
_EXCLUDED = {
    ("clipping", "too weak"),
    ("clipping", "compression"),
    ("clipping", "level too low"),
    ("compression", "too weak"),
    ("too weak", "compression"),
}


def diagnose(evidence: Evidence) -> list[Verdict]:
    """Return each kind of fault once, the likeliest cause first. A healthy recording gets none."""
    tally = evidence.tally
    samples = evidence.loudest.samples
    is_heard = bool(tally.intact or tally.damaged or evidence.near_misses)
    if (tally.failed or not tally.intact) and (corrupt := list(corruption(samples))):
        return corrupt
    verdicts = list(clipping(samples))
    if not tally.has_delivered and not evidence.scene.is_silent:
        better = better_setup(evidence.scene, evidence.setup, must_be_intact=is_heard)
        if better is not None:
            return [*_wrong_setup(evidence, better), *verdicts]

    findings = [*_failed_packets(evidence), *_near_misses(evidence)]
    if not (findings or tally.intact or tally.damaged):
        findings = list(_undetected(evidence)) or [list(_unheard(evidence))]
    verdicts += _most_often_first(findings)
    for row, _, burst in evidence.examined:
        if not has_failed(row.packet, profile := evidence.setup.profile):
            # Without a CRC, any packet may hold errors.
            verdicts += (
                faults(Failure(burst, f"packet {row.number}", profile)) if profile.frame.kind == "classic" else ()
            )
            verdicts += hazards(burst)
    return _consistent([*verdicts, *_mistuning(evidence)])


def diagnose_briefly(evidence: Evidence) -> list[Verdict]:
    """For a stream that delivered something, and may have been watched only in part."""
    samples = evidence.loudest.samples
    if evidence.tally.failed and (corrupt := list(corruption(samples))):
        return corrupt
    verdicts = [*clipping(samples), *_most_often_first(list(_failed_packets(evidence)))]
    for _, _, burst in evidence.examined[:1]:
        verdicts += neighbours_of_intact(burst)
    return _consistent(verdicts)


def _most_often_first(findings: list[list[Verdict]]) -> list[Verdict]:
    """Each burst votes for its likeliest cause."""
    votes = Counter(verdicts[0].kind for verdicts in findings if verdicts)
    return sorted((verdict for verdicts in findings for verdict in verdicts), key=lambda verdict: -votes[verdict.kind])


def _consistent(verdicts: list[Verdict]) -> list[Verdict]:
    """Keep the first of each kind, unless an earlier one rules it out. "Distorted" stands only alone."""
    kept: list[Verdict] = []
    for verdict in verdicts:
        if not any(each.kind == verdict.kind or (each.kind, verdict.kind) in _EXCLUDED for each in kept):
            kept.append(verdict)
    return [verdict for verdict in kept if verdict.kind != "distorted"] or kept


def _failed_packets(evidence: Evidence) -> Iterator[list[Verdict]]:
    profile = evidence.setup.profile
    for row, reception, burst in evidence.examined:
        recorded = (evidence.sample_count - row.samples.start) / len(row.samples)
        if recorded < _WHOLE_BURST and not row.packet.crc_ok:
            finding = f"the recording ends {recorded:.0%} of the way through packet {row.number}."
            yield [Verdict("burst cut short", finding, "Record for longer.")]
        elif has_failed(row.packet, profile):
            yield _causes(Failure(burst, f"packet {row.number}", as_sent(row.packet, profile), reception), evidence)


def _near_misses(evidence: Evidence) -> Iterator[list[Verdict]]:
    setup = evidence.setup
    header_samples = len(setup.profile.framing.layout.template) * setup.samples_per_symbol
    reach = round(_NEAR_MISS_SYMBOLS * setup.samples_per_symbol)
    # Channels start together, so a packet on one is a clue to the others.
    starts = [row.packet.start_sample for row in evidence.tally.rows[:1] if setup.profile.channel_count > 1]
    for miss in evidence.near_misses:
        if miss.reason == "header not understood":
            finding = "a header arrived intact, but describes a frame that this receiver cannot read."
            remedy = "Use the same profile and version of sdr-link at both ends."
            yield [Verdict("different profile", finding, remedy)]
        elif miss.start_sample + header_samples > evidence.sample_count:
            yield [Verdict("burst cut short", "the recording ends within a burst's header.", "Record for longer.")]
        else:
            starts.append(miss.start_sample)
    in_reach = [start for start in starts if 0 <= start - evidence.loudest.start < len(evidence.loudest.samples)]
    for start in in_reach[:_MOST_NEAR_MISSES]:
        found = search(evidence.loudest, range(start - reach, start + reach), setup)
        yield from _lost_bursts((place for place in found if not _is_within_packet(place, evidence, reach)), evidence)


def _is_within_packet(place: Place, evidence: Evidence, reach: int) -> bool:
    """Then it is that packet's echo."""
    centres_hz = evidence.setup.profile.channel_centres_hz
    return any(
        row.samples.start - reach <= place.start_sample < row.samples.stop - reach
        and centres_hz[getattr(row.packet, "channel", 1) - 1] == place.channel_hz
        for row in evidence.tally.rows
    )


def _undetected(evidence: Evidence) -> Iterator[list[Verdict]]:
    """A preamble may be too spoilt for the receiver, and still be known for ours."""
    setup = evidence.setup
    if not evidence.scene.is_silent:
        start = evidence.loudest.start + evidence.scene.burst.start
        reach = round(min(setup.profile.framing.longest_symbols, _MOST_SEARCHED_SYMBOLS) * setup.samples_per_symbol)
        yield from _lost_bursts(search(evidence.loudest, range(start - reach, start + reach), setup), evidence)


def _lost_bursts(places: Iterable[Place], evidence: Evidence) -> Iterator[list[Verdict]]:
    setup = evidence.setup
    for place in places:
        yield _causes(Failure(Examination(evidence.loudest, place, setup), "a burst", _fixed_mode(setup)), evidence)


def _causes(failure: Failure, evidence: Evidence) -> list[Verdict]:
    """A burst that is far off may lie on a filter's slope, so nothing else that is measured on it counts."""
    place = failure.examination.place
    offset_hz = place.carrier_hz - place.channel_hz
    is_off = _is_mistuned(offset_hz - evidence.setup.offset_hz, evidence.setup)
    return [_off_frequency(evidence, offset_hz)] if is_off else causes(failure)


def _fixed_mode(setup: Setup) -> Profile | None:
    """Where a header names the mode, the profile's own is only a guess."""
    return None if setup.profile.framing.has_header else setup.profile


def _wrong_setup(evidence: Evidence, better: Setup) -> Iterator[Verdict]:
    used = evidence.setup
    scale = better.sample_rate / used.sample_rate
    if better.profile != used.profile:
        yield Verdict(
            "different profile",
            f"the signal reads as the {better.profile.name} profile, at "
            f"{spoken_symbol_rate(better.profile.symbol_rate)}, and not as {used.profile.name}.",
            f"Add --profile {better.profile.name}.",
        )
    elif scale != 1:
        yield Verdict(
            "different symbol rate",
            f"the signal runs at {spoken_symbol_rate(used.profile.symbol_rate / scale)}, and the {used.profile.name} "
            f"profile expects {spoken_symbol_rate(used.profile.symbol_rate)}.",
            "Give the sender's profile with --profile."
            if evidence.radio_hz
            else f"The sample rate may be wrong: it reads with --sample-rate {typed_hz(better.sample_rate, 5)}.",
        )
    if not math.isclose(better.offset_hz, used.offset_hz * scale):
        yield _off_frequency(evidence, better.offset_hz)


def _mistuning(evidence: Evidence) -> Iterator[Verdict]:
    """The receiver follows a large offset, but loses sensitivity to it."""
    for _, reception in evidence.tally.kept:
        if _is_mistuned(carrier_hz(reception), evidence.setup):
            yield _off_frequency(evidence, evidence.setup.offset_hz + carrier_hz(reception))


def _is_mistuned(error_hz: float, setup: Setup) -> bool:
    return abs(error_hz) > max(FREE_OFFSET * setup.profile.symbol_rate, _MAX_CRYSTAL_ERROR_HZ)


def _off_frequency(evidence: Evidence, offset_hz: float) -> Verdict:
    return Verdict(
        "off frequency",
        f"the signal lies {spoken_hz(abs(offset_hz))} {'above' if offset_hz > 0 else 'below'} the recording's centre.",
        f"Give --frequency {typed_hz(evidence.radio_hz + offset_hz, 6)}."
        if evidence.radio_hz
        else f"Retune, or decode with --offset {typed_hz(offset_hz, 3)}.",
    )


def _unheard(evidence: Evidence) -> Iterator[Verdict]:
    """No preamble can be found, with these settings or any that were tried. Go by the spectrum."""
    scene = evidence.scene
    setup = evidence.setup
    profile = setup.profile
    if not scene.has_signal:
        tone = "" if scene.tone_hz is None else f" and a tone at {spoken_hz(scene.tone_hz)}"
        finding = f"the recording holds only {'zeros' if scene.is_silent else f'noise{tone}'}."
        remedy = "Check that the sender is on, the antennas or cable, the frequency and the receive gain."
        yield Verdict("no signal", finding, remedy)
        return

    expected_hz = profile.symbol_rate * profile.channel_count
    has_our_rate = evidence.has_our_rate
    is_faint = scene.esn0_db < (_RECOGNISABLE_DB if scene.is_bursty else _WEAK_WITHOUT_GAPS_DB)
    has_our_width = has_our_rate or abs(scene.width_hz / expected_hz - 1) < _WIDTH_TOLERANCE
    is_off_centre = abs(scene.centre_hz - setup.offset_hz) > _CENTRE_TOLERANCE * expected_hz
    start = evidence.loudest.start + scene.burst.start
    stop = evidence.loudest.start + scene.burst.stop
    place = Place(start, setup.offset_hz, symbol_count=int(len(scene.burst) / setup.samples_per_symbol))
    if np.ptp(scene.raw.real) <= 2 * _FEW_STEPS * converter_step(scene.raw):
        yield advice.level_too_low(scene.raw)
    elif scene.symbol_rate is not None and not has_our_rate:
        yield Verdict(
            "different symbol rate",
            f"the signal runs at {spoken_symbol_rate(scene.symbol_rate)}, and the {profile.name} profile expects "
            f"{spoken_symbol_rate(profile.symbol_rate)}.",
            "Check --sample-rate, and give the sender's profile with --profile. It may be somebody else's signal.",
        )
    elif (has_our_rate or (has_our_width and is_faint)) and is_off_centre:
        yield _off_frequency(evidence, scene.centre_hz)
    elif found := list(hazards(Examination(evidence.loudest, place, setup))):
        yield from found
    elif is_faint:
        yield too_weak(scene.esn0_db, profile, _fixed_mode(setup))
    elif has_our_width and (start == 0 or stop == evidence.sample_count):
        finding = "the recording holds part of a burst, but not its preamble."
        yield Verdict("burst cut short", finding, "Start recording before the sender, and record for longer.")
    elif has_our_rate:
        finding = f"a burst has the {profile.name} profile's symbol rate, but not its preamble."
        yield Verdict("different profile", finding, "Give the sender's profile with --profile.")
    else:
        yield Verdict(
            "other traffic",
            f"none of our bursts was heard, but others use the band: a signal about {spoken_hz(scene.width_hz, 2)} wide "
            "has no preamble of ours.",
            "Check that the sender is on, and tuned here. If it is, move to a quieter frequency.",
        )
