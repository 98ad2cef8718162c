"""The decode command."""

import os
from pathlib import Path
from typing import Annotated

import typer

from sdr_link.cli.options import (
    AsJson,
    Folder,
    Jobs,
    MultiplexChannel,
    ProfileName,
    ReportPage,
    Scheduler,
    hertz_option,
    with_flags,
)
from sdr_link.cli.outputs import check_report_path, check_writable
from sdr_link.cli.packet_table import PacketTable
from sdr_link.cli.recording_options import RecordingFlags
from sdr_link.cli.terminal import ANSWER_IS_NO, BAD_INPUT, note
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
    folder: Folder = Path("received"),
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
    from sdr_link.cli.decoding.parts import Search
    from sdr_link.cli.decoding.session import Session
    from sdr_link.cli.decoding.workers import Workers
    from sdr_link.modem.profile import load_profile
    from sdr_link.recordings import find_recordings
    from sdr_link.transfer.inbox import Inbox

    search = Search(None if profile_name is None else load_profile(profile_name), multiplex_channel, offset_hz or 0)
    check_report_path(report_path, captures)
    if os.path.lexists(folder):  # a new one is made only if something arrives
        check_writable(folder)
    session = Session(search, Inbox(folder), PacketTable(as_json), annotates=annotates, has_page=bool(report_path))
    paths = []
    for capture in captures:
        try:
            paths += find_recordings(capture, leave_out=folder)
        except LinkError as error:
            session.fail(capture, error)

    with Workers(search, flags, jobs, scheduler, has_page=bool(report_path)) as workers:
        for path, whole in zip(paths, workers.short_recordings(paths), strict=True):
            try:
                recording = flags.open(path)
                if len(paths) > 1:
                    note(f"Decoding {recording.path}")
                session.decode(recording, workers.parts(path, recording, whole))
            except LinkError as error:
                session.fail(path, error)

    for shortfall in (shortfalls := session.inbox.close()):
        note(shortfall)
    if report_path and session.page and session.recording_count:
        session.page.write(report_path)
        note(f"Wrote {report_path}.")
    if session.failure_count or shortfalls or not session.intact_count:
        raise typer.Exit(BAD_INPUT if session.failure_count else ANSWER_IS_NO)
