"""The decode command."""

from pathlib import Path
from typing import Annotated

import typer

from sdr_link import workflows
from sdr_link.cli.options import (
    AsJson,
    FolderOrPipe,
    Jobs,
    MultiplexChannel,
    ProfileName,
    ReportPage,
    Scheduler,
    hertz_option,
    with_flags,
)
from sdr_link.cli.packet_table import PacketTable
from sdr_link.cli.recording_options import RecordingFlags
from sdr_link.cli.terminal import ANSWER_IS_NO, BAD_INPUT, ProgressDisplay, complain
from sdr_link.support.errors import LinkError

Captures = Annotated[
    list[Path],
    typer.Argument(metavar="CAPTURE", help="Recordings, folders of them, or - for raw samples in a pipe."),
]
Offset = Annotated[float | None, hertz_option("--offset", "How far the signal lies above the recording's centre.")]
Annotate = Annotated[bool, typer.Option("--annotate", help="Mark the packets in each recording's SigMF metadata.")]


@with_flags(RecordingFlags)
def decode(
    flags: RecordingFlags,
    captures: Captures,
    output: FolderOrPipe = "received",
    profile_name: ProfileName = None,
    offset_hz: Offset = None,
    multiplex_channel: MultiplexChannel = None,
    annotates: Annotate = False,
    as_json: AsJson = False,
    report_path: ReportPage = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the packets in recordings, and save what they carry. If none arrives, say why.

    A long recording is shared among the cores unless told otherwise.

    \b
    Example: sdr-link decode noisy.sigmf-meta -o received --report page.html
    """
    errors = []

    def go_on_after(error: LinkError) -> None:
        complain(error)
        errors.append(error)

    with ProgressDisplay() as progress:
        result = workflows.decode(
            captures,
            output,
            profile=profile_name,
            offset=offset_hz,
            channel=multiplex_channel,
            annotate=annotates,
            report=report_path,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            on_packet=PacketTable.beside(output, as_json),
            on_error=go_on_after,
            keep=False,
            **flags.keywords(),
        )
    if errors or not result.is_complete:
        raise typer.Exit(BAD_INPUT if errors else ANSWER_IS_NO)
