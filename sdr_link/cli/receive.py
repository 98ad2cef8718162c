"""The receive command."""

from pathlib import Path
from typing import Annotated

import typer

from sdr_link import workflows
from sdr_link.cli.libiio_chatter import without_libiio_chatter
from sdr_link.cli.options import (
    AsJson,
    FolderOrPipe,
    LivePort,
    MultiplexChannel,
    ReportPage,
    integer_option,
    option,
    with_flags,
)
from sdr_link.cli.packet_table import PacketTable
from sdr_link.cli.radio_options import KeyFile, RadioFlags, RxFrequency, Threads, Timeout
from sdr_link.cli.terminal import ANSWER_IS_NO, ProgressDisplay
from sdr_link.support.signals import Interruption


@with_flags(RadioFlags)
def receive(
    flags: RadioFlags,
    output: FolderOrPipe = "received",
    timeout_s: Timeout = None,
    files: Annotated[int | None, integer_option("--files", "Stop after this many whole files or texts.")] = None,
    packets: Annotated[int | None, integer_option("--packets", "Stop after this many intact packets.")] = None,
    two_way: Annotated[bool, typer.Option("--two-way", help="Answer a sender that has --two-way.")] = False,
    key: KeyFile = None,
    rx_frequency_hz: RxFrequency = None,
    capture: Annotated[Path | None, option("--record", "CAPTURE", "Keep the samples too.")] = None,
    channel: MultiplexChannel = None,
    as_json: AsJson = False,
    report_path: ReportPage = None,
    port: LivePort = None,
    jobs: Threads = 1,
) -> None:
    """Listen for packets, and save what they carry. If none arrives, say why.

    \b
    Example: sdr-link receive --radio pluto --address ip:192.168.2.1 -o received --files 1
    """
    with without_libiio_chatter(flags.radio), ProgressDisplay() as progress:
        result = workflows.receive(
            output,
            files=files,
            packets=packets,
            timeout=timeout_s,
            two_way=two_way,
            key=key,
            rx_frequency=rx_frequency_hz,
            channel=channel,
            record=capture,
            report=report_path,
            live=port,
            jobs=jobs,
            progress=progress,
            on_packet=PacketTable.beside(output, as_json),
            stop=Interruption(),
            keep=False,
            **flags.keywords(),
        )
    if not result.is_complete or result.whole < (files or 0):
        raise typer.Exit(ANSWER_IS_NO)
