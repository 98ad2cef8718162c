"""The encode command."""

from pathlib import Path
from typing import Annotated

import typer

from sdr_link.cli.options import CaptureOut, ProfileName, SampleRate, profile_record, refuse_to_overwrite
from sdr_link.cli.terminal import note
from sdr_link.support.units import format_rate


def encode(
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="A picture or any other file.")],
    output: CaptureOut,
    profile_name: ProfileName = None,
    sample_rate: SampleRate = None,
) -> None:
    """Turn a picture or a file into a burst.

    Example: sdr-link encode picture.png -o burst.sigmf-meta
    """
    from sdr_link.modem.compliance import check_waveform
    from sdr_link.modem.profile import load_profile
    from sdr_link.modem.transmitter import modulate
    from sdr_link.recordings import Metadata, write_recording
    from sdr_link.transfer.outbox import payload_for

    refuse_to_overwrite(source, output)
    profile = load_profile("default" if profile_name is None else profile_name)
    sample_rate = profile.usual_sample_rate if sample_rate is None else sample_rate
    payload = payload_for(source, profile)
    burst = modulate(payload, profile, sample_rate=sample_rate)
    compliance = check_waveform(burst, profile, sample_rate=sample_rate)
    write_recording(output, [burst], Metadata(sample_rate, profile=profile_record(profile)))
    note(
        f"Wrote {output}: {len(payload):,} bytes in {compliance.duration_s * 1e6:.1f} µs at {format_rate(sample_rate)}."
    )
    for violation in compliance.violations:
        note(f"Do not transmit it: {violation}.")
