"""The encode command."""

from pathlib import Path
from typing import Annotated

import typer

from sdr_link.cli.options import CaptureOut, ProfileName, SampleRate, number_option
from sdr_link.cli.outputs import refuse_to_overwrite
from sdr_link.cli.recording_options import profile_record
from sdr_link.cli.terminal import note
from sdr_link.support.units import format_rate

Inputs = Annotated[
    list[Path], typer.Argument(metavar="INPUT", help="A picture or any other file: one for each channel.")
]
Repair = Annotated[
    float, number_option("--repair", "FRACTION", "Send this much more, to make up for lost bursts: 0.35.")
]
Fit = Annotated[bool, typer.Option("--fit", help="Scale and dither a photo into one burst.")]


def encode(
    sources: Inputs,
    output: CaptureOut,
    profile_name: ProfileName = None,
    sample_rate: SampleRate = None,
    repair: Repair = 0,
    fit: Fit = False,
) -> None:
    """Turn a picture or a file into bursts.

    Example: sdr-link encode picture.png -o burst.sigmf-meta
    """
    from sdr_link.modem.compliance import check_waveform
    from sdr_link.modem.profile import load_profile
    from sdr_link.recordings import Metadata, write_recording
    from sdr_link.transfer.outbox import Transmission

    for source in sources:
        refuse_to_overwrite(source, output)
    profile = load_profile("default" if profile_name is None else profile_name)
    sample_rate = profile.usual_sample_rate if sample_rate is None else sample_rate
    profile.samples_per_symbol(sample_rate)
    transmission = Transmission(sources, profile, repair=repair, fit=fit)
    first = check_waveform(next(transmission.bursts(sample_rate)), profile, sample_rate=sample_rate)
    write_recording(output, transmission.waveform(sample_rate), Metadata(sample_rate, profile=profile_record(profile)))
    bursts = "1 burst" if len(transmission) == 1 else f"{len(transmission):,} bursts"
    note(f"Wrote {output}: {bursts} of {first.duration_s * 1e6:,.1f} µs at {format_rate(sample_rate)}.")
    for violation in first.violations:
        note(f"Do not transmit it: {violation}.")
