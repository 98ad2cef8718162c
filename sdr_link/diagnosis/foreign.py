"""Verdicts on somebody else's frames, where the profile is as likely to be at fault as the signal."""

import math
from collections.abc import Iterator
from dataclasses import replace
from statistics import median

import numpy as np

from sdr_link.diagnosis.causes import faults
from sdr_link.diagnosis.evidence import Evidence
from sdr_link.diagnosis.failure import Failure
from sdr_link.diagnosis.retries import first_reception
from sdr_link.diagnosis.verdicts import Verdict, rounded, typed_hz
from sdr_link.dsp.constellations import least_distance
from sdr_link.dsp.samples import mean_power
from sdr_link.modem.profile import ForeignSettings, Profile
from sdr_link.modem.rx.packet import Reception
from sdr_link.support.units import format_rate

_CRYSTAL_ERROR = 200e-6  # a rate further off is the profile's fault
_TRIED_ERRORS = 0.01, -0.01, 0.02, -0.02, 0.03, -0.03, 0.04, -0.04  # if the signal shows no rate of its own
_TRIED_SYMBOLS = 2000  # of a frame, after its sync word
_TRIED_FRAMES = 4  # lengths of the recording, for each of those
_BETTER = 0.5  # of the error rate
_FLOOR_MARGIN_DB = 2.0  # a floor is measured on few symbols, and a receiver adds a little to it
_FADED = 0.4  # of the amplitude at its start


def followed_rate(evidence: Evidence) -> Iterator[Verdict]:
    profile = evidence.setup.profile
    packets = [row.packet for row in evidence.tally.rows if not row.is_damaged] or [
        row.packet
        for row, reception in evidence.tally.kept
        if row.packet.symbol_rate and _is_limited_by_noise(reception, profile)
    ]
    rates = [packet.symbol_rate for packet in packets if packet.symbol_rate]
    if rates and abs(median(rates) / profile.symbol_rate - 1) > _CRYSTAL_ERROR:
        yield _different_rate(median(rates), profile, "That was followed.")


