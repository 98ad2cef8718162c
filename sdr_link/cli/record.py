"""The record command."""

from typing import Annotated

from sdr_link import workflows
from sdr_link.cli.libiio_chatter import without_libiio_chatter
from sdr_link.cli.options import CaptureOut, number_option, with_flags
from sdr_link.cli.radio_options import RadioFlags
from sdr_link.cli.terminal import ProgressDisplay, exit_if
from sdr_link.support.signals import Interruption


@with_flags(RadioFlags, "tx_")
def record(
    flags: RadioFlags,
    output: CaptureOut,
    duration_s: Annotated[float, number_option("--duration", "S", "How many seconds of samples to keep.")],
) -> None:
    """Save a radio's samples, without decoding them.

    \b
    Example: sdr-link record --radio pluto --address ip:192.168.2.1 -o air.sigmf-meta --duration 0.1
    """
    interruption = Interruption()
    with without_libiio_chatter(flags.radio), ProgressDisplay() as progress:
        workflows.record(output, duration=duration_s, progress=progress, stop=interruption, **flags.keywords())
    exit_if(interruption)
