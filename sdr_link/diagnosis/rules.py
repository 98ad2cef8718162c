"""The decision rules: which faults to name, and in what order.

Spoilt samples and wrong settings explain everything else, so they are ruled out first. Then each burst that failed is
asked for its causes. If no burst of ours can be found, the spectrum says what was there instead.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

from sdr_link.diagnosis.bursts import as_sent, fixed_mode, has_failed
from sdr_link.diagnosis.causes import Failure, causes, faults, hazards, neighbours_of_intact
from sdr_link.diagnosis.evidence import Evidence
from sdr_link.diagnosis.examination import Examination, Place, search
from sdr_link.diagnosis.faults import clipping, corruption
from sdr_link.diagnosis.retries import better_setup
from sdr_link.diagnosis.settings import is_mistuned, mistuning, off_frequency, wrong_setup
from sdr_link.diagnosis.unheard import unheard
from sdr_link.diagnosis.verdicts import Verdict

_MOST_NEAR_MISSES = 4  # that are examined
_NEAR_MISS_SYMBOLS = 64  # within which its preamble is sought
_MOST_SEARCHED_SYMBOLS = 12_000  # on each side of an unheard burst's start; more than any built-in profile's burst
_WHOLE_BURST = 0.99  # of its length; if that much was recorded, it was not cut short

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
            return [*wrong_setup(evidence, better), *verdicts]

    findings = [*_failed_packets(evidence), *_near_misses(evidence), *_silent_channels(evidence)]
    if not (findings or tally.intact or tally.damaged):
        findings = list(_undetected(evidence)) or [unheard(evidence)]
    verdicts += [*mistuning(evidence), *_most_often_first(findings)]
    for row, _, burst in evidence.examined:
        if not has_failed(row.packet, profile := evidence.setup.profile):
            # Without a CRC, any packet may hold errors.
            verdicts += (
                faults(Failure(burst, f"packet {row.number}", profile)) if profile.frame.kind == "classic" else ()
            )
            verdicts += hazards(burst)
    return _consistent(verdicts)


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
        elif has_failed(row.packet, profile) and not _is_echo(burst.place, evidence, before=row.number):
            yield _causes(Failure(burst, f"packet {row.number}", as_sent(row.packet, profile), reception), evidence)


def _near_misses(evidence: Evidence) -> Iterator[list[Verdict]]:
    setup = evidence.setup
    header_samples = len(setup.profile.framing.layout.template) * setup.samples_per_symbol
    starts = []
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
        yield from _lost_at(start, evidence)


def _silent_channels(evidence: Evidence) -> Iterator[list[Verdict]]:
    """Channels start together, so a packet on one is a clue to the others. A weak burst there is only its image."""
    for row in evidence.tally.rows[:1] if evidence.setup.profile.channel_count > 1 else ():
        yield from (found for found in _lost_at(row.packet.start_sample, evidence) if found[0].kind != "too weak")


def _lost_at(start_sample: int, evidence: Evidence) -> Iterator[list[Verdict]]:
    reach = round(_NEAR_MISS_SYMBOLS * evidence.setup.samples_per_symbol)
    found = search(evidence.loudest, range(start_sample - reach, start_sample + reach), evidence.setup)
    return _lost_bursts((place for place in found if not _is_echo(place, evidence)), evidence)


def _is_echo(place: Place, evidence: Evidence, *, before: float = math.inf) -> bool:
    """Whether it lies in the first half of a packet on its channel, of those numbered below `before`."""
    reach = _NEAR_MISS_SYMBOLS * evidence.setup.samples_per_symbol
    return any(
        -reach <= place.start_sample - row.samples.start < len(row.samples) / 2 and row.channel_hz == place.channel_hz
        for row in evidence.tally.rows
        if row.number < before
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
        if (burst := Examination(evidence.loudest, place, setup)).sounding:
            yield _causes(Failure(burst, "a burst", fixed_mode(setup.profile)), evidence)


def _causes(failure: Failure, evidence: Evidence) -> list[Verdict]:
    """A burst that is far off may lie on a filter's slope, so nothing else that is measured on it counts."""
    burst = failure.examination.centred()
    offset_hz = burst.place.carrier_hz - burst.place.channel_hz
    if burst.sounding and is_mistuned(offset_hz - evidence.setup.offset_hz, evidence.setup):
        return [off_frequency(evidence, offset_hz)]
    return causes(replace(failure, examination=burst))
