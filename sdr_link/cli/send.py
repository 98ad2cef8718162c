"""The send command."""

from dataclasses import asdict
from typing import Annotated

import typer

from sdr_link import workflows
from sdr_link.cli.encode import Fit, Inputs, Repair, Text
from sdr_link.cli.libiio_chatter import without_libiio_chatter
from sdr_link.cli.options import AsJson, ModeName, integer_option, number_option, with_flags
from sdr_link.cli.radio_options import KeyFile, RadioFlags, RxFrequency
from sdr_link.cli.terminal import ANSWER_IS_NO, ProgressDisplay, exit_if, note, show_json
from sdr_link.support.signals import Interruption


@with_flags(RadioFlags, "format")
def send(
    flags: RadioFlags,
    sources: Inputs = None,
    text: Text = None,
    mode: ModeName = None,
    two_way: Annotated[
        bool, typer.Option("--two-way", help="Repeat what is lost, until 'receive --two-way' has saved it.")
    ] = False,
    key: KeyFile = None,
    rx_frequency_hz: RxFrequency = None,
    timeout_s: Annotated[
        float | None, number_option("--timeout", "S", "With --two-way, give up after this long without progress.")
    ] = None,
    count: Annotated[int | None, integer_option("--count", "Send it this many times, rather than once.")] = None,
    forever: Annotated[bool, typer.Option("--forever", help="Send it again and again, until Ctrl-C.")] = False,
    interval_s: Annotated[
        float | None, number_option("--interval", "S", "The pause before a repeat: 0, or 0.1 with --forever.")
    ] = None,
    repair: Repair = 0,
    fit: Fit = False,
    play: Annotated[bool, typer.Option("--play", help="INPUT is a recording: transmit its samples.")] = False,
    as_json: AsJson = False,
) -> None:
    """Transmit a picture, a file, a text or a pipe.

    \b
    Example: sdr-link send picture.png --radio pluto --address ip:192.168.2.1 --forever
    """
    interruption = Interruption()
    failure = None
    with without_libiio_chatter(flags.radio), ProgressDisplay() as progress:
        try:
            sent = workflows.send(
                sources,
                text=text,
                mode=mode,
                two_way=two_way,
                key=key,
                rx_frequency=rx_frequency_hz,
                timeout=timeout_s,
                count=count,
                forever=forever,
                interval=interval_s,
                repair=repair,
                fit=fit,
                play=play,
                progress=progress,
                stop=interruption,
                **flags.keywords(),
            )
        except workflows.NotConfirmed as error:
            sent, failure = error.sent, str(error)
    note(failure or _summary(sent))
    if sent.underflows:
        note(f"The radio ran out of samples {sent.underflows:,} time(s), which spoils a burst. Use a lower rate.")
    if as_json:
        show_json(asdict(sent))
    if not forever:
        exit_if(interruption)
    if failure:
        raise typer.Exit(ANSWER_IS_NO)


def _summary(sent: "workflows.Sent") -> str:
    if not isinstance(sent, workflows.SentTwoWay):
        return f"Sent {sent.bursts:,} burst{'s' * (sent.bursts != 1)}."
    if not sent.is_saved:
        return "Stopped before the far end had confirmed everything."
    return (
        f"The far end has saved it, and its hash agrees: {sent.size_bytes:,} bytes in {sent.elapsed_s:.1f} s, "
        f"mostly in {sent.mode}, with {sent.repeats:,} repeat{'s' * (sent.repeats != 1)}."
    )
