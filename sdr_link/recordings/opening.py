"""Opening a recording. The user's word comes first, then the file's header, then its name."""

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from sdr_link.recordings import names
from sdr_link.recordings.dispatch import FORMATS, Format, by_extension, format_named, piped_type
from sdr_link.recordings.formats import raw, sigmf
from sdr_link.recordings.recognition import by_header, header_beside, recognise, with_stem_completed
from sdr_link.recordings.recording import Choice, Metadata, Recording, listed
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import remark
from sdr_link.support.pipes import DASH
from sdr_link.support.units import format_rate


def open_recording(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    sample_rate: float | None = None,
    frequency_hz: float | None = None,
    variable: str | None = None,
    channel: int | None = None,
    interleaved: bool = False,
) -> Recording:
    """Open a recording, or "-" for standard input. The arguments win over what the file says.

    Whatever is mended or assumed is logged as a warning, to the logger "sdr_link".

    Examples:
        >>> from sdr_link.recordings import Metadata, open_recording, write_recording
        >>> write_recording("tone.sigmf-meta", [np.ones(100, np.complex64)], Metadata(sample_rate=1e6))
        >>> recording = open_recording("tone.sigmf-meta")
        >>> recording.sample_rate, len(recording.read())
        (1000000.0, 100)

    Args:
        path: The recording, or one of the files that make it up.
        format: A format's name or extension, if neither the header nor the name tells.
        sample_rate: In hertz.
        frequency_hz: The centre.
        variable: The array or column with the samples, or two as "I,Q".
        channel: Which of a recording's channels, from 0.
        interleaved: A run of real values is I and Q in turn.
    """
    path = _existing(Path(path))
    choice = Choice(variable, channel, interleaved)
    chosen = format_named(format) if format else None
    if raw.is_pipe(path):
        if chosen is None:
            remark(path, "is a pipe, and is read as cf32. If it is another type, add --format.")
        recording = raw.open_raw(piped_type(chosen), path, choice)
    else:
        recording = _open_file(path, chosen, choice)
        if recording.sample_count == 0:
            raise LinkError(f"{path} holds no samples. Record it again.")
    metadata = _settled(recording.path, recording.metadata, sample_rate, frequency_hz)
    _tell_of_breaks(recording.path, recording.metadata)
    return replace(recording, metadata=metadata, blocks=lambda: _finite_blocks(recording))


def _existing(path: Path) -> Path:
    path = with_stem_completed(path)
    is_sigmf = path.suffix.lower() == sigmf.DATA and os.path.lexists(sigmf.pair(path)[0])
    if not (path == DASH or os.path.lexists(path) or is_sigmf or sigmf.archive_of(path)):
        raise LinkError(f"{path} does not exist. Check its name and folder.")
    return path


def _open_file(path: Path, chosen: Format | None, choice: Choice) -> Recording:
    if chosen is None:
        chosen = recognise(path)
    elif chosen.sample_type:
        is_pair = by_extension(path.suffix) is FORMATS["sigmf"] and sigmf.pair(path)[0].exists()
        if is_pair or sigmf.archive_of(path):
            return sigmf.open_sigmf(path, choice, chosen.sample_type)
        if name := by_header(path):
            remark(path, f"has a {name} header, but is read as bare samples because of --format.")
    return chosen.open(header_beside(path, chosen) or path, choice)


def _settled(path: Path, stated: Metadata, sample_rate: float | None, frequency_hz: float | None) -> Metadata:
    """The user's rate and centre win over the file's, and those over what its name says."""
    named = names.metadata_in(path.name)
    if sample_rate is None:
        sample_rate = named.sample_rate if stated.sample_rate is None else stated.sample_rate
        if sample_rate is not None and not 0 < sample_rate < math.inf:
            raise LinkError(
                f"The sample rate in {path} is not a positive number. Give the true one with --sample-rate."
            )
        if sample_rate is not None and stated.sample_rate is None:
            remark(path, f"is taken to be at {format_rate(sample_rate)}, from its name.")
    frequencies_hz = (frequency_hz, stated.frequency_hz, named.frequency_hz)
    frequency_hz = next((hz for hz in frequencies_hz if hz is not None and math.isfinite(hz)), None)
    return replace(stated, sample_rate=sample_rate, frequency_hz=frequency_hz)


def _tell_of_breaks(path: Path, metadata: Metadata) -> None:
    gaps = [found for found in metadata.breaks if found.lost_samples != 0]
    if places := [f"{gap.sample}{f' ({gap.lost_samples} lost)' if gap.lost_samples else ''}" for gap in gaps]:
        where = f"{len(places):,} place(s): before sample {listed(places)}"
        remark(path, f"lost samples in {where}. A burst across a gap arrives damaged, if at all.")
    retunes = {found.sample: found.frequency_hz for found in metadata.breaks if found.frequency_hz is not None}
    if places := [f"{sample} (to {format_rate(hz, 'Hz')})" for sample, hz in retunes.items()]:
        origin = f" from {format_rate(metadata.frequency_hz, 'Hz')}" if metadata.frequency_hz else ""
        where = f"{len(places):,} place(s): at sample {listed(places)}"
        remark(path, f"was retuned{origin} in {where}. Offsets are from each part's own centre.")


def _finite_blocks(recording: Recording) -> Iterator[np.ndarray]:
    """One NaN would poison every sum and FFT after it."""
    if recording.storage and recording.storage.sample_type.kind != "f":
        yield from recording.blocks()
        return
    from sdr_link.dsp.samples import zero_not_finite  # it loads Numba, which opening a file does not need

    spoilt = total = 0
    for block in recording.blocks():
        spoilt += zero_not_finite(block)
        total += len(block)
        yield block
    if spoilt == total:
        raise LinkError(f"{recording.path} holds only NaN or infinity. Check what wrote it, and its --format.")
    if spoilt:
        remark(recording.path, f"has {spoilt:,} NaN or infinite sample(s), which are read as zero.")
