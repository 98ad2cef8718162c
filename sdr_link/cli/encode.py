"""The encode command."""

from pathlib import Path
from typing import Annotated

import typer

from sdr_link import workflows
from sdr_link.cli.options import FormatName, ModeName, ProfileName, SampleRate, number_option, option
from sdr_link.cli.terminal import ProgressDisplay, note
from sdr_link.support.units import format_rate

Inputs = Annotated[
    list[Path] | None,
    typer.Argument(metavar="INPUT", help="A picture or any other file, one for each channel; or - for a pipe."),
]
Text = Annotated[str | None, option("--text", "TEXT", "Send this text, in place of an INPUT.")]
Repair = Annotated[
    float, number_option("--repair", "FRACTION", "Send this much more, to make up for lost bursts: 0.35.")
]
Fit = Annotated[bool, typer.Option("--fit", help="Scale and dither a photo into one burst.")]


def encode(
    output: Annotated[
        str,
        typer.Option(
            "-o",
            "--output",
            metavar="CAPTURE",
            help="The recording, whose extension picks its format; or - for a pipe.",
        ),
    ],
    sources: Inputs = None,
    text: Text = None,
    profile_name: ProfileName = None,
    mode: ModeName = None,
    sample_rate: SampleRate = None,
    repair: Repair = 0,
    fit: Fit = False,
    format: FormatName = None,
) -> None:
    """Turn a picture, a file, a text or a pipe into bursts.

    Example: sdr-link encode picture.png -o burst.sigmf-meta
    """
    with ProgressDisplay() as progress:
        encoded = workflows.encode(
            sources,
            output,
            text=text,
            profile=profile_name,
            mode=mode,
            sample_rate=sample_rate,
            repair=repair,
            fit=fit,
            format=format,
            progress=progress,
        )
    bursts = "1 burst" if encoded.bursts == 1 else f"{encoded.bursts:,} bursts"
    place = "to standard output" if output == "-" else output
    note(f"Wrote {place}: {bursts} of {encoded.burst_s * 1e6:,.1f} µs at {format_rate(encoded.sample_rate)}.")
    for violation in encoded.violations:
        note(f"Do not transmit it: {violation}.")
