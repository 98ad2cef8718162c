"""Verdicts on what the receiver was told: its profile, its sample rate and its frequency."""

import math
from collections.abc import Iterator

from sdr_link.diagnosis.bursts import carrier_hz, has_failed
from sdr_link.diagnosis.evidence import Evidence
from sdr_link.diagnosis.retries import FREE_OFFSET, Setup
from sdr_link.diagnosis.verdicts import Verdict, spoken_hz, spoken_symbol_rate, typed_hz

_MAX_CRYSTAL_ERROR_HZ = 350e3  # 50 ppm at 6 GHz, and a little


def wrong_setup(evidence: Evidence, better: Setup) -> Iterator[Verdict]:
    used = evidence.setup
    scale = better.sample_rate / used.sample_rate
    if better.profile != used.profile and scale == 1:
        yield Verdict(
            "different profile",
            f"the signal reads as the {better.profile.name} profile, at "
            f"{spoken_symbol_rate(better.profile.symbol_rate)}, and not as {used.profile.name}.",
            f"Add --profile {better.profile.name}.",
        )
    elif scale != 1:
        yield Verdict(
            "different symbol rate",
            f"the signal runs at {spoken_symbol_rate(better.profile.symbol_rate / scale)}, and the "
            f"{better.profile.name} profile expects {spoken_symbol_rate(better.profile.symbol_rate)}.",
            "Give the sender's profile with --profile."
            if evidence.radio_hz
            else f"The sample rate may be wrong: it reads with --sample-rate {typed_hz(better.sample_rate, 5)}.",
        )
    if not math.isclose(better.offset_hz, used.offset_hz * scale):
        yield off_frequency(evidence, better.offset_hz)


def mistuning(evidence: Evidence) -> Iterator[Verdict]:
    """The receiver follows a large offset, but loses sensitivity to it."""
    for row, reception in evidence.tally.kept:
        if not has_failed(row.packet, evidence.setup.profile) and is_mistuned(carrier_hz(reception), evidence.setup):
            yield off_frequency(evidence, evidence.setup.offset_hz + carrier_hz(reception))


def is_mistuned(error_hz: float, setup: Setup) -> bool:
    return abs(error_hz) > max(FREE_OFFSET * setup.profile.symbol_rate, _MAX_CRYSTAL_ERROR_HZ)


def off_frequency(evidence: Evidence, offset_hz: float) -> Verdict:
    return Verdict(
        "off frequency",
        f"the signal lies {spoken_hz(abs(offset_hz))} {'above' if offset_hz > 0 else 'below'} the recording's centre.",
        f"Give --frequency {typed_hz(evidence.radio_hz + offset_hz, 6)}."
        if evidence.radio_hz
        else f"Retune, or decode with --offset {typed_hz(offset_hz, 3)}.",
    )
