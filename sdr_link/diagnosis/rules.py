"""The decision rules: which faults to name, and in what order.

Spoilt samples and wrong settings explain everything else, so they are ruled out first. Then each burst that failed is
asked for its causes. If no burst of ours can be found, the spectrum says what was there instead.
"""

from collections import Counter

from sdr_link.diagnosis import foreign, losses
from sdr_link.diagnosis.breaks import holds_errors
from sdr_link.diagnosis.bursts import as_sent, has_failed
from sdr_link.diagnosis.causes import cause_without_samples, causes, faults, withstood_echo, withstood_filter
from sdr_link.diagnosis.evidence import Evidence
from sdr_link.diagnosis.failure import Failure
from sdr_link.diagnosis.interferers import withstood_interferer
from sdr_link.diagnosis.retries import better_setup
from sdr_link.diagnosis.samples import clipping, corruption
from sdr_link.diagnosis.settings import mistuning, wrong_setup
from sdr_link.diagnosis.unheard import unheard
from sdr_link.diagnosis.verdicts import Verdict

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
    setup = evidence.setup
    is_heard = bool(tally.intact or tally.damaged or evidence.near_misses)
    if (tally.failed or not tally.intact) and (corrupt := list(corruption(samples))):
        return corrupt
    verdicts = list(clipping(samples))
    if not tally.has_delivered and not evidence.scene.is_silent:
        better = better_setup(evidence.scene, setup, must_be_intact=is_heard)
        if better is not None:
            return [*wrong_setup(evidence, better), *verdicts]
        if (
            setup.profile.frame.kind == "foreign"
            and setup.basis == "chosen"
            and (far := foreign.unfollowed_rate(evidence))
        ):
            return [far, *verdicts]
    if setup.basis == "none":
        return [*unheard(evidence), *verdicts]

    findings = [*losses.failed_packets(evidence), *losses.near_misses(evidence), *losses.silent_channels(evidence)]
    if not (findings or tally.intact or tally.damaged):
        findings = list(losses.undetected(evidence)) or [unheard(evidence)]
    verdicts += [
        *foreign.followed_rate(evidence),
        *mistuning(evidence),
        *_most_often_first(findings),
        *_withstood(evidence),
    ]
    return _consistent(verdicts) or _unexamined(evidence)


def diagnose_briefly(evidence: Evidence) -> list[Verdict]:
    """For a stream that delivered something, and may have been watched only in part."""
    samples = evidence.loudest.samples
    if evidence.tally.failed and (corrupt := list(corruption(samples))):
        return corrupt
    verdicts = [*clipping(samples), *foreign.followed_rate(evidence)]
    verdicts += _most_often_first(list(losses.failed_packets(evidence)))
    for _, _, burst in evidence.examined[:1]:
        verdicts += withstood_interferer(burst)
    return _consistent(verdicts) or _unexamined(evidence)


def _withstood(evidence: Evidence) -> list[Verdict]:
    """What the first packet came through, but the next may not. Without a CRC, it may not have come through whole."""
    profile = evidence.setup.profile
    for row, reception, burst in evidence.examined:
        if not has_failed(row.packet, profile):
            found = []
            if profile.frame.kind == "classic":
                suspect = Failure(burst, f"packet {row.number}", profile, reception)
                found = causes(suspect) if holds_errors(reception) else faults(suspect)
            return [*found, *withstood_interferer(burst), *withstood_filter(burst), *withstood_echo(burst)]
    return []


def _unexamined(evidence: Evidence) -> list[Verdict]:
    """A stream with a failure is never called healthy."""
    profile = evidence.setup.profile
    return [
        cause_without_samples(f"packet {row.number}", row.packet.floor_snr_db, as_sent(row.packet, profile))
        for row, _ in evidence.tally.failures[:1]
    ]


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
