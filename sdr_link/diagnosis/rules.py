"""The decision rules: which faults to name, and in what order.

If nothing arrived intact, other settings are tried first, since wrong ones explain everything else. Then come the
faults that leave a mark of their own. A failure that those do not explain is put down to Es/N0, or to distortion.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from sdr_link.diagnosis.bursts import carrier_hz
from sdr_link.diagnosis.evidence import Evidence
from sdr_link.diagnosis.faults import clipping, far_echo, interferer, interruption, near_echo
from sdr_link.diagnosis.retries import Setup, better_setup
from sdr_link.diagnosis.tally import Row
from sdr_link.diagnosis.verdicts import Verdict, spoken_hz, spoken_symbol_rate, typed_hz
from sdr_link.modem.advice import SENSITIVITY_DB
from sdr_link.modem.rx.inspection import Inspection

_MAX_CRYSTAL_ERROR_HZ = 350e3  # 50 ppm at 6 GHz, and a little
# The rest are empirical.
_FREE_OFFSET = 0.05  # of the symbol rate; a smaller carrier offset is not worth a verdict
_SNR_TOLERANCE_DB = 1.5  # two figures for Es/N0 this close count as the same
_WIDTH_TOLERANCE = 0.25  # of the profile's width
_CENTRE_TOLERANCE = 0.15  # likewise
_SHORTFALL_DB = 1  # if the spectrum's Es/N0 is this far under the need, the burst is too weak whatever else is wrong
_FALSE_START_DB = 0  # beside an intact burst, a lost header with this Es/N0 or more is taken for a false start
_WEAK_WITHOUT_GAPS_DB = 1  # stands in for the mode's need if there is no gap, since noise is then overestimated
_MEASURABLE_WIDTH_DB = 0  # the Es/N0 above which a signal's width is believed


class _Failure(NamedTuple):
    snr_db: float  # the Es/N0 that the receiver measured
    needed_db: float  # by the burst's mode


def diagnose(evidence: Evidence) -> list[Verdict]:
    """Return each kind of fault once, the likeliest cause first. A healthy recording gets none."""
    tally = evidence.tally
    scene = evidence.scene
    is_heard = bool(tally.intact or tally.damaged or evidence.near_misses)
    verdicts = list(clipping(scene.raw))
    if not tally.intact and not scene.is_silent:
        better = better_setup(scene, evidence.setup, must_be_intact=is_heard)
        if better is not None:
            return [*_wrong_setup(evidence, better), *verdicts]

    inspected = [(row, reception.inspect()) for row, reception in tally.kept]
    for row, inspection in inspected:
        verdicts += [*interruption(row, inspection, evidence), *near_echo(row, inspection, evidence)]
    if is_heard or scene.has_signal:
        verdicts += interferer(evidence, [inspection for _, inspection in inspected])
    if is_heard or evidence.has_our_rate:
        verdicts += far_echo(evidence)
    if is_heard:
        verdicts += [*_failures(evidence, inspected, is_explained=bool(verdicts)), *_mistuning(evidence)]
    else:
        verdicts += _unheard(evidence, is_explained=bool(verdicts))
    # Reversed twice, so that the first of each kind is the one kept.
    return list({verdict.kind: verdict for verdict in reversed(verdicts)}.values())[::-1]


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
    most_hz = max(_FREE_OFFSET * evidence.setup.profile.symbol_rate, _MAX_CRYSTAL_ERROR_HZ)
    for _, reception in evidence.tally.kept:
        if abs(carrier_hz(reception)) > most_hz:
            yield _off_frequency(evidence, evidence.setup.offset_hz + carrier_hz(reception))


def _off_frequency(evidence: Evidence, offset_hz: float) -> Verdict:
    return Verdict(
        "off frequency",
        f"the signal lies {spoken_hz(abs(offset_hz))} {'above' if offset_hz > 0 else 'below'} the recording's centre.",
        f"Give --frequency {typed_hz(evidence.radio_hz + offset_hz, 6)}."
        if evidence.radio_hz
        else f"Retune, or decode with --offset {typed_hz(offset_hz, 3)}.",
    )


def _failures(evidence: Evidence, inspected: list[tuple[Row, Inspection]], *, is_explained: bool) -> Iterator[Verdict]:
    """Account for damaged packets and lost headers."""
    profile = evidence.setup.profile
    scene = evidence.scene
    failures = [
        _Failure(row.packet.snr_db, evidence.needed_esn0_db(inspection.points))
        for row, inspection in inspected
        # Without a CRC, only the level tells that a packet is spoilt.
        if row.is_damaged or (profile.frame.kind == "classic" and row.packet.snr_db < evidence.needed_esn0_db())
    ]
    header_samples = len(profile.framing.layout.template) * profile.samples_per_symbol(evidence.setup.sample_rate)
    for miss in evidence.near_misses:
        if miss.reason == "header not understood":
            finding = "a header arrived intact, but describes a frame that this receiver cannot read."
            yield Verdict("different profile", finding, "Use the same profile and version of sdr-link at both ends.")
        elif miss.start_sample + header_samples > evidence.sample_count:
            yield Verdict("burst cut short", "the recording ends within a burst's header.", "Record for longer.")
        elif not evidence.tally.intact or miss.snr_db < _FALSE_START_DB:
            failures.append(_Failure(miss.snr_db, evidence.needed_esn0_db()))
    if not failures:
        return
    snr_db, needed_db = min(failures, key=lambda failure: failure.snr_db - failure.needed_db)
    # The receiver counts any fault as noise, and flatters a burst that it cannot read. The spectrum does neither.
    spectrum_db = scene.esn0_db if scene.is_bursty else math.inf
    if spectrum_db < needed_db - _SHORTFALL_DB or (snr_db < needed_db + _SNR_TOLERANCE_DB and not is_explained):
        yield _too_weak(spectrum_db if spectrum_db < snr_db - _SNR_TOLERANCE_DB else snr_db, needed_db)
    elif not is_explained:
        yield Verdict(
            "distorted",
            f"a burst failed although its Es/N0 of {snr_db:.1f} dB should be enough.",
            "Lower the transmit gain, check that both ends use the same profile, or send with --profile robust.",
        )


def _unheard(evidence: Evidence, *, is_explained: bool) -> Iterator[Verdict]:
    """No preamble was heard, with these settings or any that were tried. Go by the spectrum."""
    scene = evidence.scene
    profile = evidence.setup.profile
    if not scene.has_signal:
        tone = scene.strongest_line((-math.inf, math.inf), [0])
        if scene.is_silent:
            content = "zeros"
        elif tone is None:
            content = "noise"
        else:
            content = f"noise and a tone at {spoken_hz(tone.frequency_hz)}"
        advice = "Check that the sender is on, the antennas or cable, the frequency and the receive gain."
        yield Verdict("no signal", f"the recording holds only {content}.", advice)
        return

    expected_hz = profile.symbol_rate * profile.channel_count
    has_our_rate = evidence.has_our_rate
    needed_db = evidence.needed_esn0_db()
    has_our_width = has_our_rate or (
        scene.symbol_rate is None and abs(scene.width_hz / expected_hz - 1) < _WIDTH_TOLERANCE
    )
    is_weak = scene.esn0_db < (needed_db if scene.is_bursty else _WEAK_WITHOUT_GAPS_DB)
    is_off_centre = abs(scene.centre_hz - evidence.setup.offset_hz) > _CENTRE_TOLERANCE * expected_hz
    start = evidence.scene_start + scene.burst.start
    stop = evidence.scene_start + scene.burst.stop
    if scene.symbol_rate is not None and not has_our_rate:
        yield Verdict(
            "different symbol rate",
            f"the signal runs at {spoken_symbol_rate(scene.symbol_rate)}, and the {profile.name} profile expects "
            f"{spoken_symbol_rate(profile.symbol_rate)}.",
            "Check --sample-rate, and give the sender's profile with --profile.",
        )
    elif not has_our_width and scene.esn0_db > _MEASURABLE_WIDTH_DB:
        yield Verdict(
            "different profile",
            f"the signal is about {spoken_hz(scene.width_hz, 2)} wide, and {profile.name} is "
            f"{spoken_hz(expected_hz)} wide.",
            "Check --sample-rate, and give the sender's profile with --profile. It may be somebody else's signal.",
        )
    elif (has_our_rate or (has_our_width and is_weak)) and is_off_centre:
        yield _off_frequency(evidence, scene.centre_hz)
    elif is_explained:
        return
    elif is_weak:
        yield _too_weak(scene.esn0_db, needed_db)
    elif start == 0 or stop == evidence.sample_count:
        finding = "the recording holds part of a burst, but not its preamble."
        yield Verdict("burst cut short", finding, "Start recording before the sender, and record for longer.")
    else:
        finding = f"a burst is about as wide as the {profile.name} profile's, but does not have its preamble."
        yield Verdict("different profile", finding, "Give the sender's profile with --profile.")


def _too_weak(snr_db: float, needed_db: float) -> Verdict:
    last_resort = "--profile robust" if needed_db > SENSITIVITY_DB["robust"] else "a lower symbol rate"
    return Verdict(
        "too weak",
        f"Es/N0 is {snr_db:z.1f} dB, and this mode needs about {needed_db:z.1f} dB.",
        f"Raise the transmit gain, bring the antennas closer, or send with {last_resort}.",
    )
