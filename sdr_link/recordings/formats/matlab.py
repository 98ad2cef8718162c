"""MATLAB .mat files of every version. Octave's text, which goes by the same extension, is passed on.

v4       no file header; SciPy reads it
v5       a header of 128 bytes, laid out in `mat5`; -v6 and -v7 write it too
v7.3     the same header, then HDF5; Octave's -hdf5, h5py and others write HDF5 alone
"""

import warnings
from collections.abc import Iterable
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from sdr_link.recordings.formats import octave
from sdr_link.recordings.formats.mat5 import read_mat5
from sdr_link.recordings.recording import Choice, Metadata, Recording, join_blocks
from sdr_link.recordings.storage import Source
from sdr_link.recordings.variables import Variables, check_size, open_variables
from sdr_link.support.files import parsing, replacing

# The version and the byte order mark tell the format. The banner does not: that of v7.3 can read "MATLAB 7.0".
_VERSION = slice(124, 128)
_BANNER_WORD = slice(0, 6)  # "MATLAB", or another writer's name
_V5 = (b"\x00\x01IM", b"\x01\x00MI")
_V73 = (b"\x00\x02IM", b"\x02\x00MI")
_HDF5_MAGIC = b"\x89HDF"
_MAX_INFLATION = 1100  # deflate shrinks nothing by more than 1,032
_NOT_NUMBERS = (b"char", b"logical")


def has_header(head: bytes) -> bool:
    return (head[_VERSION] in _V5 + _V73 and head[_BANNER_WORD].isalpha()) or head.startswith(_HDF5_MAGIC)


def open_matlab(path: Path, choice: Choice) -> Recording:
    source = Source.file(path)
    head = source.read(0, 4096)
    if octave.has_header(head):
        return octave.open_octave(path, choice)
    check_size(path, source.size)
    with parsing(path, "MATLAB file", "Save it again with save(..., '-v7')."):
        if head[_VERSION] in _V5:
            variables = read_mat5(path, source.read(0, source.size))
        elif head[_VERSION] in _V73 or head.startswith(_HDF5_MAGIC):
            variables = _read_v73(path)
        else:
            variables = _read_v4(source.read(0, source.size))
    return open_variables(path, variables, choice)


def _read_v4(data: bytes) -> Variables:
    from scipy.io.matlab import loadmat, matfile_version

    with BytesIO(data) as file, warnings.catch_warnings(action="error"):
        major, _ = matfile_version(file)
        if major != 0:  # which is v4, to SciPy
            raise ValueError("no known version")
        return {name: value for name, value in loadmat(file).items() if isinstance(value, np.ndarray)}


def _read_v73(path: Path) -> Variables:
    import h5py  # type: ignore[import-untyped]

    datasets: dict[str, Any] = {}

    def collect(name: str, item: Any) -> None:
        check_size(path, variable_count=len(datasets), depth=name.count("/"))
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.dtype.hasobject:
            return
        leads_elsewhere = item.external or item.is_virtual
        matlab_class = np.bytes_(item.attrs.get("MATLAB_class", b""))
        if not (leads_elsewhere or matlab_class in _NOT_NUMBERS or item.attrs.get("MATLAB_empty")):
            parts = name.split("/")
            is_octave = parts[-1] == "value" and "OCTAVE_NEW_FORMAT" in item.parent.attrs  # as in s/value/fs/value
            datasets[".".join(parts[::2] if is_octave else parts)] = item

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(collect)  # it follows no links to other files
        byte_count = sum(dataset.nbytes for dataset in datasets.values())
        check_size(path, byte_count)
        if byte_count > _MAX_INFLATION * path.stat().st_size:  # HDF5 would make up what is missing
            raise ValueError("more values than the file can hold")
        return {name: np.asarray(dataset[()]).T for name, dataset in datasets.items()}


def write_matlab(path: Path, blocks: Iterable[np.ndarray], metadata: Metadata) -> None:
    from scipy.io import savemat

    stated = {"sample_rate": metadata.sample_rate, "center_frequency": metadata.frequency_hz}
    scalars = {name: float(value) for name, value in stated.items() if value is not None}
    with replacing(path) as scratch, scratch.open("wb") as file:
        savemat(file, {"iq": join_blocks(path, iter(blocks)), **scalars}, oned_as="column")