def unfollowed_rate(evidence: Evidence) -> Verdict | None:
    """If the frames read better at a rate that is too far off to follow."""
    setup, scene = evidence.setup, evidence.scene
    profile = setup.profile
    rows = evidence.tally.rows

    def is_far(rate: float) -> bool:
        return abs(rate / profile.symbol_rate - 1) > profile.framing.clock_tolerance

    samples = scene.samples
    if scene.symbol_rate and is_far(scene.symbol_rate):
        rates = [scene.symbol_rate]
    elif scene.symbol_rate or not (rows or scene.has_signal):
        return None
    else:
        rates = [profile.symbol_rate * (1 + error) for error in _TRIED_ERRORS]
        length = round(profile.framing.longest_symbols * setup.samples_per_symbol)
        heard = [start for row in rows if 0 <= (start := row.samples.start - evidence.loudest.start) < len(samples)]
        samples = samples[max([*heard, scene.burst.start][0] - length // 2, 0) :][: _TRIED_FRAMES * length]

    most_errors = _BETTER * min((_error_rate(reception) for _, reception in evidence.tally.kept), default=1)
    opening = _opening_of(profile)
    for rate in rates:
        reception = first_reception(samples, replace(setup, profile=opening.model_copy(update={"symbol_rate": rate})))
        if reception and reception.judgement and reception.judgement.holds_data:
            found = reception.packet.symbol_rate or rate
            if is_far(found) and _error_rate(reception) <= most_errors:
                return _different_rate(found, profile, "That is too far to follow.")
    return None


def suspect_frame(failure: Failure, reception: Reception) -> list[Verdict]:
    """Why it was marked."""
    assert reception.judgement is not None
    judgement, packet, name = reception.judgement, reception.packet, failure.name
    if judgement.recorded.start:
        finding = f"the recording starts {judgement.recorded.start:,} symbol(s) into {name}."
        return [Verdict("burst cut short", finding, "Start recording before the sender.")]
    if missing := reception.symbol_count - judgement.recorded.stop:
        finding = f"the recording ends {missing:,} symbol(s) before {name} does, so its last bits are guesses."
        return [Verdict("burst cut short", finding, "Record for longer.")]
    if (stop := _stop_symbol(reception)) is not None:
        finding = (
            f"the signal stops after about {rounded(stop, 2):,.0f} of {name}'s {reception.symbol_count:,} symbols."
        )
        return [Verdict("burst cut short", finding, "Check the frame's length in the profile.")]
    if judgement.fewer_points:
        count = len(failure.profile.points)
        finding = f"the data of {name} uses only {judgement.fewer_points} of the constellation's {count} points."
        return [Verdict("different profile", finding, "Check the profile's constellation.")]
    if judgement.holds_data and len(wrong := judgement.wrong_known_places) > max(judgement.expected_errors, 1):
        finding = (
            f"{len(wrong):,} known symbols of {name} are not as the template has them, from number {wrong[0] + 1:,}."
        )
        return [Verdict("different profile", finding, "Check the template. If it is right, the carrier has slipped.")]

    errors = f"about {max(rounded(judgement.expected_errors, 2), 1):,.0f} of the {judgement.data_count:,} data symbols"
    check = "Check the profile's constellation, pulse and length. If they are right, look for a click or lost samples."
    if packet.floor_snr_db is None:
        finding = f"{name} has an EVM of {packet.evm_percent:.0f}%, which spoils {errors}. Noise may be the cause."
        return [Verdict("distorted", finding, check)]
    if _is_limited_by_noise(reception, failure.profile):
        finding = f"{name} has an Es/N0 of {packet.floor_snr_db:z.1f} dB, which spoils {errors}."
        remedy = "Record a stronger signal. If the frame has a code of its own, decode that from the saved symbols."
        return [Verdict("too weak", finding, remedy)]
    finding = f"{errors} of {name} are wrong, although Es/N0 is {packet.floor_snr_db:z.0f} dB."
    # Whatever else is measured rests on the profile, so only a neighbour that is there without the frame is believed.
    neighbours = [found for found in faults(failure) if found.kind == "interferer" and failure.burst.steady_neighbour]
    return neighbours or [Verdict("distorted", finding, check)]


def _error_rate(reception: Reception) -> float:
    judgement = reception.judgement
    return judgement.expected_errors / max(judgement.data_count, 1) if judgement else 0


def _is_limited_by_noise(reception: Reception, profile: Profile) -> bool:
    """Whether the noise floor accounts for its errors, at two nearest neighbours to a point."""
    if (floor_db := reception.packet.floor_snr_db) is None:
        return False
    points = (profile.points / mean_power(profile.points) ** 0.5).astype(np.complex64)
    esn0 = 10 ** ((floor_db - _FLOOR_MARGIN_DB) / 10)
    return math.erfc(math.sqrt(least_distance(points) / 4 * esn0)) > _error_rate(reception)


def _different_rate(rate: float, profile: Profile, outcome: str) -> Verdict:
    error = rate / profile.symbol_rate - 1
    finding = (
        f"the frames run at {format_rate(rounded(rate, 4 + (abs(error) < 1e-3)), 'sym/s')}, {abs(error):.2%} "
        f"{'above' if error > 0 else 'below'} the {profile.name} profile's {format_rate(profile.symbol_rate, 'sym/s')}."
    )
    remedy = f"Set symbol_rate to {typed_hz(rate, 4 + (abs(error) < 1e-3))} in the profile, or check --sample-rate."
    return Verdict("different symbol rate", f"{finding} {outcome}", remedy)


def _opening_of(profile: Profile) -> Profile:
    """With a shorter frame, which tells the rate as well and fails sooner."""
    settings, frame = profile.frame, profile.framing
    assert isinstance(settings, ForeignSettings)
    count = max(int(frame.layout.known_places[-1:].sum()), frame.searched.stop) + _TRIED_SYMBOLS
    if count >= frame.longest_symbols or count < len(settings.preamble or ""):
        return profile
    shorter = {"template": settings.template and settings.template[:count], "length_symbols": count}
    return profile.model_copy(update={"frame": settings.model_copy(update=shorter)})


def _stop_symbol(reception: Reception) -> int | None:
    """Where the amplitude falls away, if it does so after a sound start."""
    amplitude = reception.inspect().amplitude
    has_faded = amplitude[:-8] < _FADED * np.median(amplitude[:32])
    return int(has_faded.argmax()) if has_faded.sum() >= 8 else None
