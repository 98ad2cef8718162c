"""The send command."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdr_link.cli.encode import Fit, Inputs, Repair
from sdr_link.cli.on_air import Interruption, describe, opened
from sdr_link.cli.options import integer_option, seconds_option, with_flags
from sdr_link.cli.outputs import refuse_to_overwrite
from sdr_link.cli.radio_options import RadioFlags
from sdr_link.cli.terminal import note
from sdr_link.support.errors import LinkError

if TYPE_CHECKING:
    import numpy as np

_ENDLESS_INTERVAL_S = 0.1


@with_flags(RadioFlags, "rx_", "format")
def send(
    flags: RadioFlags,
    sources: Inputs,
    count: Annotated[
        int | None, integer_option("--count", "Send it this many times, rather than once.", least=1)
    ] = None,
    forever: Annotated[bool, typer.Option("--forever", help="Send it again and again, until Ctrl-C.")] = False,
    interval_s: Annotated[
        float | None,
        seconds_option("--interval", "The pause before a repeat: 0, or 0.1 with --forever.", may_be_zero=True),
    ] = None,
    repair: Repair = 0,
    fit: Fit = False,
) -> None:
    """Transmit a picture or a file.

    \b
    Example: sdr-link send picture.png --radio pluto --address ip:192.168.2.1 --forever
    """
    from sdr_link.transfer.outbox import Transmission, refuse_violations

    if forever and count:
        raise LinkError("--count and --forever each say how often to send. Give one of them.")
    if interval_s is None:
        interval_s = _ENDLESS_INTERVAL_S if forever else 0
    config, profile = flags.resolve()
    if config.driver == "replay" and config.address:
        for source in sources:
            refuse_to_overwrite(source, Path(config.address))
    transmission, sent = Transmission(sources, profile, repair=repair, fit=fit), 0

    with Interruption() as interruption, opened(config, profile, transmit=True) as radio:

        def bursts() -> Iterator["np.ndarray"]:
            return itertools.takewhile(lambda _: not interruption, transmission.bursts(radio.sample_rate))

        def counted(burst: "np.ndarray") -> "np.ndarray":
            nonlocal sent
            sent += 1
            return burst

        for burst in bursts():  # all of them, before any goes out
            refuse_violations(burst, profile, radio.sample_rate)
        note(f"Sending to {describe(radio)}." + " Ctrl-C stops it." * forever)
        if radio.has_gaps:
            note("USB cannot stream this rate, so each burst is repeated for a moment.")
        for number in itertools.count() if forever else range(count or 1):
            interruption.sleep(interval_s if number else 0)
            if interruption:
                break
            radio.transmit(map(counted, bursts()))

    note(f"Sent {sent:,} burst{'s' * (sent != 1)}.")
    if radio.underflows:
        note(f"The radio ran out of samples {radio.underflows:,} time(s), which spoils a burst. Lower --sample-rate.")
    if not forever:
        interruption.exit_if_asked()
