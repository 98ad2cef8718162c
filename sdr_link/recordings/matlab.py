"""MATLAB .mat files: one complex vector, and perhaps its rate."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from sdr_link.recordings.recording import Metadata, Recording, finite_number
from sdr_link.support.errors import LinkError
from sdr_link.support.files import reading, replacing

_RATE_NAMES = ("sample_rate", "fs", "Fs")


def open_matlab(path: Path) -> Recording:
    from scipy.io import loadmat

    with reading(path), path.open("rb") as file:
        try:
            variables = {name: value for name, value in loadmat(file).items() if isinstance(value, np.ndarray)}
        except Exception as error:  # SciPy raises many kinds for a damaged file
            raise LinkError(f"{path} is not a readable MATLAB file. Save it again with save(..., '-v7').") from error
    signals = [
        name for name, value in variables.items() if value.dtype.kind == "c" and value.size == max(value.shape) > 1
    ]
    if len(signals) != 1:
        raise LinkError(
            f"{path} must hold one complex vector, but has {len(signals)} among: {', '.join(variables) or 'nothing'}. "
            "Save the samples alone."
        )
    rates = [variables[name].item() for name in _RATE_NAMES if name in variables and variables[name].size == 1]
    return Recording.in_memory(
        path, Metadata(finite_number(rates[0]) if rates else None), variables[signals[0]].ravel()
    )


def write_matlab(path: Path, blocks: Iterable[np.ndarray], metadata: Metadata) -> None:
    from scipy.io import savemat

    rate = {} if metadata.sample_rate is None else {"sample_rate": metadata.sample_rate}
    with replacing(path) as scratch, scratch.open("wb") as file:
        savemat(file, {"iq": np.concatenate(list(blocks)), **rate}, oned_as="column")
