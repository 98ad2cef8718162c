"""The record command."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from sdr_link.cli.on_air import Interruption, describe, losses, opened
from sdr_link.cli.options import CaptureOut, seconds_option, with_flags
from sdr_link.cli.outputs import refuse_to_overwrite_replay
from sdr_link.cli.radio_options import RadioFlags
from sdr_link.cli.recording_options import profile_record
from sdr_link.cli.terminal import note

if TYPE_CHECKING:
    import numpy as np

    from sdr_link.modem.profile import Profile
    from sdr_link.radios import Block, Radio


@with_flags(RadioFlags, "tx_")
def record(
    flags: RadioFlags,
    output: CaptureOut,
    duration_s: Annotated[float, seconds_option("--duration", "How many seconds of samples to keep.")],
) -> None:
    """Save a radio's samples, without decoding them.

    \b
    Example: sdr-link record --radio pluto --address ip:192.168.2.1 -o air.sigmf-meta --duration 0.1
    """
    from sdr_link.radios import Listener, Meter

    config, profile = flags.resolve(reads_capture=True)
    refuse_to_overwrite_replay(output, config)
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


def keep_recording(path: Path, blocks: Iterable["Block"], radio: "Radio", profile: "Profile") -> None:
    """Write blocks until they end or fail. What came before a fault is kept, and no file is made of nothing."""
    from sdr_link.recordings import Break, Metadata, write_recording

    faults: list[Exception] = []
    sample_count, gaps = 0, []

    def until_fault() -> Iterator["np.ndarray"]:
        nonlocal sample_count
        try:
            for block in blocks:
                if block.after_gap and sample_count:
                    gaps.append(Break(sample_count, block.lost_samples))
                sample_count += len(block.samples)
                yield block.samples
        except Exception as error:
            faults.append(error)

    samples = filter(len, until_fault())
    if (first := next(samples, None)) is not None:
        description = "Simulated by sdr-link." if radio.config.driver == "simulated" else None
        metadata = Metadata(radio.sample_rate, radio.frequency_hz, profile_record(profile), description, gaps)
        write_recording(path, chain([first], samples), metadata)
        joined = f", joined across {len(gaps):,} gap(s)" if gaps else ""
        note(f"Wrote {path}: {sample_count:,} samples, or {sample_count / radio.sample_rate:.3g} s{joined}.")
    if faults:
        raise faults[0]
