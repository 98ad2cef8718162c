"""The record command."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from sdr_link.cli.on_air import Interruption, check_recording_path, describe, keep_recording, losses, opened
from sdr_link.cli.options import CaptureOut
from sdr_link.cli.radio_options import RadioFlags, seconds_option, with_radio_flags
from sdr_link.cli.terminal import note

if TYPE_CHECKING:
    from sdr_link.radios import Block


@with_radio_flags("tx_")
def record(
    flags: RadioFlags,
    output: CaptureOut,
    duration_s: Annotated[float, seconds_option("--duration", "How many seconds of samples to keep.")],
) -> None:
    """Save a radio's samples, without decoding them.

    Example: sdr-link record --radio pluto --address ip:192.168.2.1 -o air.sigmf-meta --duration 0.1
    """
    from sdr_link.radios import Listener, Meter

    config, profile = flags.resolve(reads_capture=True)
    check_recording_path(output, config)
    meter = Meter()
    # Any rate may be recorded, whether or not it suits the profile.
    with Interruption() as interruption, opened(config, None, receive=True) as radio, Listener(radio) as listener:

        def blocks(wanted: int) -> Iterator["Block"]:
            for block in listener:
                kept = block.samples[: wanted - meter.samples]
                meter.add(kept)
                yield replace(block, samples=kept)
                if meter.samples == wanted or (interruption and not radio.is_live):
                    return
                if interruption:
                    listener.stop()

        note(f"Recording from {describe(radio)}.")
        keep_recording(output, blocks(max(round(duration_s * radio.sample_rate), 1)), radio, profile)
    note(
        f"Level {meter.level_dbfs:z.0f} dBFS, peak {meter.peak_dbfs:z.0f}, {meter.clipped_samples:,} clipped; "
        f"{losses(listener)}."
    )
    interruption.exit_if_asked()
