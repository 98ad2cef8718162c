"""NumPy's .npy, and .npz, which is a zip of them. Nothing is ever unpickled.

6 bytes   the magic string
2         the version: major, minor
2         the length of the dictionary (4 bytes from version 2 on)
...       a Python dictionary in text: descr, fortran_order and shape
...       the values
"""

import math
import warnings
from collections.abc import Iterable
from io import BufferedIOBase, BytesIO
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from sdr_link.recordings.archives import ZIP_MAGIC, members
from sdr_link.recordings.recording import Choice, Metadata, Recording
from sdr_link.recordings.sample_types import CF32
from sdr_link.recordings.storage import Source
from sdr_link.recordings.variables import check_size, open_variables
from sdr_link.support.errors import LinkError
from sdr_link.support.files import parsing, replacing
from sdr_link.support.notes import remark

_MAGIC = b"\x93NUMPY"
_MAX_HEADER_BYTES = 1 << 14  # NumPy itself takes 10,000
_FIRST_NAME_END = 300  # a zip's first member is named from byte 30 on; this leaves room for a long name


class _Header(NamedTuple):
    shape: tuple[int, ...]
    is_fortran: bool  # stored column by column
    dtype: np.dtype


def has_npy_header(head: bytes) -> bool:
    return head.startswith(_MAGIC)


def has_npz_header(head: bytes) -> bool:
    return head.startswith(ZIP_MAGIC) and b".npy" in head[:_FIRST_NAME_END]


def open_npy(path: Path, choice: Choice) -> Recording:
    source = Source.file(path)
    with source.open() as file, parsing(path, "NumPy file"):
        shape, is_fortran, dtype = _read_header(file)
        if dtype.hasobject:
            raise LinkError(f"{path} holds pickled objects, which are never loaded. Save a plain array of numbers.")
        present = (source.size - file.tell()) // dtype.itemsize
        # A file that is cut short is of use only if what it lacks is its last samples.
        if present < math.prod(shape) and (len(shape) == 1 or (shape[0] > shape[-1] and not is_fortran)):
            shape = (present // math.prod(shape[1:]), *shape[1:])
            remark(path, "is cut short. It is read as far as it goes.")
        array = np.memmap(file, dtype, "r", file.tell(), shape, "F" if is_fortran else "C")
    return open_variables(path, {"array": np.asarray(array)}, choice)


def open_npz(path: Path, choice: Choice) -> Recording:
    sources = {name.stem: source for name, source in members(path).items() if name.suffix == ".npy"}
    check_size(path, sum(source.size for source in sources.values()))
    variables = {}
    for name, source in sources.items():
        with source.open() as file:
            shape, is_fortran, dtype = _read_header(file)
            if dtype.hasobject:
                remark(path, f"holds the pickled object {name[:60]!r}, which is never loaded.")
            else:
                values = np.frombuffer(file.read(source.size), dtype)
                variables[name] = values.reshape(shape, order="F" if is_fortran else "C")
    return open_variables(path, variables, choice)


def _read_header(file: BufferedIOBase) -> _Header:
    """Leave the file at the first value."""
    head = BytesIO(file.read(_MAX_HEADER_BYTES))  # NumPy would first make room for whatever length is stated
    is_first_version = npy_format.read_magic(head) == (1, 0)
    read = npy_format.read_array_header_1_0 if is_first_version else npy_format.read_array_header_2_0
    with warnings.catch_warnings(action="ignore"):
        header = _Header(*read(head))
    file.seek(head.tell())
    return header


def write_npy(path: Path, blocks: Iterable[np.ndarray], metadata: Metadata) -> None:
    def write_header(count: int) -> None:  # NumPy pads it so that its length does not depend on the count
        npy_format.write_array_header_1_0(file, {"descr": "<c8", "fortran_order": False, "shape": (count,)})

    with replacing(path) as scratch, scratch.open("wb") as file:
        write_header(0)
        size = sum(file.write(CF32.encode(block)) for block in blocks)
        file.seek(0)
        write_header(size // CF32.sample_bytes)
