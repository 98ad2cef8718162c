"""Which reader or writer a file gets."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sdr_link.recordings import matlab, raw, sigmf
from sdr_link.recordings.recording import Metadata, Recording
from sdr_link.support.errors import LinkError


@dataclass(frozen=True)
class Format:
    extensions: tuple[str, ...]
    open: Callable[[Path], Recording]
    write: Callable[[Path, Iterable[np.ndarray], Metadata], None]


FORMATS = {
    "sigmf": Format((".sigmf-meta", ".sigmf-data"), sigmf.open_sigmf, sigmf.write_sigmf),
    "cf32": Format((".cf32", ".fc32", ".cfile", ".complex", ".c64"), raw.open_raw, raw.write_raw),
    "mat": Format((".mat",), matlab.open_matlab, matlab.write_matlab),
}


def open_recording(
    path: str | os.PathLike[str], *, format: str | None = None, sample_rate: float | None = None
) -> Recording:
    """Open a recording by its extension. `format` and `sample_rate` win over what the file says."""
    path = Path(path)
    if not os.path.lexists(path):
        raise LinkError(f"{path} does not exist. Check its name and folder.")
    chosen = FORMATS.get(format.lower()) if format else _by_extension(path)
    if chosen is None:
        raise LinkError(f"The format of {path} is not known. Name it with --format: {', '.join(FORMATS)}.")
    recording = chosen.open(path)
    if recording.sample_count == 0:
        raise LinkError(f"{path} holds no samples. Record it again.")
    if sample_rate is None:
        return recording
    return replace(recording, metadata=replace(recording.metadata, sample_rate=sample_rate))


def write_recording(path: str | os.PathLike[str], blocks: Iterable[np.ndarray], metadata: Metadata) -> None:
    """Write all of a recording or none of it, in the format that its extension names."""
    path = Path(path)
    if (chosen := _by_extension(path)) is None:
        extensions = ", ".join(known.extensions[0] for known in FORMATS.values())
        raise LinkError(f"The extension of {path} names no format to write. Use one of: {extensions}.")
    chosen.write(path, blocks, metadata)


def recording_files(path: Path) -> tuple[Path, ...]:
    """The files that make up the recording at `path`."""
    return sigmf.pair(path) if _by_extension(path) is FORMATS["sigmf"] else (path,)


def _by_extension(path: Path) -> Format | None:
    return next((known for known in FORMATS.values() if path.suffix.lower() in known.extensions), None)
