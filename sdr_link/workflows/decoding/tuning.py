"""Finding the carrier of a real-valued recording, before it is decoded."""

from sdr_link.analysis.overview import Overview
from sdr_link.diagnosis.carrier import find_carrier_hz, likely_carriers_hz
from sdr_link.diagnosis.retries import Setup
from sdr_link.diagnosis.verdicts import rounded
from sdr_link.dsp.samples import as_samples
from sdr_link.modem.profile import Profile
from sdr_link.recordings import Recording

_GLANCE_SAMPLES = 1 << 14


def carrier_of(recording: Recording, profile: Profile) -> float:
    """In hertz. Unless the profile gives it, it is 0 for a complex recording, and for a pipe, which is read once."""
    if profile.frame.kind == "foreign" and profile.frame.offset_hz is not None:
        return profile.frame.offset_hz
    if not recording.sample_count:
        return 0.0
    whole = range(recording.sample_count)
    if recording.blocks_of and any(block.imag.any() for block in recording.blocks_of(whole[:_GLANCE_SAMPLES])):
        return 0.0
    overview = Overview()
    first = None
    for block in map(as_samples, recording.blocks_of(whole)) if recording.blocks_of else recording.blocks():
        if block.imag.any():
            return 0.0
        first = block if first is None else first
        overview.add(block)
    overview.finish()

    setup = Setup(profile, recording.sample_rate, 0.0)
    loudest = overview.excerpt()
    # The loudest stretch may be noise, as where a receiver's AGC or squelch opens between the frames.
    for samples in [loudest.samples, first] if loudest.start and first is not None else [loudest.samples]:
        if (found_hz := find_carrier_hz(samples, setup)) is not None:
            return rounded(found_hz, 5)
    return rounded([*likely_carriers_hz(loudest.samples, setup), 0.0][0], 5)
