"""The inspect command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdr_link import workflows
from sdr_link.cli.options import AsJson, option, with_flags
from sdr_link.cli.recording_options import RecordingFlags
from sdr_link.cli.terminal import ANSWER_IS_NO, ProgressDisplay, note, show, show_json, show_pairs
from sdr_link.support.units import format_duration, format_rate

if TYPE_CHECKING:
    from sdr_link.workflows import Inspected

Capture = Annotated[Path, typer.Argument(metavar="CAPTURE", help="A recording, or - for raw samples in a pipe.")]
Page = Annotated[Path | None, option("--report", "PAGE.html", "Write a page of plots, with the constellations.")]
ProfileFile = Annotated[
    Path | None, option("--save-profile", "YAML", "Write a profile and a template with which decode reads the frames.")
]


@with_flags(RecordingFlags)
def inspect(
    flags: RecordingFlags,
    capture: Capture,
    as_json: AsJson = False,
    report_path: Page = None,
    profile_path: ProfileFile = None,
) -> None:
    """Find out what is in a recording, with no profile.

    It gives each signal's band, symbol rate, constellation and frame.

    What it cannot tell is left unknown, with the reason.

    \b
    Example: sdr-link inspect theirs.cf32 --sample-rate 4e6 --save-profile theirs.yaml
    """
    with ProgressDisplay() as progress:
        found = workflows.inspect(
            capture, report=report_path, save_profile=profile_path, progress=progress, **flags.keywords()
        )
    if as_json:
        show_json(found.as_json())
    else:
        _show(found)
    if report_path:
        note(f"Wrote {report_path}.")
    if profile_path and not found.saved:
        note("No profile was saved, since no signal's symbols were recovered.")
        raise typer.Exit(ANSWER_IS_NO)


def _show(found: "Inspected") -> None:
    from sdr_link.report.signal_text import described

    duration = format_duration(found.sample_count / found.sample_rate)
    show(f"{found.path}: {found.sample_count:,} samples at {format_rate(found.sample_rate)}, {duration}")
    for line in found.notes:
        show(line)
    for number, signal in enumerate(found.signals, 1):
        show("")
        show(f"Signal {number}")
        show_pairs(described(signal, found.sample_rate))
    if saved := found.saved:
        show("")
        show(f"Saved {saved.path}{f' and {saved.template}' if saved.template else ''}, for signal {saved.signal}.")
        for line in saved.ambiguities:
            show(line)
        show(f"Read its frames with: {saved.command}")
