"""Spoiling and measuring recorded waveforms."""

from dataclasses import replace
from typing import Unpack

from sdr_link.channel import Channel
from sdr_link.modem.compliance import Compliance, check_waveform
from sdr_link.modem.profile import ProfileLike
from sdr_link.recordings import write_recording
from sdr_link.support.errors import LinkError
from sdr_link.support.limits import check_count
from sdr_link.support.units import format_rate
from sdr_link.workflows.opening import Opener, PathLike, ReadingOptions, as_path, profile_for, profile_record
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
        **reading: As for `decode`.
    """
    check_count("--seed", seed, least=0, most=_MAX_SEED)
    refuse_to_overwrite(capture, output := as_path(output, "The recording to write"))
    recording = Opener.of(reading).open(capture)
    chosen = profile_for(recording, profile)
    rate = recording.sample_rate
    chosen.samples_per_symbol(rate)
    if abs(channel.cfo_hz) > rate / 2:
        limit = format_rate(rate / 2, "Hz")
        raise LinkError(f"--cfo lies outside the recording. Give the error in the carrier, within ±{limit}.")
    impaired = channel.apply(recording.read(), sample_rate=rate, symbol_rate=chosen.symbol_rate, seed=seed)

    metadata = recording.metadata if profile is None else replace(recording.metadata, profile=profile_record(chosen))
    stretch = 1 / (1 + channel.clock_ppm * 1e-6)
    breaks = [each._replace(sample=round(each.sample * stretch + channel.delay_samples)) for each in metadata.breaks]
    metadata = replace(metadata, description="Passed through a simulated channel.", breaks=breaks)
    write_recording(output, [impaired], metadata)
    return len(impaired)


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
