"""The link and keygen commands."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from sdr_link import workflows
from sdr_link.cli.libiio_chatter import without_libiio_chatter
from sdr_link.cli.options import AsJson, LivePort, ModeName, option, with_flags
from sdr_link.cli.radio_options import KeyFile, RadioFlags, RxFrequency, Threads, Timeout
from sdr_link.cli.terminal import ANSWER_IS_NO, ProgressDisplay, note, show_json
from sdr_link.support.signals import Interruption


@with_flags(RadioFlags, "format", "realtime")
def link(
    flags: RadioFlags,
    tun: Annotated[
        str | None, option("--tun", "ADDRESS/PREFIX", "Make a network interface with this address. It needs root.")
    ] = None,
    udp: Annotated[
        str | None, option("--udp", "LISTEN_PORT:SEND_PORT", "Carry datagrams between these local ports.")
    ] = None,
    key: KeyFile = None,
    mode: ModeName = None,
    rx_frequency_hz: RxFrequency = None,
    timeout_s: Timeout = None,
    as_json: AsJson = False,
    port: LivePort = None,
    jobs: Threads = 1,
) -> None:
    """Carry IP or UDP between two radios. Run it at both ends.

    \b
    Example: sdr-link link --radio simulated --udp 5000:5001 --key link.key
    """
    with without_libiio_chatter(flags.radio), ProgressDisplay() as progress:
        linked = workflows.link(
            tun=tun,
            udp=udp,
            key=key,
            mode=mode,
            rx_frequency=rx_frequency_hz,
            timeout=timeout_s,
            live=port,
            jobs=jobs,
            progress=progress,
            stop=Interruption(),
            **flags.keywords(),
        )
    if as_json:
        show_json(asdict(linked))
    if not linked.sessions:
        raise typer.Exit(ANSWER_IS_NO)


def keygen(
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="Where to write it. Never replaced.")],
) -> None:
    """Make a key, for --key at both ends.

    Example: sdr-link keygen -o link.key
    """
    note(f"Wrote {workflows.keygen(output)}. Copy it to the far end by a way that you trust, such as scp.")
