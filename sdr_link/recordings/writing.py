"""Writing a recording, in the format that its name or the user asks for."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from sdr_link.recordings.dispatch import format_named, piped_type, writable_format
from sdr_link.recordings.formats import raw, sigmf
from sdr_link.recordings.recording import Metadata
from sdr_link.support.notes import remark
from sdr_link.support.pipes import as_output


def write_recording(
    path: str | os.PathLike[str] | BinaryIO,
    blocks: Iterable[np.ndarray],
    metadata: Metadata,
    *,
    format: str | None = None,
) -> None:
    """Write all of a recording or none of it.

    Args:
        path: The file to write. "-" or an open file gets bare samples as they come.
        blocks: Arrays of complex samples, with full scale at 1.
        metadata: What the format can hold of it is kept. Its `breaks` are read after the last block, so a recorder
            may add to them as it goes.
        format: A format's name or extension. By default it is the one that the extension of `path` names, or cf32
            for bare samples.
    """
    if pipe := as_output(path):
        raw.pour_raw(piped_type(format_named(format) if format else None), pipe, blocks)
        return
    assert isinstance(path, str | os.PathLike)
    path = Path(path)
    chosen = writable_format(path, format)
    assert chosen.write is not None
    chosen.write(path, blocks, metadata)
    if metadata.breaks and chosen.open is not sigmf.open_sigmf:
        remark(path, f"has {len(metadata.breaks):,} gap(s) or retune(s), which its format cannot mark. SigMF can.")
