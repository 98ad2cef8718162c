"""Saving a radio's samples."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from sdr_link.modem.profile import Profile, ProfileLike
from sdr_link.radios import Block, Listener, Meter, Radio, Signal, open_radio
from sdr_link.recordings import Break, Metadata, write_recording
from sdr_link.support.limits import check_seconds
from sdr_link.support.notes import log
from sdr_link.support.signals import ShouldStop, stopping
from sdr_link.workflows.on_air import RadioLike, configured, describe, losses, profile_to_hear, signal_of
from sdr_link.workflows.opening import PathLike, profile_record
from sdr_link.workflows.outputs import capture_path_to_write
from sdr_link.workflows.progress import Counter, OnProgress


@dataclass(frozen=True)
class Recorded:
    """What `record` wrote."""

    path: Path
    sample_rate: float
    meter: Meter
    """The count of its samples, their level and peak, and how many clipped."""
    dropped_samples: int
    overflows: int


def record(
    output: PathLike,
    *,
    radio: RadioLike,
    duration: float,
    profile: ProfileLike | None = None,
    progress: OnProgress | None = None,
    stop: ShouldStop | None = None,
    **settings: Any,
) -> Recorded:
    """Save a radio's samples, without decoding them. After Ctrl-C or a fault, what came before it is kept.

    Examples:
        >>> workflows.record("air.sigmf-meta", radio="simulated", duration=0.001).meter.samples
        25000

    Args:
        output: The recording, whose extension picks its format.
        radio: A config's name, its YAML file, or a `RadioConfig`.
        duration: The seconds of samples to keep.
        profile: The one that the recording names. It also gives the sample rate, unless that is set.
        progress: Is told of the samples saved.
        stop: Is asked between blocks whether to stop.
        **settings: As for `receive`.
    """
    check_seconds("--duration", duration)
    config = configured(radio, settings)
    profile = profile_to_hear(config, profile, may_misfit=True)
    path = capture_path_to_write(output, config, "-o")
    meter = Meter()
    # Any rate may be recorded, whether or not it suits the profile.
    signal = Signal(config.sample_rate) if config.sample_rate else signal_of(profile)
    with (
        stopping(stop) as should_stop,
        open_radio(config, receive=True, signal=signal) as source,
        Listener(source) as listener,
    ):
        wanted = max(round(duration * source.sample_rate), 1)
        counter = Counter(progress, "Recording", wanted, "samples")

        def blocks() -> Iterator[Block]:
            for block in listener:
                kept = block.samples[: wanted - meter.samples]
                meter.add(kept)
                yield replace(block, samples=kept)
                counter.advance(len(kept))
                if meter.samples == wanted or (should_stop() and not source.is_live):
                    return
                if should_stop():
                    listener.stop()

        log.info("Recording from %s.", describe(source))
        keep_recording(path, blocks(), source, profile)
    levels = f"Level {meter.level_dbfs:z.0f} dBFS, peak {meter.peak_dbfs:z.0f}, {meter.clipped_samples:,} clipped"
    log.info("%s; %s.", levels, losses(listener))
    return Recorded(path, source.sample_rate, meter, listener.dropped_samples, source.overflows)


def keep_recording(path: Path, blocks: Iterable[Block], radio: Radio, profile: Profile) -> None:
    """Write blocks until they end or fail. What came before a fault is kept, and no file is made of nothing."""
    faults: list[Exception] = []
    gaps: list[Break] = []
    sample_count = 0

    def until_fault() -> Iterator[np.ndarray]:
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
        log.info(
            "Wrote %s: %s samples, or %.3g s%s.", path, f"{sample_count:,}", sample_count / radio.sample_rate, joined
        )
    if faults:
        raise faults[0]
