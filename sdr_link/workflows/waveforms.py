"""Spoiling and measuring recorded waveforms."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from sdr_link.analysis.overview import Overview
from sdr_link.analysis.scene import Scene
from sdr_link.channel import Channel
from sdr_link.diagnosis.verdicts import rounded
from sdr_link.modem.assumed import assumed_profile
from sdr_link.modem.compliance import Compliance, check_waveform
from sdr_link.modem.profile import ProfileLike
from sdr_link.recordings import Recording, write_recording
from sdr_link.support.errors import LinkError
from sdr_link.support.limits import check_count
from sdr_link.support.notes import remark
from sdr_link.support.units import format_rate
from sdr_link.workflows.opening import (
    Opener,
    PathLike,
    ReadingOptions,
    as_path,
    profile_for,
    profile_record,
    stated_profile,
)
from sdr_link.workflows.outputs import refuse_to_overwrite

_MAX_SEED = 2**128


def impair(
    capture: PathLike,
    output: PathLike,
    channel: Channel,
    *,
    seed: int | None = None,
    profile: ProfileLike | None = None,
    **reading: Unpack[ReadingOptions],
) -> int:
    """Pass a recording through a simulated channel, and return how many samples were written.

    Examples:
        >>> from sdr_link.channel import Channel
        >>> _ = sdr_link.encode(b"hello", "burst.sigmf-meta")
        >>> _ = workflows.impair("burst.sigmf-meta", "noisy.sigmf-meta", Channel(esn0_db=12, cfo_hz=50e3), seed=1)
        >>> round(sdr_link.decode("noisy.sigmf-meta").packets[0].cfo_hz, -4)
        50000.0

    Args:
        capture: The recording to read.
        output: The one to write.
        channel: The faults.
        seed: Makes the result repeatable.
        profile: Its symbol rate is what Es/N0 refers to. Otherwise the one that the recording names, or `default`.
            If the recording cannot hold that, its own symbol rate is measured.
        **reading: As for `decode`.
    """
    check_count("--seed", seed, least=0, most=_MAX_SEED)
    refuse_to_overwrite(capture, output := as_path(output, "The recording to write"))
    recording = Opener.of(reading).open(capture)
    stated = stated_profile(recording, profile)
    rate = recording.sample_rate
    if stated:
        stated.samples_per_symbol(rate)
    if abs(channel.cfo_hz) > rate / 2:
        limit = format_rate(rate / 2, "Hz")
        raise LinkError(f"--cfo lies outside the recording. Give the error in the carrier, within ±{limit}.")
    samples = recording.read()
    symbol_rate = stated.symbol_rate if stated else _unstated_symbol_rate(recording, samples, channel)
    impaired = channel.apply(samples, sample_rate=rate, symbol_rate=symbol_rate, seed=seed)

    metadata = recording.metadata
    if stated and profile is not None:
        metadata = replace(metadata, profile=profile_record(stated))
    stretch = 1 / (1 + channel.clock_ppm * 1e-6)
    breaks = [each._replace(sample=round(each.sample * stretch + channel.delay_samples)) for each in metadata.breaks]
    metadata = replace(metadata, description="Passed through a simulated channel.", breaks=breaks)
    write_recording(output, [impaired], metadata)
    return len(impaired)


def _unstated_symbol_rate(recording: Recording, samples: np.ndarray, channel: Channel) -> float:
    """That of `default`, if the recording can hold it. Otherwise the signal's own, or else the sample rate."""
    rate = recording.sample_rate
    if (assumed := assumed_profile(rate)) and assumed.name == "default":
        return assumed.symbol_rate
    overview = Overview()
    overview.add(samples)
    overview.finish()
    measured = Scene(overview.excerpt().samples, sample_rate=rate, samples_per_symbol=8).symbol_rate
    if channel.esn0_db is not None:
        basis = (
            f"its symbol rate, measured as {format_rate(rounded(measured, 4), 'sym/s')}" if measured else "one sample"
        )
        remark(recording.path, f"names no profile, so Es/N0 refers to {basis}. For another, give --profile.")
    return measured or rate


def check(capture: PathLike, *, profile: ProfileLike | None = None, **reading: Unpack[ReadingOptions]) -> Compliance:
    """Measure a recorded transmit waveform against its profile's mask and time budget.

    Examples:
        >>> _ = sdr_link.encode(b"hello", "burst.sigmf-meta")
        >>> workflows.check("burst.sigmf-meta").violations
        []

    Args:
        capture: The recording.
        profile: Otherwise the one that the recording names, or `default`.
        **reading: As for `decode`.
    """
    recording = Opener.of(reading).open(capture)
    return check_waveform(recording.read(), profile_for(recording, profile), sample_rate=recording.sample_rate)
